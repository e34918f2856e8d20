//! Removes what an earlier record left under a key or a name, before a new record gets it.
//!
//! Without foreign keys, a program that deletes a row can leave its memberships and related rows
//! behind. The next record with that key would inherit them.

use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::model::{Holder, Model, Reference};
use crate::drivers::sql::{Select, Sql, sql};
use crate::record::ResourceTypeId;

/// The rows of `Model::leftovers_query`.
const LEFTOVER: &str = "1";
const OWNER: &str = "0";

#[derive(Default)]
struct Found {
    /// Some row or list holds the reference.
    is_held: bool,
    /// A row of the main table has the value, though it may be out of scope.
    has_owner: bool,
}

impl<'a> Writer<'a> {
    /// Runs before a record gets the value. Afterwards, what was left could not be told from what a
    /// trigger gives every new record.
    pub(super) async fn remove_leftovers(
        &mut self,
        type_id: ResourceTypeId,
        reference: Reference<'a>,
    ) -> Result<(), Error> {
        if !self.is_dry_run() && self.has_leftovers(type_id, &reference).await? {
            self.detach_leftovers(type_id, reference).await?;
        }
        Ok(())
    }

    pub(super) async fn has_leftovers(
        &mut self,
        type_id: ResourceTypeId,
        reference: &Reference<'a>,
    ) -> Result<bool, Error> {
        let model = self.model;
        if model.is_key(type_id, reference.referenced)
            && !model.capabilities.of(type_id).reuses_keys
        {
            return Ok(false);
        }
        let found = self.find_holders(type_id, reference).await?;
        Ok(found.is_held && !found.has_owner)
    }

    pub(super) async fn detach_leftovers(
        &mut self,
        type_id: ResourceTypeId,
        reference: Reference<'a>,
    ) -> Result<(), Error> {
        self.detach(type_id, reference.clone()).await?;
        if self.is_held(type_id, &reference).await? {
            return Err(Error::misconfigured(
                "rows of an earlier record with this key cannot be removed, and the new one would inherit them",
            ));
        }
        Ok(())
    }

    pub(super) async fn is_held(
        &mut self,
        type_id: ResourceTypeId,
        reference: &Reference<'a>,
    ) -> Result<bool, Error> {
        Ok(self.find_holders(type_id, reference).await?.is_held)
    }

    /// Single links in main tables, such as a manager's, are not searched. They seldom have an index,
    /// so each create would scan the table. They may also name someone who is yet to be created.
    async fn find_holders(
        &mut self,
        type_id: ResourceTypeId,
        reference: &Reference<'a>,
    ) -> Result<Found, Error> {
        let model = self.model;
        let mut holders = model.holders_of(type_id, reference.referenced);
        holders.retain(|it| it.list.is_some() || !it.is_in_main_table());
        if holders.is_empty() {
            return Ok(Found::default());
        }

        let query = model.leftovers_query(type_id, &holders, reference);
        let markers: Vec<String> = self.runner.run(&query).await?.into_texts().collect();
        let mut found = Found {
            is_held: markers.iter().any(|it| it == LEFTOVER),
            has_owner: markers.iter().any(|it| it == OWNER),
        };
        for holder in holders {
            if holder.list.is_some() && !found.is_held {
                found.is_held = self.holds(holder, reference).await?;
            }
        }
        Ok(found)
    }

    /// Whether any row has the reference in the holder's column.
    pub(super) async fn holds(
        &mut self,
        holder: Holder<'a>,
        reference: &Reference<'a>,
    ) -> Result<bool, Error> {
        let model = self.model;
        let rows = match holder.list {
            Some(_) => model.may_list(holder, &reference.value),
            None => model.refers_to(holder.column, std::slice::from_ref(reference)),
        };
        let found = self
            .reader()
            .rows(holder.table, &[holder.column], rows)
            .await?;
        let mut texts = found.iter().flatten().flatten();
        Ok(texts.any(|text| {
            holder.list.is_none() || !holder.items_for(text, &reference.value).is_empty()
        }))
    }

    /// Leftovers were looked for under the values as they were written. If the database has stored
    /// another spelling, the rows under that one may be an earlier record's.
    pub(super) async fn check_not_inherited(&mut self, owner: Owner<'_>) -> Result<(), Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        if self.is_dry_run() {
            return Ok(());
        }
        for column in model.referenced_columns(type_id) {
            if let Some(written) = model.written_reference(type_id, column, change)?
                && let Some(stored) = self.reference_to(type_id, key, column).await?
                && stored.value != written.value
                && self.is_held(type_id, &stored).await?
            {
                return Err(model.respelled(type_id, column));
            }
        }
        self.clear_derived(type_id, key).await
    }
}

impl Model {
    fn leftovers_query(
        &self,
        type_id: ResourceTypeId,
        holders: &[Holder<'_>],
        reference: &Reference<'_>,
    ) -> Sql {
        let references = std::slice::from_ref(reference);
        let select = |marker: &str, from: &Sql, condition: Sql| {
            self.dialect.select(Select {
                columns: sql!("'{}'", Sql::trusted(marker)),
                from: from.clone(),
                condition,
                ..Select::default()
            })
        };

        let mut selects = Vec::new();
        for holder in holders.iter().filter(|it| it.list.is_none()) {
            let rows = Sql::all([
                self.refers_to(holder.column, references),
                holder.table.scope.clone(),
            ]);
            selects.push(select(LEFTOVER, &holder.table.from, rows));
        }

        // A row outside the mapping's scope may still own them.
        let from = self.all_rows(type_id, reference.referenced);
        selects.push(select(
            OWNER,
            from,
            self.refers_to(reference.referenced, references),
        ));
        Sql::join(selects, " UNION ")
    }
}
