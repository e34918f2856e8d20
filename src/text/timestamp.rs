//! Points in time as clients and legacy systems spell them.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// Reads ISO 8601 in any of its usual forms. No offset means UTC, and no time of day means midnight.
///
/// Digits past the microsecond are dropped, since no database holds them.
pub fn parse(text: &str) -> Option<Timestamp> {
    let time = text
        .parse::<Timestamp>()
        .ok()
        .or_else(|| in_utc(text.strip_suffix('Z').unwrap_or(text).parse().ok()?))?;
    Timestamp::from_microsecond(time.as_microsecond()).ok()
}

/// Also reads what backends keep in time stamp fields: LDAP's `20250131120000Z`, the same without the `Z`, and Unix
/// seconds or milliseconds.
pub fn parse_stored(text: &str) -> Option<Timestamp> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    match digits {
        14 => parse(&format!("{}T{}", &text[..8], &text[8..])),
        9 | 10 => Timestamp::from_second(text[..digits].parse().ok()?).ok(),
        12 | 13 => Timestamp::from_millisecond(text.parse().ok()?).ok(),
        _ => parse(text),
    }
}

/// Time stamps end a day before dates do, and HR systems write 9999-12-31 for "no end", so this saturates.
fn in_utc(time: DateTime) -> Option<Timestamp> {
    TimeZone::UTC
        .to_timestamp(time)
        .ok()
        .or((time.year() > 0).then_some(Timestamp::MAX))
}

/// Whether the time may stand for any later one too.
pub fn is_saturated(time: Timestamp) -> bool {
    time.as_second() == Timestamp::MAX.as_second()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_spellings_of_backends() {
        for (text, wanted) in [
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
                Some(wanted),
                "{text}"
            );
        }
        for text in ["", "0000-00-00 00:00:00", "yesterday", "2025-02-30"] {
            assert_eq!(parse_stored(text), None, "{text}");
        }
    }
}
