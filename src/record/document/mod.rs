//! One interface to JSON and XML documents: paths that read and write them, and templates that
//! produce them.

mod json;
mod mask;
mod template;
mod xml;
mod xpath;

use std::sync::Arc;

use serde_json::Value as Json;

use super::Scalar;
use json::JsonPath;
pub use json::to_json;
pub use mask::{RecordMask, Selection};
pub use template::{Filter, Part, Template};
pub use xml::{Element, XmlOptions, escape_xml, is_xml_text};
use xpath::XPath;

/// A document, or a part of one.
#[derive(Debug, Clone, PartialEq)]
pub enum Node {
    Json(Json),
    Xml(Element),
}

/// The format of an API's documents.
#[derive(Debug, Clone)]
pub enum Language {
    Json,
    Xml(Arc<XmlOptions>),
}

/// A JSONPath or an XPath. It selects nothing in a node of the other language.
#[derive(Debug, Clone)]
pub enum Path {
    Json(JsonPath),
    Xml(XPath),
}

/// A path through a list, split at its `[*]`.
#[derive(Debug, Clone)]
pub struct ListPath {
    /// Selects the items of the list.
    pub items: Path,
    /// Selects the value within one item.
    pub value: Path,
}

/// A list item that a path goes through.
#[derive(Debug, Clone)]
pub struct Item {
    path: Path,
    /// It is selected by a label, rather than by its position.
    pub is_labelled: bool,
}

/// What to write at a path.
#[derive(Debug, Clone, Copy)]
pub enum Put<'a> {
    Value(&'a Scalar),
    Node(&'a Node),
    /// JSON `null`, or an XML element marked `xsi:nil`.
    Null,
    /// Removes whatever is there.
    Remove,
}

impl Language {
    /// Parses a path in this language.
    pub fn path(&self, text: &str) -> Result<Path, String> {
        match self {
            Self::Json => JsonPath::parse(text.trim()).map(Path::Json),
            Self::Xml(vocabulary) => XPath::parse(text.trim(), vocabulary).map(Path::Xml),
        }
    }

    /// Parses a path to a list. `[*]` marks the items, and may be left out at the end of the path.
    pub fn list_path(&self, text: &str) -> Result<ListPath, String> {
        let (items, value) = text.split_once("[*]").unwrap_or((text, ""));
        let items = self.path(items)?;
        let value = self.path(value.trim_start_matches(['.', '/']))?;

        if let Path::Xml(path) = &items
            && !path.ends_at_child_elements()
        {
            return Err(format!(
                "`{text}` must end at elements, directly below the one that holds them"
            ));
        }
        Ok(ListPath { items, value })
    }

    /// Parses a document. For XML, the result is a nameless element that contains the root.
    pub fn parse(&self, text: &str) -> Result<Node, String> {
        match self {
            Self::Json => serde_json::from_str(text)
                .map(Node::Json)
                .map_err(|error| format!("it is not JSON: {error}")),
            Self::Xml(_) => Element::parse(text).map(Node::Xml),
        }
    }

    /// Returns an empty object or element.
    pub fn empty_node(&self) -> Node {
        match self {
            Self::Json => Node::Json(Json::Object(serde_json::Map::new())),
            Self::Xml(_) => Node::Xml(Element::default()),
        }
    }
}

impl ListPath {
    /// Returns the record inside an item, if the path continues after `[*]` and finds one.
    /// Otherwise the item itself is the record.
    pub fn record_in(&self, item: Node) -> Node {
        let continues = match &self.value {
            Path::Json(path) => !path.is_root(),
            Path::Xml(path) => path.ends_at_child_elements(),
        };
        if !continues {
            return item;
        }

        let record = self.value.items(&item).and_then(|mut found| found.pop());
        record.unwrap_or(item)
    }
}

impl Path {
    /// Whether the path finds nothing, while its parent holds something else, such as an error.
    /// This tells a failure from an empty list.
    pub fn is_displaced(&self, node: &Node) -> bool {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.is_displaced(json),
            (Self::Xml(path), Node::Xml(element)) => path.is_displaced(element),
            _ => false,
        }
    }

    /// Whether the path leads to a single place, which can be created if it is missing.
    pub fn is_writable(&self) -> bool {
        match self {
            Self::Json(path) => path.is_writable(),
            Self::Xml(path) => path.is_writable(),
        }
    }

    /// Returns the first scalar that the path selects. Empty text counts as no value.
    pub fn value(&self, node: &Node) -> Option<Scalar> {
        let value = match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.value(json),
            (Self::Xml(path), Node::Xml(element)) => path.value(element).map(Scalar::Text),
            _ => None,
        };
        value.filter(|value| !matches!(value, Scalar::Text(text) if text.is_empty()))
    }

    /// Returns the first node that the path selects, whatever its type.
    pub fn node(&self, node: &Node) -> Option<Node> {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.node(json).cloned().map(Node::Json),
            (Self::Xml(path), Node::Xml(element)) => path.node(element).cloned().map(Node::Xml),
            _ => None,
        }
    }

    /// The path as far as the last list item that it goes through, by a label or a position.
    pub fn item(&self) -> Option<Item> {
        let (path, is_labelled) = match self {
            Self::Json(path) => path.item().map(|(path, it)| (Self::Json(path), it))?,
            Self::Xml(path) => path.item().map(|(path, it)| (Self::Xml(path), it))?,
        };
        Some(Item { path, is_labelled })
    }

    /// Returns the items of the list at the path, or `None` if not even an empty list is there.
    pub fn items(&self, node: &Node) -> Option<Vec<Node>> {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => {
                let items = path.items(json)?;
                Some(items.into_iter().cloned().map(Node::Json).collect())
            }
            (Self::Xml(path), Node::Xml(element)) => {
                let items = path.items(element)?;
                Some(items.into_iter().cloned().map(Node::Xml).collect())
            }
            _ => None,
        }
    }

    /// Writes at the path, and creates any parents that are missing.
    pub fn put(&self, node: &mut Node, put: Put<'_>) {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.put(json, put),
            (Self::Xml(path), Node::Xml(element)) => path.put(element, put),
            _ => {}
        }
    }

    /// Replaces the list at the path.
    pub fn put_items(&self, node: &mut Node, items: Vec<Node>) {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => {
                let items = items.into_iter().filter_map(Node::into_json).collect();
                path.put_items(json, items);
            }
            (Self::Xml(path), Node::Xml(element)) => {
                let elements = items.into_iter().filter_map(Node::into_xml).collect();
                path.put_items(element, elements);
            }
            _ => {}
        }
    }

    fn as_json(&self) -> Option<&JsonPath> {
        match self {
            Self::Json(path) => Some(path),
            Self::Xml(_) => None,
        }
    }

    fn as_xml(&self) -> Option<&XPath> {
        match self {
            Self::Xml(path) => Some(path),
            Self::Json(_) => None,
        }
    }
}

impl Item {
    /// Whether the first such item has text apart from its label. Numbers and booleans do not
    /// count, since they are mostly an item's own id, times and flags.
    pub fn has_text(&self, node: &Node) -> bool {
        match (&self.path, node) {
            (Path::Json(path), Node::Json(json)) => path.has_text_beside_label(json),
            (Path::Xml(path), Node::Xml(element)) => path.has_text_beside_label(element),
            _ => false,
        }
    }

    /// Removes the first such item.
    pub fn remove(&self, node: &mut Node) {
        if !self.is_labelled {
            return self.path.put(node, Put::Remove);
        }
        if let Some(items) = self.path.items(node) {
            self.path
                .put_items(node, items.into_iter().skip(1).collect());
        }
    }
}

impl Node {
    /// One node for a list: an array, or a nameless element that contains the items.
    pub fn list(language: &Language, items: Vec<Self>) -> Self {
        let items = items.into_iter();
        match language {
            Language::Json => Self::Json(items.filter_map(Self::into_json).collect()),
            Language::Xml(_) => Self::Xml(Element::containing(items.filter_map(Self::into_xml))),
        }
    }

    /// The texts of a list's items. `None` unless this is a list of plain values.
    pub fn texts(&self) -> Option<Vec<String>> {
        let text_of = |item: &Json| match item {
            Json::String(text) => Some(text.clone()),
            Json::Number(_) | Json::Bool(_) => Some(item.to_string()),
            Json::Null | Json::Array(_) | Json::Object(_) => None,
        };
        match self {
            Self::Json(Json::Array(items)) => items.iter().map(text_of).collect(),
            Self::Json(_) => None,
            Self::Xml(element) => element
                .children()
                .map(|item| item.children().next().is_none().then(|| item.text()))
                .collect(),
        }
    }

    /// Removes each top-level member that none of the paths leads into. The other members are kept
    /// whole, because APIs differ on whether they merge nested values.
    pub fn keep_only(&mut self, paths: &[&Path]) {
        match self {
            Self::Json(Json::Object(members)) => {
                let paths = || paths.iter().filter_map(|path| path.as_json());
                members.retain(|name, _| paths().any(|path| path.starts_at(name)));
            }
            Self::Json(_) => {}
            Self::Xml(element) => {
                let paths = || paths.iter().filter_map(|path| path.as_xml());
                element.retain_children(|child| paths().any(|path| path.starts_at(child)));
                element
                    .attributes
                    .retain(|(name, _)| paths().any(|path| path.is_root_attribute(name)));
            }
        }
    }

    fn into_json(self) -> Option<Json> {
        match self {
            Self::Json(json) => Some(json),
            Self::Xml(_) => None,
        }
    }

    fn into_xml(self) -> Option<Element> {
        match self {
            Self::Xml(element) => Some(element),
            Self::Json(_) => None,
        }
    }
}

#[cfg(test)]
mod tests;
