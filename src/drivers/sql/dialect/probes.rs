//! The SQL with which `check --live` asks what an account may do.

use super::{MySql, Postgres, Sqlite};
use crate::drivers::sql::{Sql, Table, sql};

/// The part of a dialect that only `check --live` uses.
pub trait Probes {
    /// A query for the statement's plan, where preparing a statement does not check rights. The plan
    /// must show the defaults that an insert would evaluate.
    fn explain(&self, _statement: &Sql) -> Option<Sql> {
        None
    }

    /// Whether a write to a view is checked in full only when it runs. A write that matches no row
    /// must then have no effect, so the database may have no statement triggers.
    fn checks_views_late(&self) -> bool {
        false
    }

    /// A query that gives a row if the server is set to refuse writes. `None` for a file.
    fn read_only_query(&self) -> Option<Sql>;

    /// Whether some accounts can write although the server is set to refuse writes.
    fn exempts_administrators(&self) -> bool {
        false
    }

    /// A query that gives a row if writes fail because the binary log holds statements, not rows.
    fn statement_log_query(&self) -> Option<Sql> {
        None
    }

    /// A query that gives a row if the account may not advance a sequence that a plan names.
    fn denied_sequence_query(&self, _name: &str) -> Option<Sql> {
        None
    }

    /// A query that gives a row if row security lets the account run this command on no row.
    /// `command` is `INSERT`, `UPDATE` or `DELETE`.
    fn missing_policy_query(&self, _table: &Table, _command: &str) -> Option<Sql> {
        None
    }

    /// A row with the name of each computed column, where a write to one fails only when it runs.
    fn computed_columns_query(&self, _table: &Table) -> Option<Sql> {
        None
    }

    /// A row for each procedure of this name that the account may call. It has the number of
    /// parameters, or null if preparing a call checks that.
    fn procedures_query(&self, _schema: Option<&str>, _name: &str) -> Option<Sql> {
        None
    }

    /// The length of a value, in the unit of `Column::max_length`.
    fn length(&self, value: Sql) -> Sql {
        sql!("length({})", value)
    }
}

impl Probes for Postgres {
    fn explain(&self, statement: &Sql) -> Option<Sql> {
        let statement = statement.with_parameters_as("NULL::text");
        Some(sql!("EXPLAIN (VERBOSE, COSTS OFF) {}", statement))
    }

    fn read_only_query(&self) -> Option<Sql> {
        Some(sql!(
            "SELECT '1' WHERE current_setting('transaction_read_only') = 'on'"
        ))
    }

    fn denied_sequence_query(&self, name: &str) -> Option<Sql> {
        Some(sql!(
            "SELECT '1' FROM pg_class c \
             WHERE c.relkind = 'S' AND CASE WHEN c.oid::regclass::text = {} \
             THEN NOT has_sequence_privilege(c.oid, 'USAGE, UPDATE') END",
            name
        ))
    }

    fn missing_policy_query(&self, table: &Table, command: &str) -> Option<Sql> {
        let code = match command {
            "INSERT" => "a",
            "UPDATE" => "w",
            _ => "d",
        };
        Some(sql!(
            "SELECT '1' FROM pg_class c WHERE c.oid = to_regclass({}) AND row_security_active(c.oid) AND NOT EXISTS (\
             SELECT 1 FROM pg_policy p, unnest(p.polroles) r WHERE p.polrelid = c.oid AND p.polpermissive \
             AND p.polcmd::text IN ('*', {}) AND CASE WHEN r = 0 THEN true ELSE pg_has_role(r, 'USAGE') END)",
            table.sql.to_string(),
            code
        ))
    }

    fn procedures_query(&self, schema: Option<&str>, name: &str) -> Option<Sql> {
        let is_in_schema = match schema {
            Some(schema) => sql!("lower(n.nspname) = lower({})", schema),
            None => sql!("n.nspname = ANY (current_schemas(true))"),
        };
        Some(sql!(
            "SELECT NULL::text FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace \
             WHERE lower(p.proname) = lower({}) AND {} AND has_function_privilege(p.oid, 'EXECUTE')",
            name,
            is_in_schema
        ))
    }
}

impl Probes for MySql {
    fn checks_views_late(&self) -> bool {
        true
    }

    fn exempts_administrators(&self) -> bool {
        true
    }

    /// `SHOW` is used because MySQL and MariaDB each lack one of these variables.
    fn read_only_query(&self) -> Option<Sql> {
        Some(sql!(
            "SHOW VARIABLES WHERE Value = 'ON' \
             AND Variable_name IN ('read_only', 'innodb_read_only', 'tx_read_only', 'transaction_read_only')"
        ))
    }

    /// InnoDB cannot log a statement under READ COMMITTED.
    fn statement_log_query(&self) -> Option<Sql> {
        Some(sql!(
            "SELECT '1' FROM DUAL WHERE @@log_bin AND @@sql_log_bin AND @@binlog_format = 'STATEMENT'"
        ))
    }

    fn computed_columns_query(&self, table: &Table) -> Option<Sql> {
        Some(sql!(
            "SELECT column_name FROM information_schema.columns WHERE table_schema = COALESCE({}, DATABASE()) \
             AND table_name = {} AND extra REGEXP '(VIRTUAL|STORED) GENERATED'",
            table.schema(),
            table.unqualified_name()
        ))
    }

    /// The catalog hides a procedure from an account that has no right to it. MySQL's also hides
    /// one that a role may call, but MySQL checks a call when preparing it, so there is always a row.
    fn procedures_query(&self, schema: Option<&str>, name: &str) -> Option<Sql> {
        Some(sql!(
            "SELECT (SELECT count(*) FROM information_schema.parameters WHERE routine_type = 'PROCEDURE' \
             AND specific_schema = COALESCE({}, DATABASE()) AND specific_name = {}) \
             FROM information_schema.routines WHERE routine_type = 'PROCEDURE' \
             AND routine_schema = COALESCE({}, DATABASE()) AND routine_name = {} \
             /*!80000 UNION ALL SELECT NULL */",
            schema,
            name,
            schema,
            name
        ))
    }

    fn length(&self, value: Sql) -> Sql {
        sql!("CHAR_LENGTH({})", value)
    }
}

impl Probes for Sqlite {
    fn read_only_query(&self) -> Option<Sql> {
        None
    }
}
