//! SQLite, which is part of the binary.

use std::path::PathBuf;

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode};

use super::driver::Driver;
use super::{Column, Dialect, ErrorKind, Lock, Options, Pattern, Sql, Table, bad_url, sql};
use crate::record::Datatype;
use crate::text::fold;

pub struct Sqlite {
    options: SqliteConnectOptions,
}

impl Sqlite {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let options = settings
            .url
            .parse::<SqliteConnectOptions>()
            .map_err(bad_url)?;
        let options = options
            .busy_timeout(settings.timeout)
            .collation("folded", |a, b| fold(a).cmp(&fold(b)));
        let options = if settings.owned {
            options
                .create_if_missing(true)
                .journal_mode(SqliteJournalMode::Wal)
        } else {
            options
        };
        Ok(Self {
            options: options.disable_statement_logging(),
        })
    }
}

#[async_trait]
impl Dialect for Sqlite {
    async fn connect(&self) -> Result<Driver, sqlx::Error> {
        self.options.connect().await.map(Driver::Sqlite)
    }

    fn file(&self) -> Option<PathBuf> {
        Some(self.options.get_filename().to_owned())
    }

    fn fault(&self, error: &dyn DatabaseError) -> ErrorKind {
        let code: u32 = error
            .code()
            .and_then(|code| code.parse().ok())
            .unwrap_or_default();
        match (code, code & 0xff) {
            (1555 | 2067, _) => ErrorKind::Duplicate,
            (787, _) => ErrorKind::Referenced,
            (_, 18..=20) => ErrorKind::Rejected,
            (_, 1 | 3 | 8 | 14 | 26) => ErrorKind::Misconfigured,
            _ => ErrorKind::Unavailable,
        }
    }

    fn columns(&self, _: Option<&str>, table: &str) -> Sql {
        sql!(
            "SELECT '\"' || replace(m.name, '\"', '\"\"') || '\"', c.name, upper(c.type), NULL, NOT c.\"notnull\" AND c.pk = 0, \
             c.dflt_value IS NOT NULL, c.pk > 0, upper(m.sql) FROM sqlite_schema m, pragma_table_xinfo(m.name) c \
             WHERE m.type IN ('table', 'view') AND m.name = {} COLLATE NOCASE ORDER BY c.cid",
            table,
        )
    }

    fn tables(&self) -> Sql {
        sql!(
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*' ORDER BY 1"
        )
    }

    fn foreign_keys(&self, table: &Table) -> Sql {
        sql!(
            "SELECT \"from\", \"table\" FROM pragma_foreign_key_list({})",
            table.names().1
        )
    }

    /// An expression shows only in the index's definition, and an integer key has no index of its own.
    fn indexes(&self, table: &Table) -> Sql {
        sql!(
            "SELECT coalesce(c.name, substr(m.sql, instr(m.sql, '('))), \
             CAST(i.\"unique\" AND (SELECT count(*) FROM pragma_index_info(i.name)) = 1 AS TEXT) \
             FROM pragma_index_list({}) i JOIN pragma_index_info(i.name) c ON c.seqno = 0 \
             LEFT JOIN sqlite_schema m ON m.name = i.name UNION ALL SELECT name, '0' FROM pragma_table_info({}) WHERE pk = 1",
            table.names().1,
            table.names().1,
        )
    }

    /// SQLite enforces no declared length, but the legacy program relies on them.
    fn classify(&self, column: &mut Column, definition: &str) {
        let native = column.native.clone();
        let says = |words: &[&str]| words.iter().any(|word| native.contains(word));
        let is_rowid = column.is_primary_key && native == "INTEGER";
        column.collation = declared_collation(definition, &column.name)
            .unwrap_or_default()
            .to_owned();
        column.has_default |= is_rowid;
        column.reuses_values = is_rowid && !definition.contains("AUTOINCREMENT");
        if says(&["INT", "BOOL"]) {
            column.make_integer(64, false);
        } else if says(&["CHAR", "CLOB", "TEXT"]) {
            column.padded = says(&["CHAR"]) && !says(&["VAR"]);
            column.max_chars = native
                .split(['(', ')'])
                .nth(1)
                .and_then(|length| length.trim().parse().ok());
        } else if says(&["BLOB"]) {
            column.datatype = Datatype::Bytes;
        } else if says(&["DATE", "TIME"]) {
            column.datatype = Datatype::Time;
        } else if says(&["NUM", "DEC"]) {
            column.make_decimal();
        } else if says(&["REAL", "FLOA", "DOUB"]) {
            column.datatype = Datatype::Decimal;
        } else {
            column.opaque = true;
        }
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("lower(hex({}))", value),
            _ if column.padded => sql!("rtrim({})", value),
            _ if column.is_character() => value,
            _ => sql!("CAST({} AS TEXT)", value),
        }
    }

    fn to_native(&self, column: &Column, text: Sql) -> Sql {
        if column.datatype == Datatype::Bytes {
            sql!("unhex({})", text)
        } else {
            text
        }
    }

    fn exact(&self, text: Sql) -> Sql {
        sql!("({} COLLATE BINARY)", text)
    }

    fn lower_ascii(&self, text: Sql) -> Sql {
        sql!("lower({})", text)
    }

    fn lower(&self, text: Sql) -> Sql {
        sql!("({} COLLATE folded)", text)
    }

    fn index_hint(&self, column: &Column, value: Sql, text: &str, fold_case: bool) -> Option<Sql> {
        (!fold_case && !column.padded).then(|| sql!("{} = {}", value, text))
    }

    /// LIKE would ignore letter case.
    fn matches(&self, exact: Sql, pattern: Pattern<'_>) -> Sql {
        let escaped = pattern
            .text
            .replace('[', "[[]")
            .replace('*', "[*]")
            .replace('?', "[?]");
        sql!("{} GLOB {}", exact, pattern.around(&escaped, "*"))
    }

    fn number(&self, text: &str) -> Sql {
        sql!("CAST({} AS NUMERIC)", text)
    }

    /// A superset: a time may be in any spelling, and Julian days are floats.
    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql {
        let days = sql!("(julianday({}) - julianday({}))", value, time);
        match operator {
            ">" | ">=" => sql!("coalesce({} > -0.0001, 1)", days),
            "<" | "<=" => sql!("coalesce({} < 0.0001, 1)", days),
            _ => sql!("coalesce(abs{} < 0.0001, 1)", days),
        }
    }

    fn enforces_types(&self) -> bool {
        false
    }

    fn json_rows(&self, texts: Sql) -> Sql {
        sql!("json_group_array(json_array({}))", texts)
    }

    fn begin(&self) -> &'static str {
        "BEGIN IMMEDIATE"
    }

    fn lock_rows(&self, _: Lock) -> Option<&'static str> {
        None
    }

    fn lock_number(&self, _: i64) -> Option<Sql> {
        None
    }

    fn rekey(&self, key: Sql, holders: Vec<Sql>) -> Vec<Sql> {
        [sql!("PRAGMA defer_foreign_keys = ON"), key]
            .into_iter()
            .chain(holders)
            .collect()
    }
}

/// No pragma tells it, so it is read from the table's definition, which is in upper case.
fn declared_collation<'a>(definition: &'a str, column: &str) -> Option<&'a str> {
    let words = |part: &'a str| {
        part.split(|it: char| it.is_whitespace() || "\"`[]()".contains(it))
            .filter(|it| !it.is_empty())
    };
    let mut parts = definition.split_once('(')?.1.split(',');
    let own = parts.find(|part| {
        words(part)
            .next()
            .is_some_and(|name| name.eq_ignore_ascii_case(column))
    })?;
    words(own)
        .skip_while(|word| *word != "COLLATE")
        .nth(1)
        .filter(|name| *name != "BINARY")
}
