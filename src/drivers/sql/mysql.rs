//! MySQL 8 and MariaDB 10.6, and later.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError;
use sqlx::mysql::{MySqlConnectOptions, MySqlDatabaseError};

use super::driver::Driver;
use super::{Column, Dialect, ErrorKind, Lock, Options, Sql, Table, bad_url, sql};
use crate::record::Datatype;

pub struct MySql {
    options: MySqlConnectOptions,
    timeout: Duration,
}

impl MySql {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options = settings
            .url
            .parse::<MySqlConnectOptions>()
            .map_err(bad_url)?;
        if let Some(password) = settings.password {
            options = options.password(password);
        }
        Ok(Self {
            options: options.disable_statement_logging(),
            timeout: settings.timeout,
        })
    }

    fn patience(&self) -> u64 {
        self.timeout.as_secs().clamp(1, 86_400)
    }
}

#[async_trait]
impl Dialect for MySql {
    async fn connect(&self) -> Result<Driver, sqlx::Error> {
        let mut driver = Driver::MySql(self.options.connect().await?);
        // Left to its defaults, the server cuts values and lists of members short without a word.
        let settings = format!(
            "SET SESSION sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES'), group_concat_max_len = 1073741824, \
             innodb_lock_wait_timeout = {}; SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
            self.patience()
        );
        driver.script(&settings).await.map(|()| driver)
    }

    fn fault(&self, error: &dyn DatabaseError) -> ErrorKind {
        let number = error
            .try_downcast_ref::<MySqlDatabaseError>()
            .map_or(0, MySqlDatabaseError::number);
        match (
            number,
            error
                .code()
                .unwrap_or_default()
                .get(..2)
                .unwrap_or_default(),
        ) {
            (1062 | 1586, _) => ErrorKind::Duplicate,
            (1216 | 1217 | 1451 | 1452, _) => ErrorKind::Referenced,
            (1265 | 1364 | 1366 | 1644 | 3819, _) | (_, "22" | "23" | "44") => ErrorKind::Rejected,
            (1020 | 1213, _) => ErrorKind::Contended,
            (1927 | 4031, _) | (_, "08") => ErrorKind::Disconnected,
            (_, "28" | "3D" | "42") => ErrorKind::Misconfigured,
            _ => ErrorKind::Unavailable,
        }
    }

    fn columns(&self, schema: Option<&str>, table: &str) -> Sql {
        sql!(
            "SELECT CONCAT('`', REPLACE(table_schema, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '`'), \
             column_name, column_type, CAST(character_maximum_length AS CHAR), is_nullable = 'YES', \
             COALESCE(column_default, 'NULL') <> 'NULL' OR extra LIKE '%auto_increment%' OR extra LIKE '%generated%', \
             column_key = 'PRI', collation_name FROM information_schema.columns \
             WHERE table_schema = COALESCE({}, DATABASE()) AND table_name = {} ORDER BY ordinal_position",
            schema,
            table,
        )
    }

    fn tables(&self) -> Sql {
        sql!(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type = 'BASE TABLE' ORDER BY 1"
        )
    }

    fn foreign_keys(&self, table: &Table) -> Sql {
        sql!(
            "SELECT column_name, referenced_table_name FROM information_schema.key_column_usage WHERE {} AND referenced_table_name IS NOT NULL",
            about(table)
        )
    }

    fn indexes(&self, table: &Table) -> Sql {
        sql!(
            "SELECT max(CASE WHEN seq_in_index = 1 THEN column_name END), CAST(max(non_unique) = 0 AND count(*) = 1 AS CHAR) \
             FROM information_schema.statistics WHERE {} GROUP BY index_name",
            about(table),
        )
    }

    fn indexes_lower_case(&self) -> bool {
        false
    }

    fn classify(&self, column: &mut Column, collation: &str) {
        let plain = [
            "general_ci",
            "unicode_ci",
            "unicode_520_ci",
            "swedish_ci",
            "mb4_0900_ai_ci",
            "uca1400_ai_ci",
        ];
        column.folds_ascii = plain.iter().any(|name| collation.ends_with(name));
        collation.clone_into(&mut column.collation);
        let native = column.native.clone();
        let (base, unsigned) = (
            native.split(['(', ' ']).next().unwrap_or_default(),
            native.contains("unsigned"),
        );
        column.padded = base == "char";
        column.approximate = matches!(base, "float" | "double");
        match base {
            "tinyint" => column.make_integer(8, unsigned),
            "smallint" | "year" => column.make_integer(16, unsigned),
            "mediumint" => column.make_integer(24, unsigned),
            "int" => column.make_integer(32, unsigned),
            "bigint" => column.make_integer(64, unsigned),
            "bit" => column.make_integer(64, true),
            "decimal" => column.make_decimal(),
            "float" | "double" => column.datatype = Datatype::Decimal,
            "date" | "datetime" | "timestamp" => column.datatype = Datatype::Time,
            _ if base.ends_with("binary") || base.ends_with("blob") => {
                column.datatype = Datatype::Bytes
            }
            _ => column.opaque = !base.ends_with("char") && !base.ends_with("text"),
        }
        column.max_chars.take_if(|_| column.opaque);
    }

    fn identifier(&self, name: &str) -> Sql {
        Sql::trusted(format!("`{}`", name.replace('`', "``")))
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("LOWER(HEX({}))", value),
            // The sum drops ZEROFILL's zeros, and makes a number of BIT.
            Datatype::Integer => sql!("CAST({} + 0 AS CHAR)", value),
            _ => sql!("CAST({} AS CHAR)", value),
        }
    }

    fn to_native(&self, column: &Column, text: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("UNHEX({})", text),
            // Text and a number would compare as floats.
            Datatype::Integer => sql!("CAST({} AS DECIMAL(20))", text),
            _ => text,
        }
    }

    fn exact(&self, text: Sql) -> Sql {
        // Even the `_bin` collations ignore trailing spaces.
        sql!("CAST({} AS BINARY)", text)
    }

    fn lower_ascii(&self, text: Sql) -> Sql {
        let lowered = |text, upper: char| {
            sql!(
                "REPLACE({}, {})",
                text,
                Sql::trusted(format!("'{upper}', '{}'", upper.to_ascii_lowercase()))
            )
        };
        ('A'..='Z').fold(self.exact(text), lowered)
    }

    fn lower(&self, text: Sql) -> Sql {
        self.exact(sql!("LOWER({})", text))
    }

    fn index_hint(&self, column: &Column, value: Sql, text: &str, fold_case: bool) -> Option<Sql> {
        // Comparing with a character that the column's character set lacks is an error.
        (text.is_ascii() && (column.folds_ascii || !fold_case))
            .then(|| sql!("{} = {}", value, text))
    }

    fn number(&self, text: &str) -> Sql {
        sql!("CAST({} AS DECIMAL(65, 30))", text)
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

    fn json_rows(&self, texts: Sql) -> Sql {
        sql!(
            "CASE WHEN count(*) = 0 THEN '[]' ELSE CAST(JSON_ARRAYAGG(JSON_ARRAY({})) AS CHAR) END",
            texts
        )
    }

    fn begin(&self) -> &'static str {
        "START TRANSACTION"
    }

    fn after_transaction(&self) -> &'static str {
        "; DO RELEASE_ALL_LOCKS()"
    }

    fn lock_rows(&self, lock: Lock) -> Option<&'static str> {
        Some(match lock {
            Lock::Change => " FOR UPDATE",
            Lock::Pin => " LOCK IN SHARE MODE",
        })
    }

    fn lock_number(&self, number: i64) -> Option<Sql> {
        Some(sql!(
            "SELECT GET_LOCK({}, {})",
            format!("scimgate:{number:x}"),
            Sql::trusted(self.patience())
        ))
    }

    fn returning(&self, _: Sql) -> Option<Sql> {
        None
    }

    fn default_values(&self) -> &'static str {
        "() VALUES ()"
    }

    /// No check can be deferred, so a foreign key on the key needs `ON UPDATE CASCADE`.
    fn rekey(&self, key: Sql, holders: Vec<Sql>) -> Vec<Sql> {
        std::iter::once(key).chain(holders).collect()
    }
}

/// Selects a table's rows in `information_schema`.
fn about(table: &Table) -> Sql {
    let (schema, name) = table.names();
    sql!(
        "table_schema = COALESCE({}, DATABASE()) AND table_name = {}",
        schema,
        name
    )
}
