//! Turns the updates that end up in a single column into that column's value.
//!
//! Afterwards a single link, a list in one column and a flag are all an `Update::Set`, whichever
//! table holds them and whichever statement writes them.

use std::collections::{BTreeMap, HashSet};

use super::Writer;
use super::assignment::key_as_value;
use super::lists::list_value;
use crate::backend::Error;
use crate::backend::sql::model::{Location, Reference, Storage};
use crate::record::{
    Change, Datatype, FieldId, Key, ListEdit, RecordRef, ResourceTypeId, Row, RowEdit, Scalar,
    Update,
};

pub const TRUE: &str = "true";
pub const FALSE: &str = "false";

impl<'a> Writer<'a> {
    /// `key` is `None` for a new record.
    pub(super) async fn resolve(
        &mut self,
        type_id: ResourceTypeId,
        key: Option<&Key>,
        change: &Change,
    ) -> Result<Change, Error> {
        let mut resolved = Change::default();
        for (field, update) in &change.updates {
            if let Some(location) = self.model.locate(type_id, *field) {
                let update = self
                    .resolve_update(type_id, key, *field, location, update)
                    .await?;
                resolved.updates.push((*field, update));
            }
        }
        if key.is_none() {
            self.add_empty_lists(type_id, &mut resolved)?;
        }
        Ok(resolved)
    }

    async fn resolve_update(
        &mut self,
        type_id: ResourceTypeId,
        key: Option<&Key>,
        field: FieldId,
        location: Location<'a>,
        update: &Update,
    ) -> Result<Update, Error> {
        let layout = self.model.field(type_id, field);
        let value = match (update, &layout.list) {
            (Update::Set(value), _) if location.storage != Storage::Columns => {
                Some(flag(field, value.as_ref())?.into())
            }
            (Update::Links { .. } | Update::Rows(_), Some(format)) => {
                let text = match key {
                    Some(key) => self
                        .read_fields(type_id, key, &[field])
                        .await?
                        .remove(&field),
                    None => None,
                };
                let text = text.unwrap_or_default();
                let items = format.items(&text);
                let edit = self.list_edit(type_id, field, update, &items).await?;
                list_value(location.column(), format, &text, &edit)
                    .map_err(|error| error.at(field))?
            }
            (Update::Links { add, .. }, None) if !layout.is_membership() => {
                let references = self.new_references(type_id, field, add).await?;
                references
                    .first()
                    .map(|(_, it)| key_as_value(location.column(), &it.value))
            }
            _ => return Ok(update.clone()),
        };
        Ok(Update::Set(value))
    }

    /// Gives a new record an empty list in each column that demands a value.
    fn add_empty_lists(&self, type_id: ResourceTypeId, change: &mut Change) -> Result<(), Error> {
        for (field, layout) in self.model.layouts[type_id].fields.iter_enumerated() {
            if let Some(format) = &layout.list
                && let Some(column) = self.model.main_column(type_id, field)
                && column.is_required()
                && change.get(field).is_none()
            {
                let value = list_value(column, format, "", &ListEdit::default())?;
                change.put(field, Update::Set(value));
            }
        }
        Ok(())
    }

    async fn list_edit(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        update: &Update,
        items: &[String],
    ) -> Result<ListEdit, Error> {
        let mut edit = ListEdit::default();
        match update {
            Update::Links { add, remove } => {
                let removed = self.references(type_id, field, remove).await?;
                for &target_type in self.model.field(type_id, field).linked_types() {
                    let Some(link) = self.model.link_column(type_id, field, target_type) else {
                        continue;
                    };
                    let of_type = removed
                        .iter()
                        .filter(|(record, _)| record.type_id == target_type);
                    let values: HashSet<Key> =
                        of_type.map(|(_, it)| link.canonical(&it.value.0)).collect();
                    let spellings = items
                        .iter()
                        .filter(|item| values.contains(&link.canonical(item)));
                    edit.remove.extend(spellings.cloned());
                }
                for (_, reference) in self.new_references(type_id, field, add).await? {
                    edit.has_numbers = reference.referenced.datatype == Datatype::Integer;
                    edit.add.push(reference.value.0);
                }
            }
            Update::Rows(edits) => {
                let item = |row: &Row| Some(row.first()?.as_ref()?.text().into_owned());
                for row_edit in edits {
                    if let RowEdit::Remove(from) | RowEdit::Alter { from, .. } = row_edit {
                        edit.remove.extend(item(from));
                    }
                    if let RowEdit::Add(to) | RowEdit::Alter { to, .. } = row_edit {
                        edit.has_numbers = matches!(to.first(), Some(Some(Scalar::Number(_))));
                        edit.add.extend(item(to));
                    }
                }
            }
            Update::Set(_) => {}
        }
        Ok(edit)
    }

    /// The values by which a field refers to these records. Those that have none are left out.
    pub(super) async fn references(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        records: &[RecordRef],
    ) -> Result<Vec<(RecordRef, Reference<'a>)>, Error> {
        let mut keys_by_type: BTreeMap<ResourceTypeId, Vec<&Key>> = BTreeMap::new();
        for record in records {
            keys_by_type
                .entry(record.type_id)
                .or_default()
                .push(&record.key);
        }

        let mut references = Vec::new();
        for (target_type, keys) in keys_by_type {
            let Some(link) = self.model.link_column(type_id, field, target_type) else {
                continue;
            };
            let referenced = link.referenced;
            let mut values = self
                .reader()
                .column_values(target_type, referenced, &keys)
                .await?;
            for key in keys {
                if let Some(value) = values.remove(key) {
                    let record = RecordRef {
                        type_id: target_type,
                        key: key.clone(),
                    };
                    references.push((record, Reference { referenced, value }));
                }
            }
        }
        Ok(references)
    }

    /// Like `references`, but each record must have a value.
    pub(super) async fn new_references(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        records: &[RecordRef],
    ) -> Result<Vec<(RecordRef, Reference<'a>)>, Error> {
        let references = self.references(type_id, field, records).await?;
        if references.len() < records.len() {
            let reason = "names a resource that lacks the value by which the backend refers to it";
            return Err(Error::invalid_value(field, reason.into()));
        }
        Ok(references)
    }
}

/// No value is false.
fn flag(field: FieldId, value: Option<&Scalar>) -> Result<&'static str, Error> {
    match value.map(Scalar::text).as_deref() {
        Some(TRUE) => Ok(TRUE),
        Some(FALSE) | None => Ok(FALSE),
        Some(_) => Err(Error::misconfigured(
            "a row or a prefix is `true` or `false`, so those are the keys of its `values`",
        )
        .at(field)),
    }
}
