//! The `format` key: how a backend stores a date, a GUID, binary data or a password.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use jiff::SignedDuration;
use uuid::Uuid;

use super::expression::DateFormat;
use super::file::PasswordFormatFile;
use super::password::{self, PasswordFormat};
use crate::record::Scalar;
use crate::text::did_you_mean;
use crate::text::timestamp::Time;

/// Microseconds from 1601, the Windows epoch, to 1970.
const FILETIME_EPOCH: i64 = 11_644_473_600_000_000;

const SECONDS_PER_DAY: i64 = 86_400;

/// LDAP's GeneralizedTime, as a .NET date pattern.
const GENERALIZED_TIME: &str = "yyyyMMddHHmmss.FFFFFF'Z'";

#[derive(Debug, Clone)]
pub enum Format {
    Date(DateFormat),
    /// A time as a number.
    Epoch(Epoch),
    /// Sixteen bytes in Microsoft's mixed byte order.
    Guid,
    /// Sixteen bytes in the order in which they are written.
    Uuid,
    /// Bytes in the backend, base64 in SCIM.
    Bytes,
    /// Hex digits in the backend, base64 in SCIM.
    Hex,
    /// Hashing is slow, so `encode` leaves the password as it is. See `Draft::hashed`.
    Hash(Arc<PasswordFormat>),
    /// A password that is meant to be written as it was sent.
    Clear,
}

/// The origin and the unit of a time that is stored as a number.
#[derive(Debug, Clone, Copy)]
pub enum Epoch {
    /// As in `shadowExpire`.
    UnixDays,
    UnixSeconds,
    UnixMilliseconds,
    /// Windows FILETIME: units of 100 nanoseconds since 1601.
    Filetime,
}

const NAMED: [(&str, Format); 9] = [
    ("unix", Format::Epoch(Epoch::UnixSeconds)),
    ("unix_ms", Format::Epoch(Epoch::UnixMilliseconds)),
    ("unix_days", Format::Epoch(Epoch::UnixDays)),
    ("filetime", Format::Epoch(Epoch::Filetime)),
    ("guid", Format::Guid),
    ("uuid", Format::Uuid),
    ("base64", Format::Bytes),
    ("hex", Format::Hex),
    ("clear", Format::Clear),
];

impl Format {
    /// Parses a format's name, or a .NET date pattern.
    pub fn new(name: &str) -> Result<Self, String> {
        let named = NAMED
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name));
        if let Some((_, format)) = named {
            return Ok(format.clone());
        }
        if password::named::find(name).is_some() {
            return Self::password(&PasswordFormatFile::named(name));
        }
        if name == "generalized_time" {
            return DateFormat::new(GENERALIZED_TIME).map(Self::Date);
        }

        // Almost any word is a valid pattern, so a misspelt name must not pass for one. A pattern
        // needs `yy`, unless it is one of .NET's one-letter standard formats.
        let spells_year = name.contains("yy");
        match DateFormat::new(name) {
            Ok(pattern) if pattern.has_year() && (spells_year || name.len() == 1) => {
                Ok(Self::Date(pattern))
            }
            Err(message) if spells_year => Err(message),
            _ => {
                let names = NAMED.map(|(name, _)| name);
                let hint = did_you_mean(name, names.into_iter().chain(password::named::names()));
                let names = names.join("`, `");
                Err(format!(
                    "`{name}` is not a date pattern such as `yyyyMMdd`, nor `generalized_time`, \
                     `{names}` or a password format such as `bcrypt`{hint}"
                ))
            }
        }
    }

    pub fn password(file: &PasswordFormatFile) -> Result<Self, String> {
        Ok(Self::Hash(Arc::new(PasswordFormat::new(file)?)))
    }

    pub fn is_time(&self) -> bool {
        matches!(self, Self::Date(_) | Self::Epoch(_))
    }

    /// The SCIM text for a backend value.
    pub fn decode(&self, stored: &Scalar) -> Option<String> {
        Some(match self {
            Self::Date(pattern) => pattern.parse(&stored.text())?.to_string(),
            Self::Epoch(epoch) => {
                let ticks = stored.text().parse().ok()?;
                epoch.time_at(ticks)?.to_string()
            }
            Self::Guid => Uuid::from_slice_le(&stored.bytes()).ok()?.to_string(),
            Self::Uuid => Uuid::from_slice(&stored.bytes()).ok()?.to_string(),
            Self::Bytes => BASE64.encode(stored.bytes()),
            Self::Hex => BASE64.encode(hex::decode(stored.text().as_ref()).ok()?),
            Self::Hash(_) | Self::Clear => return None,
        })
    }

    /// The backend value for SCIM text. The error says what the text should have been.
    pub fn encode(&self, text: &str) -> Result<Scalar, &'static str> {
        let time = || Time::parse(text).ok_or("a date such as 2025-01-31 or 2025-01-31T12:00:00Z");
        let uuid = || Uuid::parse_str(text).map_err(|_| "a GUID");
        let bytes = || BASE64.decode(text).map_err(|_| "base64 text");

        Ok(match self {
            Self::Date(pattern) => Scalar::Text(pattern.print_field(time()?)),
            Self::Epoch(epoch) => Scalar::Number(epoch.ticks_at(time()?).into()),
            Self::Guid => Scalar::Bytes(uuid()?.to_bytes_le().to_vec()),
            Self::Uuid => Scalar::Bytes(uuid()?.as_bytes().to_vec()),
            Self::Bytes => Scalar::Bytes(bytes()?),
            Self::Hex => Scalar::Text(hex::encode(bytes()?)),
            Self::Hash(_) | Self::Clear => text.into(),
        })
    }
}

impl Epoch {
    fn ticks_at(self, time: Time) -> i64 {
        // The years up to 9999 fit.
        let microseconds = time.to_unix().as_micros() as i64;
        match self {
            Self::UnixDays => {
                let midnight = Time::from_utc(time.midnight());
                midnight.to_unix().as_secs() / SECONDS_PER_DAY
            }
            Self::UnixSeconds => microseconds.div_euclid(1_000_000),
            Self::UnixMilliseconds => microseconds.div_euclid(1_000),
            Self::Filetime => (microseconds + FILETIME_EPOCH) * 10,
        }
    }

    fn time_at(self, ticks: i64) -> Option<Time> {
        Time::from_unix(match self {
            Self::UnixDays => SignedDuration::from_secs(ticks.checked_mul(SECONDS_PER_DAY)?),
            Self::UnixSeconds => SignedDuration::from_secs(ticks),
            Self::UnixMilliseconds => SignedDuration::from_millis(ticks),
            // Active Directory writes "never" as 0, or as `i64::MAX`, which is out of range.
            Self::Filetime if ticks <= 0 => return None,
            Self::Filetime => SignedDuration::from_micros(ticks / 10 - FILETIME_EPOCH),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats_round_trip() {
        let guid = hex::decode("33221100554477668899aabbccddeeff").unwrap();
        for (name, scim, stored) in [
            (
                "dd.MM.yyyy",
                "2025-01-31T00:00:00Z",
                Scalar::from("31.01.2025"),
            ),
            (
                "generalized_time",
                "2025-01-31T12:00:00Z",
                Scalar::from("20250131120000Z"),
            ),
            (
                "filetime",
                "2025-01-01T00:00:00Z",
                Scalar::Number(133_801_632_000_000_000_i64.into()),
            ),
            (
                "unix",
                "2025-01-31T12:00:00Z",
                Scalar::Number(1_738_324_800.into()),
            ),
            (
                "guid",
                "00112233-4455-6677-8899-aabbccddeeff",
                Scalar::Bytes(guid),
            ),
            ("hex", "AQL/", Scalar::from("0102ff")),
        ] {
            let format = Format::new(name).unwrap();
            assert_eq!(format.encode(scim).as_ref(), Ok(&stored), "{name}");
            assert_eq!(format.decode(&stored).as_deref(), Some(scim), "{name}");
        }
    }

    #[test]
    fn active_directorys_never_is_no_date() {
        for never in ["0", "9223372036854775807"] {
            assert_eq!(Format::new("filetime").unwrap().decode(&never.into()), None);
        }
    }

    #[test]
    fn a_misspelt_name_is_not_taken_for_a_date_pattern() {
        assert!(
            Format::new("bcrypy")
                .unwrap_err()
                .ends_with("did you mean `bcrypt`?")
        );
    }
}
