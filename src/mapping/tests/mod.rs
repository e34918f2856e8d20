//! Runs the mapping in `legacy.yaml` against records in memory.

mod documentation;
mod generators;
mod memory;
mod mistakes;
mod pushdown;
mod reference_backend;
mod stored;
mod writing;

use std::sync::LazyLock;

use super::*;
use crate::config::Document;
use crate::record::{
    Change, Field, Key, LabelledRef, Record, RecordRef, Row, RowEdit, Scalar, Update,
};
use crate::scim::Object;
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

/// Compiles `text` as `m.yaml`. The only schema file that exists is `broken.json`.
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

/// A record with the key 1. Each member of `fields` is text, a list of rows, or a list of linked
/// keys.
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
            is_primary_group: false,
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
    let context = ReadContext {
        base_url: "",
        aliases: &Aliases::new(),
        indirect: &[],
        with_members: true,
    };
    let mut resource = mapping.read(type_id, record, context);
    mapping.resources[type_id].finalize(&mut resource, true);
    resource
}

/// A request that is a JSON array is the operations of a PATCH. Any other is the body of a PUT.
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

/// Applies a change as a backend does, which returns every value as text afterwards.
fn store(record: &mut Record, change: &Change) {
    for (field, update) in &change.updates {
        record.fields[*field] = match update {
            Update::Set(value) => as_text(value).map_or(Field::Empty, Field::Value),
            Update::Rows(edits) => Field::Rows(edited_rows(record.rows(*field), edits)),
            Update::Links { .. } => panic!("a draft leaves links to its caller"),
        };
    }
}

fn edited_rows(rows: &[Row], edits: &[RowEdit]) -> Vec<Row> {
    let mut rows = rows.to_vec();
    for edit in edits {
        match edit {
            RowEdit::Add(added) => rows.push(added.iter().map(as_text).collect()),
            RowEdit::Remove(removed) => rows.retain(|row| row != removed),
            RowEdit::Alter { from, to } => {
                for row in rows.iter_mut().filter(|row| *row == from) {
                    *row = to.iter().map(as_text).collect();
                }
            }
        }
    }
    rows
}

fn as_text(value: &Option<Scalar>) -> Option<Scalar> {
    let text = value.as_ref()?.text();
    Some(Scalar::from(text.as_ref()))
}
