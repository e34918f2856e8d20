//! The `format` key: how a backend spells a date, a GUID or binary data.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT as BASE64;
use jiff::Timestamp;
use uuid::Uuid;

use super::PasswordHash;
use super::expression::DateFormat;
use crate::record::Scalar;
use crate::text::did_you_mean;
use crate::text::timestamp;

/// Microseconds from 1601, where Windows starts counting, to 1970.
const FILETIME_EPOCH: i64 = 11_644_473_600_000_000;

#[derive(Debug, Clone)]
pub enum Format {
    Date(DateFormat),
    Count(Clock),
    /// Sixteen bytes in Microsoft's mixed byte order.
    Guid,
    /// Sixteen bytes in the order in which they are written.
    Uuid,
    /// Bytes in the backend, base64 in SCIM.
    Bytes,
    /// Hex digits in the backend, base64 in SCIM.
    Hex,
    /// Applied by the caller of `write`, because it is slow.
    Hash(PasswordHash),
}

/// Time as a number.
#[derive(Debug, Clone, Copy)]
pub enum Clock {
    UnixSeconds,
    UnixMilliseconds,
    Filetime,
}

const NAMED: [(&str, Format); 12] = [
    ("unix", Format::Count(Clock::UnixSeconds)),
    ("unix_ms", Format::Count(Clock::UnixMilliseconds)),
    ("filetime", Format::Count(Clock::Filetime)),
    ("guid", Format::Guid),
    ("uuid", Format::Uuid),
    ("base64", Format::Bytes),
    ("hex", Format::Hex),
    ("bcrypt", Format::Hash(PasswordHash::Bcrypt)),
    ("argon2", Format::Hash(PasswordHash::Argon2)),
    ("ssha", Format::Hash(PasswordHash::SaltedSha1)),
    ("ssha256", Format::Hash(PasswordHash::SaltedSha256)),
    ("ssha512", Format::Hash(PasswordHash::SaltedSha512)),
];

impl Format {
    pub fn new(name: &str) -> Result<Self, String> {
        if let Some((_, format)) = NAMED
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
        {
            return Ok(format.clone());
        }
        match DateFormat::new(if name == "generalized_time" {
            "yyyyMMddHHmmss.FFFFFF'Z'"
        } else {
            name
        }) {
            Ok(pattern)
                if pattern.has_year()
                    && (name.len() == 1 || name.contains("yy") || name == "generalized_time") =>
            {
                Ok(Self::Date(pattern))
            }
            Err(why) if name.contains("yy") => Err(why),
            _ => {
                let names = NAMED.map(|(name, _)| name);
                let hint = did_you_mean(name, names);
                Err(format!(
                    "`{name}` is not a date pattern such as `yyyyMMdd`, nor `generalized_time`, `{}`{hint}",
                    names.join("`, `")
                ))
            }
        }
    }

    pub fn is_time(&self) -> bool {
        matches!(self, Self::Date(_) | Self::Count(_))
    }

    /// The SCIM spelling of what the backend holds.
    pub fn decode(&self, held: &Scalar) -> Option<String> {
        match self {
            Self::Date(pattern) => pattern.read(&held.text()).map(|time| time.to_string()),
            Self::Count(clock) => clock
                .time(held.text().parse().ok()?)
                .map(|time| time.to_string()),
            Self::Guid => Uuid::from_slice_le(&held.bytes())
                .ok()
                .map(|guid| guid.to_string()),
            Self::Uuid => Uuid::from_slice(&held.bytes())
                .ok()
                .map(|uuid| uuid.to_string()),
            Self::Bytes => Some(BASE64.encode(held.bytes())),
            Self::Hex => hex::decode(held.text().as_ref())
                .ok()
                .map(|bytes| BASE64.encode(bytes)),
            Self::Hash(_) => None,
        }
    }

    /// The error says what the text should have been.
    pub fn encode(&self, text: &str) -> Result<Scalar, &'static str> {
        let time =
            || timestamp::parse(text).ok_or("a date such as 2025-01-31 or 2025-01-31T12:00:00Z");
        let uuid = || Uuid::parse_str(text).map_err(|_| "a GUID");
        let bytes = || BASE64.decode(text).map_err(|_| "base64 text");
        Ok(match self {
            Self::Date(pattern) => Scalar::Text(pattern.print(time()?)),
            Self::Count(clock) => Scalar::Number(clock.count(time()?).into()),
            Self::Guid => Scalar::Bytes(uuid()?.to_bytes_le().to_vec()),
            Self::Uuid => Scalar::Bytes(uuid()?.as_bytes().to_vec()),
            Self::Bytes => Scalar::Bytes(bytes()?),
            Self::Hex => Scalar::Text(hex::encode(bytes()?)),
            Self::Hash(_) => text.into(),
        })
    }
}

impl Clock {
    fn count(self, time: Timestamp) -> i64 {
        let microseconds = time.as_microsecond();
        match self {
            Self::UnixSeconds => microseconds.div_euclid(1_000_000),
            Self::UnixMilliseconds => microseconds.div_euclid(1_000),
            Self::Filetime => (microseconds + FILETIME_EPOCH) * 10,
        }
    }

    fn time(self, count: i64) -> Option<Timestamp> {
        match self {
            Self::UnixSeconds => Timestamp::from_second(count).ok(),
            Self::UnixMilliseconds => Timestamp::from_millisecond(count).ok(),
            // Active Directory writes "never" as 0, or as the largest number, which is past any date.
            Self::Filetime if count <= 0 => None,
            Self::Filetime => Timestamp::from_microsecond(count / 10 - FILETIME_EPOCH).ok(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats_run_both_ways() {
        let guid = hex::decode("33221100554477668899aabbccddeeff").unwrap();
        for (name, scim, held) in [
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
            assert_eq!(format.encode(scim).as_ref(), Ok(&held), "{name}");
            assert_eq!(format.decode(&held).as_deref(), Some(scim), "{name}");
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
