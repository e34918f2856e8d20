//! Reads the properties of a request's or an answer's schema.
//!
//! A YAML document's scalars all arrive as text, so `true` may be either.

use indexmap::IndexMap;
use serde_json::Value as Json;

use crate::onboarding::scaffold::http::records::text_of;

/// Bounds a chain of references, which may be circular.
const MAX_REFERENCES: usize = 8;
/// Bounds the schemas that `allOf` and the like combine into one.
const MAX_PARTS: usize = 32;
const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";

pub type Properties = IndexMap<String, Property>;

/// What a request's body may hold.
#[derive(Clone, Default)]
pub struct Body {
    /// Empty if the document does not say.
    pub properties: Properties,
    /// The one property that holds all the others, as in `{"user": {...}}`.
    pub wrapper: Option<String>,
    pub is_form: bool,
    /// A media type of JSON other than the plain one.
    pub media_type: Option<String>,
    /// It is no object of fields, but a JSON Patch or an upload, for example.
    pub is_unusable: bool,
}

#[derive(Clone, Default)]
pub struct Property {
    pub is_required: bool,
    pub is_read_only: bool,
    pub is_write_only: bool,
    /// Such as `string` or `array`.
    pub kind: String,
    /// Its default, or the only value that it allows.
    pub given_value: Option<String>,
    /// Those of an object, one level down.
    pub properties: Properties,
}

impl Body {
    /// OpenAPI 2 has the body among the `parameters`.
    pub(super) fn of(root: &Json, operation: &Json, parameters: &[&Json]) -> Self {
        let mut body = Self::default();
        let mut schema = &Json::Null;
        for parameter in parameters {
            if parameter["in"] == "body" {
                schema = &parameter["schema"];
            } else if let Some(name) = parameter["name"].as_str()
                && parameter["in"] == "formData"
            {
                let mut property = Property::of(root, parameter, 0);
                property.is_required = is_true(&parameter["required"]);
                body.properties.insert(name.to_owned(), property);
                body.is_form = true;
            }
        }

        if let Some(content) = resolve(root, &operation["requestBody"])["content"].as_object() {
            let usable = content
                .iter()
                .filter_map(|it| Some((preference(it.0)?, it)));
            match usable.min_by_key(|(rank, _)| *rank) {
                Some((_, (media_type, media))) => {
                    schema = &media["schema"];
                    body.is_form = media_type.starts_with(FORM);
                    body.media_type = media_type.contains("+json").then(|| media_type.clone());
                }
                None => body.is_unusable = true,
            }
        }
        body.is_unusable |= resolve(root, schema)["type"] == "array";
        body.properties.extend(properties(root, schema, 1));
        body
    }

    /// Takes a single object for a wrapper, unless records have a field of its name.
    pub fn unwrapped(&self, is_field: impl Fn(&str) -> bool) -> Self {
        match self.properties.first() {
            Some((name, only))
                if self.properties.len() == 1 && !only.properties.is_empty() && !is_field(name) =>
            {
                Self {
                    properties: only.properties.clone(),
                    wrapper: Some(name.clone()),
                    ..self.clone()
                }
            }
            _ => self.clone(),
        }
    }

    /// The properties that a client may send.
    pub fn writable(&self) -> impl Iterator<Item = (&str, &Property)> {
        let writable = self.properties.iter().filter(|(_, it)| !it.is_read_only);
        writable.map(|(name, property)| (name.as_str(), property))
    }

    /// True also if the document lists no properties.
    pub fn accepts(&self, name: &str) -> bool {
        self.properties.is_empty() || self.writable().any(|(writable, _)| writable == name)
    }
}

impl Property {
    fn of(root: &Json, schema: &Json, depth: usize) -> Self {
        let parts = parts(root, schema);
        let keyword = |name: &str| {
            // OpenAPI 3.1 allows keywords beside a reference.
            let mut values = [&schema].into_iter().chain(&parts).map(|part| &part[name]);
            values.find(|value| !value.is_null()).unwrap_or(&Json::Null)
        };
        let only_value = match keyword("enum").as_array().map(Vec::as_slice) {
            Some([only]) => only,
            _ => keyword("const"),
        };
        Self {
            is_required: false,
            is_read_only: is_true(keyword("readOnly")),
            is_write_only: is_true(keyword("writeOnly")),
            kind: keyword("type").as_str().unwrap_or_default().to_owned(),
            given_value: text_of(keyword("default")).or_else(|| text_of(only_value)),
            properties: match depth.checked_sub(1) {
                Some(depth) => properties(root, schema, depth),
                None => Properties::new(),
            },
        }
    }
}

/// The readable properties of the operation's successful answer, and of the objects in it.
pub fn answered_names(root: &Json, operation: &Json) -> Vec<String> {
    let response = resolve(root, &operation["responses"]["200"]);
    let content = response["content"].as_object();
    let media = content.and_then(|content| content.values().next());
    let schema = &media.unwrap_or(response)["schema"];

    let mut names = Vec::new();
    for (name, property) in properties(root, schema, 1) {
        let nested = property
            .properties
            .iter()
            .filter(|(_, it)| !it.is_write_only);
        names.extend(nested.map(|(name, _)| name.clone()));
        names.extend((!property.is_write_only).then_some(name));
    }
    names
}

/// Follows `$ref` within the document. One to another file gives null.
pub fn resolve<'a>(root: &'a Json, mut value: &'a Json) -> &'a Json {
    for _ in 0..MAX_REFERENCES {
        let Some(reference) = value["$ref"].as_str() else {
            return value;
        };
        let target = reference.strip_prefix('#').and_then(|it| root.pointer(it));
        value = target.unwrap_or(&Json::Null);
    }
    &Json::Null
}

/// `depth` is how many further levels of objects are read.
fn properties(root: &Json, schema: &Json, depth: usize) -> Properties {
    let parts = parts(root, schema);
    let required = parts.iter().filter_map(|part| part["required"].as_array());
    let required = Vec::from_iter(required.flatten().filter_map(Json::as_str));

    let mut properties = Properties::new();
    let listed = parts
        .iter()
        .filter_map(|part| part["properties"].as_object());
    for (name, schema) in listed.flatten() {
        let mut property = Property::of(root, schema, depth);
        property.is_required = required.contains(&name.as_str());
        properties.insert(name.clone(), property);
    }
    properties
}

/// The schema, all that its `allOf` lists, and the first choice of a `oneOf` or `anyOf`.
fn parts<'a>(root: &'a Json, schema: &'a Json) -> Vec<&'a Json> {
    let mut parts = vec![resolve(root, schema)];
    let mut next = 0;
    while let Some(&part) = parts.get(next).filter(|_| next < MAX_PARTS) {
        next += 1;
        let all = part["allOf"].as_array().into_iter().flatten();
        let choices = [&part["oneOf"][0], &part["anyOf"][0]];
        let found = all.chain(choices).map(|it| resolve(root, it));
        parts.extend(found.filter(|it| !it.is_null()).take(MAX_PARTS));
    }
    parts
}

/// Lower is better. `None` for a media type that a mapping cannot send.
fn preference(media_type: &str) -> Option<u8> {
    if media_type.starts_with("application/json-patch") {
        None
    } else if media_type.starts_with(JSON) || media_type == "*/*" {
        Some(0)
    } else if media_type.contains("+json") {
        Some(1)
    } else {
        media_type.starts_with(FORM).then_some(2)
    }
}

fn is_true(value: &Json) -> bool {
    *value == true || *value == "true"
}
