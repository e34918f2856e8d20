//! Updates a record with the operator's statements, and checks that they did something.
//!
//! A procedure may decline a change with a return code, or match no row. Neither is an error to
//! the database.

use super::given::{Arguments, FieldTexts};
use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::model::Model;
use crate::backend::sql::value;
use crate::record::source::sql::Event;
use crate::record::{Datatype, FieldId, Key, Update};

impl Writer<'_> {
    pub(super) async fn update_given(
        &mut self,
        owner: Owner<'_>,
        new_key: &Key,
        stored: &FieldTexts,
    ) -> Result<(), Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let entries = model.due_updates(type_id, change);
        if entries.is_empty() {
            return Ok(());
        }
        self.check_unique_key(type_id, key).await?;

        let wanted = if self.is_dry_run() {
            Vec::new()
        } else {
            model.checkable_values(owner)
        };
        let fields: Vec<FieldId> = wanted.iter().map(|(field, _)| *field).collect();
        let before = self.read_fields(type_id, key, &fields).await?;
        self.run_entries(&entries, owner.update_arguments(new_key, stored))
            .await?;
        let after = self.read_fields(type_id, new_key, &fields).await?;

        for (field, text) in wanted {
            let old = before.get(&field).map_or("", String::as_str);
            let is_unchanged = before.get(&field) == after.get(&field);
            // A record that has left the scope shows no values either.
            if is_unchanged
                && letters(old) != letters(&text)
                && self.exists(type_id, new_key).await?
            {
                let name = &model.field(type_id, field).name;
                return Err(Error::misconfigured(format!(
                    "`update` ran, but `{name}` has not changed"
                )));
            }
        }
        Ok(())
    }
}

impl<'c> Owner<'c> {
    pub(super) fn update_arguments(
        self,
        new_key: &'c Key,
        stored: &'c FieldTexts,
    ) -> Arguments<'c> {
        Arguments {
            type_id: self.type_id,
            event: Event::Update,
            old_key: Some(self.key),
            new_key: Some(new_key),
            change: self.change,
            stored,
        }
    }
}

impl Model {
    /// The new text of each changed field that reads back as it is written. A time or a decimal
    /// may be rounded to what it was.
    fn checkable_values(&self, owner: Owner<'_>) -> Vec<(FieldId, String)> {
        let type_id = owner.type_id;
        let values = owner.change.updates.iter().filter_map(|(field, update)| {
            let location = self.locate(type_id, *field)?;
            let column = location.column();
            let is_checkable = location.is_readable
                && !self.field(type_id, *field).write_only
                && !matches!(column.datatype, Datatype::Time | Datatype::Decimal)
                && self.is_in_main_write(type_id, *field, update);
            match update {
                Update::Set(Some(value)) if is_checkable => {
                    Some((*field, value::encode(column, value).ok()?))
                }
                Update::Set(None) if is_checkable => Some((*field, String::new())),
                _ => None,
            }
        });
        values.collect()
    }
}

/// What is left of a value if a procedure tidies its case, spaces and punctuation.
fn letters(text: &str) -> String {
    let letters = text.chars().filter(|c| c.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}
