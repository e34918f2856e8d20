//! JSON and XML documents behind one face: paths that read and write them, and templates that carry them.

mod json;
mod template;
mod xml;
mod xpath;

use std::sync::Arc;

use serde_json::Value as Json;

use super::Scalar;
use json::JsonPath;
pub use json::to_json;
pub use template::{Part, Template};
pub use xml::{Element, Vocabulary, escape_xml, is_xml_text};
use xpath::XPath;

#[derive(Debug, Clone, PartialEq)]
pub enum Node {
    Json(Json),
    Xml(Element),
}

#[derive(Debug, Clone)]
pub enum Language {
    Json,
    Xml(Arc<Vocabulary>),
}

#[derive(Debug, Clone)]
pub enum Path {
    Json(JsonPath),
    Xml(XPath),
}

/// The items of a list, and the value within each.
#[derive(Debug, Clone)]
pub struct ListPath {
    pub items: Path,
    pub value: Path,
}

/// What to put at a path.
#[derive(Debug, Clone, Copy)]
pub enum Put<'a> {
    Value(&'a Scalar),
    Node(&'a Node),
    Null,
    Nothing,
}

impl Language {
    pub fn path(&self, text: &str) -> Result<Path, String> {
        match self {
            Self::Json => JsonPath::parse(text.trim()).map(Path::Json),
            Self::Xml(vocabulary) => XPath::parse(text.trim(), vocabulary).map(Path::Xml),
        }
    }

    /// `[*]` marks the items, unless they are the end of the path.
    pub fn list_path(&self, text: &str) -> Result<ListPath, String> {
        let (items, value) = text.split_once("[*]").unwrap_or((text, ""));
        let (items, value) = (
            self.path(items)?,
            self.path(value.trim_start_matches(['.', '/']))?,
        );
        match &items {
            Path::Xml(path) if !path.names_children() => Err(format!(
                "`{text}` must end at elements, directly below the one that holds them"
            )),
            _ => Ok(ListPath { items, value }),
        }
    }

    /// An XML document is read as an element around its root.
    pub fn parse(&self, text: &str) -> Result<Node, String> {
        match self {
            Self::Json => serde_json::from_str(text)
                .map(Node::Json)
                .map_err(|error| format!("it is not JSON: {error}")),
            Self::Xml(_) => Element::parse(text).map(Node::Xml),
        }
    }

    pub fn blank(&self) -> Node {
        match self {
            Self::Json => Node::Json(Json::Object(serde_json::Map::new())),
            Self::Xml(_) => Node::Xml(Element::default()),
        }
    }
}

impl ListPath {
    /// The record within an item, where the path goes on after `[*]`.
    pub fn within(&self, item: Node) -> Node {
        let is_item = match &self.value {
            Path::Json(path) => matches!(path, JsonPath::Steps(steps) if steps.is_empty()),
            Path::Xml(path) => !path.names_children(),
        };
        if is_item {
            None
        } else {
            self.value.items(&item).and_then(|mut inner| inner.pop())
        }
        .unwrap_or(item)
    }
}

impl Path {
    /// Whether it has nothing while something else, such as an error, stands beside where that would be.
    pub fn is_displaced(&self, node: &Node) -> bool {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.is_displaced(json),
            (Self::Xml(path), Node::Xml(element)) => path.is_displaced(element),
            _ => false,
        }
    }

    /// Whether it leads to one place, which can be made if it is missing.
    pub fn is_writable(&self) -> bool {
        match self {
            Self::Json(path) => path.is_writable(),
            Self::Xml(path) => path.is_writable(),
        }
    }

    /// The first single value that it selects. Empty text is none.
    pub fn value(&self, node: &Node) -> Option<Scalar> {
        let value = match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.value(json),
            (Self::Xml(path), Node::Xml(element)) => path.value(element).map(Scalar::Text),
            _ => None,
        };
        value.filter(|value| !matches!(value, Scalar::Text(text) if text.is_empty()))
    }

    /// `None` if not even an empty list is there.
    pub fn items(&self, node: &Node) -> Option<Vec<Node>> {
        Some(match (self, node) {
            (Self::Json(path), Node::Json(json)) => path
                .items(json)?
                .into_iter()
                .cloned()
                .map(Node::Json)
                .collect(),
            (Self::Xml(path), Node::Xml(element)) => path
                .items(element)?
                .into_iter()
                .cloned()
                .map(Node::Xml)
                .collect(),
            _ => return None,
        })
    }

    pub fn put(&self, node: &mut Node, put: Put<'_>) {
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => path.put(json, put),
            (Self::Xml(path), Node::Xml(element)) => path.put(element, put),
            _ => {}
        }
    }

    pub fn put_items(&self, node: &mut Node, items: Vec<Node>) {
        let items = items.into_iter();
        match (self, node) {
            (Self::Json(path), Node::Json(json)) => {
                let items = items.filter_map(|item| {
                    if let Node::Json(item) = item {
                        Some(item)
                    } else {
                        None
                    }
                });
                path.put(json, Put::Node(&Node::Json(items.collect())));
            }
            (Self::Xml(path), Node::Xml(element)) => {
                let items = items.filter_map(|item| {
                    if let Node::Xml(item) = item {
                        Some(item)
                    } else {
                        None
                    }
                });
                path.put_items(element, items.collect());
            }
            _ => {}
        }
    }
}

impl Node {
    /// Drops each top-level member that none of the paths leads into. One that stays, stays whole, since APIs differ on
    /// whether they merge what is nested.
    pub fn keep_only(&mut self, paths: &[&Path]) {
        match self {
            Self::Json(Json::Object(members)) => {
                members.retain(|name, _| {
                    paths
                        .iter()
                        .any(|path| matches!(path, Path::Json(path) if path.enters(name)))
                });
            }
            Self::Json(_) => {}
            Self::Xml(element) => {
                let paths = || {
                    paths.iter().filter_map(|path| {
                        if let Path::Xml(path) = path {
                            Some(path)
                        } else {
                            None
                        }
                    })
                };
                element.retain_children(|child| paths().any(|path| path.enters(child)));
                element
                    .attributes
                    .retain(|(name, _)| paths().any(|path| path.is_attribute(name)));
            }
        }
    }
}

#[cfg(test)]
mod tests;
