//! The SQL fixture, and the tests of what only a database has.

pub mod columns;
mod fixture;
pub mod keys;
pub mod policies;
pub mod related;
pub mod shapes;

use crate::support::{Database, Engine, Site};

/// Tables made for one test, behind an uncached gateway.
fn serve(engine: Engine, schema: &str, mapping: &str) -> (Database, Site) {
    let database = engine.database(schema);
    let site = database.tenant(mapping).uncached().serve();
    (database, site)
}

/// A mapping of users alone, who live in the table `account`.
fn accounts(key: &str, rules: &str) -> String {
    format!(
        "version: 1\nresources:\n  User:\n    sql: {{ table: account }}\n    id: {key}\n    attributes:{rules}"
    )
}
