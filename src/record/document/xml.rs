//! An XML tree that can be changed and written again with its prefixes, since some services depend on those.

use std::fmt::Write;

use indexmap::IndexMap;

/// Keeps the parser, and every walk of the tree, well inside the stack.
const MAX_DEPTH: usize = 64;
const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// The names that one mapping uses.
#[derive(Debug, Default)]
pub struct Vocabulary {
    /// By prefix. The empty one is for elements that have none.
    pub namespaces: IndexMap<String, String>,
    /// Local names, in the order in which new elements stand among their siblings.
    pub order: Vec<String>,
}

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
    /// Prefixes that attribute values use, as `xsi:type` does.
    mentioned: Vec<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Content {
    Element(Element),
    Text(String),
}

/// XML 1.0 has no way to write most control characters.
pub fn is_xml_text(text: &str) -> bool {
    text.chars()
        .all(|letter| matches!(letter, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..))
}

/// Good for content and for attribute values in either kind of quotes.
pub fn escape_xml(text: &str, out: &mut String) {
    for letter in text.chars() {
        let _ = match letter {
            '&' => out.write_str("&amp;"),
            '<' => out.write_str("&lt;"),
            '>' => out.write_str("&gt;"),
            '"' | '\'' | '\t' | '\n' | '\r' => write!(out, "&#{};", u32::from(letter)),
            _ => out.write_char(letter),
        };
    }
}

impl Vocabulary {
    /// As attributes, each after a space.
    pub fn declarations(&self) -> String {
        let mut out = String::new();
        self.namespaces
            .iter()
            .for_each(|(prefix, uri)| declare(prefix, uri, &mut out));
        out
    }
}

fn declare(prefix: &str, uri: &str, out: &mut String) {
    out.extend([
        " xmlns",
        if prefix.is_empty() { "" } else { ":" },
        prefix,
        "=\"",
    ]);
    escape_xml(uri, out);
    out.push('"');
}

impl Name {
    fn write(&self, out: &mut String) {
        out.extend([
            self.prefix.as_str(),
            if self.prefix.is_empty() { "" } else { ":" },
            &self.local,
        ]);
    }
}

impl Element {
    pub(super) fn renamed(self, name: Name) -> Self {
        Self { name, ..self }
    }

    /// Gives a nameless element around the root. A DTD is refused.
    pub fn parse(text: &str) -> Result<Self, String> {
        if is_too_deep(text) {
            return Err(format!("its elements nest deeper than {MAX_DEPTH}"));
        }
        let document = roxmltree::Document::parse(text.trim_start())
            .map_err(|error| format!("it is not XML: {error}"))?;
        Ok(Self::of(document.root()))
    }

    fn of(node: roxmltree::Node<'_, '_>) -> Self {
        let name = |uri: Option<&str>, local: &str, is_attribute: bool| {
            let bound = node
                .namespaces()
                .filter(|bound| Some(bound.uri()) == uri)
                .map(|bound| bound.name());
            let prefix = match uri {
                Some(roxmltree::NS_XML_URI) => Some("xml"),
                _ => bound
                    .filter(|prefix| prefix.is_some() || !is_attribute)
                    .min()
                    .flatten(),
            };
            Name {
                prefix: prefix.unwrap_or_default().into(),
                uri: uri.unwrap_or_default().into(),
                local: local.into(),
            }
        };
        let mentioned = node.attributes().filter_map(|attribute| {
            let (prefix, _) = attribute.value().split_once(':')?;
            Some(Name {
                prefix: prefix.into(),
                uri: node.lookup_namespace_uri(Some(prefix))?.into(),
                local: String::new(),
            })
        });
        let content = node.children().filter_map(|child| match child.node_type() {
            roxmltree::NodeType::Element => Some(Content::Element(Self::of(child))),
            roxmltree::NodeType::Text => child.text().map(|text| Content::Text(text.to_owned())),
            _ => None,
        });
        Self {
            name: name(node.tag_name().namespace(), node.tag_name().name(), false),
            attributes: node
                .attributes()
                .map(|it| (name(it.namespace(), it.name(), true), it.value().into()))
                .collect(),
            content: content.collect(),
            mentioned: mentioned.collect(),
        }
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        self.content.iter().filter_map(|content| {
            if let Content::Element(child) = content {
                Some(child)
            } else {
                None
            }
        })
    }

    pub fn child(&self, local: &str) -> Option<&Self> {
        self.children().find(|child| child.name.local == local)
    }

    pub(super) fn retain_children(&mut self, keep: impl Fn(&Self) -> bool) {
        self.content
            .retain(|content| matches!(content, Content::Element(child) if keep(child)));
    }

    /// Its own text. A line break at the start marks indentation, which is no part of the value.
    pub fn text(&self) -> String {
        let texts = self.content.iter().filter_map(|it| {
            if let Content::Text(text) = it {
                Some(text.as_str())
            } else {
                None
            }
        });
        let text: String = texts.collect();
        if text.starts_with('\n') && text.ends_with([' ', '\t', '\n']) {
            text.trim().to_owned()
        } else {
            text
        }
    }

    pub fn is_nil(&self) -> bool {
        self.attributes
            .iter()
            .any(|(name, value)| is_nil(name) && matches!(value.as_str(), "true" | "1"))
    }

    pub(super) fn set_nil(&mut self, nil: bool) {
        self.attributes.retain(|(name, _)| !is_nil(name));
        if nil {
            self.attributes.push((
                Name {
                    prefix: "xsi".into(),
                    uri: XSI.into(),
                    local: "nil".into(),
                },
                "true".into(),
            ));
        }
    }

    /// Its content, declaring every namespace that it uses, so that it can be put anywhere.
    pub fn write_content(&self, out: &mut String) {
        self.write_within(&mut Vec::new(), out);
    }

    fn write_within<'a>(&'a self, scope: &mut Vec<&'a Name>, out: &mut String) {
        for content in &self.content {
            match content {
                Content::Text(text) => escape_xml(text, out),
                Content::Element(child) => child.write(scope, out),
            }
        }
    }

    fn write<'a>(&'a self, scope: &mut Vec<&'a Name>, out: &mut String) {
        let outer = scope.len();
        out.push('<');
        self.name.write(out);
        let of_attributes = self
            .attributes
            .iter()
            .map(|(name, _)| name)
            .filter(|name| !name.prefix.is_empty());
        for name in [&self.name]
            .into_iter()
            .chain(of_attributes)
            .chain(&self.mentioned)
        {
            let bound = scope.iter().rposition(|bound| bound.prefix == name.prefix);
            if name.prefix != "xml"
                && bound.is_none_or(|at| at < outer && scope[at].uri != name.uri)
            {
                declare(&name.prefix, &name.uri, out);
                scope.push(name);
            }
        }
        for (name, value) in &self.attributes {
            out.push(' ');
            name.write(out);
            out.push_str("=\"");
            escape_xml(value, out);
            out.push('"');
        }
        out.push('>');
        self.write_within(scope, out);
        out.push_str("</");
        self.name.write(out);
        out.push('>');
        scope.truncate(outer);
    }
}

fn is_nil(attribute: &Name) -> bool {
    attribute.uri == XSI && attribute.local == "nil"
}

/// The parser recurses, so this is found out before it runs.
fn is_too_deep(mut text: &str) -> bool {
    let mut depth = 0_usize;
    while let Some((_, rest)) = text.split_once('<') {
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        if let Some((inside, end)) = opaque
            .into_iter()
            .find_map(|(start, end)| Some((rest.strip_prefix(start)?, end)))
        {
            text = inside.split_once(end).map_or("", |(_, after)| after);
            continue;
        }
        let mut quote = None;
        let end = rest.find(|letter| {
            if matches!(letter, '"' | '\'') && quote.is_none_or(|open| open == letter) {
                quote = quote.xor(Some(letter));
            }
            letter == '>' && quote.is_none()
        });
        let (tag, after) = rest.split_at(end.unwrap_or(rest.len()));
        depth = if tag.starts_with('/') {
            depth.saturating_sub(1)
        } else {
            depth + usize::from(!tag.ends_with('/'))
        };
        if depth > MAX_DEPTH {
            return true;
        }
        text = after;
    }
    false
}
