//! The whole statements that each dialect builds.

use std::time::Duration;

use super::*;
use crate::record::Datatype;

/// The text that is sent to PostgreSQL, MySQL and SQLite.
fn rendered(build: impl Fn(&dyn Dialect) -> Sql) -> [String; 3] {
    let timeout = Duration::from_secs(1);
    let dialects: [&dyn Dialect; 3] = [&Postgres, &MySql::new(timeout), &Sqlite];
    dialects.map(|dialect| build(dialect).render(dialect))
}

fn query() -> Select {
    Select {
        columns: sql!("a"),
        from: sql!("t"),
        condition: sql!("b = {}", "x"),
        order_by: sql!("a"),
        ..Select::default()
    }
}

#[test]
fn a_page_has_a_limit_and_an_offset() {
    let page = Select {
        limit: Some(10),
        offset: 20,
        ..query()
    };
    assert_eq!(
        rendered(|dialect| dialect.select(page.clone())),
        [
            "SELECT a FROM t WHERE b = $1 ORDER BY a LIMIT 10 OFFSET 20",
            "SELECT a FROM t WHERE b = ? ORDER BY a LIMIT 10 OFFSET 20",
            "SELECT a FROM t WHERE b = ? ORDER BY a LIMIT 10 OFFSET 20",
        ]
    );
}

#[test]
fn rows_are_locked_where_the_database_has_row_locks() {
    let locking = |lock| {
        let lock = Some(lock);
        rendered(|dialect| dialect.select(Select { lock, ..query() }))
    };
    assert_eq!(
        locking(RowLock::Exclusive),
        [
            "SELECT a FROM t WHERE b = $1 ORDER BY a FOR UPDATE",
            "SELECT a FROM t WHERE b = ? ORDER BY a FOR UPDATE",
            "SELECT a FROM t WHERE b = ? ORDER BY a",
        ]
    );
    assert_eq!(
        locking(RowLock::Shared),
        [
            "SELECT a FROM t WHERE b = $1 ORDER BY a FOR KEY SHARE",
            "SELECT a FROM t WHERE b = ? ORDER BY a LOCK IN SHARE MODE",
            "SELECT a FROM t WHERE b = ? ORDER BY a",
        ]
    );
}

#[test]
fn an_insert_of_defaults_returns_the_generated_key() {
    let table = sql!("t");
    let key = Column {
        name: "id".to_owned(),
        datatype: Datatype::Integer,
        ..Column::default()
    };
    let insert = Insert {
        table: &table,
        columns: Vec::new(),
        rows: vec![Vec::new()],
        generated_key: Some(&key),
    };
    assert_eq!(
        rendered(|dialect| dialect.insert(insert.clone())),
        [
            r#"INSERT INTO t DEFAULT VALUES RETURNING "id"::text"#,
            "INSERT INTO t () VALUES ()",
            r#"INSERT INTO t DEFAULT VALUES RETURNING CAST("id" AS TEXT)"#,
        ]
    );
}

#[test]
fn an_insert_takes_several_rows() {
    let table = sql!("t");
    let row = vec![Sql::from("x"), Sql::from(1)];
    let insert = Insert {
        table: &table,
        columns: vec![sql!("a"), sql!("b")],
        rows: vec![row.clone(), row],
        generated_key: None,
    };
    assert_eq!(
        rendered(|dialect| dialect.insert(insert.clone())),
        [
            "INSERT INTO t (a, b) VALUES ($1, $2), ($3, $4)",
            "INSERT INTO t (a, b) VALUES (?, ?), (?, ?)",
            "INSERT INTO t (a, b) VALUES (?, ?), (?, ?)",
        ]
    );
}
