//! One request's reads and writes in the in-memory backend.

use std::sync::Arc;

use async_trait::async_trait;
use jiff::Timestamp;

use super::MemoryBackend;
use super::data::{Data, Entry, Store, write_field};
use super::faults::{Call, take_failure};
use crate::backend::{Error, ErrorKind, LockKey, Mutation, Session};
use crate::record::{
    ByType, Capabilities, Change, Condition, FieldId, Key, Layout, Page, Query, Record, RecordRef,
    ResourceTypeId, Scalar, Update,
};
use crate::telemetry::CallRecorder;

pub struct MemorySession {
    editor: Editor,
    store: Arc<Store>,
    recorder: Arc<CallRecorder>,
    locks: Vec<LockKey>,
}

/// Changes entries, and remembers how to change them back.
struct Editor {
    layouts: Arc<ByType<Layout>>,
    capabilities: Arc<Capabilities>,
    /// Each entry that was written, as it was before.
    undo: Vec<(RecordRef, Option<Entry>)>,
}

impl MemorySession {
    pub fn new(backend: &MemoryBackend, recorder: &Arc<CallRecorder>) -> Self {
        Self {
            editor: Editor {
                layouts: Arc::clone(&backend.layouts),
                capabilities: Arc::clone(&backend.capabilities),
                undo: Vec::new(),
            },
            store: Arc::clone(&backend.store),
            recorder: Arc::clone(recorder),
            locks: Vec::new(),
        }
    }

    /// Runs `action`, unless an injected fault says otherwise. Returns `None` if the call was ignored.
    async fn call<T>(
        &mut self,
        call: Call,
        description: &str,
        action: impl FnOnce(&mut Editor, &mut Data) -> Result<T, Error> + Send,
    ) -> Result<Option<T>, Error> {
        // Other requests get to run here, as they would during a round trip.
        let round_trip = tokio::task::yield_now();
        self.recorder.call(&description, round_trip).await;

        self.store.with(|data| {
            let Some(failure) = take_failure(&mut data.faults, &call) else {
                return action(&mut self.editor, data).map(Some);
            };
            if failure.takes_effect() {
                // The session cannot undo what it does not know to have happened.
                let known = self.editor.undo.len();
                action(&mut self.editor, data)?;
                self.editor.undo.truncate(known);
            }
            failure.result().map(|()| None)
        })
    }

    fn describe_create(&self, type_id: ResourceTypeId, change: &Change) -> String {
        let updates = change.updates.iter();
        let fields: Vec<String> = updates
            .map(|(field, update)| self.describe_field(type_id, *field, update))
            .collect();
        let name = &self.editor.layouts[type_id].name;
        format!("create {name} {}", fields.join(", "))
    }

    fn describe_update(&self, record: &RecordRef, field: FieldId, update: &Update) -> String {
        let name = &self.editor.layouts[record.type_id].name;
        let field = self.describe_field(record.type_id, field, update);
        format!("update {name}/{} {field}", record.key)
    }

    fn describe_delete(&self, record: &RecordRef) -> String {
        let name = &self.editor.layouts[record.type_id].name;
        format!("delete {name}/{}", record.key)
    }

    fn describe_field(&self, type_id: ResourceTypeId, field: FieldId, update: &Update) -> String {
        let field = &self.editor.layouts[type_id].fields[field];
        if field.secret {
            format!("{}: (secret)", field.name)
        } else {
            format!("{}: {update:?}", field.name)
        }
    }
}

#[async_trait]
impl Session for MemorySession {
    fn capabilities(&self) -> &Arc<Capabilities> {
        &self.editor.capabilities
    }

    async fn search(&mut self, query: &Query) -> Result<Page, Error> {
        let type_id = query.type_id;
        let description = format!("search {}", self.editor.layouts[type_id].name);
        let search = |editor: &mut Editor, data: &mut Data| {
            let mut records = Vec::new();
            for key in data.keys(&editor.layouts[type_id]) {
                if selects(&query.condition, &key)? {
                    records.extend(data.record(&editor.layouts, &RecordRef { type_id, key }));
                }
            }
            Ok(records)
        };
        let records = self.call(Call::Search, &description, search).await?;
        Ok(Page {
            records: records.unwrap_or_default(),
            next: None,
        })
    }

    async fn lock(&mut self, keys: &[LockKey]) -> Result<(), Error> {
        self.locks.extend_from_slice(keys);
        Ok(())
    }

    async fn describe(&mut self, mutation: Mutation<'_>) -> Result<Vec<String>, Error> {
        Ok(match mutation {
            Mutation::Create { type_id, change } => vec![self.describe_create(type_id, change)],
            Mutation::Update {
                type_id,
                before,
                change,
            } => {
                let record = record_ref(type_id, before);
                let updates = change.updates.iter();
                updates
                    .map(|(field, update)| self.describe_update(&record, *field, update))
                    .collect()
            }
            Mutation::Delete { type_id, before } => {
                vec![self.describe_delete(&record_ref(type_id, before))]
            }
        })
    }

    async fn create(&mut self, type_id: ResourceTypeId, change: &Change) -> Result<Key, Error> {
        let description = self.describe_create(type_id, change);
        let create = |editor: &mut Editor, data: &mut Data| editor.create(data, type_id, change);
        let key = self.call(Call::Create, &description, create).await?;
        Ok(key.unwrap_or(Key(String::new())))
    }

    async fn update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        let mut record = record_ref(type_id, before);
        for (field, update) in &change.updates {
            let call = Call::Update(self.editor.layouts[type_id].fields[*field].name.clone());
            let description = self.describe_update(&record, *field, update);
            let write =
                |editor: &mut Editor, data: &mut Data| editor.update(data, &record, *field, update);
            let result = self.call(call, &description, write).await;
            if let Some(key) = result.map_err(|error| error.at(*field))? {
                record.key = key;
            }
        }
        Ok(record.key)
    }

    async fn delete(&mut self, type_id: ResourceTypeId, before: &Record) -> Result<(), Error> {
        let record = record_ref(type_id, before);
        let description = self.describe_delete(&record);
        let delete = |editor: &mut Editor, data: &mut Data| editor.delete(data, &record);
        self.call(Call::Delete, &description, delete).await?;
        Ok(())
    }

    fn has_visible_writes(&self) -> bool {
        !self.editor.undo.is_empty()
    }

    async fn commit(&mut self) -> Result<(), Error> {
        let commit = |editor: &mut Editor, _: &mut Data| {
            editor.undo.clear();
            Ok(())
        };
        self.call(Call::Commit, "commit", commit).await?;
        Ok(())
    }

    async fn rollback(&mut self) {
        let result = self.store.with(|data| {
            self.editor.roll_back(data);
            Ok(())
        });
        if let Err(error) = result {
            tracing::error!(%error, "a write could not be undone");
        }
    }
}

impl Drop for MemorySession {
    fn drop(&mut self) {
        if !self.locks.is_empty() {
            let _ = self.store.with(|data| {
                data.lock_history.push(std::mem::take(&mut self.locks));
                Ok(())
            });
        }
    }
}

impl Editor {
    fn create(
        &mut self,
        data: &mut Data,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let layout = &self.layouts[type_id];
        let key = match change.value(Layout::KEY) {
            Some(value) => Key(value.text().into_owned()),
            None => self.generate_key(data, type_id),
        };
        refuse_taken_key(data, layout, &key)?;

        let mut entry = Entry::new();
        let mut write = |field: FieldId, update: &Update| {
            write_field(&self.layouts, &mut entry, &layout.fields[field], update);
        };
        for (field, field_layout) in layout.fields.iter_enumerated() {
            write(field, &Update::Set(field_layout.constant.clone()));
        }
        for field in layout.created.into_iter().chain(layout.modified) {
            write(field, &set_to_now());
        }
        write(Layout::KEY, &Update::Set(Some(key.0.as_str().into())));
        for (field, update) in &change.updates {
            write(*field, update);
        }

        let record = RecordRef { type_id, key };
        self.put(data, &record, Some(entry));
        Ok(record.key)
    }

    /// Returns the record's key after the update.
    fn update(
        &mut self,
        data: &mut Data,
        record: &RecordRef,
        field: FieldId,
        update: &Update,
    ) -> Result<Key, Error> {
        let layout = &self.layouts[record.type_id];
        let mut entry = existing(data, layout, &record.key)?.clone();
        write_field(&self.layouts, &mut entry, &layout.fields[field], update);
        for (cause, target, value) in &data.triggers {
            if *cause == layout.fields[field].name {
                entry.insert(target.clone(), vec![value.clone()]);
            }
        }
        if let Some(modified) = layout.modified {
            let field = &layout.fields[modified];
            write_field(&self.layouts, &mut entry, field, &set_to_now());
        }

        let (Layout::KEY, Update::Set(Some(value))) = (field, update) else {
            self.put(data, record, Some(entry));
            return Ok(record.key.clone());
        };
        let renamed = RecordRef {
            type_id: record.type_id,
            key: Key(value.text().into_owned()),
        };
        refuse_taken_key(data, layout, &renamed.key)?;
        self.put(data, record, None);
        self.put(data, &renamed, Some(entry));
        self.cascade(data, record, Some(&renamed))?;
        Ok(renamed.key)
    }

    fn delete(&mut self, data: &mut Data, record: &RecordRef) -> Result<(), Error> {
        existing(data, &self.layouts[record.type_id], &record.key)?;
        self.put(data, record, None);
        self.cascade(data, record, None)
    }

    /// Moves or removes the links to a record, unless the backend is set to leave them.
    fn cascade(
        &mut self,
        data: &mut Data,
        from: &RecordRef,
        to: Option<&RecordRef>,
    ) -> Result<(), Error> {
        if self.capabilities.of(from.type_id).leaves_dangling_links {
            return Ok(());
        }
        let update = Update::Links {
            add: Vec::from_iter(to.cloned()),
            remove: vec![from.clone()],
        };
        let layouts = Arc::clone(&self.layouts);
        for (type_id, field) in Layout::referrers(&layouts, from.type_id) {
            let field_layout = &layouts[type_id].fields[field];
            for referrer in data.referrers(&layouts, type_id, field_layout, from) {
                self.update(data, &referrer, field, &update)?;
            }
        }
        Ok(())
    }

    fn generate_key(&self, data: &mut Data, type_id: ResourceTypeId) -> Key {
        if self.capabilities.of(type_id).reuses_keys {
            let keys = data.keys(&self.layouts[type_id]);
            let highest = keys.iter().filter_map(|key| key.0.parse().ok()).max();
            data.last_key = highest.unwrap_or(0);
        }
        data.last_key += 1;
        Key(data.last_key.to_string())
    }

    /// Stores or removes an entry.
    fn put(&mut self, data: &mut Data, record: &RecordRef, entry: Option<Entry>) {
        let table = data.table(&self.layouts[record.type_id]);
        let old = match entry {
            Some(entry) => table.insert(record.key.0.clone(), entry),
            None => table.remove(&record.key.0),
        };
        self.undo.push((record.clone(), old));
    }

    fn roll_back(&mut self, data: &mut Data) {
        for (record, entry) in std::mem::take(&mut self.undo).into_iter().rev() {
            self.put(data, &record, entry);
        }
        self.undo.clear();
    }
}

fn selects(condition: &Condition, key: &Key) -> Result<bool, Error> {
    let each = |terms: &[Condition]| -> Result<Vec<bool>, Error> {
        terms.iter().map(|term| selects(term, key)).collect()
    };
    match condition {
        Condition::KeyIn(keys) => Ok(keys.contains(key)),
        Condition::And(terms) => Ok(!each(terms)?.contains(&false)),
        Condition::Or(terms) => Ok(each(terms)?.contains(&true)),
        Condition::Not(inner) => Ok(!selects(inner, key)?),
        Condition::Test(..) | Condition::AnyRow(..) => {
            let cause = "the engine asked for a test that the capabilities do not list";
            Err(ErrorKind::Unsupported("search by a field").with_cause(cause))
        }
    }
}

fn existing<'d>(data: &'d Data, layout: &Layout, key: &Key) -> Result<&'d Entry, Error> {
    let entry = data.entry(layout, key);
    entry.ok_or_else(|| ErrorKind::NotFound.with_cause("the record has gone"))
}

fn refuse_taken_key(data: &Data, layout: &Layout, key: &Key) -> Result<(), Error> {
    if data.entry(layout, key).is_some() {
        let error = ErrorKind::Duplicate.with_cause("the key is in use");
        return Err(error.at(Layout::KEY));
    }
    Ok(())
}

fn record_ref(type_id: ResourceTypeId, record: &Record) -> RecordRef {
    RecordRef {
        type_id,
        key: record.key.clone(),
    }
}

fn set_to_now() -> Update {
    Update::Set(Some(Scalar::Time(Timestamp::now().into())))
}
