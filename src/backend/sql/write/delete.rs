//! Deletes a record.

use super::Writer;
use super::given::Arguments;
use crate::backend::Error;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::{Reference, TableId};
use crate::record::source::sql::{Entry, Event};
use crate::record::{Change, Key, ResourceTypeId};

impl<'a> Writer<'a> {
    /// The links to the record go first, then its related rows, its main row and its parent rows.
    pub async fn delete(&mut self, type_id: ResourceTypeId, key: &Key) -> Result<(), Error> {
        let model = self.model;
        let entity = &model.entities[type_id];
        if entity.main.delete.is_refused() || entity.names.contains(&key.0) {
            return Err(refused("delete this record"));
        }

        let change = &Change::default();
        let mut entries: Vec<&Entry> = entity.main.delete.entries().iter().collect();
        let given = entries.len();
        entries.extend(model.due_after(type_id, Event::Delete, change));
        let stored = self.read_parameters(type_id, key, &entries, change).await?;
        let arguments = Arguments {
            type_id,
            event: Event::Delete,
            old_key: Some(key),
            new_key: Some(key),
            change,
            stored: &stored,
        };

        let parents = self.own_parents(type_id, key).await?;
        let mut references = Vec::new();
        for referenced in model.referenced_columns(type_id) {
            references.extend(self.reference_to(type_id, key, referenced).await?);
        }
        for reference in references {
            self.detach(type_id, reference).await?;
        }

        if entity.main.delete.is_generated() {
            let statement = model.delete_rows(&entity.main, model.has_key(type_id, key));
            model.check_one_row(type_id, self.write(&statement).await?.rows_affected)?;
        } else {
            self.check_unique_key(type_id, key).await?;
        }
        self.run_entries(&entries[..given], arguments).await?;

        for (table_id, parent) in parents {
            let rows = model.refers_to(&entity.table(table_id).key, &[parent]);
            self.remove_rows(type_id, table_id, rows).await?;
        }
        self.run_entries(&entries[given..], arguments).await?;
        Ok(())
    }

    /// The parent rows that only this record refers to.
    async fn own_parents(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Vec<(TableId, Reference<'a>)>, Error> {
        let entity = &self.model.entities[type_id];
        let mut parents = Vec::new();
        for table_id in entity.related_ids() {
            let table = entity.table(table_id);
            let is_removable =
                !table.is_read_only && !table.holds_records && !table.delete.is_refused();
            if table.is_parent
                && is_removable
                && let Some(parent) = self.reference_to(type_id, key, &table.references).await?
                && !self.is_shared(type_id, &parent).await?
            {
                parents.push((table_id, parent));
            }
        }
        Ok(parents)
    }
}
