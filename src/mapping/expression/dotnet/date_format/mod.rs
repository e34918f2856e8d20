//! .NET date formats, as they behave in the en-US culture on a machine whose local time is UTC.

mod parse;
mod print;
mod styles;
mod tokens;

use std::sync::LazyLock;

use crate::text::timestamp::Time;

pub use styles::Styles;
use tokens::{Token, Unit};

/// The units and widths, in order, of a format whose text sorts in time order.
const SORTABLE_FIELDS: [(Unit, usize); 6] = [
    (Unit::Year, 4),
    (Unit::Month, 2),
    (Unit::Day, 2),
    (Unit::Hour, 2),
    (Unit::Minute, 2),
    (Unit::Second, 2),
];

/// The formats that [`parse_common`] tries.
static COMMON_FORMATS: LazyLock<Vec<DateFormat>> = LazyLock::new(|| {
    let dates = ["yyyy-M-d", "M/d/yyyy"];
    let times = [
        "",
        "TH:mm:ss.FFFFFFF",
        "TH:mm",
        " H:mm:ss.FFFFFFF",
        " H:mm",
        " h:mm:ss tt",
        " h:mm tt",
    ];

    dates
        .into_iter()
        .flat_map(|date| times.map(|time| format!("{date}{time}K")))
        .filter_map(|pattern| DateFormat::new(&pattern).ok())
        .collect()
});

/// A compiled .NET date format, custom (`yyyyMMdd`) or standard (`o`).
#[derive(Debug, Clone)]
pub struct DateFormat {
    tokens: Vec<Token>,
}

impl DateFormat {
    pub fn new(pattern: &str) -> Result<Self, String> {
        tokens::tokenize(pattern).map(|tokens| Self { tokens })
    }

    /// Prints in UTC.
    pub fn print(&self, time: Time) -> String {
        self.print_date_time(DotnetDateTime::from(time))
    }

    /// Prints for a backend's field. A format without a time of day gets the day as it was written.
    pub fn print_field(&self, time: Time) -> String {
        let is_hour = |token: &Token| matches!(token, Token::Number(Unit::Hour | Unit::Hour12, _));
        if self.tokens.iter().any(is_hour) {
            self.print(time)
        } else {
            self.print(Time::from_utc(time.midnight()))
        }
    }

    /// Parses a time. The whole text has to match. Without an offset, it is taken as UTC.
    pub fn parse(&self, text: &str) -> Option<Time> {
        let parsed = self.parse_date_time(text, Styles::default())?;
        Some(parsed.time)
    }

    /// Whether printed times sort in time order. That needs fields of fixed width, from the year
    /// downwards with no gap, and no offset.
    pub fn sorts_as_text(&self) -> bool {
        let fields: Vec<&Token> = self
            .tokens
            .iter()
            .filter(|token| !matches!(token, Token::Literal(_) | Token::Z))
            .collect();

        let is_in_order = |(index, field): (usize, &Token)| match *field {
            Token::Number(unit, width) => SORTABLE_FIELDS.get(index) == Some(&(unit, width)),
            Token::Fraction(_) => index == SORTABLE_FIELDS.len(),
            _ => false,
        };
        !fields.is_empty() && fields.into_iter().enumerate().all(is_in_order)
    }

    pub fn has_year(&self) -> bool {
        self.tokens
            .iter()
            .any(|token| matches!(token, Token::Number(Unit::Year | Unit::YearOfCentury, _)))
    }

    pub(in crate::mapping::expression) fn print_date_time(
        &self,
        date_time: DotnetDateTime,
    ) -> String {
        print::print(&self.tokens, date_time)
    }

    pub(in crate::mapping::expression) fn parse_date_time(
        &self,
        text: &str,
        styles: Styles,
    ) -> Option<DotnetDateTime> {
        parse::parse(&self.tokens, text, styles)
    }
}

/// .NET's `DateTime`: a time, here always printed in UTC, and what was known about its zone.
#[derive(Debug, Clone, Copy)]
pub struct DotnetDateTime {
    time: Time,
    kind: DateTimeKind,
}

/// What was known about a time's zone. It affects only what the `K` specifier prints.
#[derive(Debug, Clone, Copy)]
enum DateTimeKind {
    Unspecified,
    Utc,
    Local,
}

impl From<Time> for DotnetDateTime {
    fn from(time: Time) -> Self {
        Self {
            time,
            kind: DateTimeKind::Utc,
        }
    }
}

/// Prints a date as the language does wherever it needs text.
pub fn print_general(time: Time) -> String {
    time.utc.strftime("%-m/%-d/%Y %-I:%M:%S %p").to_string()
}

/// Parses the forms that need no format: ISO 8601 and en-US, each with an optional time and offset.
pub fn parse_common(text: &str) -> Option<Time> {
    let text = text.trim();
    let parsed = COMMON_FORMATS.iter().find_map(|format| format.parse(text));

    // ISO 8601 allows longer fractions and shorter offsets than these formats describe.
    parsed.or_else(|| Time::parse(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn format(pattern: &str) -> DateFormat {
        DateFormat::new(pattern).unwrap()
    }

    #[test]
    fn prints_each_specifier_and_reads_back_what_it_printed() {
        let time = Time::parse("2025-04-03T15:06:07.012Z").unwrap();
        for (pattern, expected) in [
            ("yyyyy-MM-dd", "02025-04-03"),
            ("y M d H m s", "25 4 3 15 6 7"),
            ("ddd dd MMM yy", "Thu 03 Apr 25"),
            ("hh:mm t", "03:06 P"),
            ("ss.f", "07.0"),
            ("ss.fffffff", "07.0120000"),
            ("ss.FFFFFFF", "07.012"),
            ("ss.FZ", "07Z"),
            ("HH z zz zzz", "15 +0 +00 +00:00"),
            ("yyyy g", "2025 A.D."),
            (r#"'day' d "o\"f" \M é"#, r#"day 3 o"f M é"#),
            ("%d", "3"),
            ("o", "2025-04-03T15:06:07.0120000Z"),
            ("s", "2025-04-03T15:06:07"),
            ("u", "2025-04-03 15:06:07Z"),
            ("R", "Thu, 03 Apr 2025 15:06:07 GMT"),
            ("d", "4/3/2025"),
            ("D", "Thursday, April 3, 2025"),
            ("f", "Thursday, April 3, 2025 3:06 PM"),
            ("F", "Thursday, April 3, 2025 3:06:07 PM"),
            ("g", "4/3/2025 3:06 PM"),
            ("G", "4/3/2025 3:06:07 PM"),
            ("t", "3:06 PM"),
            ("T", "3:06:07 PM"),
            ("M", "April 3"),
            ("Y", "April 2025"),
        ] {
            let format = format(pattern);
            assert_eq!(format.print(time), expected, "{pattern}");
            assert_eq!(
                format
                    .parse(expected)
                    .map(|parsed| format.print(parsed))
                    .as_deref(),
                Some(expected),
                "{pattern}"
            );
        }
    }

    #[test]
    fn reading_is_exact() {
        for (pattern, text, expected) in [
            (
                "yyyyMMddHHmmss.fZ",
                "20250131080910.5Z",
                Some("2025-01-31T08:09:10.5Z"),
            ),
            (
                "yyyy-MM-ddzzz",
                "2025-04-01+02:00",
                Some("2025-03-31T22:00:00Z"),
            ),
            (
                "yyyy-MM-ddK",
                "2025-04-01-0330",
                Some("2025-04-01T03:30:00Z"),
            ),
            (
                "M/d/yyyy hh:mm:ss tt",
                "4/1/2025 12:00:00 am",
                Some("2025-04-01T00:00:00Z"),
            ),
            (
                "M/d/yyyy hh:mm:ss tt",
                "4/1/2025 12:00:00 PM",
                Some("2025-04-01T12:00:00Z"),
            ),
            ("dd-MMM-yy", "01-JAN-49", Some("2049-01-01T00:00:00Z")),
            ("dd-MMM-yy", "01-jan-50", Some("1950-01-01T00:00:00Z")),
            ("MM-dd", "02-29", Some("2000-02-29T00:00:00Z")),
            ("yyyyMMdd", "20250229", None),
            ("yyyyMMdd", "00000101", None),
            ("yyyyMMdd", "2025011", None),
            ("yyyyMMdd", "202501011", None),
            ("yyyyMMdd", " 20250101", None),
            ("yyyyMMdd", "２０２５0101", None),
            ("yyyyMMdd", "", None),
            ("HH:mm", "24:00", None),
            ("HH:mm:ss", "23:59:60", None),
            ("hh tt", "13 PM", None),
            ("HH tt", "15 AM", None),
            ("ss.fff", "01.5", None),
            ("yyyy yyyy", "2024 2025", None),
            ("ddd yyyy-MM-dd", "Fri 2025-04-03", None),
            ("yyyyzzz", "2025+15:00", None),
            ("yyyyzzz", "2025+01:60", None),
            ("yyyyzzz", "0001+01:00", None),
        ] {
            let parsed = format(pattern).parse(text).map(|time| time.to_string());
            assert_eq!(parsed.as_deref(), expected, "{text} as {pattern}");
        }
    }

    #[test]
    fn the_last_day_of_9999_is_readable() {
        assert_eq!(
            format("yyyyMMddHHmmss.fffffff")
                .parse("99991231235959.9999999")
                .map(|time| time.to_string()),
            Some("9999-12-31T23:59:59.9999999Z".to_owned())
        );
    }

    #[test]
    fn knows_whether_it_sorts_and_has_a_year() {
        for (pattern, sorts, has_year) in [
            ("yyyyMMdd", true, true),
            ("yyyy", true, true),
            ("yyyyMMddHHmmss.fZ", true, true),
            ("s", true, true),
            ("o", false, true),
            ("yyMMdd", false, true),
            ("yyyy-M-d", false, true),
            ("yyyy-dd-MM", false, true),
            ("yyyy-MM-dd mm", false, true),
            ("yyyy-MM-dd hh", false, true),
            ("yyyy-MM-dd.f", false, true),
            ("yyyy-MM-ddzzz", false, true),
            ("yyyyMMddHHmmss.FFF", false, true),
            ("MM-dd", false, false),
            ("'yyyy'", false, false),
        ] {
            assert_eq!(
                (format(pattern).sorts_as_text(), format(pattern).has_year()),
                (sorts, has_year),
                "{pattern}"
            );
        }
    }

    #[test]
    fn malformed_formats_are_refused() {
        for (pattern, expected) in [
            ("", "empty"),
            ("H", "%H"),
            ("'yyyy", "never closed"),
            ("yyyy\\", "backslash"),
            ("yyyy%", "`%`"),
            ("ss.ffffffff", "at most 7"),
            ("yyyyyyyyyy", "at most 9"),
            (&"-".repeat(257), "at most 256"),
        ] {
            let message = DateFormat::new(pattern).unwrap_err();
            assert!(message.contains(expected), "{pattern}: {message}");
        }
    }
}
