//! The part of XPath that can be run backwards: child steps, a position or an equality in brackets, and an attribute at
//! the end. `*` and `//` only read.

use std::sync::Arc;

use super::xml::{Content, Element, Name, Vocabulary};
use super::{Node, Put};

#[derive(Debug, Clone)]
pub struct XPath {
    steps: Vec<Step>,
    attribute: Option<Name>,
    vocabulary: Arc<Vocabulary>,
}

#[derive(Debug, Clone)]
struct Step {
    /// `None` for `*`.
    name: Option<Name>,
    at_any_depth: bool,
    test: Option<Test>,
}

#[derive(Debug, Clone)]
enum Test {
    /// Counted from 0.
    Position(usize),
    Attribute(Name, String),
    Child(Name, String),
}

/// A name without a prefix is found in any namespace.
fn is_named(wanted: &Name, name: &Name) -> bool {
    wanted.local == name.local && (wanted.prefix.is_empty() || wanted.uri == name.uri)
}

fn attribute_of<'a>(element: &'a Element, wanted: &Name) -> Option<&'a String> {
    element
        .attributes
        .iter()
        .find(|(name, _)| is_named(wanted, name))
        .map(|(_, value)| value)
}

impl XPath {
    pub fn parse(text: &str, vocabulary: &Arc<Vocabulary>) -> Result<Self, String> {
        let malformed = || {
            format!("`{text}` is not an XPath such as `name/first`, `phone[@type='work']` or `@id`")
        };
        let name = |text: &str, is_attribute: bool| {
            let (prefix, local) = text.trim().split_once(':').unwrap_or(("", text.trim()));
            let is_name = local.starts_with(|letter: char| letter.is_alphabetic() || letter == '_')
                && local
                    .chars()
                    .all(|letter| letter.is_alphanumeric() || "_-.".contains(letter));
            let uri = match vocabulary.namespaces.get(prefix) {
                _ if !is_name => return Err(malformed()),
                None if !prefix.is_empty() => {
                    return Err(format!("the prefix `{prefix}` is not among `namespaces`"));
                }
                uri => uri
                    .filter(|_| !(is_attribute && prefix.is_empty()))
                    .cloned()
                    .unwrap_or_default(),
            };
            Ok(Name {
                prefix: prefix.to_owned(),
                uri,
                local: local.to_owned(),
            })
        };
        let test = |text: &str| {
            let Some((left, right)) = text.split_once('=') else {
                let position = text
                    .trim()
                    .parse::<u8>()
                    .ok()
                    .and_then(|position| position.checked_sub(1));
                return position
                    .map(|at| Test::Position(at.into()))
                    .ok_or_else(malformed);
            };
            let unquote = |quote: char| {
                right
                    .trim()
                    .strip_prefix(quote)?
                    .strip_suffix(quote)
                    .filter(|it| !it.contains(quote))
            };
            let value = unquote('\'')
                .or(unquote('"'))
                .ok_or_else(malformed)?
                .to_owned();
            match left.trim().strip_prefix('@') {
                Some(attribute) => name(attribute, true).map(|name| Test::Attribute(name, value)),
                None => name(left, false).map(|name| Test::Child(name, value)),
            }
        };
        let mut path = Self {
            steps: Vec::new(),
            attribute: None,
            vocabulary: Arc::clone(vocabulary),
        };
        let (mut in_brackets, mut at_any_depth) = (false, false);
        let parts = text.split(|letter| {
            in_brackets = letter == '[' || in_brackets && letter != ']';
            letter == '/' && !in_brackets
        });
        for (at, part) in parts.enumerate() {
            match (part, part.strip_prefix('@')) {
                _ if path.attribute.is_some() => return Err(malformed()),
                ("", _) => at_any_depth = at > 0,
                ("." | "text()", _) => {}
                (_, Some(attribute)) => path.attribute = Some(name(attribute, true)?),
                (_, None) => {
                    let bracketed = part.strip_suffix(']').and_then(|part| part.split_once('['));
                    let own = bracketed.map_or(part, |(own, _)| own);
                    path.steps.push(Step {
                        name: (own != "*").then(|| name(own, false)).transpose()?,
                        at_any_depth: std::mem::take(&mut at_any_depth),
                        test: bracketed.map(|(_, text)| test(text)).transpose()?,
                    });
                }
            }
        }
        if at_any_depth {
            Err(malformed())
        } else {
            Ok(path)
        }
    }

    pub fn is_writable(&self) -> bool {
        self.steps
            .iter()
            .all(|step| step.name.is_some() && !step.at_any_depth)
    }

    pub fn names_children(&self) -> bool {
        self.attribute.is_none() && self.steps.last().is_some_and(|step| !step.at_any_depth)
    }

    pub fn enters(&self, child: &Element) -> bool {
        self.steps.first().is_some_and(|step| step.has_name(child))
    }

    pub fn is_attribute(&self, name: &Name) -> bool {
        self.steps.is_empty()
            && self
                .attribute
                .as_ref()
                .is_some_and(|own| is_named(own, name))
    }

    pub fn value(&self, root: &Element) -> Option<String> {
        walk(&self.steps, root)
            .into_iter()
            .find_map(|element| match &self.attribute {
                Some(name) => attribute_of(element, name).cloned(),
                None => Some(element.text()),
            })
    }

    pub fn items<'a>(&self, root: &'a Element) -> Option<Vec<&'a Element>> {
        let (last, parents) = self.steps.split_last()?;
        let parents = Some(walk(parents, root)).filter(|parents| !parents.is_empty())?;
        Some(
            parents
                .into_iter()
                .flat_map(|parent| last.select(parent))
                .filter(|item| !item.is_nil())
                .collect(),
        )
    }

    pub fn is_displaced(&self, root: &Element) -> bool {
        let Some((last, parents)) = self.steps.split_last() else {
            return false;
        };
        let children: Vec<&Element> = walk(parents, root)
            .into_iter()
            .flat_map(Element::children)
            .collect();
        !children.iter().any(|child| last.has_name(child))
            && children.iter().any(|child| !child.is_nil())
    }

    pub fn put(&self, root: &mut Element, put: Put<'_>) {
        if matches!(put, Put::Nothing) && walk(&self.steps, root).is_empty() {
            return;
        }
        if let (Put::Nothing, None) = (put, &self.attribute) {
            return self.put_items(root, Vec::new());
        }
        self.edit(&self.steps, root, |element| match (&self.attribute, put) {
            (Some(name), put) => {
                element.attributes.retain(|(own, _)| !is_named(name, own));
                if let Put::Value(value) = put {
                    element
                        .attributes
                        .push((name.clone(), value.text().into_owned()));
                }
            }
            (None, Put::Value(value)) => {
                element.content = vec![Content::Text(value.text().into_owned())]
            }
            (None, Put::Node(Node::Xml(other))) => {
                *element = other.clone().renamed(element.name.clone())
            }
            (None, _) => {
                element.content.clear();
                element.set_nil(true);
            }
        });
    }

    /// Items that have no name yet are given that of the last step.
    pub fn put_items(&self, root: &mut Element, items: Vec<Element>) {
        let Some((last, parents)) = self.steps.split_last() else {
            return;
        };
        self.edit(parents, root, |parent| {
            let old = last.positions(parent);
            let at = old
                .first()
                .copied()
                .unwrap_or_else(|| self.place_for(last, parent));
            old.into_iter()
                .rev()
                .for_each(|at| drop(parent.content.remove(at)));
            let named = items.into_iter().map(|item| {
                if item.name.local.is_empty() {
                    last.fit(item)
                } else {
                    item
                }
            });
            parent.content.splice(at..at, named.map(Content::Element));
        });
    }

    /// Changes the element at the end of the steps, which is made if it is missing.
    fn edit(&self, steps: &[Step], root: &mut Element, change: impl FnOnce(&mut Element)) {
        root.set_nil(false);
        let Some((step, rest)) = steps.split_first() else {
            return change(root);
        };
        let needed = if let Some(Test::Position(position)) = step.test {
            position + 1
        } else {
            1
        };
        for _ in 0..needed {
            if step.positions(root).is_empty() {
                root.content.insert(
                    self.place_for(step, root),
                    Content::Element(step.fit(Element::default())),
                );
            }
        }
        if let Some(Content::Element(child)) = step
            .positions(root)
            .first()
            .map(|at| &mut root.content[*at])
        {
            self.edit(rest, child, change);
        }
    }

    /// A schema usually fixes the order of elements.
    fn place_for(&self, step: &Step, parent: &Element) -> usize {
        let rank = |local: &str| {
            self.vocabulary
                .order
                .iter()
                .position(|known| known == local)
        };
        let own = step.name.as_ref().and_then(|name| rank(&name.local));
        let is_later = |content: &Content| matches!(content, Content::Element(sibling) if own.is_some() && rank(&sibling.name.local) > own);
        parent
            .content
            .iter()
            .position(is_later)
            .unwrap_or(parent.content.len())
    }
}

fn walk<'a>(steps: &[Step], root: &'a Element) -> Vec<&'a Element> {
    steps.iter().fold(vec![root], |parents, step| {
        parents
            .into_iter()
            .flat_map(|parent| step.select(parent))
            .collect()
    })
}

impl Step {
    fn has_name(&self, element: &Element) -> bool {
        self.name
            .as_ref()
            .is_none_or(|name| is_named(name, &element.name))
    }

    /// The children that it selects, each with its position in the parent's content.
    fn among<'a>(&self, parent: &'a Element) -> impl Iterator<Item = (usize, &'a Element)> {
        let named = parent
            .content
            .iter()
            .enumerate()
            .filter_map(|(at, content)| match content {
                Content::Element(child) if self.has_name(child) => Some((at, child)),
                _ => None,
            });
        let passes = |(nth, (_, child)): &(usize, (usize, &Element))| match &self.test {
            None => true,
            Some(Test::Position(position)) => nth == position,
            Some(Test::Attribute(name, value)) => attribute_of(child, name) == Some(value),
            Some(Test::Child(name, value)) => child
                .children()
                .any(|it| is_named(name, &it.name) && it.text() == *value),
        };
        named.enumerate().filter(passes).map(|(_, found)| found)
    }

    fn positions(&self, parent: &Element) -> Vec<usize> {
        self.among(parent).map(|(at, _)| at).collect()
    }

    fn select<'a>(&self, parent: &'a Element) -> Vec<&'a Element> {
        let deeper = parent
            .children()
            .filter(|_| self.at_any_depth)
            .flat_map(|child| self.select(child));
        self.among(parent)
            .map(|(_, child)| child)
            .chain(deeper)
            .collect()
    }

    /// Makes a new element one that the step selects.
    fn fit(&self, element: Element) -> Element {
        let mut element = element.renamed(self.name.clone().unwrap_or_default());
        match &self.test {
            Some(Test::Attribute(name, value)) => {
                element.attributes.push((name.clone(), value.clone()))
            }
            Some(Test::Child(name, value)) => {
                let mut child = Element::default().renamed(name.clone());
                child.content.push(Content::Text(value.clone()));
                element.content.insert(0, Content::Element(child));
            }
            Some(Test::Position(_)) | None => {}
        }
        element
    }
}
