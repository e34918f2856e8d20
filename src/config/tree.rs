//! YAML text to a tree that remembers positions. The only file that knows the parser.

use std::collections::HashMap;

use granit_parser::{Event, Marker, Parser, ScalarStyle};

use super::{Diagnostic, Position};

const MAX_DEPTH: usize = 64;
/// Bounds what aliases can expand to.
const MAX_NODES: usize = 200_000;

#[derive(Debug, Clone)]
pub struct Node {
    pub place: Position,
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
    /// A value that could not be had. Its problem is already reported.
    Broken,
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    /// Whether nothing in it is broken.
    pub fn is_sound(&self) -> bool {
        match &self.content {
            Content::Scalar { .. } => true,
            Content::List(items) => items.iter().all(Self::is_sound),
            Content::Map(entries) => entries.iter().all(|(_, value)| value.is_sound()),
            Content::Broken => false,
        }
    }

    pub fn texts(&self) -> Vec<String> {
        match &self.content {
            Content::Scalar { text, .. } => vec![text.clone()],
            Content::List(items) => items.iter().flat_map(Self::texts).collect(),
            Content::Map(entries) => entries
                .iter()
                .flat_map(|(_, value)| value.texts())
                .collect(),
            Content::Broken => Vec::new(),
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.content, Content::Scalar { text, quoted: false } if matches!(text.as_str(), "" | "~" | "null"))
    }

    fn size(&self) -> usize {
        1 + match &self.content {
            Content::Scalar { .. } | Content::Broken => 0,
            Content::List(items) => items.iter().map(Self::size).sum(),
            Content::Map(entries) => entries.iter().map(|(_, value)| 1 + value.size()).sum(),
        }
    }

    fn depth(&self) -> usize {
        1 + match &self.content {
            Content::Scalar { .. } | Content::Broken => 0,
            Content::List(items) => items.iter().map(Self::depth).max().unwrap_or(0),
            Content::Map(entries) => entries
                .iter()
                .map(|(_, value)| value.depth())
                .max()
                .unwrap_or(0),
        }
    }
}

pub fn parse(text: &str) -> Result<Node, Diagnostic> {
    let events = Parser::new_from_str(text).map(|parsed| match parsed {
        Ok((event, span)) => Ok((event, place(&span.start))),
        Err(error) => Err(
            match text.find(":\u{A0}").or_else(|| text.find("\n\u{A0}")) {
                Some(at) => (
                    Position::after(&text[..=at]),
                    "not valid YAML: this is a no-break space; type a plain one".to_owned(),
                ),
                None => (
                    place(error.marker()),
                    format!("not valid YAML: {}", error.info()),
                ),
            },
        ),
    });
    let mut builder = Builder {
        events,
        anchors: HashMap::new(),
        expanded: 0,
    };
    let root = builder.node(0)?.ok_or((
        Position::START,
        "the file is empty; it starts with `version: 1`".to_owned(),
    ))?;
    match builder.node(0)? {
        Some(second) if !second.is_null() => {
            Err((second.place, "a file holds one YAML document".to_owned()))
        }
        _ => Ok(root),
    }
}

fn place(marker: &Marker) -> Position {
    Position {
        line: marker.line(),
        column: marker.col() + 1,
    }
}

struct Builder<I> {
    events: I,
    anchors: HashMap<usize, Node>,
    expanded: usize,
}

impl<'a, I: Iterator<Item = Result<(Event<'a>, Position), Diagnostic>>> Builder<I> {
    /// The next node, or `None` at the end of the enclosing collection.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Diagnostic> {
        while let Some((event, place)) = self.events.next().transpose()? {
            if depth > MAX_DEPTH {
                return Err((place, format!("nested more than {MAX_DEPTH} levels deep")));
            }
            let (content, anchor) = match event {
                Event::Scalar {
                    value,
                    style,
                    anchor_id,
                    ..
                } => (
                    Content::Scalar {
                        text: value.into_owned(),
                        quoted: !matches!(style, ScalarStyle::Plain { .. }),
                    },
                    anchor_id,
                ),
                Event::SequenceStart { anchor_id, .. } => (self.list(depth + 1)?, anchor_id),
                Event::MappingStart { anchor_id, .. } => (self.map(depth + 1)?, anchor_id),
                Event::Alias { anchor_id, .. } => {
                    return self.alias(anchor_id, place, depth).map(Some);
                }
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } | Event::StreamEnd { .. } => {
                    break;
                }
                _ => continue,
            };
            let node = Node { place, content };
            if anchor != 0 {
                self.anchors.insert(anchor, node.clone());
            }
            return Ok(Some(node));
        }
        Ok(None)
    }

    fn list(&mut self, depth: usize) -> Result<Content, Diagnostic> {
        std::iter::from_fn(|| self.node(depth).transpose())
            .collect::<Result<_, _>>()
            .map(Content::List)
    }

    fn map(&mut self, depth: usize) -> Result<Content, Diagnostic> {
        let mut entries: Vec<(Node, Node)> = Vec::new();
        while let Some(key) = self.node(depth)? {
            let name = key
                .text()
                .ok_or((key.place, "a key must be plain text".to_owned()))?;
            if let Some((first, _)) = entries.iter().find(|(other, _)| other.text() == Some(name)) {
                return Err((
                    key.place,
                    format!("`{name}` is already set on line {}", first.place.line),
                ));
            }
            let value = self
                .node(depth)?
                .ok_or((key.place, format!("`{name}` has no value")))?;
            entries.push((key, value));
        }
        Ok(Content::Map(entries))
    }

    fn alias(&mut self, anchor: usize, place: Position, depth: usize) -> Result<Node, Diagnostic> {
        let node = self
            .anchors
            .get(&anchor)
            .ok_or((place, "an alias cannot refer to itself".to_owned()))?;
        self.expanded += node.size();
        if self.expanded > MAX_NODES || depth + node.depth() > MAX_DEPTH {
            return Err((place, "aliases expand to too much".to_owned()));
        }
        Ok(node.clone())
    }
}
