//! Statements made of trusted text and bound values. Text that is interpolated with `sql!` is always bound.

use std::fmt::{self, Write};

/// Stands for a bound value until the dialect numbers it. An operator's condition may hold `?` or `$1` of its own.
const SLOT: char = '\u{1}';

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sql {
    text: String,
    values: Vec<Bound>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Bound {
    Text(String),
    Secret(String),
    Integer(i64),
}

/// Like `format!` with `{}` alone. Each argument is a fragment or a value to bind.
macro_rules! sql {
    ($template:literal $(, $part:expr)* $(,)?) => {
        $crate::drivers::sql::Sql::fill($template, [$($crate::drivers::sql::Sql::from($part)),*])
    };
}
pub(crate) use sql;

impl Sql {
    /// Text from the program or from the operator's files, never from a client.
    pub fn trusted(text: impl fmt::Display) -> Self {
        Self {
            text: text.to_string().replace(SLOT, " "),
            values: Vec::new(),
        }
    }

    /// A value that logs do not show.
    pub fn secret(value: String) -> Self {
        Bound::Secret(value).into()
    }

    pub fn fill<const N: usize>(template: &'static str, parts: [Self; N]) -> Self {
        let length = template.len() + parts.iter().map(|part| part.text.len()).sum::<usize>();
        let mut whole = Self {
            text: String::with_capacity(length),
            values: Vec::new(),
        };
        let mut parts = parts.into_iter();
        for piece in template.split("{}") {
            whole.text.push_str(piece);
            parts.next().into_iter().for_each(|part| whole.push(part));
        }
        whole
    }

    pub fn join(parts: impl IntoIterator<Item = impl Into<Self>>, separator: &'static str) -> Self {
        let mut whole = Self::default();
        for (position, part) in parts.into_iter().enumerate() {
            whole
                .text
                .push_str(if position == 0 { "" } else { separator });
            whole.push(part.into());
        }
        whole
    }

    pub fn list(parts: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::join(parts, ", ")
    }

    /// Conditions joined by `AND`. Empty ones are left out.
    pub fn all(conditions: impl IntoIterator<Item = Self>) -> Self {
        let joined = Self::join(
            conditions
                .into_iter()
                .filter(|condition| !condition.text.is_empty()),
            " AND ",
        );
        if joined.text.is_empty() {
            sql!("1 = 1")
        } else {
            joined
        }
    }

    pub fn push(&mut self, mut other: Self) {
        self.text.push_str(&other.text);
        self.values.append(&mut other.values);
    }

    pub(super) fn values(&self) -> &[Bound] {
        &self.values
    }

    /// The text that is sent, with `$1`, `$2` and so on, or else with `?`.
    pub(super) fn with_placeholders(&self, numbered: bool) -> String {
        let mut text = String::with_capacity(self.text.len() + 2 * self.values.len());
        for (position, piece) in self.text.split(SLOT).enumerate() {
            let _ = match position {
                0 => text.write_str(piece),
                _ if numbered => write!(text, "${position}{piece}"),
                _ => write!(text, "?{piece}"),
            };
        }
        text
    }

    /// A driver's message without the secrets that it may quote.
    pub(super) fn scrub(&self, message: String) -> String {
        self.values
            .iter()
            .fold(message, |message, value| match value {
                Bound::Secret(secret) => message.replace(secret.as_str(), "***"),
                _ => message,
            })
    }
}

/// For people: the values stand in their places.
impl fmt::Display for Sql {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut values = self.values.iter();
        for piece in self.text.split(SLOT) {
            out.write_str(&piece.replace("\n)", ")"))?;
            match values.next() {
                Some(Bound::Text(text)) => write!(
                    out,
                    "'{}'",
                    text.replace('\'', "''").replace(char::is_control, " ")
                )?,
                Some(Bound::Secret(_)) => out.write_str("'***'")?,
                Some(Bound::Integer(number)) => write!(out, "{number}")?,
                None => {}
            }
        }
        Ok(())
    }
}

impl From<Bound> for Sql {
    fn from(value: Bound) -> Self {
        Self {
            text: SLOT.to_string(),
            values: vec![value],
        }
    }
}

impl From<String> for Sql {
    fn from(text: String) -> Self {
        Bound::Text(text).into()
    }
}

impl From<&str> for Sql {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Sql {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl From<i64> for Sql {
    fn from(number: i64) -> Self {
        Bound::Integer(number).into()
    }
}

impl From<&Self> for Sql {
    fn from(fragment: &Self) -> Self {
        fragment.clone()
    }
}

impl<T: Into<Self>> From<Option<T>> for Sql {
    fn from(value: Option<T>) -> Self {
        value.map_or_else(|| sql!("NULL"), Into::into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_bound_and_secrets_are_masked() {
        let statement = sql!(
            "SET a = {}, b = {} WHERE {}",
            "o'{}\u{1}",
            Sql::secret("pw".into()),
            Sql::trusted("c ? d")
        );
        assert_eq!(
            statement.with_placeholders(true),
            "SET a = $1, b = $2 WHERE c ? d"
        );
        assert_eq!(
            statement.to_string(),
            "SET a = 'o''{} ', b = '***' WHERE c ? d"
        );
        assert_eq!(statement.scrub("bad value pw".into()), "bad value ***");
    }
}
