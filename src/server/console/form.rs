//! Builds a form's inputs from a schema, and finds the changes in a submitted form. It does no I/O.
//!
//! An attribute's inputs are a table, with a row for each element and a column for each
//! sub-attribute. A simple attribute has one row and one column.

use serde_json::{Map, json};

use super::parameters::Parameters;
use crate::mapping::{Mapping, PathHandling, ResourceMapping};
use crate::scim::schema::{Datatype, Mutability};
use crate::scim::{Attribute, Common, Json};

/// An attribute as the tenant publishes it in `/Schemas`.
pub struct PublishedAttribute {
    /// `None` for an attribute of the core schema.
    extension_urn: Option<String>,
    pub schema_name: String,
    pub attribute: Attribute,
}

/// The inputs of one attribute.
pub struct InputGroup {
    /// The heading of an attribute that has several inputs.
    pub legend: Option<String>,
    pub rows: Vec<Vec<Input>>,
    pub is_list: bool,
}

pub struct Input {
    pub name: String,
    pub label: String,
    pub hint: String,
    pub kind: InputKind,
    /// The choices of a `Select`.
    pub options: Vec<String>,
    pub value: String,
    pub is_required: bool,
    pub is_read_only: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum InputKind {
    Text,
    TextArea,
    Password,
    Select,
}

pub struct Change {
    pub path: String,
    /// Null removes the attribute.
    pub value: Json,
}

/// The sub-attribute that a column edits, or `None` for the attribute itself.
type Column<'a> = Option<&'a Attribute>;
/// The text in each column.
type Row = Vec<String>;

/// A resource type's attributes, in the order of its schemas.
pub fn published_attributes(
    mapping: &Mapping,
    resource: &ResourceMapping,
) -> Vec<PublishedAttribute> {
    let mut published = Vec::new();
    for (index, section) in resource.resource_type.sections.iter().enumerate() {
        let schemas = &mapping.published;
        let mut attributes = match schemas.iter().find(|schema| schema.id == section.urn) {
            Some(schema) => schema.attributes.clone(),
            None => Vec::new(),
        };

        // `externalId` is in no schema. It goes second, after the attribute that names the resource.
        let is_core = index == 0;
        if is_core && let Some(external_id) = stored_external_id(mapping, resource) {
            attributes.insert(attributes.len().min(1), external_id.clone());
        }

        let extension_urn = if is_core { None } else { Some(&section.urn) };
        let schema_name = if section.name.is_empty() {
            &section.urn
        } else {
            &section.name
        };
        published.extend(attributes.into_iter().map(|attribute| PublishedAttribute {
            extension_urn: extension_urn.cloned(),
            schema_name: schema_name.clone(),
            attribute,
        }));
    }
    published
}

/// The `externalId` attribute, if the mapping stores it anywhere.
fn stored_external_id<'a>(
    mapping: &Mapping,
    resource: &'a ResourceMapping,
) -> Option<&'a Attribute> {
    let external_id = &resource.attributes()[Common::EXTERNAL_ID];
    match mapping.path_handling(resource.type_id, &external_id.name) {
        (PathHandling::Mapped | PathHandling::Kept, _) => Some(external_id),
        _ => None,
    }
}

/// A value as a page shows it. Line breaks are normalized as in a submitted form, so that an
/// untouched input does not count as a change.
pub fn display_text(value: &Json) -> String {
    match value {
        Json::String(text) => text.replace("\r\n", "\n").replace('\r', "\n"),
        Json::Null => String::new(),
        other => other.to_string(),
    }
}

impl PublishedAttribute {
    /// The attribute's SCIM path.
    pub fn path(&self) -> String {
        match &self.extension_urn {
            Some(urn) => format!("{urn}:{}", self.attribute.name),
            None => self.attribute.name.clone(),
        }
    }

    /// The attribute's value in a resource, or null.
    pub fn value<'a>(&self, item: &'a Json) -> &'a Json {
        match &self.extension_urn {
            Some(urn) => &item[urn][&self.attribute.name],
            None => &item[&self.attribute.name],
        }
    }

    /// Whether the form has inputs for it. Members are edited on the resource's page instead.
    pub fn is_editable(&self) -> bool {
        let is_membership = self.attribute.multi_valued && self.attribute.is_reference();
        self.attribute.mutability != Mutability::ReadOnly && !is_membership
    }

    /// The inputs, with the values of `submitted` if it is given and else with those of `current`.
    /// `current` is null for a resource that is being added.
    pub fn inputs(&self, current: &Json, submitted: Option<&Parameters>) -> InputGroup {
        let columns = self.columns();
        let mut rows = match submitted {
            Some(form) => self.submitted_rows(form),
            None => self.current_rows(current),
        };
        remove_blank_rows(&mut rows);
        // A list always ends in a blank row, for adding an element.
        if self.attribute.multi_valued || rows.is_empty() {
            rows.push(vec![String::new(); columns.len()]);
        }

        let is_new = current.is_null();
        let row_inputs = |(row_index, row): (usize, Row)| {
            let cells = columns.iter().zip(row);
            cells
                .map(|(column, value)| self.input(row_index, *column, value, is_new))
                .collect()
        };
        let legend = if self.has_single_input() {
            None
        } else {
            Some(self.attribute.name.clone())
        };
        InputGroup {
            legend,
            rows: rows.into_iter().enumerate().map(row_inputs).collect(),
            is_list: self.attribute.multi_valued,
        }
    }

    fn input(&self, row_index: usize, column: Column<'_>, value: String, is_new: bool) -> Input {
        let attribute = &self.attribute;
        let edited = column.unwrap_or(attribute);
        let options = select_options(edited, &value);

        let kind = if edited.is_secret() {
            InputKind::Password
        } else if !options.is_empty() {
            InputKind::Select
        } else if value.contains(['\n', '\r']) {
            InputKind::TextArea
        } else {
            InputKind::Text
        };
        let label = if self.has_single_input() {
            &attribute.name
        } else {
            &edited.name
        };
        // An immutable attribute can still be given its first value.
        let is_set = !is_new && !value.is_empty();
        let is_immutable = edited.mutability == Mutability::Immutable && !attribute.multi_valued;

        Input {
            name: self.input_name(row_index, column),
            label: label.clone(),
            hint: self.hint(edited, is_new).to_owned(),
            kind,
            options,
            value: if edited.is_secret() {
                String::new()
            } else {
                value
            },
            is_required: is_new && attribute.required && self.has_single_input(),
            is_read_only: is_set && is_immutable,
        }
    }

    fn hint<'a>(&self, edited: &'a Attribute, is_new: bool) -> &'a str {
        if self.attribute.is_reference() {
            "An id, or a name such as a userName."
        } else if edited.is_secret() && !is_new {
            "Leave it empty to keep it."
        } else if edited.datatype == Datatype::DateTime {
            "Such as 2026-01-31T09:00:00Z."
        } else if self.attribute.multi_valued {
            ""
        } else {
            &edited.description
        }
    }

    /// The ways in which the form differs from `current`. An attribute that the form lacks is left
    /// alone.
    pub fn changes(&self, current: &Json, form: &Parameters) -> Vec<Change> {
        let mut old_rows = self.current_rows(current);
        let mut new_rows = self.submitted_rows(form);
        let Some(first_new) = new_rows.first() else {
            return Vec::new();
        };
        if !self.attribute.multi_valued
            && let Some(first_old) = old_rows.first()
        {
            return self.changed_cells(first_old, first_new);
        }

        // A list is replaced as a whole.
        remove_blank_rows(&mut old_rows);
        remove_blank_rows(&mut new_rows);
        if old_rows == new_rows {
            return Vec::new();
        }
        let value = if new_rows.is_empty() {
            Json::Null
        } else {
            new_rows.iter().map(|row| self.element(row)).collect()
        };
        let path = self.path();
        vec![Change { path, value }]
    }

    fn changed_cells(&self, old: &[String], new: &[String]) -> Vec<Change> {
        let mut changes = Vec::new();
        for ((column, old_text), new_text) in self.columns().into_iter().zip(old).zip(new) {
            if old_text == new_text {
                continue;
            }
            let path = match column {
                Some(sub) if !self.attribute.is_reference() => {
                    format!("{}.{}", self.path(), sub.name)
                }
                _ => self.path(),
            };
            let value = parse_value(column.unwrap_or(&self.attribute), new_text);
            changes.push(Change { path, value });
        }
        changes
    }

    /// The element of a multi-valued attribute that a row describes.
    fn element(&self, row: &[String]) -> Json {
        let mut element = Map::new();
        for (column, text) in self.columns().into_iter().zip(row) {
            let Some(sub) = column else {
                return parse_value(&self.attribute, text);
            };
            if !text.is_empty() {
                element.insert(sub.name.clone(), parse_value(sub, text));
            }
        }
        element.into()
    }

    fn has_single_input(&self) -> bool {
        let attribute = &self.attribute;
        !attribute.multi_valued && (!attribute.is_complex() || attribute.is_reference())
    }

    fn columns(&self) -> Vec<Column<'_>> {
        let attribute = &self.attribute;
        if !attribute.is_complex() {
            return vec![None];
        }
        attribute
            .sub_attributes
            .iter()
            .filter(|sub| sub.mutability != Mutability::ReadOnly)
            .filter(|sub| !attribute.is_reference() || sub.name == "value")
            .map(Some)
            .collect()
    }

    fn input_name(&self, row_index: usize, column: Column<'_>) -> String {
        let sub_name = column.map_or("", |sub| &sub.name);
        format!("{}/{row_index}/{sub_name}", self.path())
    }

    fn current_rows(&self, current: &Json) -> Vec<Row> {
        let elements = match self.value(current) {
            Json::Array(elements) => elements.as_slice(),
            single => std::slice::from_ref(single),
        };
        let columns = self.columns();
        let row = |element: &Json| {
            let cell = |column: &Column<'_>| match column {
                Some(sub) => display_text(&element[&sub.name]),
                None => display_text(element),
            };
            columns.iter().map(cell).collect()
        };
        elements.iter().map(row).collect()
    }

    /// The form's rows, up to the first that lacks an input.
    fn submitted_rows(&self, form: &Parameters) -> Vec<Row> {
        let columns = self.columns();
        if columns.is_empty() {
            return Vec::new();
        }
        let row = |row_index| -> Option<Row> {
            columns
                .iter()
                .map(|column| form.find(&self.input_name(row_index, *column)))
                .map(|text| text.map(str::to_owned))
                .collect()
        };
        (0..).map_while(row).collect()
    }
}

/// The values to choose from, or none for free text. They always include the current value.
fn select_options(attribute: &Attribute, current: &str) -> Vec<String> {
    let mut options = if attribute.datatype == Datatype::Boolean {
        vec!["true".to_owned(), "false".to_owned()]
    } else {
        attribute.canonical_values.clone()
    };
    let is_listed = options.iter().any(|option| option == current);
    if !options.is_empty() && !current.is_empty() && !is_listed {
        options.push(current.to_owned());
    }
    options
}

fn remove_blank_rows(rows: &mut Vec<Row>) {
    rows.retain(|row| row.iter().any(|text| !text.is_empty()));
}

/// Text that is not of the attribute's type stays a string, so that the engine reports the error.
fn parse_value(attribute: &Attribute, text: &str) -> Json {
    if text.is_empty() {
        return Json::Null;
    }
    match attribute.datatype {
        Datatype::Boolean => serde_json::from_str(text).map_or_else(|_| json!(text), Json::Bool),
        Datatype::Integer | Datatype::Decimal => {
            serde_json::from_str(text).map_or_else(|_| json!(text), Json::Number)
        }
        _ => json!(text),
    }
}
