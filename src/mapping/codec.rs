//! One value between its backend spelling and its SCIM one: `values`, `bit`, `format`, or as it is.

use super::format::Format;
use crate::record::Scalar;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value, input, sort};
use crate::text::timestamp;

/// How legacy systems spell a boolean, in lower case.
pub const TRUE_SPELLINGS: [&str; 5] = ["true", "1", "t", "y", "yes"];
pub const FALSE_SPELLINGS: [&str; 5] = ["false", "0", "f", "n", "no"];

#[derive(Debug, Clone, Default)]
pub struct Codec {
    /// Applied first when reading: the field becomes 1 or 0.
    pub bit: Option<u64>,
    pub table: Vec<(Scalar, Value)>,
    pub otherwise: Option<Value>,
    pub format: Option<Format>,
}

/// Why a value cannot be written.
#[derive(Debug, PartialEq)]
pub enum Unfit {
    /// It is not in the table, which allows these.
    Unlisted(String),
    /// It is not what this describes.
    Malformed(&'static str),
}

impl Codec {
    pub fn is_plain(&self) -> bool {
        self.bit.is_none() && self.table.is_empty() && self.format.is_none()
    }

    /// Whether the field reads as something even when cleared.
    pub fn cannot_be_absent(&self) -> bool {
        self.bit.is_some() || self.otherwise.is_some()
    }

    /// What does not fit the attribute reads as no value.
    pub fn decode(&self, attribute: &Attribute, held: Option<&Scalar>) -> Option<Value> {
        let bit = self.bit.map(|mask| {
            Some(Scalar::from(if flags(held?)? & mask == 0 {
                "0"
            } else {
                "1"
            }))
        });
        let held = bit.as_ref().map_or(held, Option::as_ref);
        if !self.table.is_empty() {
            let listed =
                held.and_then(|held| self.table.iter().find(|(key, _)| key.text() == held.text()));
            return listed
                .map(|(_, value)| value)
                .or(self.otherwise.as_ref())
                .cloned();
        }
        match (&self.format, attribute.datatype) {
            (Some(format), Datatype::DateTime) => format.decode(held?).map(Value::Text),
            // Entra has no dates, so it sends a day as a string.
            (Some(format), _) => format
                .decode(held?)
                .map(|text| text.strip_suffix("T00:00:00Z").unwrap_or(&text).into()),

            (None, datatype) => from_backend_text(datatype, &held?.text()),
        }
    }

    /// `held` is the field's present value, whose other bits are preserved.
    pub fn encode(
        &self,
        attribute: &Attribute,
        value: &Value,
        held: Option<&Scalar>,
    ) -> Result<Option<Scalar>, Unfit> {
        let scalar = match (&self.format, value) {
            _ if !self.table.is_empty() => self.look_up(attribute, value)?,
            (Some(format), value) => Some(
                format
                    .encode(&as_scalar(value).text())
                    .map_err(Unfit::Malformed)?,
            ),
            (None, Value::Text(time)) if attribute.datatype == Datatype::DateTime => {
                timestamp::parse(time).map(Scalar::Time)
            }
            (None, value) => Some(as_scalar(value)),
        };
        let Some(mask) = self.bit else {
            return Ok(scalar);
        };
        let others = held.map_or(Some(0), flags).ok_or(Unfit::Malformed(
            "a bit of a number, but the backend holds none",
        ))? & !mask;
        let is_set = scalar
            .is_some_and(|bit| TRUE_SPELLINGS.contains(&bit.text().to_ascii_lowercase().as_str()));
        Ok(Some(Scalar::Number(
            (others | if is_set { mask } else { 0 })
                .cast_signed()
                .into(),
        )))
    }

    fn look_up(&self, attribute: &Attribute, value: &Value) -> Result<Option<Scalar>, Unfit> {
        let is_it = |listed: &Value| sort::same(attribute, listed, value);
        match self.table.iter().find(|(_, listed)| is_it(listed)) {
            Some((key, _)) => Ok(Some(key.clone())),
            None if self.otherwise.as_ref().is_some_and(is_it) => match self.bit {
                // A bit cannot be cleared away: it takes the state that the table leaves to `otherwise`.
                Some(_) => Ok(["0", "1"]
                    .into_iter()
                    .find(|state| !self.lists(state))
                    .map(Scalar::from)),
                None => Ok(None),
            },
            None => Err(Unfit::Unlisted(self.vocabulary().join(", "))),
        }
    }

    pub fn lists(&self, held: &str) -> bool {
        self.table.iter().any(|(key, _)| key.text() == held)
    }

    /// The SCIM values that a table can hold.
    pub fn vocabulary(&self) -> Vec<String> {
        let values = self
            .table
            .iter()
            .map(|(_, value)| value)
            .chain(&self.otherwise);
        let distinct: indexmap::IndexSet<String> = values
            .map(|value| as_scalar(value).text().into_owned())
            .collect();
        distinct.into_iter().collect()
    }
}

/// Directories keep flags in a signed number.
fn flags(held: &Scalar) -> Option<u64> {
    held.text().parse::<i64>().ok().map(i64::cast_unsigned)
}

pub fn as_scalar(value: &Value) -> Scalar {
    match value {
        Value::Text(text) => Scalar::Text(text.clone()),
        Value::Bool(flag) => Scalar::Bool(*flag),
        Value::Number(number) => Scalar::Number(number.clone()),
        Value::Complex(_) | Value::List(_) => Scalar::Text(String::new()),
    }
}

pub fn from_backend_text(datatype: Datatype, text: &str) -> Option<Value> {
    match datatype {
        _ if text.is_empty() => None,
        Datatype::String | Datatype::Reference => Some(text.into()),
        Datatype::DateTime => {
            timestamp::parse_stored(text).map(|time| Value::Text(time.to_string()))
        }
        Datatype::Boolean => {
            let among = |spellings: [&str; 5]| {
                spellings
                    .iter()
                    .any(|spelling| spelling.eq_ignore_ascii_case(text))
            };
            (among(TRUE_SPELLINGS) || among(FALSE_SPELLINGS))
                .then(|| Value::Bool(among(TRUE_SPELLINGS)))
        }
        other => input::from_text(other, text).ok(),
    }
}
