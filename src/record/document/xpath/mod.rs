//! The subset of XPath that can write as well as read: child steps, a position or an equality in
//! brackets, and an attribute at the end. A path with `*` or `//` can only read.

mod parse;

use std::sync::Arc;

use super::mask::{Places, place_of};
use super::xml::{Content, Element, Name, XmlOptions};
use super::{Node, Put};

#[derive(Debug, Clone)]
pub struct XPath {
    steps: Vec<Step>,
    /// The attribute that the path ends in, if any.
    attribute: Option<Name>,
    vocabulary: Arc<XmlOptions>,
}

#[derive(Debug, Clone)]
struct Step {
    /// The name of the elements to select, or `None` for `*`.
    name: Option<Name>,
    /// Whether the step follows `//`.
    at_any_depth: bool,
    predicate: Option<Predicate>,
}

/// The condition in a step's brackets.
#[derive(Debug, Clone)]
enum Predicate {
    /// A position such as `[1]`, stored as an index from 0.
    Index(usize),
    /// `[@name='value']`
    Attribute(Name, String),
    /// `[name='value']`
    Child(Name, String),
}

impl XPath {
    pub fn is_writable(&self) -> bool {
        self.steps
            .iter()
            .all(|step| step.name.is_some() && !step.at_any_depth)
    }

    /// Whether the path selects elements that are direct children of the step before.
    pub fn ends_at_child_elements(&self) -> bool {
        self.attribute.is_none() && self.steps.last().is_some_and(|step| !step.at_any_depth)
    }

    /// Whether the first step names this child of the root.
    pub fn starts_at(&self, child: &Element) -> bool {
        self.steps.first().is_some_and(|step| step.names(child))
    }

    /// Whether the path selects this attribute of the root.
    pub fn is_root_attribute(&self, name: &Name) -> bool {
        match &self.attribute {
            Some(wanted) => self.steps.is_empty() && name_matches(wanted, name),
            None => false,
        }
    }

    /// Returns the text of the first element or attribute that the path selects.
    pub fn value(&self, root: &Element) -> Option<String> {
        walk(&self.steps, root)
            .into_iter()
            .find_map(|element| match &self.attribute {
                Some(name) => attribute_value(element, name).cloned(),
                None => Some(element.text()),
            })
    }

    /// Returns the first element that the path selects. An attribute is none.
    pub fn node<'a>(&self, root: &'a Element) -> Option<&'a Element> {
        let first = walk(&self.steps, root).into_iter().next();
        first.filter(|_| self.attribute.is_none())
    }

    /// The path up to its last step with a predicate, and whether that is a label.
    pub fn item(&self) -> Option<(Self, bool)> {
        let last = self
            .steps
            .iter()
            .rposition(|step| step.predicate.is_some())?;
        let is_labelled = !matches!(self.steps[last].predicate, Some(Predicate::Index(_)));
        let path = Self {
            steps: self.steps[..=last].to_vec(),
            attribute: None,
            vocabulary: Arc::clone(&self.vocabulary),
        };
        Some((path, is_labelled))
    }

    /// Whether the first selected element has text, other than in the child that labels it.
    pub fn has_text_beside_label(&self, root: &Element) -> bool {
        let label = match self.steps.last().and_then(|step| step.predicate.as_ref()) {
            Some(Predicate::Child(name, _)) => Some(name),
            _ => None,
        };
        let is_other =
            |child: &&Element| label.is_none_or(|label| !name_matches(label, &child.name));
        self.node(root).is_some_and(|item| {
            !item.text().trim().is_empty()
                || item.children().filter(is_other).any(Element::has_text)
        })
    }

    /// Returns the selected elements that are not nil, or `None` if even their parent is missing.
    pub fn items<'a>(&self, root: &'a Element) -> Option<Vec<&'a Element>> {
        let (last, parent_steps) = self.steps.split_last()?;
        let parents = walk(parent_steps, root);
        if parents.is_empty() {
            return None;
        }

        let items = parents.into_iter().flat_map(|parent| last.select(parent));
        Some(items.filter(|item| !item.is_nil()).collect())
    }

    /// Adds the values that the path selects to `places`, and the labels on its way to `labels`.
    pub(super) fn add_places(&self, root: &Element, places: &mut Places, labels: &mut Places) {
        for element in walk(&self.steps, root) {
            places.extend(match &self.attribute {
                Some(name) => attribute_value(element, name).map(place_of),
                None => Some(place_of(element)),
            });
        }

        for (index, step) in self.steps.iter().enumerate() {
            for item in walk(&self.steps[..=index], root) {
                labels.extend(match &step.predicate {
                    Some(Predicate::Attribute(name, _)) => {
                        attribute_value(item, name).map(place_of)
                    }
                    Some(Predicate::Child(name, _)) => item.child(&name.local).map(place_of),
                    Some(Predicate::Index(_)) | None => None,
                });
            }
        }
    }

    /// Whether the parent has no child that the last step names, but has another that is not nil.
    pub fn is_displaced(&self, root: &Element) -> bool {
        let Some((last, parent_steps)) = self.steps.split_last() else {
            return false;
        };
        let children: Vec<&Element> = walk(parent_steps, root)
            .into_iter()
            .flat_map(Element::children)
            .collect();

        let has_item = children.iter().any(|child| last.names(child));
        !has_item && children.iter().any(|child| !child.is_nil())
    }

    /// Writes at the path, and creates any elements that are missing.
    pub fn put(&self, root: &mut Element, put: Put<'_>) {
        if matches!(put, Put::Remove) {
            if walk(&self.steps, root).is_empty() {
                return;
            }
            if self.attribute.is_none() {
                self.put_items(root, Vec::new());
                return;
            }
        }

        self.edit(&self.steps, root, |element| match &self.attribute {
            Some(name) => put_attribute(element, name, put),
            None => put_content(element, put),
        });
    }

    /// Replaces the selected elements. An item without a name is made to match the last step.
    pub fn put_items(&self, root: &mut Element, items: Vec<Element>) {
        let Some((last, parent_steps)) = self.steps.split_last() else {
            return;
        };
        let items = items.into_iter().map(|item| {
            if item.name.local.is_empty() {
                last.make_matching(item)
            } else {
                item
            }
        });

        self.edit(parent_steps, root, |parent| {
            let old_indexes = last.indexes(parent);
            let start = match old_indexes.first() {
                Some(first) => *first,
                None => self.insertion_index(last, parent),
            };

            for index in old_indexes.into_iter().rev() {
                parent.content.remove(index);
            }
            let items = items.map(Content::Element);
            parent.content.splice(start..start, items);
        });
    }

    /// Calls `change` on the element at the end of the steps. Elements on the way are created if
    /// they are missing, and lose their nil mark.
    fn edit(&self, steps: &[Step], element: &mut Element, change: impl FnOnce(&mut Element)) {
        element.clear_nil();
        let Some((step, rest)) = steps.split_first() else {
            change(element);
            return;
        };

        // For `[3]` to exist, up to three elements have to be created.
        let max_missing = match step.predicate {
            Some(Predicate::Index(index)) => index + 1,
            _ => 1,
        };
        for _ in 0..max_missing {
            if step.indexes(element).is_empty() {
                let index = self.insertion_index(step, element);
                let child = step.make_matching(Element::default());
                element.content.insert(index, Content::Element(child));
            }
        }

        if let Some(&index) = step.indexes(element).first()
            && let Content::Element(child) = &mut element.content[index]
        {
            self.edit(rest, child, change);
        }
    }

    /// Returns where in the parent's content a new element for this step belongs. An XML schema
    /// usually fixes the order of elements, so it goes before the first sibling that the mapping
    /// lists after it, or else last.
    fn insertion_index(&self, step: &Step, parent: &Element) -> usize {
        let order = &self.vocabulary.order;
        let rank_of = |name: &Name| order.iter().position(|local| *local == name.local);
        let end = parent.content.len();
        let Some(rank) = step.name.as_ref().and_then(rank_of) else {
            return end;
        };

        let belongs_after = |content: &Content| {
            let sibling = content.as_element();
            sibling.is_some_and(|sibling| rank_of(&sibling.name) > Some(rank))
        };
        parent.content.iter().position(belongs_after).unwrap_or(end)
    }
}

/// Sets an attribute to a value. Anything other than a value removes it.
fn put_attribute(element: &mut Element, name: &Name, put: Put<'_>) {
    let attributes = &mut element.attributes;
    attributes.retain(|(existing, _)| !name_matches(name, existing));
    if let Put::Value(value) = put {
        attributes.push((name.clone(), value.text().into_owned()));
    }
}

fn put_content(element: &mut Element, put: Put<'_>) {
    match put {
        Put::Value(value) => element.content = vec![Content::Text(value.text().into_owned())],
        Put::Node(Node::Xml(other)) => *element = other.clone().renamed(element.name.clone()),
        Put::Node(Node::Json(_)) | Put::Null | Put::Remove => element.set_nil(),
    }
}

/// Returns every element that the steps select.
fn walk<'a>(steps: &[Step], root: &'a Element) -> Vec<&'a Element> {
    let mut elements = vec![root];
    for step in steps {
        let children = elements.into_iter().flat_map(|parent| step.select(parent));
        elements = children.collect();
    }
    elements
}

/// A name without a prefix in a path matches that local name in any namespace.
fn name_matches(wanted: &Name, name: &Name) -> bool {
    wanted.local == name.local && (wanted.prefix.is_empty() || wanted.uri == name.uri)
}

fn attribute_value<'a>(element: &'a Element, wanted: &Name) -> Option<&'a String> {
    element
        .attributes
        .iter()
        .find(|(name, _)| name_matches(wanted, name))
        .map(|(_, value)| value)
}

impl Step {
    /// Whether the element has the step's name. The predicate is not checked.
    fn names(&self, element: &Element) -> bool {
        self.name
            .as_ref()
            .is_none_or(|name| name_matches(name, &element.name))
    }

    /// `nth` counts, from 0, the element's earlier siblings that have the step's name.
    fn predicate_holds(&self, element: &Element, nth: usize) -> bool {
        match &self.predicate {
            None => true,
            Some(Predicate::Index(index)) => nth == *index,
            Some(Predicate::Attribute(name, value)) => {
                attribute_value(element, name) == Some(value)
            }
            Some(Predicate::Child(name, value)) => element
                .children()
                .any(|child| name_matches(name, &child.name) && child.text() == *value),
        }
    }

    /// Lists the children that the step selects, each with its index in the parent's content.
    fn matching_children<'a>(
        &self,
        parent: &'a Element,
    ) -> impl Iterator<Item = (usize, &'a Element)> {
        let content = parent.content.iter().enumerate();
        let named = content
            .filter_map(|(index, content)| Some((index, content.as_element()?)))
            .filter(|(_, child)| self.names(child));

        named
            .enumerate()
            .filter(|(nth, (_, child))| self.predicate_holds(child, *nth))
            .map(|(_, indexed_child)| indexed_child)
    }

    /// Returns the indexes of the selected children in the parent's content.
    fn indexes(&self, parent: &Element) -> Vec<usize> {
        let children = self.matching_children(parent);
        children.map(|(index, _)| index).collect()
    }

    /// Returns the selected children, followed after `//` by the selected descendants.
    fn select<'a>(&self, parent: &'a Element) -> Vec<&'a Element> {
        let children = self.matching_children(parent);
        let mut selected: Vec<&Element> = children.map(|(_, child)| child).collect();

        if self.at_any_depth {
            for child in parent.children() {
                selected.extend(self.select(child));
            }
        }
        selected
    }

    /// Gives a new element the step's name, and the attribute or child that its predicate needs.
    fn make_matching(&self, element: Element) -> Element {
        let mut element = element.renamed(self.name.clone().unwrap_or_default());
        match &self.predicate {
            Some(Predicate::Attribute(name, value)) => {
                element.attributes.push((name.clone(), value.clone()));
            }
            Some(Predicate::Child(name, value)) => {
                let mut child = Element::default().renamed(name.clone());
                child.content.push(Content::Text(value.clone()));
                element.content.insert(0, Content::Element(child));
            }
            Some(Predicate::Index(_)) | None => {}
        }
        element
    }
}
