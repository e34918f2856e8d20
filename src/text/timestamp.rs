//! Parses timestamps in the formats that clients and legacy systems use.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// Parses ISO 8601 in any of its usual forms. The offset defaults to UTC, and the time to midnight.
///
/// The result is truncated to microseconds, because the databases store nothing finer.
pub fn parse(text: &str) -> Option<Timestamp> {
    let time = match text.parse::<Timestamp>() {
        Ok(time) => time,
        Err(_) => parse_as_utc(text)?,
    };
    Timestamp::from_microsecond(time.as_microsecond()).ok()
}

/// Parses a timestamp that a backend has stored.
///
/// Besides what [`parse`] accepts, that may be LDAP's `20250131120000Z`, with or without the `Z`,
/// or Unix time in seconds or milliseconds.
pub fn parse_stored(text: &str) -> Option<Timestamp> {
    let leading_digits = text.bytes().take_while(u8::is_ascii_digit).count();
    match leading_digits {
        14 => {
            let (date, time) = text.split_at(8);
            parse(&format!("{date}T{time}"))
        }
        9 | 10 => Timestamp::from_second(text[..leading_digits].parse().ok()?).ok(),
        12 | 13 => Timestamp::from_millisecond(text.parse().ok()?).ok(),
        _ => parse(text),
    }
}

/// Parses a date and time as UTC. One that is too late for a `Timestamp` becomes the maximum.
///
/// `Timestamp` ends on 9999-12-30, but HR systems write 9999-12-31 to mean "no end date".
fn parse_as_utc(text: &str) -> Option<Timestamp> {
    let time: DateTime = text.strip_suffix('Z').unwrap_or(text).parse().ok()?;
    match TimeZone::UTC.to_timestamp(time) {
        Ok(timestamp) => Some(timestamp),
        Err(_) if time.year() > 0 => Some(Timestamp::MAX),
        Err(_) => None,
    }
}

/// Whether the time is the maximum, and so may be the result of parsing any later one.
pub fn is_saturated(time: Timestamp) -> bool {
    time.as_second() == Timestamp::MAX.as_second()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_the_formats_that_backends_store() {
        for (text, expected) in [
            ("2025-01-31T14:00:00+02:00", "2025-01-31T12:00:00Z"),
            ("2025-01-31 12:00:00.25+00", "2025-01-31T12:00:00.25Z"),
            ("2025-01-31 12:00:00.1234567", "2025-01-31T12:00:00.123456Z"),
            ("2025-01-31", "2025-01-31T00:00:00Z"),
            ("9999-12-31 23:59:59", "9999-12-30T22:00:00.999999Z"),
            ("9999-12-31T00:00:00Z", "9999-12-30T22:00:00.999999Z"),
            ("20250131", "2025-01-31T00:00:00Z"),
            ("20250131120000.0Z", "2025-01-31T12:00:00Z"),
            ("20250131120000", "2025-01-31T12:00:00Z"),
            ("1738324800", "2025-01-31T12:00:00Z"),
            ("1738324800500", "2025-01-31T12:00:00.5Z"),
        ] {
            assert_eq!(
                parse_stored(text).map(|time| time.to_string()).as_deref(),
                Some(expected),
                "{text}"
            );
        }
        for text in ["", "0000-00-00 00:00:00", "yesterday", "2025-02-30"] {
            assert_eq!(parse_stored(text), None, "{text}");
        }
    }
}
