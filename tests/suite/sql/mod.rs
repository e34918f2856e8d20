//! The SQL fixture, and the tests that apply only to SQL backends.

pub mod access;
pub mod check;
pub mod columns;
mod fixture;
pub mod flags;
pub mod joins;
pub mod keys;
pub mod lists;
pub mod new_rows;
pub mod own_sql;
pub mod policies;
pub mod related;
pub mod shapes;
pub mod tableless;

use crate::support::{Database, Engine, Site};

/// Creates tables for one test, and starts a gateway without a cache in front of them.
fn serve(engine: Engine, schema: &str, mapping: &str) -> (Database, Site) {
    let database = engine.database(schema);
    let site = database.tenant(mapping).uncached().serve();
    (database, site)
}

/// Returns a mapping that has only users, in the table `account`.
fn accounts(key: &str, rules: &str) -> String {
    format!(
        "version: 1\nresources:\n  User:\n    sql: {{ table: account }}\n    id: {key}\n    attributes:{rules}"
    )
}
