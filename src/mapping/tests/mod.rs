//! Runs the mapping in `legacy.yaml` against records in memory.

mod documentation;
mod memory;
mod mistakes;
mod pushdown;
mod records;
mod stored;
mod writing;

use std::sync::LazyLock;

use super::*;
use crate::config::Document;
use crate::record::{
    Change, Field, Key, LabelledRef, Record, RecordRef, Row, RowEdit, Scalar, Update,
};
use crate::scim::edit::Edit;
use crate::scim::input::Submission;
use crate::scim::patch::Patch;
use crate::scim::testing::{body, json};
use crate::scim::{Error, Json};

const USER: ResourceTypeId = ResourceTypeId(0);
const GROUP: ResourceTypeId = ResourceTypeId(1);

static IGNORING: LazyLock<Mapping> = LazyLock::new(|| legacy("ignore"));
static KEEPING: LazyLock<Mapping> = LazyLock::new(|| legacy("keep"));

fn legacy(unmapped: &str) -> Mapping {
    compile(
        &include_str!("legacy.yaml").replace("unmapped: ignore", &format!("unmapped: {unmapped}")),
    )
    .unwrap()
}

/// The one schema file that exists is `broken.json`.
pub fn compile(text: &str) -> Result<Mapping, String> {
    let read = |path: &std::path::Path| {
        let document = Document {
            path: path.to_owned(),
            text: "{\n  \"id\": 7 }".to_owned(),
        };
        if path.ends_with("broken.json") {
            Ok(document)
        } else {
            Document::read(path)
        }
    };
    Mapping::compile(
        &Document {
            path: "m.yaml".into(),
            text: text.to_owned(),
        },
        &read,
    )
    .map_err(|all| all.to_string())
}

/// The record with key 1 that holds these fields: text, lists of rows, or lists of the keys linked to.
fn record(mapping: &Mapping, type_id: ResourceTypeId, fields: &Json) -> Record {
    let cell = |json: &Json| json.as_str().map(Scalar::from);
    let fields = mapping.layouts[type_id].fields.iter().map(|field| {
        let items = fields[&field.name].as_array().into_iter().flatten();
        let linked = |key: &Json| LabelledRef {
            link: RecordRef {
                type_id: field.target_types()[0],
                key: Key(key.as_str().unwrap().to_owned()),
            },
            label: None,
        };
        match field.shape {
            Shape::Value => cell(&fields[&field.name]).map_or(Field::Empty, Field::Value),
            Shape::Rows(_) => Field::Rows(
                items
                    .map(|row| row.as_array().unwrap().iter().map(cell).collect())
                    .collect(),
            ),
            Shape::Links { .. } | Shape::Backlinks { .. } => {
                Field::Links(items.map(linked).collect())
            }
        }
    });
    Record {
        key: Key("1".to_owned()),
        fields: fields.collect(),
    }
}

fn read(mapping: &Mapping, type_id: ResourceTypeId, record: &Record) -> Object {
    let surroundings = ReadContext {
        base_url: "",
        aliases: &Aliases::new(),
        indirect: &[],
        with_members: true,
    };
    let mut resource = mapping.read(type_id, record, surroundings);
    mapping.resources[type_id].finalize(&mut resource, true);
    resource
}

/// A request in brackets is the operations of a PATCH, and any other the body of a PUT.
fn edit(resource_type: &ResourceType, current: &Object, request: &str) -> Result<Edit, Error> {
    if request.starts_with('[') {
        Patch::read(resource_type, &body(&format!("{{'Operations':{request}}}")))?
            .apply(resource_type, current)
    } else {
        Edit::replace(
            resource_type,
            current,
            &Submission::read(resource_type, &body(request))?,
        )
    }
}

fn draft(
    mapping: &Mapping,
    type_id: ResourceTypeId,
    record: &Record,
    resource: &Object,
    edit: &Edit,
) -> Result<Draft, Error> {
    mapping.draft(
        type_id,
        Some(Before {
            resource,
            record,
            aliases: &Aliases::new(),
        }),
        edit,
    )
}

/// Does what a backend does, which reads every value back as text.
fn store(record: &mut Record, change: &Change) {
    let as_read = |value: &Option<Scalar>| {
        value
            .as_ref()
            .map(|value| Scalar::from(value.text().as_ref()))
    };
    let row_as_read = |row: &Row| -> Row { row.iter().map(as_read).collect() };
    for (field, update) in &change.updates {
        record.fields[*field] = match update {
            Update::Set(value) => as_read(value).map_or(Field::Empty, Field::Value),
            Update::Rows(edits) => Field::Rows(edits.iter().fold(
                record.rows(*field).to_vec(),
                |mut rows, edit| {
                    match edit {
                        RowEdit::Add(row) => rows.push(row_as_read(row)),
                        RowEdit::Remove(row) => rows.retain(|held| held != row),
                        RowEdit::Alter { from, to } => {
                            rows.iter_mut()
                                .filter(|held| *held == from)
                                .for_each(|held| *held = row_as_read(to));
                        }
                    }
                    rows
                },
            )),
            Update::Links { .. } => panic!("a draft leaves links to its caller"),
        };
    }
}
