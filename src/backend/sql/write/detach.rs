//! Removes the links to a record, and its related rows.

use super::Writer;
use crate::backend::Error;
use crate::backend::sql::model::{Holder, Model, Reference};
use crate::drivers::sql::{Select, Sql, sql};
use crate::record::{FieldId, Key, ResourceTypeId};

impl<'a> Writer<'a> {
    /// Removes everything that holds the reference, as far as the mapping has statements for it.
    pub(super) async fn detach(
        &mut self,
        type_id: ResourceTypeId,
        reference: Reference<'a>,
    ) -> Result<(), Error> {
        let model = self.model;
        for holder in model.holders_of(type_id, reference.referenced) {
            if holder.list.is_some() {
                if model.can_change(holder) {
                    let rows = model.may_list(holder, &reference.value);
                    self.replace_item(holder, rows, Some(&reference.value), None)
                        .await?;
                }
                continue;
            }

            let rows = model.refers_to(holder.column, std::slice::from_ref(&reference));
            match holder.field {
                Some(field) => self.remove_links(holder, field, rows).await?,
                None if holder.table.delete.is_refused() => {}
                None => {
                    self.remove_rows(holder.type_id, holder.table_id, rows)
                        .await?
                }
            }
        }
        Ok(())
    }

    /// Removes one field's links, and marks the records that had them as modified.
    async fn remove_links(
        &mut self,
        holder: Holder<'a>,
        field: FieldId,
        rows: Sql,
    ) -> Result<(), Error> {
        let model = self.model;
        let table = holder.table;
        let is_membership = model.field(holder.type_id, field).is_membership();
        if holder.is_in_main_table() {
            if model.can_change(holder) {
                self.set_column(holder, rows, None).await?;
            }
            return Ok(());
        }
        if table.list.is_some() {
            // The row lists the member's own groups.
            if table.delete.is_generated() && !table.holds_records {
                self.write(&model.delete_rows(table, rows)).await?;
            }
            return Ok(());
        }
        if table.delete.is_refused() {
            return Ok(());
        }

        if let Some(statement) = model.touch_owners(holder, &rows) {
            self.write(&statement).await?;
        }
        let owners = self.owners_that_may_vanish(holder, &rows).await?;
        if !is_membership && holder.column.is_nullable {
            self.set_column(holder, rows, None).await?;
        } else if (is_membership && !table.holds_records)
            || model.is_only_content(holder.type_id, field)
        {
            self.remove_rows(holder.type_id, holder.table_id, rows)
                .await?;
        }
        for key in owners {
            self.keep_existing(holder.type_id, &key).await?;
        }
        Ok(())
    }

    /// The records under `distinct` that these rows belong to.
    async fn owners_that_may_vanish(
        &mut self,
        holder: Holder<'a>,
        rows: &Sql,
    ) -> Result<Vec<Key>, Error> {
        if !self.model.can_exist_alone(holder.type_id) {
            return Ok(Vec::new());
        }
        let table = holder.table;
        let found = self
            .reader()
            .rows(table, &[&table.key], rows.clone())
            .await?;
        let mut owners = Vec::new();
        for key in found.into_iter().flatten().flatten().map(Key) {
            if self.exists(holder.type_id, &key).await? {
                owners.push(key);
            }
        }
        Ok(owners)
    }
}

impl Model {
    /// Sets the `modified` time of the records that own these rows of a related table.
    fn touch_owners(&self, holder: Holder<'_>, rows: &Sql) -> Option<Sql> {
        let owners = self.main_table(holder.type_id);
        let links = holder.table;
        // Keys of different types cannot be compared, and MySQL cannot update a table that a
        // subquery reads.
        let is_comparable = links.references.datatype == links.key.datatype;
        let is_writable = owners.update.is_generated() && owners.stores(&links.references);
        if !is_comparable || !is_writable || owners.is_same_table(links) {
            return None;
        }

        let modified = self.assign_modified(holder.type_id)?;
        let keys = self.dialect.select(Select {
            columns: self.quoted(&links.key),
            ..self.select_texts(links, &[], rows.clone())
        });
        let is_owner = sql!("{} IN ({})", self.quoted(&links.references), keys);
        Some(self.update_rows(owners, &[modified], is_owner))
    }
}
