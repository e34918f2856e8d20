//! PostgreSQL 12 and later.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::ConnectOptions;
use sqlx::error::DatabaseError;
use sqlx::postgres::PgConnectOptions;

use super::driver::Driver;
use super::{Column, Dialect, ErrorKind, Lock, Options, Sql, Table, bad_url, sql};
use crate::record::Datatype;

pub struct Postgres {
    options: PgConnectOptions,
    timeout: Duration,
}

impl Postgres {
    pub fn new(settings: Options<'_>) -> Result<Self, String> {
        let mut options = settings.url.parse::<PgConnectOptions>().map_err(bad_url)?;
        if let Some(password) = settings.password {
            options = options.password(password);
        }
        if options.get_application_name().is_none() {
            options = options.application_name("scimgate");
        }
        Ok(Self {
            options: options.disable_statement_logging(),
            timeout: settings.timeout,
        })
    }
}

#[async_trait]
impl Dialect for Postgres {
    async fn connect(&self) -> Result<Driver, sqlx::Error> {
        let mut driver = Driver::Postgres(self.options.connect().await?);
        // The server gives up when we do, and frees the locks of a replica that vanished.
        let limit = self.timeout.as_millis().min(86_400_000);
        let abandoned = 4 * limit;
        let settings = format!(
            "SET statement_timeout = {limit}; SET idle_in_transaction_session_timeout = {abandoned}"
        );
        driver.script(&settings).await.map(|()| driver)
    }

    fn fault(&self, error: &dyn DatabaseError) -> ErrorKind {
        let code = error.code().unwrap_or_default();
        match (code.as_ref(), code.get(..2).unwrap_or_default()) {
            ("23505" | "23P01", _) => ErrorKind::Duplicate,
            ("23503" | "23001", _) => ErrorKind::Referenced,
            ("P0001", _) | (_, "22" | "23" | "44" | "54") => ErrorKind::Rejected,
            (_, "40") => ErrorKind::Contended,
            ("57P01" | "57P02" | "57P05" | "25P03", _) | (_, "08") => ErrorKind::Disconnected,
            (_, "0A" | "28" | "3D" | "3F" | "42") => ErrorKind::Misconfigured,
            _ => ErrorKind::Unavailable,
        }
    }

    fn columns(&self, schema: Option<&str>, table: &str) -> Sql {
        let quoted = schema
            .into_iter()
            .chain([table])
            .map(|part| format!("\"{}\"", part.replace('"', "\"\"")));
        let quoted = quoted.collect::<Vec<_>>().join(".");
        sql!(
            "SELECT a.attrelid::regclass::text, a.attname::text, \
             format_type(b.oid, CASE WHEN b.typname = 'numeric' THEN greatest(a.atttypmod, t.typtypmod) ELSE -1 END), \
             CASE WHEN b.typname IN ('varchar', 'bpchar') THEN NULLIF(greatest(a.atttypmod, t.typtypmod), -1) - 4 END::text, \
             (NOT a.attnotnull)::text, (a.atthasdef OR a.attidentity <> '')::text, \
             EXISTS (SELECT 1 FROM pg_index i WHERE i.indrelid = a.attrelid AND i.indisprimary AND a.attnum = ANY (i.indkey))::text, \
             lower('I') \
             FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid \
             JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END \
             WHERE a.attrelid = coalesce(to_regclass({}), to_regclass({})) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
            &quoted,
            quoted.to_ascii_lowercase(),
        )
    }

    fn labels(&self, column: &Column) -> Option<Sql> {
        Some(sql!(
            "SELECT enumlabel::text FROM pg_enum WHERE enumtypid = to_regtype({}) ORDER BY enumsortorder",
            &column.native
        ))
    }

    fn tables(&self) -> Sql {
        sql!(
            "SELECT replace(c.oid::regclass::text, '\"', '') FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
             WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND n.nspname !~ '^(pg_|information_schema)' \
             AND has_table_privilege(c.oid, 'SELECT') ORDER BY 1"
        )
    }

    fn foreign_keys(&self, table: &Table) -> Sql {
        sql!(
            "SELECT a.attname::text, replace(k.confrelid::regclass::text, '\"', '') FROM pg_constraint k \
             JOIN pg_attribute a ON a.attrelid = k.conrelid AND ARRAY[a.attnum] = k.conkey \
             WHERE k.contype = 'f' AND k.conrelid = to_regclass({})",
            table.sql.to_string(),
        )
    }

    fn indexes(&self, table: &Table) -> Sql {
        sql!(
            "SELECT pg_get_indexdef(indexrelid, 1, true), (indisunique AND indnkeyatts = 1)::int::text FROM pg_index \
             WHERE indrelid = to_regclass({})",
            table.sql.to_string(),
        )
    }

    fn classify(&self, column: &mut Column, lower_case_i: &str) {
        // Not so under a Turkish locale.
        column.folds_ascii = lower_case_i == "i";
        column.padded = column.native == "bpchar";
        column.approximate = matches!(column.native.as_str(), "real" | "double precision");
        match column.native.as_str() {
            "smallint" => column.make_integer(16, false),
            "integer" => column.make_integer(32, false),
            "bigint" => column.make_integer(64, false),
            "real" | "double precision" => column.datatype = Datatype::Decimal,
            sized if sized.split('(').next() == Some("numeric") => {
                column.make_decimal();
                // A cast to the sized type would round.
                column.native = "numeric".to_owned();
            }
            "boolean" => column.datatype = Datatype::Bool,
            "bytea" => column.datatype = Datatype::Bytes,
            "date" | "timestamp with time zone" | "timestamp without time zone" => {
                column.datatype = Datatype::Time
            }
            other => column.opaque = !matches!(other, "text" | "character varying" | "bpchar"),
        }
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("encode({}, 'hex')", value),
            _ if column.is_character() && !column.padded => value,
            _ => sql!("{}::text", value),
        }
    }

    fn to_native(&self, column: &Column, text: Sql) -> Sql {
        match column.datatype {
            Datatype::Bytes => sql!("decode({}, 'hex')", text),
            _ if column.is_character() && !column.padded => text,
            _ => sql!("{}::{}", text, Sql::trusted(&column.native)),
        }
    }

    fn exact(&self, text: Sql) -> Sql {
        sql!("({} COLLATE \"C\")", text)
    }

    fn lower_ascii(&self, text: Sql) -> Sql {
        sql!("lower({} COLLATE \"C\")", text)
    }

    fn lower(&self, text: Sql) -> Sql {
        self.exact(sql!("lower({})", text))
    }

    fn index_hint(&self, column: &Column, value: Sql, text: &str, fold_case: bool) -> Option<Sql> {
        if !fold_case {
            return Some(sql!("{} = {}", value, self.to_native(column, text.into())));
        }
        (column.folds_ascii && text.is_ascii()).then(|| sql!("lower({}) = {}", value, text))
    }

    fn number(&self, text: &str) -> Sql {
        sql!("{}::numeric", text)
    }

    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql {
        sql!("{} {} {}::timestamptz", value, Sql::trusted(operator), time)
    }

    fn is_real_time(&self, value: Sql) -> Sql {
        sql!("isfinite({})", value)
    }

    fn json_rows(&self, texts: Sql) -> Sql {
        sql!(
            "coalesce(json_agg(json_build_array({}))::text, '[]')",
            texts
        )
    }

    fn begin(&self) -> &'static str {
        // A read that follows a lock must see what the lock's last holder wrote.
        "BEGIN ISOLATION LEVEL READ COMMITTED"
    }

    fn lock_rows(&self, lock: Lock) -> Option<&'static str> {
        Some(match lock {
            Lock::Change => " FOR UPDATE",
            Lock::Pin => " FOR KEY SHARE",
        })
    }

    fn lock_number(&self, number: i64) -> Option<Sql> {
        Some(sql!("SELECT '1' FROM pg_advisory_xact_lock({})", number))
    }

    fn rekey(&self, key: Sql, holders: Vec<Sql>) -> Vec<Sql> {
        if holders.is_empty() {
            return vec![key];
        }
        // Foreign keys are checked when the statement ends.
        let parts = holders
            .into_iter()
            .enumerate()
            .map(|(at, holder)| sql!("h{} AS ({})", Sql::trusted(at), holder));
        vec![sql!("WITH {} {}", Sql::list(parts), key)]
    }
}
