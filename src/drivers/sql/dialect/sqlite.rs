//! The dialect of SQLite.

use super::{Dialect, Pattern, Select};
use crate::drivers::sql::{Column, Sql, Table, sql};
use crate::record::Datatype;
use crate::record::source::sql::DatabaseKind;

pub struct Sqlite;

impl Dialect for Sqlite {
    fn kind(&self) -> DatabaseKind {
        DatabaseKind::Sqlite
    }

    fn select(&self, select: Select) -> Sql {
        select.into_limit_offset_sql()
    }

    fn change_key(&self, key_update: Sql, reference_updates: Vec<Sql>) -> Vec<Sql> {
        let mut statements = vec![sql!("PRAGMA defer_foreign_keys = ON"), key_update];
        statements.extend(reference_updates);
        statements
    }

    fn session_settings(&self) -> Option<String> {
        None
    }

    fn begin(&self) -> &'static str {
        "BEGIN IMMEDIATE"
    }

    fn has_row_locks(&self) -> bool {
        false
    }

    fn advisory_lock(&self, _number: i64) -> Option<Sql> {
        None
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("lower(hex({}))", value),
            _ if column.is_padded => sql!("rtrim({})", value),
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

    fn number(&self, text: &str) -> Sql {
        sql!("CAST({} AS NUMERIC)", text)
    }

    fn exact(&self, text: Sql) -> Sql {
        sql!("({} COLLATE BINARY)", text)
    }

    fn lower_ascii(&self, text: Sql) -> Sql {
        sql!("lower({})", text)
    }

    /// The driver registers the collation `folded`.
    fn lower(&self, text: Sql) -> Sql {
        sql!("({} COLLATE folded)", text)
    }

    fn json_rows(&self, texts: Vec<Sql>) -> Sql {
        sql!("json_group_array(json_array({}))", Sql::list(texts))
    }

    fn enforces_types(&self) -> bool {
        false
    }

    /// Uses `GLOB`, because SQLite's `LIKE` ignores letter case.
    fn matches(&self, text: Sql, pattern: Pattern<'_>) -> Sql {
        let glob = pattern.render("*", |text| {
            text.replace('[', "[[]")
                .replace('*', "[*]")
                .replace('?', "[?]")
        });
        sql!("{} GLOB {}", text, glob)
    }

    fn indexed_equality(
        &self,
        column: &Column,
        value: Sql,
        text: &str,
        fold_case: bool,
    ) -> Option<Sql> {
        if fold_case || column.is_padded {
            return None;
        }
        Some(sql!("{} = {}", value, text))
    }

    fn indexed_text(&self, column: &Column, value: Sql, fold_case: bool) -> Option<Sql> {
        (!fold_case && !column.is_padded).then_some(value)
    }

    /// Selects a superset, because a column may spell a time in any way and Julian days are floats.
    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql {
        let days = sql!("(julianday({}) - julianday({}))", value, time);
        match operator {
            ">" | ">=" => sql!("coalesce({} > -0.0001, 1)", days),
            "<" | "<=" => sql!("coalesce({} < 0.0001, 1)", days),
            _ => sql!("coalesce(abs{} < 0.0001, 1)", days),
        }
    }

    fn tables_query(&self) -> Sql {
        sql!(
            "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*' ORDER BY 1"
        )
    }

    fn views_query(&self) -> Sql {
        sql!("SELECT name FROM sqlite_schema WHERE type = 'view' ORDER BY 1")
    }

    /// The detail is the table's definition, in upper case.
    fn columns_query(&self, _schema: Option<&str>, table: &str) -> Sql {
        sql!(
            "SELECT '\"' || replace(m.name, '\"', '\"\"') || '\"', c.name, upper(c.type), NULL, NOT c.\"notnull\" AND c.pk = 0, \
             c.dflt_value IS NOT NULL, c.pk > 0, upper(m.sql), m.type = 'view' FROM sqlite_schema m, pragma_table_xinfo(m.name) c \
             WHERE m.type IN ('table', 'view') AND m.name = {} COLLATE NOCASE ORDER BY c.cid",
            table,
        )
    }

    /// SQLite accepts any name for a type, so this goes by the words in it.
    fn classify(&self, column: &mut Column, definition: &str) {
        let native_type = column.native_type.clone();
        let type_contains = |words: &[&str]| words.iter().any(|word| native_type.contains(word));

        column.is_unicode = true;
        let is_rowid = column.is_primary_key && native_type == "INTEGER";
        column.has_default |= is_rowid;
        column.reuses_values = is_rowid && !definition.contains("AUTOINCREMENT");
        if let Some(collation) = declared_collation(definition, &column.name) {
            column.collation = collation.to_owned();
        }

        if type_contains(&["INT", "BOOL"]) {
            column.make_integer(64, false);
        } else if type_contains(&["CHAR", "CLOB", "TEXT"]) {
            column.is_padded = type_contains(&["CHAR"]) && !type_contains(&["VAR"]);
            // SQLite does not enforce a declared length, but the legacy program relies on it.
            column.max_length = column
                .type_arguments()
                .and_then(|length| length.trim().parse().ok());
        } else if type_contains(&["BLOB"]) {
            column.datatype = Datatype::Bytes;
        } else if type_contains(&["DATE", "TIME"]) {
            column.datatype = Datatype::Time;
        } else if type_contains(&["NUM", "DEC"]) {
            column.make_decimal();
        } else if type_contains(&["REAL", "FLOA", "DOUB"]) {
            column.datatype = Datatype::Decimal;
        } else {
            column.is_opaque = true;
        }
    }

    /// A foreign key that names no column refers to the primary key.
    fn foreign_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT k.\"from\", k.\"table\", coalesce(k.\"to\", (SELECT name FROM pragma_table_info(k.\"table\") WHERE pk = 1)), \
             CAST(k.on_delete IN ('CASCADE', 'SET NULL') AS TEXT) \
             FROM pragma_foreign_key_list({}) k GROUP BY k.id HAVING count(*) = 1",
            table.unqualified_name()
        )
    }

    fn unique_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT i.name, coalesce(c.name, substr(m.sql, instr(m.sql, '('))), CAST(i.partial AS TEXT) \
             FROM pragma_index_list({}) i JOIN pragma_index_info(i.name) c \
             LEFT JOIN sqlite_schema m ON m.name = i.name WHERE i.\"unique\"",
            table.unqualified_name(),
        )
    }

    /// An indexed expression appears only in the index's definition. The primary key is added
    /// separately, because an integer key has no index of its own.
    fn indexes_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT coalesce(c.name, substr(m.sql, instr(m.sql, '('))), \
             CAST(i.\"unique\" AND (SELECT count(*) FROM pragma_index_info(i.name)) = 1 AS TEXT) \
             FROM pragma_index_list({}) i JOIN pragma_index_info(i.name) c ON c.seqno = 0 \
             LEFT JOIN sqlite_schema m ON m.name = i.name UNION ALL SELECT name, '0' FROM pragma_table_info({}) WHERE pk = 1",
            table.unqualified_name(),
            table.unqualified_name(),
        )
    }
}

/// A column's collation, unless it is the default. No pragma reports it, so it is parsed from the
/// table's definition, which is in upper case.
fn declared_collation<'a>(definition: &'a str, column: &str) -> Option<&'a str> {
    let (_, columns) = definition.split_once('(')?;
    let declaration = columns.split(',').find(|declaration| {
        let first_word = words(declaration).next();
        first_word.is_some_and(|name| name.eq_ignore_ascii_case(column))
    })?;

    let collation = words(declaration)
        .skip_while(|word| *word != "COLLATE")
        .nth(1)?;
    (collation != "BINARY").then_some(collation)
}

/// Splits at white space, quotes and brackets.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let is_separator = |c: char| c.is_whitespace() || "\"`[]()".contains(c);
    text.split(is_separator).filter(|word| !word.is_empty())
}
