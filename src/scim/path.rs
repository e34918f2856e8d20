//! Paths into a resource, as PATCH operations and mapping rules write them (RFC 7644 §3.5.2).

use super::ErrorKind::{InvalidFilter, InvalidPath};
use super::filter::{Checker, Filter, parser};
use super::resource_type::ResolvedName;
use super::{Attribute, Error, Object, ResourceType, Value, input};
use crate::text::excerpt;

/// A path such as `emails[type eq "work"].value`, resolved against a resource type.
#[derive(Debug, Clone, PartialEq)]
pub struct Path {
    pub attribute: usize,
    /// The filter between the brackets, which selects elements of the attribute.
    pub selector: Option<Filter>,
    pub sub: Option<usize>,
}

/// What the text of a path refers to.
#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Path(Path),
    /// A whole schema, named by its URN alone. The number indexes `ResourceType::sections`.
    Section(usize),
    /// Something in a schema that the resource type does not have.
    Unknown,
}

impl Target {
    pub fn parse(resource_type: &ResourceType, text: &str) -> Result<Self, Error> {
        let syntax = parser::path(text)
            .map_err(|error| InvalidPath.with_detail(format!("The path is not valid: {error}.")))?;
        let unknown = |name: &str| InvalidPath.with_detail(resource_type.no_such_attribute(name));

        let (index, sub) = match resource_type.lookup(&syntax.attribute) {
            ResolvedName::Attribute(index, sub) => (index, sub),
            ResolvedName::Section(section) if syntax.selector.is_none() => {
                return Ok(Self::Section(section));
            }
            ResolvedName::UnknownSchema => return Ok(Self::Unknown),
            ResolvedName::Section(_) | ResolvedName::UnknownAttribute => {
                return Err(unknown(&syntax.attribute));
            }
        };
        let Some(selector) = &syntax.selector else {
            return Ok(Self::Path(Path::to(index, sub)));
        };

        let attribute = &resource_type.attributes[index];
        let has_elements = attribute.multi_valued || attribute.is_complex();
        if sub.is_some() || !has_elements {
            let name = excerpt(&syntax.attribute);
            let detail = format!("`{name}` has no elements to select with `[...]`.");
            return Err(InvalidPath.with_detail(detail));
        }
        let selector = Checker::new(InvalidFilter).selector(attribute, selector)?;

        let resolve_sub = |name: &str| {
            attribute
                .sub(name)
                .ok_or_else(|| unknown(&format!("{}.{name}", attribute.name)))
        };
        Ok(Self::Path(Path {
            attribute: index,
            selector: Some(selector),
            sub: syntax.sub.as_deref().map(resolve_sub).transpose()?,
        }))
    }
}

impl Path {
    /// Builds a path without a selector.
    pub fn to(attribute: usize, sub: Option<usize>) -> Self {
        Self {
            attribute,
            selector: None,
            sub,
        }
    }

    /// Returns the attribute or sub-attribute at the end of the path.
    pub fn leaf<'a>(&self, scope: &'a [Attribute]) -> &'a Attribute {
        scope[self.attribute].leaf(self.sub)
    }

    pub fn is_secret(&self, scope: &[Attribute]) -> bool {
        scope[self.attribute].is_secret() || self.leaf(scope).is_secret()
    }

    /// Sets the value at the path, or clears it if `value` is `None`.
    ///
    /// Only the first selected element changes. If no element is selected, a new one is appended.
    pub fn put(&self, scope: &[Attribute], object: &mut Object, value: impl Into<Option<Value>>) {
        let attribute = &scope[self.attribute];
        let mut elements = Value::elements_or_empty(object.take(self.attribute));
        let position = elements
            .iter()
            .position(|element| self.selects(attribute, element));

        let old_element = position.map(|position| elements.remove(position));
        let new_element = match self.sub {
            None => value.into(),
            Some(sub) => {
                let mut sub_values = match old_element {
                    Some(Value::Complex(sub_values)) => sub_values,
                    _ => self.initial_sub_values(),
                };
                sub_values.set(sub, value);
                sub_values
                    .into_value()
                    .filter(|element| input::has_data(attribute, element))
            }
        };
        if let Some(new_element) = new_element {
            elements.insert(position.unwrap_or(elements.len()), new_element);
        }

        let new_value = if attribute.multi_valued {
            Value::list(elements)
        } else {
            elements.pop()
        };
        object.set(self.attribute, new_value);
    }

    /// Returns every value that the path selects in `object`.
    pub fn values<'a>(
        &'a self,
        scope: &'a [Attribute],
        object: &'a Object,
    ) -> impl Iterator<Item = &'a Value> {
        let attribute = &scope[self.attribute];
        object
            .elements(self.attribute)
            .iter()
            .filter(|element| self.selects(attribute, element))
            .flat_map(|element| match self.sub {
                Some(sub) => element.sub(sub).map_or(&[][..], Value::elements),
                None => std::slice::from_ref(element),
            })
    }

    fn selects(&self, attribute: &Attribute, element: &Value) -> bool {
        self.selector
            .as_ref()
            .is_none_or(|selector| selector.selects(attribute, element))
    }

    /// Returns the sub-attribute values that a new element needs in order to match the selector.
    fn initial_sub_values(&self) -> Object {
        self.selector
            .as_ref()
            .and_then(Filter::implied_values)
            .unwrap_or_default()
    }
}
