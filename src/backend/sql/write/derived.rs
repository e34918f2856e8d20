//! Keeps the references right where they hold a value that the database derives, such as a
//! generated column with the login in lower case. Such a value is known only after the write.

use uuid::Uuid;

use super::{Owner, Writer};
use crate::backend::sql::model::{Model, Reference};
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::Column;
use crate::record::{Key, ResourceTypeId};

/// A derived value as it was before an update.
pub struct Derived<'a> {
    old: Reference<'a>,
    /// Some row referred to it.
    was_held: bool,
}

impl<'a> Writer<'a> {
    pub(super) async fn read_derived(
        &mut self,
        owner: Owner<'_>,
    ) -> Result<Vec<Derived<'a>>, Error> {
        let model = self.model;
        let mut fields = owner.change.updates.iter().map(|(field, _)| *field);
        if self.is_dry_run() || !fields.any(|it| model.main_column(owner.type_id, it).is_some()) {
            return Ok(Vec::new());
        }

        let mut values = Vec::new();
        for column in model.derived_columns(owner.type_id) {
            if let Some(old) = self.reference_to(owner.type_id, owner.key, column).await? {
                let was_held = self.is_held(owner.type_id, &old).await?;
                values.push(Derived { old, was_held });
            }
        }
        Ok(values)
    }

    /// Moves the record's rows to each value that has changed.
    pub(super) async fn follow_derived(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        values: Vec<Derived<'a>>,
    ) -> Result<(), Error> {
        for Derived { old, was_held } in values {
            let new = self.reference_to(type_id, key, old.referenced).await?;
            let Some(new) = new.filter(|new| new.value != old.value) else {
                continue;
            };
            // The database has moved the rows itself, or they match either spelling.
            let is_moved = was_held && !self.is_held(type_id, &old).await?;
            let is_respelled = old.referenced.has_loose_collation
                && new.value.0.eq_ignore_ascii_case(&old.value.0);
            if !is_moved && !is_respelled {
                self.remove_inherited(type_id, new.clone()).await?;
            }
            for holder in self.model.holders_of(type_id, old.referenced) {
                self.move_references(holder, &old, &new.value).await?;
            }
        }
        Ok(())
    }

    /// Runs before a new record gets its related rows. Any that exist may be an earlier record's,
    /// unless the value cannot come twice.
    pub(super) async fn clear_derived(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<(), Error> {
        if self.is_dry_run() {
            return Ok(());
        }
        for column in self.model.derived_columns(type_id) {
            if let Some(reference) = self.reference_to(type_id, key, column).await?
                && Uuid::try_parse(&reference.value.0).is_err()
            {
                self.remove_inherited(type_id, reference).await?;
            }
        }
        Ok(())
    }

    /// Rows under a value that another record has too are that record's.
    async fn remove_inherited(
        &mut self,
        type_id: ResourceTypeId,
        reference: Reference<'a>,
    ) -> Result<(), Error> {
        if !self.is_held(type_id, &reference).await? {
            return Ok(());
        }
        if self.is_shared(type_id, &reference).await? {
            return Err(ErrorKind::Duplicate.with_cause(format!(
                "another record has the same `{}`",
                reference.referenced.name
            )));
        }
        self.detach_leftovers(type_id, reference).await
    }
}

impl Model {
    /// The columns that rows refer to, and that no rule writes.
    fn derived_columns(&self, type_id: ResourceTypeId) -> Vec<&Column> {
        let mut columns = self.referenced_columns(type_id);
        columns.retain(|column| {
            let field = self.field_of(type_id, column);
            !self.is_key(type_id, column)
                && field.is_none_or(|it| !self.field(type_id, it).is_written)
        });
        columns
    }
}
