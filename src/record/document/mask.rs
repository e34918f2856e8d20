//! Makes a copy of a document that may be shown, with values masked by their place.

use std::collections::HashSet;
use std::ptr;

use serde_json::Value as Json;

use super::xml::{Content, Element};
use super::{Node, Path};
use crate::text::redact::MASK;

/// The addresses of values in one document.
pub(super) type Places = HashSet<*const ()>;

/// The place of a JSON value, of an element's text, or of an attribute's value.
pub(super) fn place_of<T>(value: &T) -> *const () {
    ptr::from_ref(value).cast()
}

/// Some values of a document: the one at `path` or, with `columns`, those in each item there.
#[derive(Debug, Clone)]
pub struct Selection {
    pub path: Path,
    pub columns: Vec<Path>,
}

/// Says which values of a record may be shown. One that neither list selects is masked too, since
/// it may be a password's hash or a token.
#[derive(Debug, Default)]
pub struct RecordMask {
    pub public: Vec<Selection>,
    pub secret: Vec<Selection>,
}

impl RecordMask {
    pub fn apply(&self, node: &Node) -> Node {
        self.split(node).0
    }

    /// The masked copy, and the texts that were masked.
    pub fn split(&self, node: &Node) -> (Node, Vec<String>) {
        let mut masker = Masker::default();
        for selection in &self.public {
            selection.add_places(node, &mut masker.public, &mut masker.labels);
        }
        for selection in &self.secret {
            selection.add_places(node, &mut masker.secret, &mut masker.labels);
        }

        let masked = match node {
            Node::Json(json) => Node::Json(masker.json(json)),
            Node::Xml(element) => Node::Xml(masker.element(element)),
        };
        (masked, masker.hidden)
    }
}

impl Selection {
    /// `labels` gets the values that the paths themselves spell out, as in `[?@.kind=='home']`.
    fn add_places(&self, node: &Node, places: &mut Places, labels: &mut Places) {
        match (&self.path, node) {
            (Path::Json(path), Node::Json(json)) => {
                path.add_places(json, places, labels);
                for item in path.items(json).unwrap_or_default() {
                    for column in self.columns.iter().filter_map(Path::as_json) {
                        column.add_places(item, places, labels);
                    }
                }
            }
            (Path::Xml(path), Node::Xml(element)) => {
                path.add_places(element, places, labels);
                for item in path.items(element).unwrap_or_default() {
                    for column in self.columns.iter().filter_map(Path::as_xml) {
                        column.add_places(item, places, labels);
                    }
                }
            }
            _ => {}
        }
    }
}

#[derive(Default)]
struct Masker {
    public: Places,
    secret: Places,
    labels: Places,
    hidden: Vec<String>,
}

impl Masker {
    fn shows(&self, place: *const ()) -> bool {
        let is_known = self.public.contains(&place) || self.labels.contains(&place);
        is_known && !self.secret.contains(&place)
    }

    fn text(&mut self, place: *const (), text: &str) -> String {
        if self.shows(place) || text.trim().is_empty() {
            return text.to_owned();
        }
        self.hidden.push(text.to_owned());
        MASK.to_owned()
    }

    fn json(&mut self, json: &Json) -> Json {
        let place = place_of(json);
        match json {
            Json::Object(members) => members
                .iter()
                .map(|(name, value)| (name.clone(), self.json(value)))
                .collect(),
            Json::Array(items) => items.iter().map(|item| self.json(item)).collect(),
            Json::String(text) => self.text(place, text).into(),
            Json::Number(_) if !self.shows(place) => MASK.into(),
            Json::Bool(_) if self.secret.contains(&place) => MASK.into(),
            Json::Number(_) | Json::Bool(_) | Json::Null => json.clone(),
        }
    }

    fn element(&mut self, element: &Element) -> Element {
        let mut masked = element.clone();
        for ((name, value), (_, shown)) in element.attributes.iter().zip(&mut masked.attributes) {
            if !name.is_xsi() {
                *shown = self.text(place_of(value), value);
            }
        }
        for (content, shown) in element.content.iter().zip(&mut masked.content) {
            *shown = match content {
                Content::Element(child) => Content::Element(self.element(child)),
                Content::Text(text) => Content::Text(self.text(place_of(element), text)),
            };
        }
        masked
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::record::document::Language;

    fn assert_masked(
        language: &Language,
        public: &[&str],
        secret: &str,
        before: &str,
        after: &str,
    ) {
        let select = |text: &str| {
            let (path, column) = text.split_once(" each ").unzip();
            Selection {
                path: language.path(path.unwrap_or(text)).unwrap(),
                columns: Vec::from_iter(column.map(|column| language.path(column).unwrap())),
            }
        };
        let mask = RecordMask {
            public: public.iter().copied().map(select).collect(),
            secret: vec![select(secret)],
        };
        let masked = mask.apply(&language.parse(before).unwrap());
        assert_eq!(masked, language.parse(after).unwrap());
    }

    #[test]
    fn json_shows_only_what_is_mapped_and_not_secret() {
        assert_masked(
            &Language::Json,
            &["login", "$.pw", "$.f[?@.k=='d'].v", "keys each name"],
            "pw",
            r#"{"login": "a", "pw": "a", "hash": "a", "pin": 1, "on": true, "none": "",
                "f": [{"k": "d", "v": 1}, {"k": "e", "v": 2}], "keys": [{"name": "n", "key": "k"}]}"#,
            r#"{"login": "a", "pw": "***", "hash": "***", "pin": "***", "on": true, "none": "",
                "f": [{"k": "d", "v": 1}, {"k": "***", "v": "***"}], "keys": [{"name": "n", "key": "***"}]}"#,
        );
    }

    #[test]
    fn xml_shows_only_what_is_mapped_and_not_secret() {
        assert_masked(
            &Language::Xml(Arc::default()),
            &["u/@id", "u/login", "u/f[@k='d']"],
            "u/pw",
            "<u id='1' salt='s'><login>a</login><pw>a</pw><f k='d'>1</f><f k='e'>2</f></u>",
            "<u id='1' salt='***'><login>a</login><pw>***</pw><f k='d'>1</f><f k='***'>***</f></u>",
        );
    }
}
