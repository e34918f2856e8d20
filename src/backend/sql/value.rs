//! Values on their way into and out of a column.

use jiff::Timestamp;
use uuid::Uuid;

use crate::drivers::sql::Column;
use crate::record::{Datatype, Key, Scalar};
use crate::text::timestamp;

/// What a column's text stands for. Empty text is no value.
pub fn read(column: &Column, text: Option<String>) -> Option<Scalar> {
    let text = text.filter(|text| !text.is_empty())?;
    if column.datatype == Datatype::Bytes {
        hex::decode(text).ok().map(Scalar::Bytes)
    } else {
        Some(Scalar::Text(text))
    }
}

/// The inverse of `read`.
pub fn as_read(column: &Column, value: &Scalar) -> String {
    if column.datatype == Datatype::Bytes {
        hex::encode(value.bytes())
    } else {
        value.text().into_owned()
    }
}

/// The text to write, or why the column cannot hold the value. Checking here lets a refusal name its attribute.
pub fn fit(column: &Column, value: &Scalar) -> Result<String, String> {
    let text = match (column.datatype, value) {
        (Datatype::Bytes, _) => {
            return within(column, value.bytes().len(), "bytes").map(|()| as_read(column, value));
        }
        (Datatype::Integer | Datatype::Decimal, Scalar::Bool(flag)) => u8::from(*flag).to_string(),
        (Datatype::Integer | Datatype::Decimal, Scalar::Time(time)) => {
            stamp_number(column, *time).to_string()
        }
        (Datatype::Integer, _) => integer(column, &value.text())?.to_string(),
        (Datatype::Decimal, _) => decimal(column, &value.text())?,
        (Datatype::Time, Scalar::Time(time)) => time_text(column, *time),
        (Datatype::Time, _) => time_text(
            column,
            timestamp::parse(&value.text()).ok_or("must be a date such as 2025-01-31")?,
        ),
        (Datatype::Text, Scalar::Bool(flag)) if column.max_chars.is_some_and(|max| max < 5) => {
            u8::from(*flag).to_string()
        }
        (Datatype::Text, Scalar::Time(time)) => time_text(column, *time),
        (Datatype::Text, _) if column.native == "uuid" => Uuid::parse_str(&value.text())
            .map_err(|_| "must be a UUID")?
            .to_string(),
        (Datatype::Text | Datatype::Bool, _) => value.text().into_owned(),
    };
    within(column, text.chars().count(), "characters").map(|()| text)
}

/// Whether the column could read as this text, so that comparing with it in the column's own type cannot fail.
pub fn could_hold(column: &Column, text: &str) -> bool {
    match column.datatype {
        Datatype::Bytes => hex::decode(text).is_ok_and(|bytes| hex::encode(bytes) == text),
        _ if column.padded && text.ends_with(' ') || text.contains('\0') => false,
        _ if column.is_character() => true,
        _ => fit(column, &text.into()).is_ok_and(|fitted| fitted == text),
    }
}

/// The key that a row has once this value is written to its key column.
pub fn key(column: &Column, value: &Scalar) -> Result<Key, String> {
    fit(column, value).map(|text| {
        Key(if column.padded {
            text.trim_end_matches(' ').to_owned()
        } else {
            text
        })
    })
}

/// UTC without an offset, in the longest form that the column has room for.
pub fn time_text(column: &Column, time: Timestamp) -> String {
    let room = if column.native.eq_ignore_ascii_case("date") {
        10
    } else {
        column.max_chars.unwrap_or(usize::MAX)
    };
    let pattern = match room {
        26.. => "%Y-%m-%d %H:%M:%S%.f",
        19.. => "%Y-%m-%d %H:%M:%S",
        14.. => "%Y%m%d%H%M%S",
        10.. => "%Y-%m-%d",
        _ => "%Y%m%d",
    };
    time.strftime(pattern).to_string()
}

fn stamp_number(column: &Column, time: Timestamp) -> i128 {
    let seconds = i128::from(time.as_second());
    column
        .range
        .as_ref()
        .map_or(seconds, |range| seconds.clamp(*range.start(), *range.end()))
}

fn integer(column: &Column, text: &str) -> Result<i128, String> {
    let number = text.parse().map_err(|_| "must be a whole number")?;
    match &column.range {
        Some(range) if !range.contains(&number) => {
            Err(format!("must be from {} to {}", range.start(), range.end()))
        }
        _ => Ok(number),
    }
}

/// A database would round away the digits that it has no room for, and the client would never see what it sent.
fn decimal(column: &Column, text: &str) -> Result<String, String> {
    let number = text
        .parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())
        .ok_or("must be a number")?;
    let text = if text.contains(['e', 'E']) {
        number.to_string()
    } else {
        text.to_owned()
    };
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let (whole, fraction) = (
        whole.trim_start_matches(['+', '-', '0']),
        fraction.trim_end_matches('0'),
    );
    match column.digits {
        Some((before, after)) if whole.len() > before || fraction.len() > after => Err(format!(
            "must have at most {before} digits before the point and {after} after it"
        )),
        // As it will read back, since such a column often holds keys.
        Some((_, 0)) if whole.is_empty() => Ok("0".to_owned()),
        Some((_, 0)) => Ok(format!("{}{whole}", if number < 0.0 { "-" } else { "" })),
        _ => Ok(text),
    }
}

fn within(column: &Column, length: usize, unit: &str) -> Result<(), String> {
    match column.max_chars {
        Some(max) if length > max => Err(format!(
            "is too long: {length} {unit}, where the backend holds {max}"
        )),
        _ => Ok(()),
    }
}
