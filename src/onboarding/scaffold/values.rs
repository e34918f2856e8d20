//! The values that a field can hold, and those that it does hold.

use std::fmt;

/// A longer value is data and not a code, and is never printed.
const MAX_CODE_LENGTH: usize = 24;
/// No password or PIN is this short.
const MAX_HARMLESS_LENGTH: usize = 2;

/// How empty text and null are shown, and typed in an answer.
pub const EMPTY: &str = "''";
pub const NULL: &str = "NULL";

/// The three values that all times are counted as.
pub const PAST_TIME: &str = "a past time";
pub const FUTURE_TIME: &str = "a future time";
/// Applications write one such as `0000-00-00` or `1970-01-01` to mean "never".
pub const EARLY_TIME: &str = "a zero or early date";

/// What a field's type allows.
#[derive(Debug, Clone, PartialEq)]
pub enum Domain {
    Boolean,
    Integer,
    Text { max_length: Option<usize> },
    Enumeration(Vec<String>),
    Time { is_nullable: bool },
}

impl Domain {
    /// Says what the field takes, unless `value` fits it.
    pub fn check(&self, value: &str) -> Result<(), String> {
        match self {
            Self::Boolean if value.parse::<bool>().is_err() => Err("true or false".to_owned()),
            Self::Integer if value.parse::<i64>().is_err() => Err("a whole number".to_owned()),
            Self::Text {
                max_length: Some(max),
            } if value.chars().count() > *max => Err(format!("at most {max} characters")),
            Self::Enumeration(labels) if !labels.iter().any(|label| label == value) => {
                Err(format!("one of {}", labels.join(", ")))
            }
            _ => Ok(()),
        }
    }
}

/// How often a field has each value.
#[derive(Debug, Clone, Default)]
pub struct Values {
    /// The most frequent first. Empty text is a value.
    pub counts: Vec<(String, usize)>,
    pub nulls: usize,
    /// There are more values than `counts` lists.
    pub has_more: bool,
}

impl Values {
    /// The most values that are listed.
    pub const MAX: usize = 12;

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.counts.iter().map(|(text, _)| text.as_str())
    }

    pub fn contains(&self, value: &str) -> bool {
        self.texts().any(|text| text == value)
    }

    /// Whether there are no records at all.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty() && self.nulls == 0
    }

    /// The value that all records have.
    pub fn only(&self) -> Option<&str> {
        match self.counts.as_slice() {
            [(text, _)] if self.nulls == 0 => Some(text),
            _ => None,
        }
    }

    /// Whether they cannot be secrets, whatever the field is called: by its type, or by being too short.
    pub fn cannot_be_secret(&self, domain: &Domain) -> bool {
        match domain {
            Domain::Boolean | Domain::Enumeration(_) | Domain::Time { .. } => true,
            Domain::Integer | Domain::Text { .. } => {
                self.texts().all(|text| text.len() <= MAX_HARMLESS_LENGTH)
            }
        }
    }

    /// Whether they are few and short.
    pub fn are_codes(&self) -> bool {
        !self.has_more && self.texts().all(|text| text.len() <= MAX_CODE_LENGTH)
    }
}

/// Each value with its count, as in `1 (12 rows), 3 (1 row)`.
impl fmt::Display for Values {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return out.write_str("no rows");
        }
        if !self.are_codes() {
            return out.write_str("many or long values");
        }

        let mut parts = Vec::new();
        for (text, count) in &self.counts {
            let text = if text.is_empty() { EMPTY } else { text };
            parts.push(format!("{text} ({})", rows(*count)));
        }
        if self.nulls > 0 {
            parts.push(format!("{NULL} ({})", rows(self.nulls)));
        }
        out.write_str(&parts.join(", "))
    }
}

pub fn rows(count: usize) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} row{ending}")
}
