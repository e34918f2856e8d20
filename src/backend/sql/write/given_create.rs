//! Creates a record with the operator's statements, finds it, and writes what they left out.

use super::create::next_key;
use super::given::{Arguments, FieldTexts};
use super::{Owner, PLACEHOLDER, Writer};
use crate::backend::Error;
use crate::backend::sql::model::Reference;
use crate::backend::sql::value;
use crate::drivers::sql::Reply;
use crate::record::source::sql::{Entry, Event};
use crate::record::{Change, Condition, Datatype, FieldId, Key, Load, Query, ResourceTypeId, Test};

impl Writer<'_> {
    pub(super) async fn create_given(
        &mut self,
        type_id: ResourceTypeId,
        entries: &[Entry],
        change: &Change,
    ) -> Result<Key, Error> {
        let model = self.model;
        let main = model.main_table(type_id);
        let written = model.written_key(type_id, change)?;
        self.prepare_references(type_id, written.as_ref(), change)
            .await?;

        // The statements will probably give out the number after the highest.
        let mut highest = None;
        let mut stale = None;
        if written.is_none() && main.key.datatype == Datatype::Integer && !self.is_dry_run() {
            let number = self.highest(main, &main.key).await?;
            let next = Reference {
                referenced: &main.key,
                value: next_key(number),
            };
            highest = Some(number);
            stale = self.has_leftovers(type_id, &next).await?.then_some(next);
        }

        let entries = model.due(type_id, entries, change);
        let arguments = Arguments {
            type_id,
            event: Event::Create,
            old_key: None,
            new_key: written.as_ref(),
            change,
            stored: &FieldTexts::new(),
        };
        let replies = self.run_entries(&entries, arguments).await?;

        let key = if self.is_dry_run() {
            written.unwrap_or_else(|| Key(PLACEHOLDER.to_owned()))
        } else {
            let is_new = |key: &Key| match (highest, key.0.parse::<i128>()) {
                (Some(highest), Ok(number)) => number > highest,
                _ => true,
            };
            let returned = returned_key(replies).filter(is_new);
            self.find_created(type_id, change, written.or(returned))
                .await?
        };
        if let Some(stale) = stale.filter(|it| it.value == key) {
            self.detach_leftovers(type_id, stale).await?;
        }

        let owner = Owner {
            type_id,
            key: &key,
            change,
        };
        self.check_not_inherited(owner).await?;
        self.write_unbound_fields(owner, &entries).await?;
        Ok(key)
    }

    /// Finds the record that the operator's statements made. Its unique value comes first, since
    /// what a statement returns may be something else than the key.
    async fn find_created(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
        reported: Option<Key>,
    ) -> Result<Key, Error> {
        let model = self.model;
        let is_unique = |field: &FieldId| model.field(type_id, *field).unique;
        let readable = model.locations(type_id).filter(|(_, it)| it.is_readable);
        for field in readable
            .map(|(field, _)| field)
            .filter(is_unique)
            .collect::<Vec<_>>()
        {
            let Some(value) = change.value(field) else {
                continue;
            };
            // A procedure may have changed its letter case.
            for fold_case in [false, true] {
                let condition =
                    Condition::Test(field.into(), Test::equals(value.clone(), fold_case));
                let page = self
                    .reader()
                    .search(&Query::new(type_id, condition, Load::Key))
                    .await?;
                if let [record] = page.records.as_slice() {
                    return Ok(record.key.clone());
                }
            }
        }

        match reported {
            Some(key) if self.exists(type_id, &key).await? => Ok(key),
            _ => Err(Error::misconfigured(
                "`create` ran, but no new record has the key that it returned or the unique value that it was given",
            )),
        }
    }

    /// Writes the fields that `create` did not bind, as an update would.
    async fn write_unbound_fields(
        &mut self,
        owner: Owner<'_>,
        entries: &[&Entry],
    ) -> Result<(), Error> {
        let model = self.model;
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let layouts = &model.layouts[type_id].fields;
        let after = model.due_after(type_id, Event::Create, change);
        let mut rest = change.clone();
        rest.updates.retain(|(field, _)| {
            let is_in_related_row = model
                .locate(type_id, *field)
                .is_some_and(|it| !it.is_in_main_table());
            let is_left_to_after = layouts[*field].write_only
                && !model.can_update(type_id, *field)
                && after.iter().any(|entry| entry.binds(layouts, *field));
            let is_done = entries.iter().any(|entry| entry.binds(layouts, *field))
                || (is_in_related_row && layouts[*field].constant.is_some());
            !is_done && !is_left_to_after
        });

        // A value that no statement can write is no loss if the new record has it anyway.
        let mut fixed: Vec<FieldId> = rest.updates.iter().map(|(field, _)| *field).collect();
        fixed.retain(|field| !model.can_update(type_id, *field));
        let stored = self.read_fields(type_id, key, &fixed).await?;
        for field in fixed {
            let (Some(value), Some(location)) = (rest.value(field), model.locate(type_id, field))
            else {
                continue;
            };
            let text = value::encode(location.column(), value).ok();
            if self.is_dry_run() || text.as_ref() == stored.get(&field) {
                rest.discard(field);
            }
        }
        if rest.is_empty() {
            return Ok(());
        }

        let entries = model.due_updates(type_id, &rest);
        let stored = self.read_parameters(type_id, key, &entries, &rest).await?;
        self.write_fields(
            Owner {
                change: &rest,
                ..owner
            },
            &stored,
            &[],
        )
        .await?;
        Ok(())
    }
}

/// The first cell of the last result, or else the first key that the driver reports.
fn returned_key(replies: Vec<Reply>) -> Option<Key> {
    let generated = replies.iter().find_map(|reply| reply.generated_key);
    let cells = replies
        .into_iter()
        .filter_map(|reply| reply.into_texts().next());
    let returned = cells.rev().find(|text| !text.is_empty());
    returned.or(generated.map(|key| key.to_string())).map(Key)
}
