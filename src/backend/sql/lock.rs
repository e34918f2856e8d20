//! The statements that take a write's locks.

use xxhash_rust::xxh3::xxh3_64;

use super::model::Model;
use crate::backend::LockKey;
use crate::drivers::sql::{RowLock, Select, Sql, sql};

impl Model {
    /// A query that takes the lock, and has failed if it returns anything but `1`.
    /// `None` if the transaction needs no such lock.
    pub fn lock_statement(&self, key: &LockKey) -> Option<Sql> {
        if !self.dialect.has_row_locks() {
            return None;
        }

        match key {
            // A write takes shared row locks on the records that it links to, which block a delete.
            LockKey::Links => None,
            LockKey::Record(record) => Some(self.dialect.select(Select {
                columns: sql!("'1'"),
                from: self.main_table(record.type_id).name().clone(),
                condition: self.is_main_row(record.type_id, &record.key),
                lock: Some(RowLock::Exclusive),
                ..Select::default()
            })),
            LockKey::Value(type_id, field, value) => {
                // The lock is named after the table and not the tenant, since tenants may share a
                // table. Replicas of every version must agree on this name.
                let location = self.locate(*type_id, *field)?;
                let name = format!(
                    "{}.{}={value}",
                    location.table.name(),
                    location.column().name
                );
                self.dialect
                    .advisory_lock(xxh3_64(name.as_bytes()).cast_signed())
            }
        }
    }
}
