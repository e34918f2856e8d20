//! A serde deserializer for the YAML tree.
//!
//! It continues after a problem wherever it can, so that one run reports many problems.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::value::{MapAccessDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};

use super::tree::{Content, Node};
use super::{Diagnostic, Position};
use crate::text::did_you_mean;

// serde's data model has no positions and no quoting. A type asks for them by deserializing a
// newtype struct with one of these names.

/// Yields the sequence: line, column, value.
pub const LOCATED: &str = "$located";
/// Yields a sequence of two strings: the scalar, and a marker that is empty unless it was quoted.
pub const LITERAL: &str = "$literal";

/// Deserializes a tree, and appends its problems to `diagnostics`.
///
/// A value may be returned despite problems. Its invalid parts are then missing or placeholders.
pub fn from_tree<T: DeserializeOwned>(root: &Node, diagnostics: &mut Vec<Diagnostic>) -> Option<T> {
    let reported = RefCell::new(Vec::new());
    let deserializer = NodeDeserializer {
        node: root,
        diagnostics: &reported,
    };
    let value = deserializer.read(PhantomData::<T>).ok();

    diagnostics.extend(reported.into_inner());
    value
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{0}")]
    Message(String),
    #[error("the key `{0}` is missing")]
    MissingKey(&'static str),
    /// The problem is already among the diagnostics, so enclosing nodes must not report it again.
    #[error("already reported")]
    Reported,
}

impl Error {
    fn expected(expected: impl fmt::Display) -> Self {
        Self::Message(format!("expected {expected}"))
    }
}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Message(message.to_string())
    }

    fn missing_field(key: &'static str) -> Self {
        Self::MissingKey(key)
    }

    // serde's default message quotes the value, which may be a secret.
    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::expected(expected)
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        let hint = did_you_mean(found, known);
        let known = known.join("`, `");

        // Only a short word or a near miss is quoted. Anything else may be a misplaced secret.
        if is_short_word(found) || !hint.is_empty() {
            Self::Message(format!("`{found}` is not one of `{known}`{hint}"))
        } else {
            Self::Message(format!("this is not one of `{known}`"))
        }
    }

    fn unknown_field(found: &str, known: &'static [&'static str]) -> Self {
        let mut hint = did_you_mean(found, known);
        if hint.is_empty() {
            hint = format!("; the keys here are `{}`", known.join("`, `"));
        }
        Self::Message(format!("unknown key `{found}`{hint}"))
    }
}

fn is_short_word(text: &str) -> bool {
    let is_word_byte = |byte: u8| byte.is_ascii_lowercase() || b"_-".contains(&byte);
    text.len() <= 16 && text.bytes().all(is_word_byte)
}

#[derive(Clone, Copy)]
struct NodeDeserializer<'a> {
    node: &'a Node,
    diagnostics: &'a RefCell<Vec<Diagnostic>>,
}

impl<'a> NodeDeserializer<'a> {
    fn for_node(self, node: &'a Node) -> Self {
        Self { node, ..self }
    }

    /// Deserializes this node, and reports a failure at its position.
    fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        if matches!(self.node.content, Content::Invalid) {
            return Err(Error::Reported);
        }
        seed.deserialize(self).map_err(|error| {
            self.report(self.node.position, &error);
            Error::Reported
        })
    }

    fn report(self, position: Position, error: &Error) {
        if !matches!(error, Error::Reported) {
            let diagnostic = (position, error.to_string());
            self.diagnostics.borrow_mut().push(diagnostic);
        }
    }

    /// Returns the text of a scalar that is not null.
    fn text(self, expected: &str) -> Result<&'a str, Error> {
        match self.node.text() {
            Some(text) if !self.node.is_null() => Ok(text),
            _ => Err(Error::expected(expected)),
        }
    }

    /// Parses a number or a boolean. An invalid one is reported and read as `placeholder`, so that
    /// the values after it are still checked.
    fn parse_scalar<T: FromStr>(self, expected: &str, placeholder: T) -> T {
        if let Some(text) = self.node.text()
            && let Ok(value) = text.trim().to_ascii_lowercase().parse()
        {
            return value;
        }
        self.report(self.node.position, &Error::expected(expected));
        placeholder
    }

    /// Returns the entries of a map. Null counts as an empty map.
    fn entries(self, known_keys: Option<&'static [&'static str]>) -> Result<Entries<'a>, Error> {
        let entries = match &self.node.content {
            Content::Map(entries) => entries.as_slice(),
            _ if self.node.is_null() => &[],
            _ => return Err(Error::expected("keys with values")),
        };
        Ok(Entries {
            parent: self,
            remaining: entries.iter(),
            next_value: self.node,
            known_keys,
            has_unknown_key: false,
        })
    }
}

/// Implements `deserialize_*` methods with [`NodeDeserializer::parse_scalar`].
macro_rules! deserialize_scalars {
    ($($method:ident => $visit:ident, $expected:literal, $placeholder:literal;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.$visit(self.parse_scalar($expected, $placeholder))
        }
    )*};
}

impl<'de> de::Deserializer<'de> for NodeDeserializer<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Scalar { .. } if self.node.is_null() => visitor.visit_unit(),
            Content::Scalar { text, .. } => visitor.visit_str(text),
            Content::List(_) => self.deserialize_seq(visitor),
            Content::Map(_) => self.deserialize_map(visitor),
            Content::Invalid => Err(Error::Reported),
        }
    }

    deserialize_scalars! {
        deserialize_bool => visit_bool, "`true` or `false`", false;
        deserialize_u8 => visit_u8, "a whole number from 0 to 255", 1;
        deserialize_u16 => visit_u16, "a whole number from 0 to 65535", 1;
        deserialize_u32 => visit_u32, "a whole number, not negative", 1;
        deserialize_u64 => visit_u64, "a whole number, not negative", 1;
        deserialize_i64 => visit_i64, "a whole number", 1;
        deserialize_f64 => visit_f64, "a number", 1.0;
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let expected = "text; put it in quotes if it starts with `[` or `{`, or holds `: `";
        visitor.visit_str(self.text(expected)?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.node.is_null() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        match name {
            LOCATED => visitor.visit_seq(PositionAndValue {
                deserializer: self,
                elements_read: 0,
            }),
            LITERAL => {
                let text = self.text("a single value")?;
                let marker = match self.node.content {
                    Content::Scalar { quoted: true, .. } => "quoted",
                    _ => "",
                };
                visitor.visit_seq(SeqDeserializer::new([text, marker].into_iter()))
            }
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let items = match &self.node.content {
            Content::List(items) => items.as_slice(),
            _ if self.node.is_null() => &[],
            _ => return Err(Error::expected("a list; start each item with `- `")),
        };
        visitor.visit_seq(Items {
            parent: self,
            remaining: items.iter(),
        })
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(self.entries(None)?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let mut entries = self.entries(Some(fields))?;
        match visitor.visit_map(&mut entries) {
            // The unknown key is most likely the missing one misspelt, and is already reported.
            Err(Error::MissingKey(_)) if entries.has_unknown_key => Err(Error::Reported),
            result => result,
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Scalar { text, .. } if !self.node.is_null() => {
                visitor.visit_enum(text.as_str().into_deserializer())
            }
            Content::Map(entries) if entries.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(self.entries(None)?))
            }
            _ => {
                let variants = variants.join("`, `");
                Err(Error::expected(format!("exactly one of `{variants}`")))
            }
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 f32 char bytes byte_buf unit unit_struct tuple tuple_struct identifier
        ignored_any
    }
}

/// Gives serde the items of a list.
struct Items<'a> {
    parent: NodeDeserializer<'a>,
    remaining: std::slice::Iter<'a, Node>,
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        match self.remaining.next() {
            Some(item) => self.parent.for_node(item).read(seed).map(Some),
            None => Ok(None),
        }
    }

    /// Reports and skips an invalid item, so that the items after it are still checked.
    /// `next_element_seed` cannot do the same, because the first attempt consumes its seed.
    fn next_element<T: de::Deserialize<'de>>(&mut self) -> Result<Option<T>, Error> {
        for item in self.remaining.by_ref() {
            if let Ok(value) = self.parent.for_node(item).read(PhantomData) {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }
}

/// Gives serde the entries of a map.
struct Entries<'a> {
    parent: NodeDeserializer<'a>,
    remaining: std::slice::Iter<'a, (Node, Node)>,
    /// The value for the key that was read last.
    next_value: &'a Node,
    /// The fields, if the map is read as a struct. Any other key is then reported and skipped.
    known_keys: Option<&'static [&'static str]>,
    has_unknown_key: bool,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        for (key, value) in self.remaining.by_ref() {
            let name = key.text().unwrap_or_default();
            if let Some(known_keys) = self.known_keys
                && !known_keys.contains(&name)
            {
                let error: Error = de::Error::unknown_field(name, known_keys);
                self.parent.report(key.position, &error);
                self.has_unknown_key = true;
                continue;
            }

            self.next_value = value;
            return self.parent.for_node(key).read(seed).map(Some);
        }
        Ok(None)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.parent.for_node(self.next_value).read(seed)
    }
}

/// Gives serde the sequence for [`LOCATED`].
struct PositionAndValue<'a> {
    deserializer: NodeDeserializer<'a>,
    elements_read: u8,
}

impl<'de> de::SeqAccess<'de> for PositionAndValue<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let Position { line, column } = self.deserializer.node.position;
        self.elements_read += 1;
        match self.elements_read {
            1 => seed.deserialize(line.into_deserializer()).map(Some),
            2 => seed.deserialize(column.into_deserializer()).map(Some),
            _ => self.deserializer.read(seed).map(Some),
        }
    }
}
