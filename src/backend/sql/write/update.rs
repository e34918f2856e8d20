//! Updates a record.

use futures_util::future::BoxFuture;

use super::assignment::Assignment;
use super::given::FieldTexts;
use super::rename::Rename;
use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::error::refused;
use crate::backend::sql::model::{Model, Storage, sql_source};

use crate::record::source::sql::{Entry, Event};
use crate::record::{Change, FieldId, Key, ResourceTypeId, Update};

impl<'a> Writer<'a> {
    /// Returns the record's key after the change. The future is boxed because a rename may update
    /// the records that refer to this one.
    pub fn update<'s>(
        &'s mut self,
        type_id: ResourceTypeId,
        key: &'s Key,
        change: &'s Change,
    ) -> BoxFuture<'s, Result<Key, Error>> {
        Box::pin(async move {
            let change = &self.resolve(type_id, Some(key), change).await?;
            let result = self
                .update_resolved(Owner {
                    type_id,
                    key,
                    change,
                })
                .await;
            result.map_err(|error| self.model.explain_write_error(type_id, change, error))
        })
    }

    async fn update_resolved(&mut self, owner: Owner<'_>) -> Result<Key, Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let after = model.due_after(type_id, Event::Update, change);
        let entries = [model.due_updates(type_id, change), after.clone()].concat();
        let mut stored = self.read_parameters(type_id, key, &entries, change).await?;
        stored.extend(self.read_prefixes(owner).await?);

        let derived = self.read_derived(owner).await?;
        let renames = self.prepare_renames(owner).await?;
        let new_key = self.write_fields(owner, &stored, &renames).await?;
        self.follow_derived(type_id, &new_key, derived).await?;
        self.keep_existing(type_id, &new_key).await?;

        self.run_entries(&after, owner.update_arguments(&new_key, &stored))
            .await?;
        Ok(new_key)
    }

    /// Writes the main row and the related rows. Returns the record's key after that.
    pub(super) async fn write_fields(
        &mut self,
        owner: Owner<'_>,
        stored: &FieldTexts,
        renames: &[Rename<'a>],
    ) -> Result<Key, Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let mut related = change.clone();
        related
            .updates
            .retain(|(field, update)| !model.is_in_main_write(type_id, *field, update));
        if let Some((field, _)) = change
            .updates
            .iter()
            .find(|it| !model.can_update(type_id, it.0))
        {
            return Err(refused("change the value").at(*field));
        }

        if renames.is_empty() {
            // The related rows go first, since the change to the main row may take it out of scope.
            self.write_related(Owner {
                change: &related,
                ..owner
            })
            .await?;
            self.write_main_row(owner, key, stored, renames).await?;
            return Ok(key.clone());
        }

        let new_key = model
            .written_key(type_id, change)?
            .unwrap_or_else(|| key.clone());
        self.write_main_row(owner, &new_key, stored, renames)
            .await?;
        self.finish_renames(type_id, renames).await?;
        self.check_renamed(type_id, &new_key, renames).await?;
        self.write_related(Owner {
            type_id,
            key: &new_key,
            change: &related,
        })
        .await?;
        Ok(new_key)
    }

    async fn write_main_row(
        &mut self,
        owner: Owner<'_>,
        new_key: &Key,
        stored: &FieldTexts,
        renames: &[Rename<'a>],
    ) -> Result<(), Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        if !model.main_table(type_id).update.is_generated() {
            return self.update_given(owner, new_key, stored).await;
        }

        let mut assignments = model.main_assignments(type_id, change, Event::Update)?;
        assignments.extend(model.assign_modified(type_id));
        if !renames.is_empty() {
            self.check_unique_key(type_id, key).await?;
        }
        if !assignments.is_empty() {
            for statement in model.update_with_references(type_id, key, assignments, renames) {
                let reply = self.write(&statement).await?;
                if renames.is_empty() {
                    model.check_one_row(type_id, reply.rows_affected)?;
                }
            }
        }
        self.write_prefixes(
            Owner {
                key: new_key,
                ..owner
            },
            stored,
        )
        .await
    }

    /// For the statements whose count of rows says nothing about the main table.
    pub(super) async fn check_unique_key(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<(), Error> {
        let count = self.count_rows(type_id, key).await?;
        self.model.check_one_row(type_id, count as u64)
    }
}

impl Model {
    pub fn can_update(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        let layout = &self.layouts[type_id];
        sql_source(layout).is_some_and(|source| source.can_update(&layout.fields, field))
    }

    /// The entries of a given `update` that the change calls for.
    pub(super) fn due_updates(&self, type_id: ResourceTypeId, change: &Change) -> Vec<&Entry> {
        let mut updates = change.updates.iter();
        let changes_main =
            updates.any(|(field, update)| self.is_in_main_write(type_id, *field, update));
        let mut entries = self.due(type_id, self.main_table(type_id).update.entries(), change);
        entries.retain(|entry| changes_main || !entry.when.is_empty());
        entries
    }

    /// Whether the update is written with the main row, and not by a related table.
    pub(super) fn is_in_main_write(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        update: &Update,
    ) -> bool {
        let fields = &self.layouts[type_id].fields;
        let mut entries = self.main_table(type_id).update.entries().iter();
        let is_taken =
            matches!(update, Update::Set(_)) && entries.any(|it| it.updates(fields, field));
        is_taken
            || self
                .locate(type_id, field)
                .is_some_and(|it| it.is_in_main_table())
    }

    /// What the change puts in the columns of the main table.
    pub(super) fn main_assignments(
        &self,
        type_id: ResourceTypeId,
        change: &Change,
        event: Event,
    ) -> Result<Vec<Assignment<'_>>, Error> {
        let fields = &self.layouts[type_id].fields;
        let mut assignments = Vec::new();
        for (field, update) in &change.updates {
            let (Update::Set(value), Some(location)) = (update, self.locate(type_id, *field))
            else {
                continue;
            };
            if !location.is_in_main_table() || location.storage != Storage::Columns {
                continue;
            }

            let column = location.column();
            if location.table.stores(column) {
                self.check_prefixed_value(type_id, *field, column, value.as_ref())?;
                assignments.push(self.assign_field(type_id, *field, column, value.as_ref())?);
                continue;
            }
            let mut after = self.due_after(type_id, event, change).into_iter();
            if !after.any(|entry| entry.binds(fields, *field)) {
                return Err(refused("store the value").at(*field));
            }
        }
        Ok(assignments)
    }

    /// A statement for one record that matched several rows has changed somebody else's too.
    pub(super) fn check_one_row(&self, type_id: ResourceTypeId, count: u64) -> Result<(), Error> {
        if count > 1 && !self.entities[type_id].is_distinct {
            let name = &self.layouts[type_id].name;
            return Err(Error::misconfigured(format!(
                "the `id` of {name} is not unique: several rows have this one"
            )));
        }
        Ok(())
    }
}
