//! The statements that delete a record, its related rows, and the links to it.

use jiff::Timestamp;

use super::assignment::Assignment;
use super::{Referrer, Step};
use crate::backend::sql::model::Model;
use crate::drivers::sql::{Sql, sql};
use crate::record::{Key, ResourceTypeId};

impl Model {
    /// The links to the record go first, then its related rows, and then its main row.
    pub fn plan_delete(&self, type_id: ResourceTypeId, key: &Key) -> Vec<Step> {
        let mut steps = self.plan_detach(type_id, key);
        let main_row = self.is_main_row(type_id, key);
        steps.push(Step::Run(
            self.delete_rows(self.main_table(type_id), main_row),
        ));
        steps
    }

    /// Removes the links to a key, and the related rows that it has.
    pub fn plan_detach(&self, type_id: ResourceTypeId, key: &Key) -> Vec<Step> {
        let entity = &self.entities[type_id];
        let mut statements = Vec::new();
        for referrer in self.referrers(type_id) {
            statements.extend(self.remove_links(&referrer, type_id, key));
        }
        for table in &entity.related {
            let rows = self.is_referring_row(table, &table.key, type_id, key);
            statements.push(self.detach_rows(table, rows));
        }

        statements.into_iter().map(Step::Run).collect()
    }

    /// Removes one field's links to the record, and marks the records that had them as modified.
    fn remove_links(
        &self,
        referrer: &Referrer<'_>,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Vec<Sql> {
        let table = referrer.location.table;
        let column = referrer.location.column();
        let link_rows = self.is_referring_row(table, column, type_id, key);

        if referrer.location.is_in_main_table() {
            let mut assignments = vec![Assignment::null(column)];
            assignments.extend(self.assign_modified(referrer.type_id, Timestamp::now()));
            return vec![self.update_rows(table, assignments, link_rows)];
        }

        let mut statements = Vec::new();
        statements.extend(self.touch_owners(referrer, &link_rows));

        let is_membership = self.field(referrer.type_id, referrer.field).is_membership();
        if !is_membership && column.is_nullable {
            statements.push(self.update_rows(table, vec![Assignment::null(column)], link_rows));
        } else if (is_membership && !self.holds_records(table))
            || self.is_only_content(referrer.type_id, referrer.field)
        {
            statements.push(self.delete_rows(table, link_rows));
        }
        statements
    }

    /// Sets the `modified` time of the records that own these rows of a related table.
    fn touch_owners(&self, referrer: &Referrer<'_>, link_rows: &Sql) -> Option<Sql> {
        let owners = self.main_table(referrer.type_id);
        let links = referrer.location.table;
        // Keys of different types cannot be compared, and MySQL cannot update a table that a
        // subquery reads.
        if owners.key.datatype != links.key.datatype || owners.name() == links.name() {
            return None;
        }

        let modified = self.assign_modified(referrer.type_id, Timestamp::now())?;
        let is_owner = sql!(
            "{} IN (SELECT {} FROM {} WHERE {})",
            self.quoted(&owners.key),
            self.quoted(&links.key),
            links.name(),
            link_rows
        );
        let condition = Sql::all([owners.scope.clone(), is_owner]);
        Some(self.update_rows(owners, vec![modified], condition))
    }
}
