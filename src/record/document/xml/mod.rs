//! An XML tree that can be edited and written out again.
//!
//! It keeps the prefixes that a document came with, because some services depend on them.

mod parse;
mod write;

use indexmap::IndexMap;

pub use write::{escape_xml, is_xml_text};

const XSI_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// The XML settings of one mapping.
#[derive(Debug, Default)]
pub struct XmlOptions {
    /// Namespace URIs by prefix. The empty prefix is the default namespace.
    pub namespaces: IndexMap<String, String>,
    /// Local names, in the order in which new elements are placed among their siblings.
    pub order: Vec<String>,
}

/// The qualified name of an element or attribute. A part that is absent is empty.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Name {
    pub prefix: String,
    pub uri: String,
    pub local: String,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Element {
    pub name: Name,
    pub attributes: Vec<(Name, String)>,
    pub(super) content: Vec<Content>,
    /// The prefixes that appear in attribute values, as in `xsi:type="ns:User"`. They must be
    /// declared when the element is written. The local names are empty.
    value_prefixes: Vec<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Content {
    Element(Element),
    Text(String),
}

impl Content {
    pub(super) fn as_element(&self) -> Option<&Element> {
        match self {
            Self::Element(element) => Some(element),
            Self::Text(_) => None,
        }
    }

    fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Element(_) => None,
        }
    }
}

impl Name {
    pub(super) fn is_xsi(&self) -> bool {
        self.uri == XSI_NAMESPACE
    }

    fn is_xsi_nil(&self) -> bool {
        self.is_xsi() && self.local == "nil"
    }
}

impl Element {
    pub(super) fn renamed(self, name: Name) -> Self {
        Self { name, ..self }
    }

    /// A nameless element with these children.
    pub(super) fn containing(children: impl Iterator<Item = Self>) -> Self {
        Self {
            content: children.map(Content::Element).collect(),
            ..Self::default()
        }
    }

    /// Whether it or any descendant has text other than white space.
    pub fn has_text(&self) -> bool {
        !self.text().trim().is_empty() || self.children().any(Self::has_text)
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        self.content.iter().filter_map(Content::as_element)
    }

    /// Returns the first child with this local name, in any namespace.
    pub fn child(&self, local: &str) -> Option<&Self> {
        self.children().find(|child| child.name.local == local)
    }

    /// Removes all text, and the children that `keep` rejects.
    pub(super) fn retain_children(&mut self, keep: impl Fn(&Self) -> bool) {
        self.content
            .retain(|content| content.as_element().is_some_and(&keep));
    }

    /// Returns the element's own text, without that of its children.
    pub fn text(&self) -> String {
        let text: String = self.content.iter().filter_map(Content::as_text).collect();

        // Text on a line of its own was indented by a pretty-printer, which is not part of it.
        let is_indented = text.starts_with('\n') && text.ends_with([' ', '\t', '\n']);
        if is_indented {
            text.trim().to_owned()
        } else {
            text
        }
    }

    /// Whether `xsi:nil` marks the element as null.
    pub fn is_nil(&self) -> bool {
        self.attributes
            .iter()
            .any(|(name, value)| name.is_xsi_nil() && matches!(value.as_str(), "true" | "1"))
    }

    pub(super) fn clear_nil(&mut self) {
        self.attributes.retain(|(name, _)| !name.is_xsi_nil());
    }

    /// Empties the element and marks it as null.
    pub(super) fn set_nil(&mut self) {
        self.content.clear();
        self.clear_nil();

        let name = Name {
            prefix: "xsi".into(),
            uri: XSI_NAMESPACE.into(),
            local: "nil".into(),
        };
        self.attributes.push((name, "true".into()));
    }
}
