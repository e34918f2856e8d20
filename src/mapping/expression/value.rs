//! Values, and the loose conversions between them that the language relies on.

use std::cmp::Ordering;

use jiff::Timestamp;

use super::dotnet::date_format;
use super::error::Problem;

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// The attribute is absent.
    Null,
    Text(String),
    Integer(i64),
    Decimal(f64),
    Bool(bool),
    Date(Timestamp),
    List(Vec<String>),
}

const NOT_SINGLE: Problem =
    "must be a single value, not a list; pick one with Item or combine them with Join";

impl Value {
    pub(super) fn is_null_or_empty(&self) -> bool {
        match self {
            Value::Null => true,
            Value::Text(text) => text.is_empty(),
            Value::List(items) => items.is_empty(),
            Value::Integer(_) | Value::Decimal(_) | Value::Bool(_) | Value::Date(_) => false,
        }
    }

    /// Null is `""`.
    pub(super) fn to_text(&self) -> Result<String, Problem> {
        Ok(match self {
            Value::Null => String::new(),
            Value::Text(text) => text.clone(),
            Value::Integer(number) => number.to_string(),
            Value::Decimal(number) => number.to_string(),
            // Entra's stock mapping for `active` switches on these capitals.
            Value::Bool(true) => "True".to_owned(),
            Value::Bool(false) => "False".to_owned(),
            Value::Date(time) => date_format::print_general(*time),
            Value::List(_) => return Err(NOT_SINGLE),
        })
    }

    /// Null has no items and a single value is one, as a backend cannot always tell a list of one from its item.
    pub(super) fn to_list(&self) -> Result<Vec<String>, Problem> {
        match self {
            Value::Null => Ok(Vec::new()),
            Value::List(items) => Ok(items.clone()),
            single => Ok(vec![single.to_text()?]),
        }
    }

    pub(super) fn to_integer(&self) -> Result<i64, Problem> {
        self.to_text()?
            .trim()
            .parse()
            .map_err(|_| "must be a whole number")
    }

    pub(super) fn to_position(&self) -> Result<usize, Problem> {
        let index = usize::try_from(self.to_integer()?)
            .ok()
            .and_then(|position| position.checked_sub(1));
        index.ok_or("must be 1 or more, as positions count from 1")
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

    pub(super) fn to_date(&self) -> Result<Timestamp, Problem> {
        match self {
            Value::Date(time) => Ok(*time),
            other => date_format::read_common(&other.to_text()?)
                .ok_or("must be a date in ISO 8601 or M/d/yyyy form"),
        }
    }

    fn to_decimal(&self) -> Option<f64> {
        self.to_text()
            .ok()?
            .trim()
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
    }

    /// `None` if the values differ but have no order.
    ///
    /// Text is read as a number or date only when the other side is one, so that `"007"` and `"7"` stay distinct.
    pub(super) fn compare(&self, other: &Value) -> Result<Option<Ordering>, Problem> {
        let by_kind = match (self, other) {
            (Value::Null, value) | (value, Value::Null) => {
                return Ok(value.is_null_or_empty().then_some(Ordering::Equal));
            }
            (Value::Date(_), _) | (_, Value::Date(_)) => self.compare_dates(other),
            (Value::Integer(_) | Value::Decimal(_), _)
            | (_, Value::Integer(_) | Value::Decimal(_)) => self.compare_numbers(other),
            _ => None,
        };
        match by_kind {
            Some(ordering) => Ok(Some(ordering)),
            None => Ok(Some(self.to_text()?.cmp(&other.to_text()?))),
        }
    }

    fn compare_dates(&self, other: &Value) -> Option<Ordering> {
        Some(self.to_date().ok()?.cmp(&other.to_date().ok()?))
    }

    fn compare_numbers(&self, other: &Value) -> Option<Ordering> {
        // Active Directory times have 18 digits, more than a float tells apart.
        match (self.to_integer(), other.to_integer()) {
            (Ok(left), Ok(right)) => Some(left.cmp(&right)),
            _ => self.to_decimal()?.partial_cmp(&other.to_decimal()?),
        }
    }

    /// Roughly the bytes held, counting each item's own overhead so that a list of empty items is not free.
    pub(super) fn size(&self) -> usize {
        match self {
            Value::Text(text) => text.len(),
            Value::List(items) => items
                .iter()
                .map(|item| item.len() + size_of::<String>())
                .sum(),
            Value::Null
            | Value::Integer(_)
            | Value::Decimal(_)
            | Value::Bool(_)
            | Value::Date(_) => 0,
        }
    }

    pub(super) fn from_count(count: usize) -> Value {
        Value::Integer(i64::try_from(count).unwrap_or(i64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_results;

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
