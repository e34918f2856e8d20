//! The dialect of MySQL 8 and MariaDB 10.6, and later.

use std::time::Duration;

use super::{Dialect, Insert, RowLock, Select};
use crate::drivers::sql::{Column, ResultColumn, Sql, Table, sql};
use crate::record::Datatype;
use crate::record::source::sql::DatabaseKind;

/// The endings of the collations that treat A to Z and a to z as equal. Those for particular
/// languages, such as Turkish, may not.
const ASCII_FOLDING_COLLATIONS: [&str; 6] = [
    "general_ci",
    "unicode_ci",
    "unicode_520_ci",
    "swedish_ci",
    "mb4_0900_ai_ci",
    "uca1400_ai_ci",
];

/// See `columns_query`. It is no collation's name.
const REUSED: &str = "reused";

/// The least time after which the server ends an idle connection. It is longer than the pool keeps
/// one, since the server logs each that it ends.
const MIN_WAIT_TIMEOUT_SECS: u64 = 180;

/// The server's modes, without those that refuse an insert because a column's default is
/// `0000-00-00`. `TRADITIONAL` would bring them back.
const MODES_WITH_ZERO_DATES: &str = "REPLACE(REPLACE(REPLACE(@@sql_mode, 'NO_ZERO_DATE', ''), 'NO_ZERO_IN_DATE', ''), 'TRADITIONAL', '')";

pub struct MySql {
    lock_timeout_secs: u64,
}

impl MySql {
    pub fn new(timeout: Duration) -> Self {
        Self {
            lock_timeout_secs: timeout.as_secs().clamp(1, 86_400),
        }
    }
}

impl Dialect for MySql {
    fn kind(&self) -> DatabaseKind {
        DatabaseKind::MySql
    }

    fn identifier(&self, name: &str) -> Sql {
        Sql::trusted(format!("`{}`", name.replace('`', "``")))
    }

    fn select(&self, select: Select) -> Sql {
        let lock = match select.lock {
            Some(RowLock::Exclusive) => sql!(" FOR UPDATE"),
            Some(RowLock::Shared) => sql!(" LOCK IN SHARE MODE"),
            None => Sql::default(),
        };
        let mut query = select.into_limit_offset_sql();
        query.push(lock);
        query
    }

    /// MySQL has no `RETURNING`. The driver reports an auto-increment key.
    fn insert(&self, insert: Insert<'_>) -> Sql {
        insert.into_sql("() VALUES ()")
    }

    fn returns_any_generated_key(&self) -> bool {
        false
    }

    /// No check can be deferred, so a foreign key on the key needs `ON UPDATE CASCADE`.
    fn change_key(&self, key_update: Sql, reference_updates: Vec<Sql>) -> Vec<Sql> {
        let mut statements = vec![key_update];
        statements.extend(reference_updates);
        statements
    }

    /// With its default settings, the server silently truncates values and lists of members. It
    /// also keeps the locks of a replica that vanished for 8 hours. Only MariaDB has a limit for
    /// idle transactions alone.
    fn session_settings(&self) -> Option<String> {
        let lock_secs = self.lock_timeout_secs;
        let idle_secs = 4 * lock_secs;
        let wait_secs = idle_secs.max(MIN_WAIT_TIMEOUT_SECS);
        Some(format!(
            "SET SESSION sql_mode = CONCAT({MODES_WITH_ZERO_DATES}, ',STRICT_ALL_TABLES'), group_concat_max_len = 1073741824, \
             innodb_lock_wait_timeout = {lock_secs}, wait_timeout = {wait_secs} \
             /*M!100300 , idle_transaction_timeout = {idle_secs} */; \
             SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"
        ))
    }

    fn begin(&self) -> &'static str {
        "START TRANSACTION"
    }

    fn commit(&self) -> &'static str {
        "COMMIT; DO RELEASE_ALL_LOCKS()"
    }

    fn rollback(&self) -> &'static str {
        "ROLLBACK; DO RELEASE_ALL_LOCKS()"
    }

    /// The lock belongs to the connection, so `commit` and `rollback` release it explicitly.
    fn advisory_lock(&self, number: i64) -> Option<Sql> {
        let name = format!("scimgate:{number:x}");
        let timeout = Sql::trusted(self.lock_timeout_secs);
        Some(sql!("SELECT GET_LOCK({}, {})", name, timeout))
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("LOWER(HEX({}))", value),
            // Adding 0 drops the zeros of ZEROFILL, and turns a BIT into a number.
            Datatype::Integer => sql!("CAST({} + 0 AS CHAR)", value),
            _ => sql!("CAST({} AS CHAR)", value),
        }
    }

    fn to_native(&self, column: &Column, text: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("UNHEX({})", text),
            // Without the cast, text and a number would be compared as floats.
            Datatype::Integer => sql!("CAST({} AS DECIMAL(20))", text),
            _ => text,
        }
    }

    fn concat(&self, first: Sql, second: Sql) -> Sql {
        sql!("CONCAT({}, {})", first, second)
    }

    /// Comparing columns of two collations is an error.
    fn in_collation_of(&self, column: &Column, text: Sql) -> Sql {
        let Some((character_set, _)) = column.collation.split_once('_') else {
            return self.exact(text);
        };
        let collation = Sql::trusted(&column.collation);
        sql!(
            "CONVERT({} USING {}) COLLATE {}",
            text,
            Sql::trusted(character_set),
            collation
        )
    }

    /// Only MariaDB has sequences. A program that supports MySQL too uses auto-increment there.
    fn next_value(&self, sequence: &str, column: &Column) -> Option<Sql> {
        let name = Sql::join(sequence.split('.').map(|part| self.identifier(part)), ".");
        (!column.has_default).then(|| sql!("NEXT VALUE FOR {}", name))
    }

    fn number(&self, text: &str) -> Sql {
        sql!("CAST({} AS DECIMAL(65, 30))", text)
    }

    fn exact(&self, text: Sql) -> Sql {
        // Even the `_bin` collations ignore trailing spaces.
        sql!("CAST({} AS BINARY)", text)
    }

    fn lower_ascii(&self, text: Sql) -> Sql {
        let mut lowered = self.exact(text);
        for upper in 'A'..='Z' {
            let letters = format!("'{upper}', '{}'", upper.to_ascii_lowercase());
            lowered = sql!("REPLACE({}, {})", lowered, Sql::trusted(letters));
        }
        lowered
    }

    fn lower(&self, text: Sql) -> Sql {
        self.exact(sql!("LOWER({})", text))
    }

    fn json_rows(&self, texts: Vec<Sql>) -> Sql {
        sql!(
            "CASE WHEN count(*) = 0 THEN '[]' ELSE CAST(JSON_ARRAYAGG(JSON_ARRAY({})) AS CHAR) END",
            Sql::list(texts)
        )
    }

    fn indexed_equality(
        &self,
        column: &Column,
        value: Sql,
        text: &str,
        fold_case: bool,
    ) -> Option<Sql> {
        // Comparing with a character that the column's character set lacks is an error.
        if !text.is_ascii() {
            return None;
        }
        if fold_case && !column.folds_ascii {
            return None;
        }
        Some(sql!("{} = {}", value, text))
    }

    fn indexed_text(&self, column: &Column, value: Sql, fold_case: bool) -> Option<Sql> {
        (!fold_case || column.folds_ascii).then_some(value)
    }

    /// Comparing with a character that the column's character set lacks is an error, and converting
    /// it gives `?`. So the text is converted, and must come through unchanged.
    fn collated_equality(&self, column: &Column, value: Sql, text: &str) -> Sql {
        if text.is_ascii() {
            return sql!("{} = {}", value, text);
        }
        let character_set = column.collation.split('_').next().unwrap_or_default();
        // Without the cast, MySQL gives the parameter itself the character set, and fails.
        let converted = sql!(
            "CONVERT(CAST({} AS CHAR) USING {})",
            text,
            Sql::trusted(character_set)
        );
        let converted_back = sql!("CAST({} AS CHAR)", &converted);
        sql!(
            "({} = {} COLLATE {} AND {} = {})",
            value,
            converted,
            Sql::trusted(&column.collation),
            self.exact(converted_back),
            self.exact(text.into()),
        )
    }

    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql {
        sql!(
            "{} {} CAST({} AS DATETIME(6))",
            value,
            Sql::trusted(operator),
            time
        )
    }

    fn is_real_time(&self, value: Sql) -> Sql {
        sql!("DAYOFMONTH({}) > 0", value)
    }

    fn tables_query(&self) -> Sql {
        sql!(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type = 'BASE TABLE' ORDER BY 1"
        )
    }

    fn views_query(&self) -> Sql {
        sql!(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type = 'VIEW' ORDER BY 1"
        )
    }

    fn sequences_query(&self) -> Option<Sql> {
        Some(sql!(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type = 'SEQUENCE' ORDER BY 1"
        ))
    }

    /// The detail is the column's collation, or `REUSED` for a counter that a restart sets back to
    /// the highest value left, as before MySQL 8.
    fn columns_query(&self, schema: Option<&str>, table: &str) -> Sql {
        sql!(
            "SELECT CONCAT('`', REPLACE(table_schema, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '`'), \
             column_name, column_type, CAST(character_maximum_length AS CHAR), is_nullable = 'YES', \
             COALESCE(column_default, 'NULL') <> 'NULL' OR extra LIKE '%auto_increment%' OR extra LIKE '%generated%', \
             column_key = 'PRI', \
             IF(extra LIKE '%auto_increment%' AND VERSION() LIKE '5.%', '{}', collation_name), \
             (SELECT table_type = 'VIEW' FROM information_schema.tables WHERE table_schema = COALESCE({}, DATABASE()) AND table_name = {}) \
             FROM information_schema.columns \
             WHERE table_schema = COALESCE({}, DATABASE()) AND table_name = {} ORDER BY ordinal_position",
            Sql::trusted(REUSED),
            schema,
            table,
            schema,
            table,
        )
    }

    /// The protocol calls text binary if its collation ends in `_bin`.
    fn result_type_query(&self, from: &Sql, column: &ResultColumn) -> Option<Sql> {
        let native_type = column
            .type_name
            .to_lowercase()
            .replace("boolean", "tinyint");
        let is_binary = native_type.ends_with("binary") || native_type.ends_with("blob");
        let text_type = if is_binary { "varchar" } else { &native_type };
        Some(sql!(
            "SELECT IF(c.name = 'binary', {}, {}), NULLIF(c.name, 'binary') \
             FROM (SELECT COLLATION(max({})) AS name FROM {} WHERE FALSE) c",
            &native_type,
            text_type,
            self.identifier(&column.name),
            from
        ))
    }

    /// The server compares and converts such columns as it does text, so their indexes serve.
    fn treat_as_text(&self, column: &mut Column) {
        column.datatype = Datatype::Text;
        column.is_binary_text = true;
        column.is_unicode = true;
        column.collation = "binary".to_owned();
    }

    fn classify(&self, column: &mut Column, detail: &str) {
        column.reuses_values = detail == REUSED;
        let collation = if column.reuses_values { "" } else { detail };
        column.collation = collation.to_owned();
        column.folds_ascii = ASCII_FOLDING_COLLATIONS
            .iter()
            .any(|ending| collation.ends_with(ending));

        let native_type = column.native_type.clone();
        let base_type = native_type.split(['(', ' ']).next().unwrap_or_default();
        let is_unsigned = native_type.contains("unsigned");
        match base_type {
            "tinyint" => column.make_integer(8, is_unsigned),
            "smallint" | "year" => column.make_integer(16, is_unsigned),
            "mediumint" => column.make_integer(24, is_unsigned),
            "int" => column.make_integer(32, is_unsigned),
            "bigint" => column.make_integer(64, is_unsigned),
            "bit" => column.make_integer(64, true),
            "decimal" => column.make_decimal(),
            "float" | "double" => {
                column.datatype = Datatype::Decimal;
                column.is_approximate = true;
            }
            "date" | "datetime" | "timestamp" => column.datatype = Datatype::Time,
            _ if base_type.ends_with("binary") || base_type.ends_with("blob") => {
                column.datatype = Datatype::Bytes;
            }
            _ if base_type.ends_with("char") || base_type.ends_with("text") => {
                column.is_padded = base_type == "char";
                column.is_unicode = collation.starts_with("utf");
                column.has_loose_collation =
                    collation.ends_with("_ci") || collation.contains("_ai_");
            }
            _ => {
                column.is_opaque = true;
                column.max_length = None;
            }
        }
    }

    fn foreign_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT max(column_name), max(referenced_table_name), max(referenced_column_name), \
             CAST(constraint_name IN (SELECT r.constraint_name FROM information_schema.referential_constraints r \
             WHERE r.constraint_schema = COALESCE({}, DATABASE()) AND r.table_name = {} \
             AND r.delete_rule IN ('CASCADE', 'SET NULL')) AS CHAR) FROM information_schema.key_column_usage \
             WHERE {} AND referenced_table_name IS NOT NULL GROUP BY constraint_name HAVING count(*) = 1",
            table.schema(),
            table.unqualified_name(),
            is_about(table)
        )
    }

    fn indexes_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT max(CASE WHEN seq_in_index = 1 THEN column_name END), CAST(max(non_unique) = 0 AND count(*) = 1 AS CHAR) \
             FROM information_schema.statistics WHERE {} GROUP BY index_name",
            is_about(table),
        )
    }

    fn unique_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT index_name, column_name, '0' FROM information_schema.statistics WHERE {} AND non_unique = 0",
            is_about(table),
        )
    }

    fn needs_lower_case_index(&self, _column: &Column) -> bool {
        false
    }
}

/// The condition that selects a table's rows in `information_schema`.
fn is_about(table: &Table) -> Sql {
    sql!(
        "table_schema = COALESCE({}, DATABASE()) AND table_name = {}",
        table.schema(),
        table.unqualified_name()
    )
}
