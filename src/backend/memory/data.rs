//! The in-memory backend's data, and its translation to and from records.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::faults::Fault;
use crate::backend::{Error, ErrorKind, LockKey};
use crate::record::{
    ByType, Field, FieldLayout, Key, LabelledRef, Layout, Record, RecordRef, ResourceTypeId, Row,
    RowEdit, Scalar, Shape, Update,
};

/// One record: each field's values, by the field's name. A link is written `Type/key`.
pub type Entry = BTreeMap<String, Vec<String>>;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Data {
    /// The entries of each resource type, by key.
    pub tables: BTreeMap<String, BTreeMap<String, Entry>>,
    /// The highest key that has been generated.
    pub last_key: u64,
    pub faults: Vec<Fault>,
    /// Side effects: an update of the first field sets the second field to the value.
    pub triggers: Vec<(String, String, String)>,
    /// For each session that has ended, the locks that it was asked for, in order.
    #[serde(skip)]
    pub lock_history: Vec<Vec<LockKey>>,
}

pub struct Store {
    data: Mutex<Data>,
    file: Option<PathBuf>,
}

impl Store {
    pub fn new(file: Option<PathBuf>) -> Self {
        Self {
            data: Mutex::default(),
            file,
        }
    }

    /// Gives `access` the data, which nothing else changes meanwhile.
    pub fn with<T>(&self, access: impl FnOnce(&mut Data) -> Result<T, Error>) -> Result<T, Error> {
        let mut data = self.data.lock();
        match &self.file {
            None => access(&mut data),
            Some(path) => with_file(path, access).unwrap_or_else(|error| {
                Err(ErrorKind::Unavailable.with_cause(format!("{}: {error}", path.display())))
            }),
        }
    }

    /// For a test in this process, which looks at the data or changes it behind the engine's back.
    #[cfg(test)]
    pub fn edit<T>(&self, access: impl FnOnce(&mut Data) -> T) -> T {
        access(&mut self.data.lock())
    }
}

fn with_file<T>(path: &Path, access: impl FnOnce(&mut Data) -> T) -> io::Result<T> {
    let mut file = File::options().read(true).write(true).open(path)?;
    file.lock()?;
    let mut data = serde_json::from_str(&io::read_to_string(&file)?)?;

    let result = access(&mut data);

    file.set_len(0)?;
    file.rewind()?;
    file.write_all(&serde_json::to_vec(&data)?)?;
    Ok(result)
}

impl Data {
    pub fn table(&mut self, layout: &Layout) -> &mut BTreeMap<String, Entry> {
        self.tables.entry(layout.name.clone()).or_default()
    }

    pub fn keys(&self, layout: &Layout) -> Vec<Key> {
        let table = self.tables.get(&layout.name).into_iter().flatten();
        table.map(|(key, _)| Key(key.clone())).collect()
    }

    pub fn entry(&self, layout: &Layout, key: &Key) -> Option<&Entry> {
        self.tables.get(&layout.name)?.get(&key.0)
    }

    /// The whole record, without the links that lead nowhere.
    pub fn record(&self, layouts: &ByType<Layout>, own: &RecordRef) -> Option<Record> {
        let layout = &layouts[own.type_id];
        let entry = self.entry(layout, &own.key)?;
        let fields = layout.fields.iter();
        Some(Record {
            key: own.key.clone(),
            fields: fields
                .map(|field| self.read_field(layouts, own, entry, field))
                .collect(),
        })
    }

    /// The records of a type whose `field` holds a link to `target`.
    pub fn referrers(
        &self,
        layouts: &ByType<Layout>,
        type_id: ResourceTypeId,
        field: &FieldLayout,
        target: &RecordRef,
    ) -> Vec<RecordRef> {
        let link = link_text(layouts, target);
        let table = self.tables.get(&layouts[type_id].name);
        let entries = table.into_iter().flatten();
        entries
            .filter(|(_, entry)| values(entry, field).contains(&link))
            .map(|(key, _)| RecordRef {
                type_id,
                key: Key(key.clone()),
            })
            .collect()
    }

    fn read_field(
        &self,
        layouts: &ByType<Layout>,
        own: &RecordRef,
        entry: &Entry,
        field: &FieldLayout,
    ) -> Field {
        let values = values(entry, field).iter();
        let mut scalars = values.clone().map(|text| Scalar::Text(text.clone()));
        let targets: Vec<RecordRef> = match field.shape {
            _ if field.write_only => return Field::Empty,
            Shape::Value => return scalars.next().map_or(Field::Empty, Field::Value),
            Shape::Rows(_) => return Field::Rows(scalars.map(|it| vec![Some(it)]).collect()),
            Shape::Links { .. } => values.filter_map(|it| parse_link(layouts, it)).collect(),
            Shape::Backlinks { type_id, field } => {
                self.referrers(layouts, type_id, &layouts[type_id].fields[field], own)
            }
        };
        let links = targets.into_iter().filter_map(|it| self.label(layouts, it));
        Field::Links(links.collect())
    }

    /// Returns `None` if the target does not exist.
    fn label(&self, layouts: &ByType<Layout>, link: RecordRef) -> Option<LabelledRef> {
        let layout = &layouts[link.type_id];
        let entry = self.entry(layout, &link.key)?;
        let label = layout
            .label
            .and_then(|field| values(entry, &layout.fields[field]).first().cloned());
        Some(LabelledRef::new(link, label))
    }
}

pub fn write_field(
    layouts: &ByType<Layout>,
    entry: &mut Entry,
    field: &FieldLayout,
    update: &Update,
) {
    let mut values = entry.remove(&field.name).unwrap_or_default();
    match update {
        Update::Set(value) => values = Vec::from_iter(value.iter().map(|it| it.text().into())),
        Update::Rows(edits) => {
            for edit in edits {
                edit_rows(&mut values, edit);
            }
        }
        Update::Links { add, remove } => {
            if !field.shape.is_list() && !add.is_empty() {
                values.clear();
            }
            for link in remove.iter().chain(add) {
                let text = link_text(layouts, link);
                values.retain(|value| *value != text);
            }
            values.extend(add.iter().map(|link| link_text(layouts, link)));
        }
    }

    values.retain(|value| !value.is_empty());
    if !values.is_empty() {
        entry.insert(field.name.clone(), values);
    }
}

fn edit_rows(values: &mut Vec<String>, edit: &RowEdit) {
    let text = |row: &Row| -> String { row.iter().flatten().map(Scalar::text).collect() };
    match edit {
        RowEdit::Add(row) => values.push(text(row)),
        RowEdit::Remove(row) => values.retain(|value| *value != text(row)),
        RowEdit::Alter { from, to } => {
            values.retain(|value| *value != text(from));
            values.push(text(to));
        }
    }
}

fn values<'e>(entry: &'e Entry, field: &FieldLayout) -> &'e [String] {
    entry.get(&field.name).map_or(&[], Vec::as_slice)
}

fn link_text(layouts: &ByType<Layout>, target: &RecordRef) -> String {
    format!("{}/{}", layouts[target.type_id].name, target.key)
}

fn parse_link(layouts: &ByType<Layout>, text: &str) -> Option<RecordRef> {
    let (type_name, key) = text.split_once('/')?;
    Some(RecordRef {
        type_id: layouts.position(|layout| layout.name == type_name)?,
        key: Key(key.to_owned()),
    })
}
