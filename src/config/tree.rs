//! Parses YAML into a tree that records positions. No other file uses the YAML parser.

use std::collections::HashMap;

use granit_parser::{Event, Marker, Parser, ScalarStyle};

use super::{Diagnostic, Position};

const MAX_DEPTH: usize = 64;
/// The most nodes that all the aliases in a file may expand to.
const MAX_ALIAS_NODES: usize = 200_000;
/// The parser's anchor id for a node that has no anchor.
const NO_ANCHOR: usize = 0;

#[derive(Debug, Clone)]
pub struct Node {
    pub position: Position,
    pub content: Content,
}

#[derive(Debug, Clone)]
pub enum Content {
    Scalar {
        text: String,
        quoted: bool,
    },
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
    /// A value whose variables could not be expanded. The problem has already been reported.
    Invalid,
}

impl Node {
    /// Returns the text of a scalar.
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        match &self.content {
            Content::Scalar { text, quoted } => {
                !quoted && matches!(text.as_str(), "" | "~" | "null")
            }
            _ => false,
        }
    }

    /// Whether this node, or any node below it, is [`Content::Invalid`].
    pub fn contains_invalid(&self) -> bool {
        matches!(self.content, Content::Invalid) || self.children().any(Self::contains_invalid)
    }

    /// Returns the text of every scalar in the subtree, except for map keys.
    pub fn scalar_values(&self) -> Vec<String> {
        match self.text() {
            Some(text) => vec![text.to_owned()],
            None => self.children().flat_map(Self::scalar_values).collect(),
        }
    }

    /// Returns the items of a list, or the values of a map.
    fn children(&self) -> impl Iterator<Item = &Self> {
        let items = match &self.content {
            Content::List(items) => items.as_slice(),
            _ => &[],
        };
        let values = self.entries().iter().map(|(_, value)| value);
        items.iter().chain(values)
    }

    fn entries(&self) -> &[(Self, Self)] {
        match &self.content {
            Content::Map(entries) => entries,
            _ => &[],
        }
    }

    /// Counts the nodes in the subtree, including map keys.
    fn size(&self) -> usize {
        let keys = self.entries().len();
        1 + keys + self.children().map(Self::size).sum::<usize>()
    }

    fn depth(&self) -> usize {
        1 + self.children().map(Self::depth).max().unwrap_or(0)
    }
}

/// Parses a file, which must contain exactly one YAML document.
pub fn parse(text: &str) -> Result<Node, Diagnostic> {
    let events = Parser::new_from_str(text).map(|parsed| match parsed {
        Ok((event, span)) => Ok((event, position_of(&span.start))),
        Err(error) => Err(find_no_break_space(text).unwrap_or_else(|| {
            let message = format!("not valid YAML: {}", error.info());
            (position_of(error.marker()), message)
        })),
    });
    let mut builder = TreeBuilder {
        events,
        anchors: HashMap::new(),
        alias_nodes: 0,
    };

    let Some(root) = builder.next_node(0)? else {
        let message = "the file is empty; it starts with `version: 1`";
        return Err((Position::START, message.to_owned()));
    };
    if let Some(second) = builder.next_node(0)?
        && !second.is_null()
    {
        return Err((second.position, "a file holds one YAML document".to_owned()));
    }
    Ok(root)
}

/// Finds a no-break space where YAML needs a plain one. The two look the same, so the parser's own
/// error would not help.
fn find_no_break_space(text: &str) -> Option<Diagnostic> {
    let offset = text.find(":\u{A0}").or_else(|| text.find("\n\u{A0}"))?;
    let message = "not valid YAML: this is a no-break space; type a plain one";
    Some((Position::after(&text[..=offset]), message.to_owned()))
}

fn position_of(marker: &Marker) -> Position {
    Position {
        line: marker.line(),
        column: marker.col() + 1,
    }
}

/// Builds nodes from the parser's events.
struct TreeBuilder<I> {
    events: I,
    /// The anchored nodes so far, by the parser's anchor id.
    anchors: HashMap<usize, Node>,
    /// The number of nodes that aliases have expanded to so far.
    alias_nodes: usize,
}

impl<'a, I: Iterator<Item = Result<(Event<'a>, Position), Diagnostic>>> TreeBuilder<I> {
    /// Builds the next node. Returns `None` at the end of the enclosing collection, or of the file.
    fn next_node(&mut self, depth: usize) -> Result<Option<Node>, Diagnostic> {
        while let Some((event, position)) = self.events.next().transpose()? {
            if depth > MAX_DEPTH {
                let message = format!("nested more than {MAX_DEPTH} levels deep");
                return Err((position, message));
            }

            let (content, anchor_id) = match event {
                Event::Scalar {
                    value,
                    style,
                    anchor_id,
                    ..
                } => {
                    let text = value.into_owned();
                    let quoted = !matches!(style, ScalarStyle::Plain { .. });
                    (Content::Scalar { text, quoted }, anchor_id)
                }
                Event::SequenceStart { anchor_id, .. } => (self.build_list(depth + 1)?, anchor_id),
                Event::MappingStart { anchor_id, .. } => (self.build_map(depth + 1)?, anchor_id),
                Event::Alias { anchor_id, .. } => {
                    return self.expand_alias(anchor_id, position, depth).map(Some);
                }
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } | Event::StreamEnd { .. } => {
                    break;
                }
                _ => continue,
            };

            let node = Node { position, content };
            if anchor_id != NO_ANCHOR {
                self.anchors.insert(anchor_id, node.clone());
            }
            return Ok(Some(node));
        }
        Ok(None)
    }

    fn build_list(&mut self, depth: usize) -> Result<Content, Diagnostic> {
        let mut items = Vec::new();
        while let Some(item) = self.next_node(depth)? {
            items.push(item);
        }
        Ok(Content::List(items))
    }

    fn build_map(&mut self, depth: usize) -> Result<Content, Diagnostic> {
        let mut entries: Vec<(Node, Node)> = Vec::new();
        while let Some(key) = self.next_node(depth)? {
            let Some(name) = key.text() else {
                return Err((key.position, "a key must be plain text".to_owned()));
            };
            if let Some((first, _)) = entries.iter().find(|(other, _)| other.text() == Some(name)) {
                let message = format!("`{name}` is already set on line {}", first.position.line);
                return Err((key.position, message));
            }

            let Some(value) = self.next_node(depth)? else {
                return Err((key.position, format!("`{name}` has no value")));
            };
            entries.push((key, value));
        }
        Ok(Content::Map(entries))
    }

    fn expand_alias(
        &mut self,
        anchor_id: usize,
        position: Position,
        depth: usize,
    ) -> Result<Node, Diagnostic> {
        // The parser rejects an unknown anchor, so a missing one belongs to a node that is still
        // being built.
        let Some(node) = self.anchors.get(&anchor_id) else {
            return Err((position, "an alias cannot refer to itself".to_owned()));
        };

        self.alias_nodes += node.size();
        if self.alias_nodes > MAX_ALIAS_NODES || depth + node.depth() > MAX_DEPTH {
            return Err((position, "aliases expand to too much".to_owned()));
        }
        Ok(node.clone())
    }
}
