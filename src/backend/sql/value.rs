//! Converts values to and from the text of a column.

use uuid::Uuid;

use crate::drivers::sql::Column;
use crate::record::{Datatype, Key, Scalar};
use crate::text::timestamp::Time;

/// Completes "The value ...".
pub const LACKS_CHARACTER: &str = "has a character that the column's character set lacks";

/// The value that a column's text stands for, as clients see it. Empty text is no value.
pub fn decode(column: &Column, text: Option<String>) -> Option<Scalar> {
    decode_as_stored(column, text.map(|text| column.encoding.readable(text)))
}

/// Like `decode`, for a value that is to be written again with the same bytes.
pub fn decode_as_stored(column: &Column, text: Option<String>) -> Option<Scalar> {
    let text = text.filter(|text| !text.is_empty())?;
    if column.datatype == Datatype::Bytes {
        hex::decode(text).ok().map(Scalar::Bytes)
    } else {
        Some(Scalar::Text(text))
    }
}

/// The text that a value was decoded from: the inverse of `decode`.
pub fn original_text(column: &Column, value: &Scalar) -> String {
    if column.datatype == Datatype::Bytes {
        hex::encode(value.bytes())
    } else {
        value.text().into_owned()
    }
}

/// The text to write, or the reason that the column cannot hold the value. The reason completes
/// "The value ...". Checking here, rather than in the database, lets a refusal name its attribute.
pub fn encode(column: &Column, value: &Scalar) -> Result<String, String> {
    let text = match (column.datatype, value) {
        (Datatype::Bytes, _) => {
            check_length(column, value.bytes().len(), "bytes")?;
            return Ok(original_text(column, value));
        }
        (Datatype::Integer | Datatype::Decimal, Scalar::Bool(flag)) => u8::from(*flag).to_string(),
        (Datatype::Integer | Datatype::Decimal, Scalar::Time(time)) => {
            unix_seconds(column, *time).to_string()
        }
        (Datatype::Integer, _) => encode_integer(column, &value.text())?,
        (Datatype::Decimal, _) => encode_decimal(column, &value.text())?,
        (Datatype::Time | Datatype::Text, Scalar::Time(time)) => encode_time(column, *time),
        (Datatype::Time, _) => {
            let time = parse_time(&value.text()).ok_or("must be a date such as 2025-01-31")?;
            encode_time(column, time)
        }
        (Datatype::Text, Scalar::Bool(flag)) if !column.has_room_for("false".len()) => {
            u8::from(*flag).to_string()
        }
        (Datatype::Text, _) if column.is_uuid() => {
            let uuid = Uuid::parse_str(&value.text()).map_err(|_| "must be a UUID")?;
            uuid.to_string()
        }
        (Datatype::Text | Datatype::Bool, _) => value.text().into_owned(),
    };
    if !column.encoding.can_hold(&text) {
        return Err(LACKS_CHARACTER.into());
    }
    check_length(column, text.chars().count(), "characters")?;
    Ok(text)
}

/// The key that a row has once this value is written to its key column.
pub fn encode_key(column: &Column, value: &Scalar) -> Result<Key, String> {
    let text = encode(column, value)?;
    if column.is_padded {
        return Ok(Key(text.trim_end_matches(' ').to_owned()));
    }
    Ok(Key(text))
}

/// Whether the column could read as this text. If so, casting the text to its type cannot fail.
pub fn could_hold(column: &Column, text: &str) -> bool {
    if column.datatype == Datatype::Bytes {
        return hex::decode(text).is_ok_and(|bytes| hex::encode(bytes) == text);
    }
    if text.contains('\0') || (column.is_padded && text.ends_with(' ')) {
        return false;
    }
    if column.is_character() {
        return column.encoding.can_hold(text);
    }
    encode(column, &text.into()).is_ok_and(|encoded| encoded == text)
}

/// UTC without an offset, at full precision.
pub fn full_time_text(time: Time) -> String {
    time_text(time, usize::MAX)
}

/// ISO 8601, or `yyyyMMddHHmmss`. Some applications keep the latter in a text column on one database
/// and have a time column on another, and one mapping must serve both.
fn parse_time(text: &str) -> Option<Time> {
    if text.len() == 14 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Time::parse_stored(text);
    }
    Time::parse(text)
}

fn encode_time(column: &Column, time: Time) -> String {
    let room = if column.native_type.eq_ignore_ascii_case("date") {
        "YYYY-MM-DD".len()
    } else {
        column.max_length.unwrap_or(usize::MAX)
    };
    time_text(time, room)
}

/// UTC without an offset, in the longest form that fits in `room` characters. If only a day fits, it
/// is the day as the client wrote it.
fn time_text(time: Time, room: usize) -> String {
    let text = match room {
        26.. => time.utc.strftime("%Y-%m-%d %H:%M:%S%.f"),
        19.. => time.utc.strftime("%Y-%m-%d %H:%M:%S"),
        14.. => time.utc.strftime("%Y%m%d%H%M%S"),
        10.. => time.day.strftime("%Y-%m-%d"),
        _ => time.day.strftime("%Y%m%d"),
    };
    text.to_string()
}

/// Seconds since 1970, clamped to the column's range.
fn unix_seconds(column: &Column, time: Time) -> i128 {
    let seconds = i128::from(time.to_unix().as_secs());
    match &column.range {
        Some(range) => seconds.clamp(*range.start(), *range.end()),
        None => seconds,
    }
}

fn encode_integer(column: &Column, text: &str) -> Result<String, String> {
    let number: i128 = text.parse().map_err(|_| "must be a whole number")?;
    if let Some(range) = &column.range
        && !range.contains(&number)
    {
        return Err(format!("must be from {} to {}", range.start(), range.end()));
    }
    Ok(number.to_string())
}

/// Refuses digits that the column has no room for. The database would round them away, and the
/// client would never read back what it sent.
fn encode_decimal(column: &Column, text: &str) -> Result<String, String> {
    let number = match text.parse::<f64>() {
        Ok(number) if number.is_finite() => number,
        _ => return Err("must be a number".into()),
    };
    let has_exponent = text.contains(['e', 'E']);
    let text = if has_exponent {
        number.to_string()
    } else {
        text.to_owned()
    };
    let Some(digits) = column.digits else {
        return Ok(text);
    };

    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let whole = whole.trim_start_matches(['+', '-', '0']);
    let fraction = fraction.trim_end_matches('0');
    if whole.len() > digits.before_point || fraction.len() > digits.after_point {
        return Err(format!(
            "must have at most {} digits before the point and {} after it",
            digits.before_point, digits.after_point
        ));
    }
    if digits.after_point > 0 {
        return Ok(text);
    }

    // A column of whole numbers often holds keys, so spell the number as it will be read back.
    if whole.is_empty() {
        return Ok("0".to_owned());
    }
    let sign = if number < 0.0 { "-" } else { "" };
    Ok(format!("{sign}{whole}"))
}

fn check_length(column: &Column, length: usize, unit: &str) -> Result<(), String> {
    match column.max_length {
        Some(max) if length > max => Err(format!(
            "is too long: {length} {unit}, where the backend holds {max}"
        )),
        _ => Ok(()),
    }
}
