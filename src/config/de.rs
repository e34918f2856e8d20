//! A serde deserializer over the YAML tree that carries on past a problem wherever it can, so that one run
//! reports many.

use std::cell::RefCell;
use std::fmt;
use std::str::FromStr;

use serde::de::value::SeqDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};

use super::tree::{Content, Node};
use super::{Diagnostic, Position};
use crate::text::did_you_mean;

/// Newtype names through which `Located` and `Literal` ask for what serde's data model lacks.
pub const LOCATED: &str = "$located";
pub const LITERAL: &str = "$literal";

pub fn from_tree<T: DeserializeOwned>(root: &Node, faults: &mut Vec<Diagnostic>) -> Option<T> {
    let found = RefCell::new(Vec::new());
    let value = Reader {
        node: root,
        faults: &found,
    }
    .read(std::marker::PhantomData::<T>)
    .ok();
    faults.append(&mut found.into_inner());
    value
}

#[derive(Debug)]
enum Error {
    New(String),
    MissingKey(&'static str),
    Reported,
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::New(message) => out.write_str(message),
            Self::MissingKey(key) => write!(out, "the key `{key}` is missing"),
            Self::Reported => out.write_str("already reported"),
        }
    }
}

impl std::error::Error for Error {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::New(message.to_string())
    }

    fn missing_field(key: &'static str) -> Self {
        Self::MissingKey(key)
    }

    // serde would quote the value, which may be a secret.
    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::New(format!("expected {expected}"))
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        // What is not a short word may be a secret in the wrong place.
        let is_word = found.len() <= 16
            && found
                .bytes()
                .all(|byte| byte.is_ascii_lowercase() || b"_-".contains(&byte));
        let hint = did_you_mean(found, known);
        let shown = if is_word || !hint.is_empty() {
            format!("`{found}`")
        } else {
            "this".to_owned()
        };
        Self::New(format!(
            "{shown} is not one of `{}`{hint}",
            known.join("`, `")
        ))
    }

    fn unknown_field(found: &str, known: &'static [&'static str]) -> Self {
        match did_you_mean(found, known) {
            hint if hint.is_empty() => Self::New(format!(
                "unknown key `{found}`; the keys here are `{}`",
                known.join("`, `")
            )),
            hint => Self::New(format!("unknown key `{found}`{hint}")),
        }
    }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    node: &'a Node,
    faults: &'a RefCell<Vec<Diagnostic>>,
}

impl<'a> Reader<'a> {
    fn at(self, node: &'a Node) -> Self {
        Self { node, ..self }
    }

    /// Deserializes this node, and reports a failure at its position.
    fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        if matches!(self.node.content, Content::Broken) {
            return Err(Error::Reported);
        }
        seed.deserialize(self)
            .map_err(|error| self.report(self.node.place, error))
    }

    fn report(self, place: Position, error: Error) -> Error {
        if !matches!(error, Error::Reported) {
            self.faults.borrow_mut().push((place, error.to_string()));
        }
        Error::Reported
    }

    fn text(self, wanted: &str) -> Result<&'a str, Error> {
        self.node
            .text()
            .filter(|_| !self.node.is_null())
            .ok_or_else(|| Error::New(format!("expected {wanted}")))
    }

    /// A bad scalar is reported and read as `stand_in`, so that its neighbours are still checked.
    fn scalar<T: FromStr>(self, wanted: &str, stand_in: T) -> T {
        let parsed = self
            .node
            .text()
            .and_then(|text| text.trim().to_ascii_lowercase().parse().ok());
        parsed.unwrap_or_else(|| {
            self.report(self.node.place, Error::New(format!("expected {wanted}")));
            stand_in
        })
    }

    fn entries(self, known: Option<&'static [&'static str]>) -> Result<Entries<'a>, Error> {
        let entries = match &self.node.content {
            Content::Map(entries) => entries.as_slice(),
            _ if self.node.is_null() => &[],
            _ => return Err(Error::New("expected keys with values".to_owned())),
        };
        Ok(Entries {
            reader: self,
            rest: entries.iter(),
            value: self.node,
            known,
            skipped: false,
        })
    }
}

macro_rules! numbers {
    ($($method:ident => $visit:ident, $wanted:literal, $one:literal;)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.$visit(self.scalar($wanted, $one))
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::Scalar { .. } if self.node.is_null() => visitor.visit_unit(),
            Content::Scalar { text, .. } => visitor.visit_str(text),
            Content::List(_) => self.deserialize_seq(visitor),
            Content::Map(_) => self.deserialize_map(visitor),
            Content::Broken => Err(Error::Reported),
        }
    }

    numbers! {
        deserialize_bool => visit_bool, "`true` or `false`", false;
        deserialize_u8 => visit_u8, "a whole number from 0 to 255", 1;
        deserialize_u16 => visit_u16, "a whole number from 0 to 65535", 1;
        deserialize_u32 => visit_u32, "a whole number, not negative", 1;
        deserialize_u64 => visit_u64, "a whole number, not negative", 1;
        deserialize_i64 => visit_i64, "a whole number", 1;
        deserialize_f64 => visit_f64, "a number", 1.0;
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(
            self.text("text; put it in quotes if it starts with `[` or `{`, or holds `: `")?,
        )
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
            LOCATED => visitor.visit_seq(PlaceAndValue {
                reader: self,
                step: 0,
            }),
            LITERAL => {
                let quoted = matches!(self.node.content, Content::Scalar { quoted: true, .. });
                let parts = [
                    self.text("a single value")?,
                    if quoted { "quoted" } else { "" },
                ];
                visitor.visit_seq(SeqDeserializer::new(parts.into_iter()))
            }
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.node.content {
            Content::List(items) => visitor.visit_seq(Items {
                reader: self,
                rest: items.iter(),
            }),
            _ if self.node.is_null() => visitor.visit_seq(Items {
                reader: self,
                rest: [].iter(),
            }),
            _ => Err(Error::New(
                "expected a list; start each item with `- `".to_owned(),
            )),
        }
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
            // The missing key is most likely the misspelt one.
            Err(Error::MissingKey(_)) if entries.skipped => Err(Error::Reported),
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
                visitor.visit_enum(de::value::MapAccessDeserializer::new(self.entries(None)?))
            }
            _ => Err(Error::New(format!(
                "expected exactly one of `{}`",
                variants.join("`, `")
            ))),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 f32 char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

struct Items<'a> {
    reader: Reader<'a>,
    rest: std::slice::Iter<'a, Node>,
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.rest
            .next()
            .map(|item| self.reader.at(item).read(seed))
            .transpose()
    }

    /// Passes over a bad item, which is reported, to check the ones after it.
    fn next_element<T: de::Deserialize<'de>>(&mut self) -> Result<Option<T>, Error> {
        Ok(self
            .rest
            .find_map(|item| self.reader.at(item).read(std::marker::PhantomData).ok()))
    }
}

struct Entries<'a> {
    reader: Reader<'a>,
    rest: std::slice::Iter<'a, (Node, Node)>,
    value: &'a Node,
    known: Option<&'static [&'static str]>,
    skipped: bool,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        for (key, value) in self.rest.by_ref() {
            let name = key.text().unwrap_or_default();
            if let Some(known) = self.known.filter(|known| !known.contains(&name)) {
                self.reader
                    .report(key.place, de::Error::unknown_field(name, known));
                self.skipped = true;
                continue;
            }
            self.value = value;
            return self.reader.at(key).read(seed).map(Some);
        }
        Ok(None)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.reader.at(self.value).read(seed)
    }
}

/// A node as the sequence line, column, value.
struct PlaceAndValue<'a> {
    reader: Reader<'a>,
    step: u8,
}

impl<'de> de::SeqAccess<'de> for PlaceAndValue<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.step += 1;
        let place = self.reader.node.place;
        match self.step {
            1 => seed.deserialize(place.line.into_deserializer()).map(Some),
            2 => seed.deserialize(place.column.into_deserializer()).map(Some),
            _ => self.reader.read(seed).map(Some),
        }
    }
}
