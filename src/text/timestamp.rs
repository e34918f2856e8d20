//! Parses timestamps in the formats that clients and legacy systems use.

use std::fmt;
use std::ops::RangeInclusive;

use jiff::civil::{self, Date, DateTime, date};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

const UNIX_EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
/// The last moment that databases can hold.
const LATEST: DateTime = date(9999, 12, 31).at(23, 59, 59, 999_999_000);
/// The last two days of 9999 in Unix seconds, which have as many digits as milliseconds do.
const END_OF_9999: RangeInclusive<i64> = 253_402_128_000..=253_402_300_799;

/// A time to store or to show. It differs from a `Timestamp` in two ways:
///
/// - It remembers the day as it was written, for fields that hold only a day.
/// - It includes 9999-12-31, which HR systems write for "no end date".
///
/// It is serialized as a `Timestamp`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Timestamp", into = "Timestamp")]
pub struct Time {
    pub utc: DateTime,
    /// The day in the writer's own zone. `2026-03-01T00:00:00+09:00` is in February in UTC.
    pub day: Date,
}

impl Time {
    /// Parses ISO 8601 in any of its usual forms. The offset defaults to UTC, and the time to
    /// midnight.
    ///
    /// The result is truncated to microseconds, because the databases store nothing finer.
    pub fn parse(text: &str) -> Option<Self> {
        let pieces = Pieces::parse(text).ok()?;
        let time = pieces.time().unwrap_or(civil::Time::midnight());
        let local = pieces.date().to_datetime(time);
        let excess = SignedDuration::from_nanos((local.subsec_nanosecond() % 1_000).into());
        let local = local.checked_sub(excess).ok()?;
        let offset = pieces.to_numeric_offset().unwrap_or(Offset::UTC);
        Self::from_local(local, SignedDuration::from_secs(offset.seconds().into()))
    }

    /// Parses a time that a backend has stored.
    ///
    /// Besides what [`Self::parse`] accepts, that may be LDAP's `20250131120000Z`, with or without
    /// the `Z`, or Unix time in seconds or milliseconds.
    pub fn parse_stored(text: &str) -> Option<Self> {
        let leading_digits = text.bytes().take_while(u8::is_ascii_digit).count();
        let since_epoch = match leading_digits {
            14 => {
                let (date, time) = text.split_at(8);
                return Self::parse(&format!("{date}T{time}"));
            }
            9 | 10 => SignedDuration::from_secs(text[..leading_digits].parse().ok()?),
            12 | 13 => match text.parse::<i64>().ok()? {
                seconds if END_OF_9999.contains(&seconds) => SignedDuration::from_secs(seconds),
                milliseconds => SignedDuration::from_millis(milliseconds),
            },
            _ => return Self::parse(text),
        };
        Self::from_unix(since_epoch)
    }

    pub fn from_utc(utc: DateTime) -> Self {
        Self {
            utc,
            day: utc.date(),
        }
    }

    /// A time that falls after 9999 in UTC becomes the last moment of 9999.
    pub fn from_local(local: DateTime, offset: SignedDuration) -> Option<Self> {
        let utc = match local.checked_sub(offset) {
            Ok(utc) => utc,
            Err(_) if local.year() > 0 => LATEST,
            Err(_) => return None,
        };
        Some(Self {
            utc,
            day: local.date(),
        })
    }

    pub fn from_unix(since_epoch: SignedDuration) -> Option<Self> {
        UNIX_EPOCH.checked_add(since_epoch).ok().map(Self::from_utc)
    }

    /// The time since the start of 1970.
    pub fn to_unix(self) -> SignedDuration {
        self.utc.duration_since(UNIX_EPOCH)
    }

    /// The start of the day as it was written.
    pub fn midnight(self) -> DateTime {
        self.day.to_datetime(civil::Time::midnight())
    }

    /// The nearest `Timestamp`. Those end on 9999-12-30.
    pub fn timestamp(self) -> Timestamp {
        match Offset::UTC.to_timestamp(self.utc) {
            Ok(timestamp) => timestamp,
            Err(_) if self.utc.year() > 0 => Timestamp::MAX,
            Err(_) => Timestamp::MIN,
        }
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self::from_utc(Offset::UTC.to_datetime(timestamp))
    }
}

impl From<Time> for Timestamp {
    fn from(time: Time) -> Self {
        time.timestamp()
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}Z", self.utc)
    }
}

/// Like [`Time::parse`], for a time that is only compared.
pub fn parse(text: &str) -> Option<Timestamp> {
    in_microseconds(Time::parse(text)?)
}

/// Like [`Time::parse_stored`], for a time that is only compared.
pub fn parse_stored(text: &str) -> Option<Timestamp> {
    in_microseconds(Time::parse_stored(text)?)
}

fn in_microseconds(time: Time) -> Option<Timestamp> {
    Timestamp::from_microsecond(time.timestamp().as_microsecond()).ok()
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
