//! The statements that take a write's locks.
//!
//! An advisory lock is named after the table and not the tenant, since tenants may share a table.
//! Replicas of every version must agree on these names.

use xxhash_rust::xxh3::xxh3_64;

use super::model::{Model, ScopedTable};
use crate::backend::LockKey;
use crate::drivers::sql::{Column, RowLock, Select, Sql, sql};
use crate::record::ResourceTypeId;

impl Model {
    /// A query that takes the lock, and has failed if it returns anything but `1`.
    /// `None` if the transaction needs no such lock.
    pub fn lock_statement(&self, key: &LockKey) -> Option<Sql> {
        if !self.dialect.has_row_locks() {
            return None;
        }

        match key {
            LockKey::Links if self.links_need_lock() => {
                let first = self.main_table(ResourceTypeId(0));
                self.advisory_lock(&format!("links of {}", first.stored().sql))
            }
            // A write takes shared row locks on the records that it links to, which block a delete.
            LockKey::Links => None,
            LockKey::Record(record) => {
                let main = self.main_table(record.type_id);
                if !main.has_lockable_rows() {
                    return self.advisory_lock(&format!(
                        "{} row {}",
                        main.stored().sql,
                        record.key
                    ));
                }
                Some(self.dialect.select(Select {
                    columns: sql!("'1'"),
                    from: main.from.clone(),
                    condition: Sql::all([
                        self.has_key(record.type_id, &record.key),
                        main.scope.clone(),
                    ]),
                    lock: Some(RowLock::Exclusive),
                    ..Select::default()
                }))
            }
            LockKey::Value(type_id, field, value) => {
                let location = self.locate(*type_id, *field)?;
                let table = &location.table.stored().sql;
                self.advisory_lock(&format!("{table}.{}={value}", location.column().name))
            }
        }
    }

    /// The lock on the next number of a column.
    pub fn numbering_lock(&self, table: &ScopedTable, column: &Column) -> Option<Sql> {
        self.advisory_lock(&format!("next {}.{}", table.stored().sql, column.name))
    }

    /// Whether changes to links must take turns, because row locks cannot keep them apart: some
    /// records cannot be locked, or one text lists the links of several.
    pub fn links_need_lock(&self) -> bool {
        self.layouts.iter_enumerated().any(|(type_id, layout)| {
            let mut fields = layout.fields.keys();
            !self.main_table(type_id).has_lockable_rows()
                || fields.any(|field| self.has_listed_links(type_id, field))
        })
    }

    fn advisory_lock(&self, name: &str) -> Option<Sql> {
        self.dialect
            .advisory_lock(xxh3_64(name.as_bytes()).cast_signed())
    }
}
