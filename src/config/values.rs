//! The kinds of value that tenant and mapping files are made of.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor};

use super::Position;
use super::de::{LITERAL, LOCATED};

/// Implements `JsonSchema` for a type that editors should see as the given inline schema.
macro_rules! editor_schema {
    ($name:ident $(<$inner:ident>)?, |$generator:pat_param| $schema:expr) => {
        impl$(<$inner: JsonSchema>)? JsonSchema for $name$(<$inner>)? {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

/// A value and where it stands, for checks that run after parsing.
#[derive(Debug, Clone)]
pub struct Located<T> {
    pub value: T,
    pub position: Position,
}

impl<T> Deref for Located<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: PartialEq> PartialEq for Located<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for Located<T> {}

impl<T: std::hash::Hash> std::hash::Hash for Located<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.value.hash(state);
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Located<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (line, column, value) =
            deserializer.deserialize_newtype_struct(LOCATED, Parts(PhantomData))?;
        Ok(Self {
            value,
            position: Position { line, column },
        })
    }
}

editor_schema!(Located<T>, |generator| generator.subschema_for::<T>());

/// Reads a tuple from the sequence that the deserializer gives for one of its special names.
struct Parts<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for Parts<T> {
    type Value = T;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a value")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, parts: A) -> Result<T, A::Error> {
        T::deserialize(SeqAccessDeserializer::new(parts))
    }
}

/// A single value whose type is settled by the place where it is used.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Literal {
    pub text: String,
    pub quoted: bool,
}

impl<'de> Deserialize<'de> for Literal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (text, quoted): (String, String) =
            deserializer.deserialize_newtype_struct(LITERAL, Parts(PhantomData))?;
        Ok(Self {
            text,
            quoted: !quoted.is_empty(),
        })
    }
}

editor_schema!(
    Literal,
    |_| json_schema!({ "type": ["string", "number", "boolean"] })
);

/// A list, or one item written without the brackets.
#[derive(Debug, Clone, PartialEq)]
pub struct OneOrMany<T>(pub Vec<T>);

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for OneOrMany<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = Vec<T>;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a value or a list of values")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                T::deserialize(text.into_deserializer()).map(|one| vec![one])
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Vec<T>, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map)).map(|one| vec![one])
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
                std::iter::from_fn(|| items.next_element().transpose()).collect()
            }
        }

        deserializer.deserialize_any(Either(PhantomData)).map(Self)
    }
}

editor_schema!(OneOrMany<T>, |generator| {
    let one = generator.subschema_for::<T>();
    json_schema!({ "anyOf": [one, { "type": "array", "items": one }] })
});

/// A block of keys that may be shortened to one piece of text.
#[derive(Debug, Clone)]
pub enum Shorthand<T> {
    Short(String),
    Full(T),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Shorthand<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = Shorthand<T>;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("text, or keys with values")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
                Ok(Shorthand::Short(text.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map)).map(Shorthand::Full)
            }
        }

        deserializer.deserialize_any(Either(PhantomData))
    }
}

editor_schema!(
    Shorthand<T>,
    |generator| json_schema!({ "anyOf": [{ "type": "string" }, generator.subschema_for::<T>()] })
);

/// Text that `Debug` does not show.
#[derive(Debug, Clone, Deserialize)]
#[serde(transparent)]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

editor_schema!(Secret, |_| json_schema!({ "type": "string" }));

/// A length of time, such as `30s` or `1h 30m`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Interval(pub Duration);

impl Interval {
    /// Keeps every deadline computed from an interval far from overflow.
    const MAX: Duration = Duration::from_secs(10 * 366 * 86_400);

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl TryFrom<String> for Interval {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let whole_days = jiff::SpanRelativeTo::days_are_24_hours();
        let span = if text == "0" {
            Some(jiff::Span::new())
        } else {
            text.parse().ok()
        };
        span.and_then(|span: jiff::Span| {
            Duration::try_from(span.to_duration(whole_days).ok()?).ok()
        })
        .filter(|duration| *duration <= Self::MAX)
        .map(Self)
        .ok_or("expected a length of time with its unit, such as `500ms`, `30s`, `5m` or `7d`")
    }
}

editor_schema!(
    Interval,
    |_| json_schema!({ "type": "string", "examples": ["500ms", "30s", "5m"] })
);

/// A number of bytes, such as `65536`, `512KiB` or `8MB`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Size(pub usize);

impl TryFrom<String> for Size {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let (number, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let unit = match unit.trim().to_ascii_lowercase().as_str() {
            "" | "b" => Some(1),
            "kb" => Some(1_000),
            "mb" => Some(1_000_000),
            "kib" => Some(1 << 10),
            "mib" => Some(1 << 20),
            _ => None,
        };
        let bytes = number
            .parse::<usize>()
            .ok()
            .zip(unit)
            .and_then(|(number, unit)| number.checked_mul(unit));
        bytes
            .filter(|bytes| *bytes > 0)
            .map(Self)
            .ok_or("expected a size such as `512KiB` or `8MiB`")
    }
}

editor_schema!(
    Size,
    |_| json_schema!({ "type": ["string", "integer"], "examples": ["8MiB"] })
);

/// The `version: 1` that each file begins with.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct FormatVersion;

impl TryFrom<String> for FormatVersion {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text == "1" {
            Ok(Self)
        } else {
            Err("this scimgate reads `version: 1` only")
        }
    }
}

editor_schema!(FormatVersion, |_| json_schema!({ "const": 1 }));
