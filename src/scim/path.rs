//! A path into a resource, as PATCH operations and mapping rules write it (RFC 7644 §3.5.2).

use super::ErrorKind::{InvalidFilter, InvalidPath};
use super::filter::{Checker, Filter, parser};
use super::resource_type::Named;
use super::{Attribute, Error, Object, ResourceType, Value};
use crate::text::excerpt;

#[derive(Debug, Clone, PartialEq)]
pub struct Path {
    pub attribute: usize,
    /// Which elements of a multi-valued attribute are meant.
    pub selector: Option<Filter>,
    pub sub: Option<usize>,
}

/// What the text of a path turns out to name.
#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Path(Path),
    /// A whole schema, by its bare URN.
    Section(usize),
    /// Something in a schema that the resource type does not have.
    Foreign,
}

impl Target {
    pub fn parse(resource_type: &ResourceType, text: &str) -> Result<Self, Error> {
        let syntax = parser::path(text)
            .map_err(|why| InvalidPath.with_detail(format!("The path is not valid: {why}.")))?;
        let unknown = |name: &str| InvalidPath.with_detail(resource_type.no_such_attribute(name));
        let (index, sub) = match resource_type.lookup(&syntax.attribute) {
            Named::Attribute(index, sub) => (index, sub),
            Named::Section(section) if syntax.selector.is_none() => {
                return Ok(Self::Section(section));
            }
            Named::Foreign => return Ok(Self::Foreign),
            Named::Section(_) | Named::Unknown => return Err(unknown(&syntax.attribute)),
        };
        let Some(selector) = &syntax.selector else {
            return Ok(Self::Path(Path {
                attribute: index,
                selector: None,
                sub,
            }));
        };
        let attribute = &resource_type.attributes[index];
        if sub.is_some() || !(attribute.multi_valued || attribute.is_complex()) {
            return Err(InvalidPath.with_detail(format!(
                "`{}` has no elements to select with `[...]`.",
                excerpt(&syntax.attribute)
            )));
        }
        let selector = Checker::new(InvalidFilter).selector(attribute, selector)?;
        let sub = syntax.sub.map(|sub| {
            attribute
                .sub(&sub)
                .ok_or_else(|| unknown(&format!("{}.{sub}", attribute.name)))
        });
        Ok(Self::Path(Path {
            attribute: index,
            selector: Some(selector),
            sub: sub.transpose()?,
        }))
    }
}

impl Path {
    pub fn to(attribute: usize, sub: Option<usize>) -> Self {
        Self {
            attribute,
            selector: None,
            sub,
        }
    }

    /// The attribute or sub-attribute at the end of the path.
    pub fn leaf<'a>(&self, scope: &'a [Attribute]) -> &'a Attribute {
        let attribute = &scope[self.attribute];
        self.sub
            .map_or(attribute, |sub| &attribute.sub_attributes[sub])
    }

    pub fn is_secret(&self, scope: &[Attribute]) -> bool {
        scope[self.attribute].is_secret() || self.leaf(scope).is_secret()
    }

    /// Sets the value at the path, in a new element if the selector finds none. `None` clears it.
    pub fn put(&self, scope: &[Attribute], object: &mut Object, value: impl Into<Option<Value>>) {
        let mut elements = object
            .take(self.attribute)
            .map(Value::into_elements)
            .unwrap_or_default();
        let (attribute, selector) = (&scope[self.attribute], self.selector.as_ref());
        let at = elements
            .iter()
            .position(|element| selector.is_none_or(|it| it.selects(attribute, element)));
        let old = at
            .map(|at| elements.remove(at))
            .and_then(|element| element.as_object().cloned());
        let mut parts = old
            .or_else(|| selector?.pinned_values())
            .unwrap_or_default();
        let element = match self.sub {
            Some(sub) => {
                parts.set(sub, value);
                parts
                    .into_value()
                    .filter(|element| super::input::has_substance(attribute, element))
            }
            None => value.into(),
        };
        let at = at.unwrap_or(elements.len());
        elements.splice(at..at, element);
        object.set(
            self.attribute,
            if attribute.multi_valued {
                Value::list(elements)
            } else {
                elements.pop()
            },
        );
    }

    pub fn values<'a>(
        &'a self,
        scope: &'a [Attribute],
        object: &'a Object,
    ) -> impl Iterator<Item = &'a Value> {
        let attribute = &scope[self.attribute];
        let selected = object.elements(self.attribute).iter();
        let selected = selected.filter(|element| {
            self.selector
                .as_ref()
                .is_none_or(|selector| selector.selects(attribute, element))
        });
        selected.flat_map(|element| match self.sub {
            Some(sub) => element.sub(sub).map_or(&[][..], Value::elements),
            None => std::slice::from_ref(element),
        })
    }
}
