//! Puts a prefix before the values of some columns, or takes it away.
//!
//! The database does both, so a password's hash is never read.

use super::assignment::Assignment;
use super::given::FieldTexts;
use super::resolve::{FALSE, TRUE};
use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::model::{Model, Prefix};
use crate::backend::sql::value;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Change, FieldId, ResourceTypeId, Scalar};

impl Writer<'_> {
    /// Runs after the main row was written. `stored` has the fields of `prefixes_to_keep` as they
    /// were before, or nothing for a new record.
    pub(super) async fn write_prefixes(
        &mut self,
        owner: Owner<'_>,
        stored: &FieldTexts,
    ) -> Result<(), Error> {
        let model = self.model;
        let entity = &model.entities[owner.type_id];
        for prefix in &entity.prefixes {
            let Some(field) = prefix.field else {
                continue;
            };
            let is_wanted = match (owner.change.value(field), stored.get(&field)) {
                (Some(value), _) => value.text() == TRUE,
                (None, Some(before)) if before != FALSE => true,
                (None, _) => continue,
            };

            let columns = prefix.columns.iter().enumerate();
            let assignments: Vec<Assignment<'_>> = columns
                .map(|(index, column)| model.assign_prefix(prefix, column, index == 0, is_wanted))
                .collect();
            let rows = model.has_key(owner.type_id, owner.key);
            let reply = self
                .write(&model.update_rows(&entity.main, &assignments, rows))
                .await?;
            model.check_one_row(owner.type_id, reply.rows_affected)?;
        }
        Ok(())
    }

    /// The state of each prefix that the change would overwrite without meaning to. One that only
    /// some columns have counts as there.
    pub(super) async fn read_prefixes(&mut self, owner: Owner<'_>) -> Result<FieldTexts, Error> {
        let fields = self.model.prefixes_to_keep(owner.type_id, owner.change);
        let mut states = self.read_fields(owner.type_id, owner.key, &fields).await?;
        for field in fields {
            states.entry(field).or_insert_with(|| TRUE.to_owned());
        }
        Ok(states)
    }
}

impl Model {
    fn prefixes_to_keep(&self, type_id: ResourceTypeId, change: &Change) -> Vec<FieldId> {
        let is_changed = |column: &Column| {
            self.field_of(type_id, column)
                .is_some_and(|it| change.get(it).is_some())
        };
        let prefixes = self.entities[type_id].prefixes.iter();
        let overwritten = prefixes.filter(|prefix| prefix.columns.iter().any(is_changed));
        overwritten.filter_map(|prefix| prefix.field).collect()
    }

    /// The first column gets the prefix even if it is empty, since it has to show the state.
    fn assign_prefix<'a>(
        &self,
        prefix: &Prefix,
        column: &'a Column,
        is_first: bool,
        is_wanted: bool,
    ) -> Assignment<'a> {
        let current = self.quoted(column);
        let bare = self.without_prefix(prefix, column, current.clone());
        if !is_wanted {
            return Assignment::new(column, bare);
        }

        let text = self.dialect.to_native(column, Sql::from(&prefix.text));
        let (takes_prefix, otherwise) = if is_first {
            (self.is_present(column, current.clone()), &text)
        } else {
            (
                self.can_take_prefix(prefix, column, current.clone()),
                &current,
            )
        };
        let value = sql!(
            "CASE WHEN {} THEN {} ELSE {} END",
            takes_prefix,
            self.dialect.concat(text.clone(), bare),
            otherwise
        );
        Assignment::new(column, value)
    }

    /// Refuses a value that would pass for a disabled one, or leave no room for a disable.
    pub(super) fn check_prefixed_value(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        column: &Column,
        value: Option<&Scalar>,
    ) -> Result<(), Error> {
        let (Some(prefix), Some(value)) = (self.entities[type_id].prefix_of(column), value) else {
            return Ok(());
        };
        let text = value.text();
        if text.starts_with(&prefix.text) {
            return Err(Error::invalid_value(
                field,
                format!("must not begin with `{}`", prefix.text),
            ));
        }
        let prefixed = Scalar::Text(format!("{}{text}", prefix.text));
        let encoded = value::encode(column, &prefixed);
        encoded
            .map(drop)
            .map_err(|reason| Error::invalid_value(field, format!("with its prefix {reason}")))
    }
}
