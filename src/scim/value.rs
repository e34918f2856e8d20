//! Attribute values in canonical form.
//!
//! There is no null: an unassigned attribute is absent from its object (RFC 7643 §2.5).

use serde_json::Number;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Value {
    /// A `string`, `reference`, `dateTime` or `binary` value, exactly as it was sent.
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

    /// Returns the elements of a list. Any other value counts as a list of one.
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

    /// Returns the elements of an optional value. An unassigned value has none.
    pub fn elements_or_empty(value: Option<Self>) -> Vec<Self> {
        value.map(Self::into_elements).unwrap_or_default()
    }

    /// Returns a sub-attribute of a complex value.
    pub fn sub(&self, sub: impl Into<Option<usize>>) -> Option<&Value> {
        self.as_object()?.get(sub.into()?)
    }

    /// Builds a list, or `None` if it would be empty, because an empty list is unassigned.
    pub fn list(elements: Vec<Value>) -> Option<Self> {
        (!elements.is_empty()).then_some(Self::List(elements))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// A resource or a complex value: a map from an attribute's position in the schema to its value.
///
/// The entries are sorted by that position.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Object(Vec<(usize, Value)>);

impl Object {
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Vec::with_capacity(capacity))
    }

    pub fn get(&self, index: usize) -> Option<&Value> {
        let entry = self.search(index).ok()?;
        Some(&self.0[entry].1)
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut Value> {
        let entry = self.search(index).ok()?;
        Some(&mut self.0[entry].1)
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        self.get(index)?.as_text()
    }

    pub fn elements(&self, index: usize) -> &[Value] {
        self.get(index).map_or(&[], Value::elements)
    }

    /// Sets an attribute's value, or removes it if `value` is `None`.
    pub fn set(&mut self, index: usize, value: impl Into<Option<Value>>) {
        let Some(value) = value.into() else {
            self.take(index);
            return;
        };
        match self.search(index) {
            Ok(entry) => self.0[entry].1 = value,
            Err(insert_at) => self.0.insert(insert_at, (index, value)),
        }
    }

    /// Copies every value of `other` into this object, overwriting existing ones.
    pub fn merge(&mut self, other: &Self) {
        for (index, value) in other.iter() {
            self.set(index, value.clone());
        }
    }

    /// Whether some attribute has one value here and a different one in `other`.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        self.iter()
            .any(|(index, value)| other.get(index).is_some_and(|other| other != value))
    }

    /// Removes and returns an attribute's value.
    pub fn take(&mut self, index: usize) -> Option<Value> {
        let entry = self.search(index).ok()?;
        Some(self.0.remove(entry).1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Value)> {
        self.0.iter().map(|(index, value)| (*index, value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Converts to a complex value, or `None` if it is empty, because that is unassigned.
    pub fn into_value(self) -> Option<Value> {
        (!self.is_empty()).then_some(Value::Complex(self))
    }

    fn search(&self, index: usize) -> Result<usize, usize> {
        self.0.binary_search_by_key(&index, |(key, _)| *key)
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
        for (index, value) in values {
            self.set(index, value);
        }
    }
}
