//! The `expiry` key: a boolean that is true until the date in its field.

use jiff::{SignedDuration, Timestamp};

use super::format::Format;
use crate::record::Scalar;
use crate::text::timestamp::Time;

/// How far back a disable dates the expiry. One day is for an application that lets an account work
/// through its last day, and the other for its time zone.
const MARGIN: SignedDuration = SignedDuration::from_hours(48);

/// Applications use dates up to this year, such as 0001-01-01 and 1970-01-01, to mean "never".
const LAST_DOUBTFUL_YEAR: i16 = 1970;

#[derive(Debug, Clone)]
pub struct Expiry {
    /// A date format. Without one, the backend chooses how to write a time.
    format: Option<Format>,
    /// The rule's `placeholder`, if it is a time. A backend may spell it in another way.
    never: Option<Time>,
}

/// When an account expires.
enum End {
    Never,
    At(Time),
}

impl Expiry {
    pub fn new(format: Option<Format>, placeholder: Option<&Scalar>) -> Self {
        let mut expiry = Self {
            format,
            never: None,
        };
        expiry.never = placeholder.and_then(|placeholder| expiry.parse(placeholder));
        expiry
    }

    /// `None` if the field holds something other than a date.
    pub fn is_valid(&self, stored: Option<&Scalar>, now: Timestamp) -> Option<bool> {
        match self.end(stored)? {
            End::Never => Some(true),
            End::At(time) => Some(time.timestamp() > now),
        }
    }

    /// A value of the field that has expired, whatever the application's rules. It is `stored` if
    /// that has, so that a date of leaving does not move.
    pub fn expired(&self, stored: Option<&Scalar>, now: Timestamp) -> Option<Scalar> {
        let limit = Timestamp::from_second(now.as_second() - MARGIN.as_secs()).ok()?;
        if let Some(End::At(time)) = self.end(stored)
            && time.timestamp() <= limit
            && time.utc.year() > LAST_DOUBTFUL_YEAR
        {
            return stored.cloned();
        }

        match &self.format {
            Some(format) => format.encode(&limit.to_string()).ok(),
            None => Some(Scalar::Time(limit.into())),
        }
    }

    fn end(&self, stored: Option<&Scalar>) -> Option<End> {
        let Some(stored) = stored.filter(|stored| !means_never(stored.text().trim())) else {
            return Some(End::Never);
        };
        if stored.text() == "-infinity" {
            return Some(End::At(Timestamp::MIN.into()));
        }

        let is_count =
            matches!(self.format, Some(Format::Epoch(_))) && stored.text().parse::<u64>().is_ok();
        match self.parse(stored) {
            Some(time) if self.never.is_some_and(|never| never.utc == time.utc) => Some(End::Never),
            Some(time) => Some(End::At(time)),
            // It is after 9999, as Active Directory's "never" is.
            None if is_count => Some(End::Never),
            None => None,
        }
    }

    fn parse(&self, stored: &Scalar) -> Option<Time> {
        match &self.format {
            Some(format) => Time::parse(&format.decode(stored)?),
            None => Time::parse_stored(&stored.text()),
        }
    }
}

/// Whether the text is blank or a stand-in for "never", such as `0000-00-00` or `99999999`.
fn means_never(text: &str) -> bool {
    let is_made_of = |digit: char| {
        text.chars()
            .all(|letter| letter == digit || "-:./+ TZ".contains(letter))
    };
    let is_all_nines = text.len() >= "99999".len() && is_made_of('9');
    is_made_of('0') || is_all_nines || text == "-1" || text.eq_ignore_ascii_case("infinity")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn now() -> Timestamp {
        "2030-06-15T12:00:00.5Z".parse().unwrap()
    }

    fn expiry(format: &str, placeholder: &str) -> Expiry {
        let format = (!format.is_empty()).then(|| Format::new(format).unwrap());
        let placeholder = (!placeholder.is_empty()).then(|| Scalar::from(placeholder));
        Expiry::new(format, placeholder.as_ref())
    }

    #[test]
    fn reads_true_until_the_date() {
        for (format, placeholder, stored, expected) in [
            ("", "", "2030-06-15 12:00:01", Some(true)),
            ("", "", "2030-06-15 12:00:00", Some(false)),
            ("", "", "9999-12-31 23:59:59", Some(true)),
            ("", "", "0000-00-00 00:00:00", Some(true)),
            ("", "", "infinity", Some(true)),
            ("", "", "-infinity", Some(false)),
            ("", "", "  ", Some(true)),
            ("", "", "1970-01-01 00:00:00", Some(false)),
            ("", "1970-01-01", "1970-01-01 00:00:00+00", Some(true)),
            ("", "", "next week", None),
            ("yyyyMMdd", "", "99999999", Some(true)),
            ("yyyyMMdd", "", "2020-01-01", None),
            ("unix", "", "0", Some(true)),
            ("unix", "", "1", Some(false)),
            ("unix_days", "", "-1", Some(true)),
            ("unix_days", "", "22079", Some(false)),
            ("unix_days", "", "22081", Some(true)),
            ("filetime", "", "9223372036854775807", Some(true)),
        ] {
            let read = expiry(format, placeholder).is_valid(Some(&stored.into()), now());
            assert_eq!(read, expected, "{format} {stored}");
        }
    }

    #[test]
    fn a_disable_keeps_only_a_date_that_has_surely_passed() {
        for (format, stored, expected) in [
            ("yyyyMMdd", "20310101", "20300613"),
            ("yyyyMMdd", "20300614", "20300613"),
            ("yyyyMMdd", "20290101", "20290101"),
            ("yyyyMMdd", "19700101", "20300613"),
            ("yyyyMMdd", "soon", "20300613"),
            ("unix", "0", "1907582400"),
            ("unix_days", "99999", "22078"),
        ] {
            let written = expiry(format, "").expired(Some(&stored.into()), now());
            assert_eq!(written.unwrap().text(), expected, "{format} {stored}");
        }
    }
}
