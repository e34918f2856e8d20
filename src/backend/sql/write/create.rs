//! Creates a record.

use jiff::Timestamp;

use super::assignment::{Assignment, is_assigned, key_as_value};
use super::given::{Arguments, FieldTexts};

use super::{Owner, Writer};
use crate::backend::Error;
use crate::backend::sql::error::{missing_value, refused};
use crate::backend::sql::model::{Model, Reference, Storage, TableId};
use crate::drivers::sql::{Column, Reply};
use crate::record::source::sql::{Event, Method};
use crate::record::{Change, Key, Layout, ResourceTypeId, Update};

impl<'a> Writer<'a> {
    pub async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        let model = self.model;
        let change = &self.resolve(type_id, None, change).await?;
        let key = match &model.main_table(type_id).insert {
            Method::Refused => return Err(refused("create these records")),
            Method::Generated => self.create_generated(type_id, change).await?,
            Method::Given(entries) => {
                let result = self.create_given(type_id, entries, change).await;
                result.map_err(|error| model.explain_write_error(type_id, change, error))?
            }
        };

        let result = self
            .finish_create(Owner {
                type_id,
                key: &key,
                change,
            })
            .await;
        result.map_err(|error| model.explain_write_error(type_id, change, error))?;
        Ok(key)
    }

    async fn create_generated(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = self.model;
        let mut row = model.main_assignments(type_id, change, Event::Create)?;
        let mut rest = change.clone();
        for table_id in model.entities[type_id].related_ids() {
            let table = model.entities[type_id].table(table_id);
            let is_needed = table.references.is_required()
                || !model.set_values(type_id, table_id, change).is_empty();
            if table.is_parent && !table.is_read_only && is_needed {
                row.push(self.insert_parent(type_id, table_id, change).await?);
                for (field, _) in model.set_values(type_id, table_id, change) {
                    rest.discard(field);
                }
            }
        }

        let (row, key) = self.complete_main_row(type_id, row, change).await?;
        self.prepare_references(type_id, key.as_ref(), change)
            .await?;
        let result = self.insert_main_row(type_id, &row, key).await;
        let key = result.map_err(|error| model.explain_insert_error(type_id, change, error))?;

        let owner = Owner {
            type_id,
            key: &key,
            change: &rest,
        };
        self.check_not_inherited(owner).await?;
        let result = self.write_related(owner).await;
        result.map_err(|error| model.explain_write_error(type_id, change, error))?;
        self.write_prefixes(owner, &FieldTexts::new()).await?;
        Ok(key)
    }

    async fn finish_create(&mut self, owner: Owner<'_>) -> Result<(), Error> {
        let Owner {
            type_id,
            key,
            change,
        } = owner;
        let entries = self.model.due_after(type_id, Event::Create, change);
        let stored = self.read_parameters(type_id, key, &entries, change).await?;
        let arguments = Arguments {
            type_id,
            event: Event::Create,
            old_key: None,
            new_key: Some(key),
            change,
            stored: &stored,
        };
        self.run_entries(&entries, arguments).await?;

        let is_distinct = self.model.entities[type_id].is_distinct;
        if is_distinct && !self.is_dry_run() && !self.exists(type_id, key).await? {
            return Err(refused(
                "keep one of these without a member or another value",
            ));
        }
        Ok(())
    }

    /// Adds the generated values. Returns the row, and its key unless the database generates that.
    async fn complete_main_row(
        &mut self,
        type_id: ResourceTypeId,
        mut assignments: Vec<Assignment<'a>>,
        change: &Change,
    ) -> Result<(Vec<Assignment<'a>>, Option<Key>), Error> {
        let model = self.model;
        let layout = &model.layouts[type_id];

        // RFC 7643 §3.1: the two times of a resource that was never modified are the same.
        let now = Timestamp::now();
        for field in [layout.created, layout.modified] {
            assignments.extend(model.assign_timestamp(type_id, field, now));
        }

        let (row, generated) = self
            .complete_keyed_row(type_id, TableId::Main, assignments)
            .await?;
        let key = model.written_key(type_id, change)?.or(generated);
        Ok((row, key))
    }

    /// Returns the row's key.
    async fn insert_main_row(
        &mut self,
        type_id: ResourceTypeId,
        row: &[Assignment<'a>],
        key: Option<Key>,
    ) -> Result<Key, Error> {
        let model = self.model;
        let main = model.main_table(type_id);
        if model.entities[type_id].is_distinct && !model.can_exist_alone(type_id) {
            return key.ok_or_else(|| missing_value(Layout::KEY));
        }

        model.check_required_fields(type_id, row)?;
        let statement = model.insert_rows(main, &[row], key.is_none().then_some(&main.key));
        inserted_key(key, self.write(&statement).await?)
    }

    /// Removes what earlier records left under the values that the new one is about to get.
    pub(super) async fn prepare_references(
        &mut self,
        type_id: ResourceTypeId,
        key: Option<&Key>,
        change: &Change,
    ) -> Result<(), Error> {
        let model = self.model;
        let main = model.main_table(type_id);
        for referenced in model.referenced_columns(type_id) {
            let value = match key {
                _ if !model.is_key(type_id, referenced) => model
                    .written_reference(type_id, referenced, change)?
                    .map(|it| it.value),
                Some(key) => Some(key.clone()),
                None if main.key.reuses_values && main.insert.is_generated() => {
                    Some(next_key(self.highest(main, &main.key).await?))
                }
                None => None,
            };
            if let Some(value) = value {
                self.remove_leftovers(type_id, Reference { referenced, value })
                    .await?;
            }
        }
        Ok(())
    }

    /// Adds the row that keeps a record under `distinct` in existence, if its last one has gone.
    pub(super) async fn keep_existing(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<(), Error> {
        let model = self.model;
        if !model.can_exist_alone(type_id) || self.is_dry_run() || self.exists(type_id, key).await?
        {
            return Ok(());
        }

        let mut change = Change::default();
        let value = key_as_value(&model.main_table(type_id).key, key);
        change.put(Layout::KEY, Update::Set(Some(value)));
        for (field, _) in model.locations_in(type_id, TableId::Main) {
            if let Some(constant) = &model.field(type_id, field).constant {
                change.put(field, Update::Set(Some(constant.clone())));
            }
        }
        let row = model.main_assignments(type_id, &change, Event::Create)?;
        let (row, key) = self.complete_main_row(type_id, row, &change).await?;
        self.insert_main_row(type_id, &row, key).await?;
        Ok(())
    }
}

impl Model {
    /// Whether the type is `distinct`, and a row with only a key and constants can be added for it.
    pub fn can_exist_alone(&self, type_id: ResourceTypeId) -> bool {
        let main = self.main_table(type_id);
        let has_value = |column: &Column| {
            let field = self
                .field_of(type_id, column)
                .map(|it| self.field(type_id, it));
            column.name == main.key.name
                || main.new_value(column).is_some()
                || field.is_some_and(|field| field.constant.is_some())
        };
        let mut columns = main.stored().columns.iter();
        self.entities[type_id].is_distinct
            && main.insert.is_generated()
            && columns.all(|column| !column.is_required() || has_value(column))
    }

    /// Refuses an insert that lacks a required value. A driver's error might not name the field.
    fn check_required_fields(
        &self,
        type_id: ResourceTypeId,
        row: &[Assignment<'_>],
    ) -> Result<(), Error> {
        for (field, location) in self.locations_in(type_id, TableId::Main) {
            let column = location.column();
            let is_required = location.storage == Storage::Columns && column.is_required();
            if field != Layout::KEY && is_required && !is_assigned(row, column) {
                return Err(missing_value(field));
            }
        }
        Ok(())
    }
}

pub fn next_key(highest: i128) -> Key {
    Key(highest.saturating_add(1).to_string())
}

/// The key of a new row: the one that the insert wrote, or else the one that the database generated.
pub fn inserted_key(written: Option<Key>, reply: Reply) -> Result<Key, Error> {
    // SQLite lets a primary key be null.
    if reply.rows.iter().flatten().any(Option::is_none) {
        return Err(missing_value(Layout::KEY));
    }
    if let Some(key) = written {
        return Ok(key);
    }

    let reported = reply.generated_key.map(|key| key.to_string());
    let generated = reply.into_texts().next().or(reported);
    generated.map(Key).ok_or_else(|| {
        Error::misconfigured("the database generates no key, and no rule writes one")
    })
}
