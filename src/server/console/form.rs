//! Forms from schemas, and from a filled form the changes that it asks for. No I/O happens here.

use serde_json::{Map, json};

use super::visit::Parameters;
use crate::mapping::{Mapping, PathHandling, ResourceMapping};
use crate::scim::schema::{Datatype, Mutability};
use crate::scim::{Attribute, Common, Json};

/// An attribute as the tenant publishes it.
pub struct Published {
    /// Of its extension.
    pub urn: Option<String>,
    pub section: String,
    pub attribute: Attribute,
}

/// The inputs of one attribute: a row for each element, or one row.
pub struct Group {
    pub section: String,
    /// For an attribute that has several inputs.
    pub legend: Option<String>,
    pub rows: Vec<Vec<Input>>,
    pub is_list: bool,
}

pub struct Input {
    pub name: String,
    pub label: String,
    pub hint: String,
    /// `text`, `password`, `lines` or `choice`.
    pub kind: &'static str,
    pub options: Vec<String>,
    pub value: String,
    pub is_required: bool,
    pub is_fixed: bool,
}

/// A path, and its new value or null.
pub type Change = (String, Json);

pub fn published(mapping: &Mapping, resource: &ResourceMapping) -> Vec<Published> {
    let mut all = Vec::new();
    for (at, section) in resource.resource_type.sections.iter().enumerate() {
        let mut attributes = mapping
            .published
            .iter()
            .find(|schema| schema.id == section.urn)
            .map(|it| it.attributes.clone())
            .unwrap_or_default();
        let external_id = &resource.attributes()[Common::EXTERNAL_ID];
        if at == 0
            && matches!(
                mapping.path_handling(resource.type_id, &external_id.name).0,
                PathHandling::Held | PathHandling::Kept
            )
        {
            attributes.insert(attributes.len().min(1), external_id.clone());
        }
        let name = if section.name.is_empty() {
            &section.urn
        } else {
            &section.name
        };
        let own = |attribute| Published {
            urn: (at > 0).then(|| section.urn.clone()),
            section: name.clone(),
            attribute,
        };
        all.extend(attributes.into_iter().map(own));
    }
    all
}

pub fn text(value: &Json) -> String {
    match value {
        Json::String(text) => text.replace("\r\n", "\n").replace('\r', "\n"),
        Json::Null => String::new(),
        other => other.to_string(),
    }
}

impl Published {
    pub fn path(&self) -> String {
        self.urn
            .iter()
            .map(String::as_str)
            .chain([self.attribute.name.as_str()])
            .collect::<Vec<_>>()
            .join(":")
    }

    pub fn value<'a>(&self, resource: &'a Json) -> &'a Json {
        &self.urn.as_ref().map_or(resource, |urn| &resource[urn])[&self.attribute.name]
    }

    /// Members have a picker of their own.
    pub fn is_editable(&self) -> bool {
        self.attribute.mutability != Mutability::ReadOnly
            && !(self.attribute.multi_valued && self.attribute.is_reference())
    }

    /// What gets an input in each row. `None` stands for the attribute itself.
    fn parts(&self) -> Vec<Option<&Attribute>> {
        let is_asked = |sub: &&Attribute| {
            sub.mutability != Mutability::ReadOnly
                && (!self.attribute.is_reference() || sub.name == "value")
        };
        if self.attribute.is_complex() {
            self.attribute
                .sub_attributes
                .iter()
                .filter(is_asked)
                .map(Some)
                .collect()
        } else {
            vec![None]
        }
    }

    fn input_name(&self, row: usize, part: Option<&Attribute>) -> String {
        format!("{}/{row}/{}", self.path(), part.map_or("", |sub| &sub.name))
    }

    /// The texts of the rows as the resource has them.
    fn held(&self, resource: &Json) -> Vec<Vec<String>> {
        let value = self.value(resource);
        let elements = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let row = |element: &Json| {
            self.parts()
                .iter()
                .map(|part| text(part.map_or(element, |sub| &element[&sub.name])))
                .collect()
        };
        elements.iter().map(row).collect()
    }

    /// The texts of the rows as the form has them.
    fn filled(&self, form: &Parameters) -> Vec<Vec<String>> {
        let parts = self.parts();
        let row = |row| {
            parts
                .iter()
                .map(|part| form.find(&self.input_name(row, *part)).map(str::to_owned))
                .collect::<Option<Vec<_>>>()
        };
        (0..)
            .map_while(row)
            .take(if parts.is_empty() { 0 } else { usize::MAX })
            .collect()
    }

    /// With `form`, as it was filled in.
    pub fn group(&self, resource: &Json, form: Option<&Parameters>) -> Group {
        let (attribute, parts) = (&self.attribute, self.parts());
        let mut rows = form.map_or_else(|| self.held(resource), |form| self.filled(form));
        rows.retain(|row| !is_blank(row));
        if attribute.multi_valued || rows.is_empty() {
            rows.push(vec![String::new(); parts.len()]);
        }
        let is_plain =
            !attribute.multi_valued && (!attribute.is_complex() || attribute.is_reference());
        let input = |row: usize, part: Option<&Attribute>, value: String| {
            let own = part.unwrap_or(attribute);
            let mut options = if own.datatype == Datatype::Boolean {
                vec!["true".into(), "false".into()]
            } else {
                own.canonical_values.clone()
            };
            options.extend(Some(value.clone()).filter(|value| {
                !options.is_empty() && !value.is_empty() && !options.contains(value)
            }));
            Input {
                name: self.input_name(row, part),
                label: if is_plain { attribute } else { own }.name.clone(),
                hint: match () {
                    () if attribute.is_reference() => {
                        "An id, or a name such as a userName.".to_owned()
                    }
                    () if own.is_secret() && !resource.is_null() => {
                        "Leave it empty to keep it.".to_owned()
                    }
                    () if own.datatype == Datatype::DateTime => {
                        "Such as 2026-01-31T09:00:00Z.".to_owned()
                    }
                    () if attribute.multi_valued => String::new(),
                    () => own.description.to_string(),
                },
                kind: match () {
                    () if own.is_secret() => "password",
                    () if !options.is_empty() => "choice",
                    () if value.contains(['\n', '\r']) => "lines",
                    () => "text",
                },
                is_required: is_plain && attribute.required && resource.is_null(),
                is_fixed: own.mutability == Mutability::Immutable
                    && !attribute.multi_valued
                    && !resource.is_null()
                    && !value.is_empty(),
                value: if own.is_secret() {
                    String::new()
                } else {
                    value
                },
                options,
            }
        };
        let inputs = |(at, row): (usize, Vec<String>)| {
            parts
                .iter()
                .zip(row)
                .map(|(part, value)| input(at, *part, value))
                .collect()
        };
        Group {
            section: self.section.clone(),
            legend: (!is_plain).then(|| attribute.name.clone()),
            rows: rows.into_iter().enumerate().map(inputs).collect(),
            is_list: attribute.multi_valued,
        }
    }

    /// Only what differs from the resource. An attribute that the form lacks is left alone.
    pub fn changes(&self, resource: &Json, form: &Parameters) -> Vec<Change> {
        let (attribute, parts, mut held, mut filled) = (
            &self.attribute,
            self.parts(),
            self.held(resource),
            self.filled(form),
        );
        if let (false, Some(held), Some(filled)) =
            (attribute.multi_valued, held.first(), filled.first())
        {
            let path = |part: &Option<&Attribute>| match part.filter(|_| !attribute.is_reference())
            {
                Some(sub) => format!("{}.{}", self.path(), sub.name),
                None => self.path(),
            };
            let differing = parts
                .iter()
                .zip(held.iter().zip(filled))
                .filter(|(_, (old, new))| old != new);
            return differing
                .map(|(part, (_, new))| (path(part), typed(part.unwrap_or(attribute), new)))
                .collect();
        }
        let is_absent = filled.is_empty();
        [&mut held, &mut filled]
            .into_iter()
            .for_each(|rows| rows.retain(|row| !is_blank(row)));
        let element = |row: &Vec<String>| match parts.as_slice() {
            [None] => typed(attribute, &row[0]),
            _ => {
                let given = parts
                    .iter()
                    .flatten()
                    .zip(row)
                    .filter(|(_, text)| !text.is_empty());
                given
                    .map(|(sub, text)| (sub.name.clone(), typed(sub, text)))
                    .collect::<Map<_, _>>()
                    .into()
            }
        };
        let value = if filled.is_empty() {
            Json::Null
        } else {
            filled.iter().map(element).collect()
        };
        Vec::from_iter((!is_absent && held != filled).then(|| (self.path(), value)))
    }
}

fn is_blank(row: &[String]) -> bool {
    row.iter().all(String::is_empty)
}

/// Text that is not of the type stays text, for the directory to refuse in its own words.
fn typed(attribute: &Attribute, text: &str) -> Json {
    match attribute.datatype {
        _ if text.is_empty() => Json::Null,
        Datatype::Boolean | Datatype::Integer | Datatype::Decimal => {
            serde_json::from_str(text).unwrap_or_else(|_| json!(text))
        }
        _ => json!(text),
    }
}
