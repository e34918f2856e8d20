//! The statement that inserts a record's main row.

use jiff::Timestamp;
use uuid::Uuid;

use super::assignment::{Assignment, is_assigned};
use crate::backend::Error;
use crate::backend::sql::error::missing_value;
use crate::backend::sql::model::{Model, ScopedTable, TableId};
use crate::drivers::sql::Sql;
use crate::record::{Change, Key, Layout, ResourceTypeId};

pub struct InsertPlan {
    pub statement: Sql,
    /// The key that the statement writes. `None` if the database generates it.
    pub key: Option<Key>,
}

impl Model {
    /// The related rows need the key, so `plan_related` builds them once it is known.
    pub fn plan_insert(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<InsertPlan, Error> {
        let main = self.main_table(type_id);
        let mut assignments = self.assignments(type_id, TableId::Main, &change.updates)?;

        // RFC 7643 §3.1: the two times of a resource that was never modified are the same.
        let now = Timestamp::now();
        assignments.extend(self.assign_created(type_id, now));
        assignments.extend(self.assign_modified(type_id, now));

        let mut key = self.written_key(type_id, change)?;
        if key.is_none() && self.must_generate_key(main) {
            let uuid = Key(Uuid::new_v4().to_string());
            assignments.push(self.assign_key(&main.key, &uuid));
            key = Some(uuid);
        }
        self.check_required_fields(type_id, &assignments)?;

        let generated_key = key.is_none().then_some(&main.key);
        let statement = self.insert_rows(main, vec![assignments], generated_key);
        Ok(InsertPlan { statement, key })
    }

    /// Whether the gateway makes a UUID for the key, because the database has no default for it or
    /// could not return the value of that default.
    fn must_generate_key(&self, table: &ScopedTable) -> bool {
        let database_generates = table.key.has_default && self.dialect.returns_any_generated_key();
        table.key_can_hold_uuid() && !database_generates
    }

    /// Refuses an insert that lacks a required value. A driver's error might not name the field.
    fn check_required_fields(
        &self,
        type_id: ResourceTypeId,
        assignments: &[Assignment<'_>],
    ) -> Result<(), Error> {
        for (field, location) in self.locations(type_id) {
            if field == Layout::KEY || !location.is_in_main_table() {
                continue;
            }
            let column = location.column();
            if column.is_required() && !is_assigned(assignments, column) {
                return Err(missing_value(field));
            }
        }
        Ok(())
    }
}
