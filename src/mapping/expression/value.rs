//! Values, and the loose conversions between them that the language relies on.

use std::cmp::Ordering;

use super::dotnet::date_format;
use super::error::Problem;
use crate::text::timestamp::Time;

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// The attribute is absent.
    Null,
    Text(String),
    Integer(i64),
    Decimal(f64),
    Bool(bool),
    Date(Time),
    List(Vec<String>),
}

const NOT_SINGLE: Problem =
    "must be a single value, not a list; pick one with Item or combine them with Join";

impl Value {
    pub(super) fn is_null_or_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.is_empty(),
            Self::List(items) => items.is_empty(),
            Self::Integer(_) | Self::Decimal(_) | Self::Bool(_) | Self::Date(_) => false,
        }
    }

    /// Null becomes `""`.
    pub(super) fn to_text(&self) -> Result<String, Problem> {
        Ok(match self {
            Self::Null => String::new(),
            Self::Text(text) => text.clone(),
            Self::Integer(number) => number.to_string(),
            Self::Decimal(number) => number.to_string(),
            // Entra's stock mapping for `active` depends on this capitalisation.
            Self::Bool(true) => "True".to_owned(),
            Self::Bool(false) => "False".to_owned(),
            Self::Date(time) => date_format::print_general(*time),
            Self::List(_) => return Err(NOT_SINGLE),
        })
    }

    /// Null becomes an empty list. A single value becomes a list of one, because a backend cannot
    /// always tell the two apart.
    pub(super) fn to_list(&self) -> Result<Vec<String>, Problem> {
        match self {
            Self::Null => Ok(Vec::new()),
            Self::List(items) => Ok(items.clone()),
            single => Ok(vec![single.to_text()?]),
        }
    }

    pub(super) fn to_integer(&self) -> Result<i64, Problem> {
        self.to_text()?
            .trim()
            .parse()
            .map_err(|_| "must be a whole number")
    }

    /// Converts a position that counts from 1 to an index that counts from 0.
    pub(super) fn to_index(&self) -> Result<usize, Problem> {
        match usize::try_from(self.to_integer()?) {
            Ok(position @ 1..) => Ok(position - 1),
            _ => Err("must be 1 or more, as positions count from 1"),
        }
    }

    pub(super) fn to_count(&self) -> Result<usize, Problem> {
        usize::try_from(self.to_integer()?).map_err(|_| "must not be negative")
    }

    pub(super) fn to_bool(&self) -> Result<bool, Problem> {
        match self.to_text()?.trim().to_ascii_lowercase().as_str() {
            "true" => Ok(true),
            "false" | "" => Ok(false),
            _ => self
                .to_decimal()
                .map(|number| number != 0.0)
                .ok_or("must be True, False, a number or a comparison"),
        }
    }

    pub(super) fn to_date(&self) -> Result<Time, Problem> {
        match self {
            Self::Date(time) => Ok(*time),
            other => date_format::parse_common(&other.to_text()?)
                .ok_or("must be a date in ISO 8601 or M/d/yyyy form"),
        }
    }

    fn to_decimal(&self) -> Option<f64> {
        let text = self.to_text().ok()?;
        let number: f64 = text.trim().parse().ok()?;
        number.is_finite().then_some(number)
    }

    fn is_number(&self) -> bool {
        matches!(self, Self::Integer(_) | Self::Decimal(_))
    }

    /// Orders two values. Returns `None` if they differ but have no order.
    ///
    /// Text is read as a number or a date only when the other side is one, so that `"007"` and
    /// `"7"` stay distinct.
    pub(super) fn compare(&self, other: &Self) -> Result<Option<Ordering>, Problem> {
        let typed_ordering = match (self, other) {
            // Null equals an empty value, and has no order with any other.
            (Self::Null, value) | (value, Self::Null) => {
                return Ok(value.is_null_or_empty().then_some(Ordering::Equal));
            }
            (Self::Date(_), _) | (_, Self::Date(_)) => self.compare_dates(other),
            _ if self.is_number() || other.is_number() => self.compare_numbers(other),
            _ => None,
        };
        if typed_ordering.is_some() {
            return Ok(typed_ordering);
        }

        let left = self.to_text()?;
        let right = other.to_text()?;
        Ok(Some(left.cmp(&right)))
    }

    fn compare_dates(&self, other: &Self) -> Option<Ordering> {
        let left = self.to_date().ok()?;
        let right = other.to_date().ok()?;
        Some(left.utc.cmp(&right.utc))
    }

    fn compare_numbers(&self, other: &Self) -> Option<Ordering> {
        // Try integers first. Active Directory times have 18 digits, too many for a float.
        match (self.to_integer(), other.to_integer()) {
            (Ok(left), Ok(right)) => Some(left.cmp(&right)),
            _ => self.to_decimal()?.partial_cmp(&other.to_decimal()?),
        }
    }

    /// Estimates the bytes in use. Each item's overhead counts, so that a list of empty items has a
    /// size too.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::List(items) => items
                .iter()
                .map(|item| item.len() + size_of::<String>())
                .sum(),
            Self::Null | Self::Integer(_) | Self::Decimal(_) | Self::Bool(_) | Self::Date(_) => 0,
        }
    }

    pub(super) fn from_count(count: usize) -> Self {
        Self::Integer(i64::try_from(count).unwrap_or(i64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn comparisons_go_by_number_time_or_text() {
        assert_results(&[
            ("CBool(10 > 9)", "True"),
            (r#"CBool("10" > 9)"#, "True"),
            (r#"CBool("10" > "9")"#, "False"),
            (r#"CBool("007" = "7")"#, "False"),
            (r#"CBool("1.5" = 1.50)"#, "True"),
            ("CBool(133801632000000001 > 133801632000000000)", "True"),
            (r#"CBool("NaN" = 1)"#, "False"),
            (r#"CBool([dept] = "ops")"#, "False"),
            (r#"CBool([dept] <> "ops")"#, "True"),
            ("CBool(2 <= 2)", "True"),
            ("CBool(2 >= 3)", "False"),
            ("CBool(-1<0)", "True"),
            (
                r#"CBool(CDate("2025-10-01") > CDate("2025-09-01"))"#,
                "True",
            ),
            (r#"CBool(CDate("2025-10-01") > "2025-09-01")"#, "True"),
            (r#"CBool([active] = "True")"#, "True"),
            (r#"CBool([title] = "")"#, "True"),
            (r#"CBool([title] <> "x")"#, "True"),
            ("CBool([title] < 5)", "False"),
            ("CBool([title] > 5)", "False"),
            (r#"CBool([aliases] = "x")"#, "error"),
        ]);
    }
}
