//! The store's tables. A released step is never edited: a change is a new step.

use super::Error;
use crate::drivers::sql::{Connection, Dialect, ErrorKind, sql};

const STEPS: [&str; 3] = [
    include_str!("migrations/1.sql"),
    include_str!("migrations/2.sql"),
    include_str!("migrations/3.sql"),
];

pub async fn run(connection: &mut Connection, dialect: &dyn Dialect) -> Result<(), Error> {
    connection.begin().await?;
    // Replicas start together.
    if let Some(lock) = dialect.advisory_lock(i64::from_be_bytes(*b"scimgate")) {
        connection.run(&lock).await?;
    }
    connection
        .script("CREATE TABLE IF NOT EXISTS scimgate_migrations (version BIGINT PRIMARY KEY)")
        .await?;
    let done = format(connection).await?;
    for (version, step) in (1_i64..).zip(STEPS).skip(done) {
        connection.script(step).await?;
        connection
            .run(&sql!(
                "INSERT INTO scimgate_migrations VALUES ({})",
                version
            ))
            .await?;
    }
    connection.commit().await
}

/// Refuses one that is newer than this program.
pub async fn format(connection: &mut Connection) -> Result<usize, Error> {
    let (done, known) = (
        connection
            .run(&sql!("SELECT version FROM scimgate_migrations"))
            .await?
            .rows
            .len(),
        STEPS.len(),
    );
    let newer = || {
        format!(
            "the state store has format {done}, and this scimgate knows only {known}: upgrade it"
        )
    };
    if done > known {
        Err(ErrorKind::Misconfigured.with_cause(newer()))
    } else {
        Ok(done)
    }
}
