//! Parses XML text into an [`Element`].

use roxmltree::{Document, NS_XML_URI, Node, NodeType};

use super::{Content, Element, Name};

/// Keeps the parser, and every recursive walk of the tree, well inside the stack.
const MAX_DEPTH: usize = 64;

/// What follows the `<` of a comment, a CDATA section and a processing instruction, and what ends
/// each. Anything in between that looks like a tag is not one.
const NON_TAGS: [(&str, &str); 3] = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];

impl Element {
    /// Parses a document into a nameless element that contains its root. A DTD is refused.
    pub fn parse(text: &str) -> Result<Self, String> {
        if is_too_deep(text) {
            return Err(format!("its elements nest deeper than {MAX_DEPTH}"));
        }

        let document = Document::parse(text.trim_start())
            .map_err(|error| format!("it is not XML: {error}"))?;
        Ok(Self::from_node(document.root()))
    }

    fn from_node(node: Node<'_, '_>) -> Self {
        let attributes = node
            .attributes()
            .map(|attribute| (attribute_name(node, &attribute), attribute.value().into()));
        let value_prefixes = node
            .attributes()
            .filter_map(|attribute| value_prefix(node, attribute.value()));
        let content = node.children().filter_map(|child| match child.node_type() {
            NodeType::Element => Some(Content::Element(Self::from_node(child))),
            NodeType::Text => child.text().map(|text| Content::Text(text.to_owned())),
            _ => None,
        });

        Self {
            name: element_name(node),
            attributes: attributes.collect(),
            content: content.collect(),
            value_prefixes: value_prefixes.collect(),
        }
    }
}

fn element_name(node: Node<'_, '_>) -> Name {
    let tag = node.tag_name();
    // `None` sorts first, so the default namespace wins over any prefix.
    let prefix = prefixes_for(node, tag.namespace()).min().flatten();
    qualified_name(prefix, tag.namespace(), tag.name())
}

fn attribute_name(node: Node<'_, '_>, attribute: &roxmltree::Attribute<'_, '_>) -> Name {
    // The default namespace does not apply to attributes.
    let prefix = prefixes_for(node, attribute.namespace()).flatten().min();
    qualified_name(prefix, attribute.namespace(), attribute.name())
}

/// Lists the prefixes that are bound to a namespace at this node. `None` is the default namespace.
/// The parser resolves prefixes to URIs, so this is how they are recovered.
fn prefixes_for<'a>(
    node: Node<'a, '_>,
    uri: Option<&str>,
) -> impl Iterator<Item = Option<&'a str>> {
    node.namespaces()
        .filter(move |namespace| Some(namespace.uri()) == uri)
        .map(|namespace| namespace.name())
}

fn qualified_name(prefix: Option<&str>, uri: Option<&str>, local: &str) -> Name {
    let prefix = match uri {
        // This prefix is always bound, without a declaration.
        Some(NS_XML_URI) => "xml",
        _ => prefix.unwrap_or_default(),
    };
    Name {
        prefix: prefix.into(),
        uri: uri.unwrap_or_default().into(),
        local: local.into(),
    }
}

/// Returns the prefix and namespace of an attribute value that is a qualified name.
fn value_prefix(node: Node<'_, '_>, value: &str) -> Option<Name> {
    let (prefix, _) = value.split_once(':')?;
    let uri = node.lookup_namespace_uri(Some(prefix))?;
    Some(Name {
        prefix: prefix.into(),
        uri: uri.into(),
        local: String::new(),
    })
}

/// Measures the nesting without recursion. The parser recurses, so this has to run before it.
fn is_too_deep(mut text: &str) -> bool {
    let mut depth = 0_usize;
    while let Some((_, markup)) = text.split_once('<') {
        if let Some(rest) = skip_non_tag(markup) {
            text = rest;
            continue;
        }

        let (tag, rest) = markup.split_at(tag_length(markup));
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        text = rest;
    }
    false
}

/// If the text after a `<` starts one of [`NON_TAGS`], returns what follows its end.
fn skip_non_tag(markup: &str) -> Option<&str> {
    for (start, end) in NON_TAGS {
        if let Some(inside) = markup.strip_prefix(start) {
            return Some(inside.split_once(end).map_or("", |(_, rest)| rest));
        }
    }
    None
}

/// Returns the number of bytes before the first `>` that is outside quotes.
fn tag_length(markup: &str) -> usize {
    let mut open_quote = None;
    for (index, c) in markup.char_indices() {
        match (open_quote, c) {
            (None, '>') => return index,
            (None, '"' | '\'') => open_quote = Some(c),
            (Some(quote), _) if c == quote => open_quote = None,
            _ => {}
        }
    }
    markup.len()
}
