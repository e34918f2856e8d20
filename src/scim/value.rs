//! Attribute values in canonical form. An unassigned attribute is simply not there (RFC 7643 §2.5).

use serde_json::Number;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Value {
    /// A string, reference, date and time, or binary value, spelled as it was sent.
    Text(String),
    Bool(bool),
    Number(Number),
    Complex(Object),
    List(Vec<Value>),
}

impl Value {
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_object(&self) -> Option<&Object> {
        match self {
            Self::Complex(object) => Some(object),
            _ => None,
        }
    }

    /// The elements of a list, or a single value by itself.
    pub fn elements(&self) -> &[Value] {
        match self {
            Self::List(elements) => elements,
            single => std::slice::from_ref(single),
        }
    }

    pub fn into_elements(self) -> Vec<Value> {
        match self {
            Self::List(elements) => elements,
            single => vec![single],
        }
    }

    /// A sub-attribute of a complex value.
    pub fn sub(&self, sub: impl Into<Option<usize>>) -> Option<&Value> {
        self.as_object()?.get(sub.into()?)
    }

    pub fn list(elements: Vec<Value>) -> Option<Self> {
        (!elements.is_empty()).then_some(Self::List(elements))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// A resource or a complex value: values by their attribute's position in the schema.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Object(Vec<(usize, Value)>);

impl Object {
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Vec::with_capacity(capacity))
    }

    pub fn get(&self, index: usize) -> Option<&Value> {
        self.search(index).ok().map(|found| &self.0[found].1)
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut Value> {
        self.search(index).ok().map(|found| &mut self.0[found].1)
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        self.get(index)?.as_text()
    }

    pub fn elements(&self, index: usize) -> &[Value] {
        self.get(index).map_or(&[], Value::elements)
    }

    pub fn set(&mut self, index: usize, value: impl Into<Option<Value>>) {
        match (self.search(index), value.into()) {
            (Ok(found), Some(value)) => self.0[found].1 = value,
            (Ok(found), None) => drop(self.0.remove(found)),
            (Err(gap), Some(value)) => self.0.insert(gap, (index, value)),
            (Err(_), None) => {}
        }
    }

    pub fn take(&mut self, index: usize) -> Option<Value> {
        self.search(index).ok().map(|found| self.0.remove(found).1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Value)> {
        self.0.iter().map(|(index, value)| (*index, value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// This as a complex value, which is unassigned when it holds nothing.
    pub fn into_value(self) -> Option<Value> {
        (!self.is_empty()).then_some(Value::Complex(self))
    }

    fn search(&self, index: usize) -> Result<usize, usize> {
        self.0.binary_search_by_key(&index, |(at, _)| *at)
    }
}

impl FromIterator<(usize, Value)> for Object {
    fn from_iter<I: IntoIterator<Item = (usize, Value)>>(values: I) -> Self {
        let mut object = Self::default();
        object.extend(values);
        object
    }
}

impl Extend<(usize, Value)> for Object {
    fn extend<I: IntoIterator<Item = (usize, Value)>>(&mut self, values: I) {
        values
            .into_iter()
            .for_each(|(index, value)| self.set(index, value));
    }
}
