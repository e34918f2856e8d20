//! The dialect of PostgreSQL 12 and later.

use std::fmt::Write;

use super::{Dialect, RowLock, Select, double_quoted};
use crate::drivers::sql::encoding::escape_of;
use crate::drivers::sql::{Column, Encoding, ResultColumn, Sql, Table, sql};
use crate::record::Datatype;
use crate::record::source::sql::DatabaseKind;
use crate::text::fold;

/// The extension's type of text that ignores letter case. The catalog gives this name only if its
/// operators are on the search path too.
const CITEXT: &str = "citext";

/// Matches valid UTF-8, in a database that compares single bytes.
const UTF8_PATTERN: &str = r"^(?:[\x01-\x7f]|[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2})*$";

/// Its session settings are the driver's, because they depend on whether there is a pooler.
pub struct Postgres;

impl Dialect for Postgres {
    fn kind(&self) -> DatabaseKind {
        DatabaseKind::Postgres
    }

    fn push_placeholder(&self, text: &mut String, number: usize) {
        // Writing to a `String` cannot fail.
        let _ = write!(text, "${number}");
    }

    fn select(&self, select: Select) -> Sql {
        let lock = match select.lock {
            Some(RowLock::Exclusive) => sql!(" FOR UPDATE"),
            Some(RowLock::Shared) => sql!(" FOR KEY SHARE"),
            None => Sql::default(),
        };
        let mut query = select.into_limit_offset_sql();
        query.push(lock);
        query
    }

    /// Makes one statement of all the updates, because foreign keys are checked when it ends.
    fn change_key(&self, key_update: Sql, reference_updates: Vec<Sql>) -> Vec<Sql> {
        if reference_updates.is_empty() {
            return vec![key_update];
        }

        let named_updates = reference_updates
            .into_iter()
            .enumerate()
            .map(|(index, update)| sql!("h{} AS ({})", Sql::trusted(index), update));
        vec![sql!("WITH {} {}", Sql::list(named_updates), key_update)]
    }

    fn begin(&self) -> &'static str {
        "BEGIN ISOLATION LEVEL READ COMMITTED"
    }

    fn run_deferred(&self) -> Option<Sql> {
        Some(sql!("SET CONSTRAINTS ALL IMMEDIATE"))
    }

    fn advisory_lock(&self, number: i64) -> Option<Sql> {
        Some(sql!("SELECT '1' FROM pg_advisory_xact_lock({})", number))
    }

    fn to_text(&self, column: &Column, value: Sql) -> Sql {
        let mut text = match column.datatype {
            Datatype::Bytes => sql!("encode({}, 'hex')", value),
            _ if column.is_binary_text => sql!("convert_from({}, 'UTF8')", value),
            _ if is_plain_text(column) => value,
            _ => sql!("{}::text", value),
        };
        for (byte, escape) in unassigned_bytes(column) {
            text = sql!("replace({}, {}, {})", text, byte, escape);
        }
        text
    }

    fn to_native(&self, column: &Column, mut text: Sql) -> Sql {
        for (byte, escape) in unassigned_bytes(column) {
            text = sql!("replace({}, {}, {})", text, escape, byte);
        }
        match column.datatype {
            Datatype::Bytes => sql!("decode({}, 'hex')", text),
            _ if column.is_binary_text => sql!("convert_to({}, 'UTF8')", text),
            _ if is_plain_text(column) => text,
            _ => sql!("{}::{}", text, Sql::trusted(&column.native_type)),
        }
    }

    fn readable(&self, column: &Column, text: Sql) -> Sql {
        if !matches!(column.encoding, Encoding::Bytes) || column.datatype != Datatype::Text {
            return text;
        }
        sql!(
            "(CASE WHEN {} ~ E'{}' THEN {} \
             ELSE convert_from(convert(convert_to({}, 'SQL_ASCII'), 'LATIN1', 'UTF8'), 'SQL_ASCII') END)",
            self.exact(text.clone()),
            Sql::trusted(UTF8_PATTERN.replace('\\', r"\\")),
            &text,
            &text
        )
    }

    fn next_value(&self, sequence: &str, _column: &Column) -> Option<Sql> {
        Some(sql!("nextval({}::regclass)", sequence))
    }

    fn number(&self, text: &str) -> Sql {
        sql!("{}::numeric", text)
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

    /// Outside Unicode, `lower` cannot be relied on, nor is the order of bytes that of code points.
    fn sort_key(&self, column: &Column, mut text: Sql, fold_case: bool) -> Sql {
        match &column.encoding {
            Encoding::Unicode if fold_case => self.lower(text),
            // `translate` would work on single bytes.
            Encoding::Bytes if fold_case => {
                for (upper, lower) in case_pairs('À'..='Þ') {
                    let letters = Sql::trusted(format!("'{upper}', '{lower}'"));
                    text = sql!("replace({}, {})", text, letters);
                }
                self.lower_ascii(text)
            }
            Encoding::Unicode | Encoding::Bytes => self.exact(text),
            Encoding::Limited(repertoire) => {
                if fold_case {
                    let pairs = case_pairs(repertoire.characters.iter().copied());
                    let (upper, lower): (String, String) =
                        pairs.filter(|(_, lower)| repertoire.has(*lower)).unzip();
                    text = self.lower_ascii(sql!("translate({}, {}, {})", text, upper, lower));
                }
                sql!("convert_to({}, 'UTF8')", text)
            }
        }
    }

    fn compare_order(
        &self,
        column: &Column,
        text: Sql,
        operator: &'static str,
        operand: &str,
    ) -> Sql {
        let operator = Sql::trusted(operator);
        if !matches!(column.encoding, Encoding::Limited(_)) {
            return sql!("{} {} {}", text, operator, operand);
        }
        sql!(
            "convert_to({}, 'UTF8') {} decode({}, 'hex')",
            text,
            operator,
            hex::encode(operand)
        )
    }

    fn json_rows(&self, texts: Vec<Sql>) -> Sql {
        sql!(
            "coalesce(json_agg(json_build_array({}))::text, '[]')",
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
        if !fold_case {
            let native = self.to_native(column, text.into());
            let Some(latin1) = column.encoding.latin1_spelling(text) else {
                return Some(sql!("{} = {}", value, native));
            };
            let latin1 = self.to_native(column, latin1.into());
            return Some(sql!("{} IN ({}, {})", value, native, latin1));
        }
        if !column.folds_ascii || !text.is_ascii() {
            return None;
        }
        if !self.needs_lower_case_index(column) {
            return Some(sql!("{} = {}", value, self.to_native(column, text.into())));
        }
        Some(sql!("lower({}) = {}", value, text))
    }

    fn indexed_text(&self, column: &Column, value: Sql, fold_case: bool) -> Option<Sql> {
        if !fold_case {
            return Some(value);
        }
        if !self.needs_lower_case_index(column) {
            return column.folds_ascii.then_some(value);
        }
        column.folds_ascii.then(|| sql!("lower({})", value))
    }

    fn compare_time(&self, value: Sql, operator: &'static str, time: &str) -> Sql {
        sql!("{} {} {}::timestamptz", value, Sql::trusted(operator), time)
    }

    fn is_real_time(&self, value: Sql) -> Sql {
        sql!("isfinite({})", value)
    }

    fn tables_query(&self) -> Sql {
        relations_query("'r', 'p'")
    }

    fn views_query(&self) -> Sql {
        relations_query("'v', 'm'")
    }

    /// The names keep their quotes, which `nextval` needs.
    fn sequences_query(&self) -> Option<Sql> {
        Some(sql!(
            "SELECT oid::regclass::text FROM pg_class WHERE relkind = 'S' ORDER BY 1"
        ))
    }

    /// Tries the name as it is spelled, then in lower case, which is how an unquoted name is stored.
    /// A domain is resolved to its base type. The detail is `lower('I')`, and
    /// `loose` if the column's collation is nondeterministic.
    fn columns_query(&self, schema: Option<&str>, table: &str) -> Sql {
        let quoted = match schema {
            Some(schema) => format!("{}.{}", double_quoted(schema), double_quoted(table)),
            None => double_quoted(table),
        };
        sql!(
            "SELECT a.attrelid::regclass::text, a.attname::text, \
             format_type(b.oid, CASE WHEN b.typname = 'numeric' THEN greatest(a.atttypmod, t.typtypmod) ELSE -1 END), \
             CASE WHEN b.typname IN ('varchar', 'bpchar') THEN NULLIF(greatest(a.atttypmod, t.typtypmod), -1) - 4 END::text, \
             (NOT a.attnotnull)::text, (a.atthasdef OR a.attidentity <> '')::text, \
             EXISTS (SELECT 1 FROM pg_index i WHERE i.indrelid = a.attrelid AND i.indisprimary AND a.attnum = ANY (i.indkey))::text, \
             concat_ws(' ', lower('I'), \
             (SELECT 'loose'::text FROM pg_collation c WHERE c.oid = a.attcollation AND NOT c.collisdeterministic)), \
             (SELECT relkind IN ('v', 'm', 'f') FROM pg_class WHERE oid = a.attrelid)::text \
             FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid \
             JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END \
             WHERE a.attrelid = coalesce(to_regclass({}), to_regclass({})) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
            &quoted,
            quoted.to_ascii_lowercase(),
        )
    }

    /// The driver gives the type's number.
    fn result_type_query(&self, _from: &Sql, column: &ResultColumn) -> Option<Sql> {
        Some(sql!(
            "SELECT format_type({}::oid, -1), lower('I')",
            &column.type_name
        ))
    }

    fn classify(&self, column: &mut Column, detail: &str) {
        let mut words = detail.split(' ');
        // Under a Turkish locale, the lower case of `I` is not `i`.
        column.folds_ascii = words.next() == Some("i");
        column.is_unicode = true;
        column.has_loose_collation = words.next() == Some("loose");
        column.is_padded = column.native_type == "bpchar";
        match column.native_type.as_str() {
            "smallint" => column.make_integer(16, false),
            "integer" => column.make_integer(32, false),
            "bigint" => column.make_integer(64, false),
            "real" | "double precision" => {
                column.datatype = Datatype::Decimal;
                column.is_approximate = true;
            }
            sized if sized.split('(').next() == Some("numeric") => {
                column.make_decimal();
                // `to_native` casts to this name, and a cast to the sized type would round.
                column.native_type = "numeric".to_owned();
            }
            "boolean" => column.datatype = Datatype::Bool,
            "bytea" => column.datatype = Datatype::Bytes,
            "date" | "timestamp with time zone" | "timestamp without time zone" => {
                column.datatype = Datatype::Time;
            }
            "text" | "character varying" | "bpchar" => column.datatype = Datatype::Text,
            CITEXT => column.collation = CITEXT.to_owned(),
            _ => column.is_opaque = true,
        }
    }

    fn enum_labels_query(&self, column: &Column) -> Option<Sql> {
        Some(sql!(
            "SELECT enumlabel::text FROM pg_enum WHERE enumtypid = to_regtype({}) ORDER BY enumsortorder",
            &column.native_type
        ))
    }

    fn foreign_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT a.attname::text, replace(k.confrelid::regclass::text, '\"', ''), r.attname::text, \
             (k.confdeltype IN ('c', 'n'))::text FROM pg_constraint k \
             JOIN pg_attribute r ON r.attrelid = k.confrelid AND ARRAY[r.attnum] = k.confkey \
             JOIN pg_attribute a ON a.attrelid = k.conrelid AND ARRAY[a.attnum] = k.conkey \
             WHERE k.contype = 'f' AND k.conrelid = to_regclass({})",
            table.sql.to_string(),
        )
    }

    fn unique_keys_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT indexrelid::text, pg_get_indexdef(indexrelid, n, true), (indpred IS NOT NULL)::int::text \
             FROM pg_index, generate_series(1, indnkeyatts::int) n WHERE indisunique AND indrelid = to_regclass({})",
            table.sql.to_string(),
        )
    }

    fn indexes_query(&self, table: &Table) -> Sql {
        sql!(
            "SELECT pg_get_indexdef(indexrelid, 1, true), (indisunique AND indnkeyatts = 1)::int::text FROM pg_index \
             WHERE indrelid = to_regclass({})",
            table.sql.to_string(),
        )
    }

    fn needs_lower_case_index(&self, column: &Column) -> bool {
        column.native_type != CITEXT
    }
}

/// Whether the column's values are of type `text` without a cast.
fn is_plain_text(column: &Column) -> bool {
    column.is_character() && !column.is_padded && column.native_type != CITEXT
}

/// Each byte that would fail a query which returned it, and the escape that is read in its place.
fn unassigned_bytes(column: &Column) -> impl Iterator<Item = (Sql, Sql)> + '_ {
    let bytes = match &column.encoding {
        Encoding::Limited(it) if column.is_character() => it.unassigned_bytes.as_slice(),
        _ => &[],
    };
    bytes.iter().map(|byte| {
        let escape = format!("'{}'", escape_of((*byte).into()));
        (Sql::trusted(format!("chr({byte})")), Sql::trusted(escape))
    })
}

/// Each of the letters that case folding changes, with what it becomes.
fn case_pairs(letters: impl Iterator<Item = char>) -> impl Iterator<Item = (char, char)> {
    letters.filter_map(|letter| {
        let folded: char = fold(&letter.to_string()).parse().ok()?;
        (folded != letter).then_some((letter, folded))
    })
}

/// A row for each relation of which the account may read a column, if `kinds` lists its `relkind`.
fn relations_query(kinds: &'static str) -> Sql {
    sql!(
        "SELECT replace(c.oid::regclass::text, '\"', '') FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
         WHERE c.relkind IN ({}) AND NOT c.relispartition AND n.nspname !~ '^(pg_|information_schema)' \
         AND has_any_column_privilege(c.oid, 'SELECT') ORDER BY 1",
        Sql::trusted(kinds)
    )
}
