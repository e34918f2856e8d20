//! Splits a date format into tokens.

use std::iter;

use jiff::civil::DateTime;

use crate::mapping::expression::cursor::Cursor;

/// A format may come from an attribute, so its length needs a limit.
const MAX_LENGTH: usize = 256;

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];
const MERIDIEMS: [&str; 2] = ["AM", "PM"];

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Literal(char),
    /// A number, padded with zeros to this width.
    Number(Unit, usize),
    /// A name, such as that of a month.
    Name {
        unit: Unit,
        /// The names of the unit's values, from 1.
        names: &'static [&'static str],
        /// The name is cut to this many letters.
        width: usize,
    },
    /// `f`, this many times.
    Fraction(usize),
    /// `F`, which drops trailing zeros, and the `.` before it when no digit is left.
    TrimmedFraction {
        width: usize,
        /// Whether a `.` comes before it.
        has_point: bool,
    },
    /// `z`, this many times.
    Offset(usize),
    /// `K`: `Z`, an offset or nothing.
    Zone,
    /// An unquoted `Z` is copied like a literal, but marks what is read as UTC.
    Z,
}

/// A field of a date or a time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unit {
    Year,
    YearOfCentury,
    Month,
    Day,
    Weekday,
    Hour,
    /// The hour on a 12-hour clock.
    Hour12,
    /// 1 for AM, and 2 for PM.
    Meridiem,
    Minute,
    Second,
    Nanosecond,
}

impl Unit {
    /// Returns this field of a time.
    pub fn value_in(self, time: DateTime) -> i32 {
        match self {
            Self::Year => time.year().into(),
            Self::YearOfCentury => time.year().rem_euclid(100).into(),
            Self::Month => time.month().into(),
            Self::Day => time.day().into(),
            Self::Weekday => time.weekday().to_monday_one_offset().into(),
            Self::Hour => time.hour().into(),
            Self::Hour12 => ((time.hour() + 11) % 12 + 1).into(),
            Self::Meridiem => (time.hour() / 12 + 1).into(),
            Self::Minute => time.minute().into(),
            Self::Second => time.second().into(),
            Self::Nanosecond => time.subsec_nanosecond(),
        }
    }
}

/// Cuts a name to the width of its token.
pub fn abbreviate(name: &str, width: usize) -> &str {
    name.get(..width).unwrap_or(name)
}

pub fn tokenize(pattern: &str) -> Result<Vec<Token>, String> {
    let mut cursor = Cursor::new(to_custom_format(pattern)?);
    let mut tokens = Vec::new();

    while let Some(next) = cursor.take() {
        match next {
            '\'' | '"' => tokens.extend(quoted_literals(&mut cursor, next)?),
            '\\' => match cursor.take() {
                Some(escaped) => tokens.push(Token::Literal(escaped)),
                None => return Err("a date format must not end in a backslash".to_owned()),
            },
            '%' => match cursor.take() {
                Some('%') | None => return Err("`%` must be followed by a specifier".to_owned()),
                Some(letter) => push_specifier(&mut tokens, letter, 1)?,
            },
            letter => {
                let repeats = cursor.take_while(|c| c == letter).chars().count();
                push_specifier(&mut tokens, letter, 1 + repeats)?;
            }
        }
    }
    Ok(tokens)
}

/// Checks the length of a format, and expands it if it is a standard format, which is one letter.
fn to_custom_format(pattern: &str) -> Result<&str, String> {
    match pattern.chars().count() {
        0 => Err("a date format must not be empty".to_owned()),
        1 => standard_format(pattern).ok_or_else(|| {
            format!(
                "`{pattern}` is not a standard date format; \
                 write `%{pattern}` for the specifier alone"
            )
        }),
        2..=MAX_LENGTH => Ok(pattern),
        _ => Err(format!(
            "a date format may have at most {MAX_LENGTH} characters"
        )),
    }
}

fn standard_format(letter: &str) -> Option<&'static str> {
    Some(match letter {
        "o" | "O" => "yyyy-MM-ddTHH:mm:ss.fffffffK",
        "r" | "R" => "ddd, dd MMM yyyy HH:mm:ss 'GMT'",
        "s" => "yyyy-MM-ddTHH:mm:ss",
        "u" => "yyyy-MM-dd HH:mm:ssZ",
        "d" => "M/d/yyyy",
        "D" => "dddd, MMMM d, yyyy",
        "f" => "dddd, MMMM d, yyyy h:mm tt",
        "F" | "U" => "dddd, MMMM d, yyyy h:mm:ss tt",
        "g" => "M/d/yyyy h:mm tt",
        "G" => "M/d/yyyy h:mm:ss tt",
        "m" | "M" => "MMMM d",
        "t" => "h:mm tt",
        "T" => "h:mm:ss tt",
        "y" | "Y" => "MMMM yyyy",
        _ => return None,
    })
}

/// Reads the rest of a quoted string, after its opening quote.
fn quoted_literals(cursor: &mut Cursor, quote: char) -> Result<Vec<Token>, String> {
    let mut literals = Vec::new();
    loop {
        let literal = match cursor.take() {
            Some(next) if next == quote => return Ok(literals),
            Some('\\') => cursor.take(),
            other => other,
        };
        let literal = literal.ok_or("a quote in the date format is never closed")?;
        literals.push(Token::Literal(literal));
    }
}

/// Adds the tokens for `letter`, written `count` times in a row.
fn push_specifier(tokens: &mut Vec<Token>, letter: char, count: usize) -> Result<(), String> {
    const FULL_NAME: usize = usize::MAX;
    let name = |unit, names: &'static [&'static str], width| Token::Name { unit, names, width };

    let token = match (letter, count) {
        ('y', ..=2) => Token::Number(Unit::YearOfCentury, count),
        ('y', ..=9) => Token::Number(Unit::Year, count),
        ('y', _) => return Err("a year has at most 9 digits".to_owned()),
        ('M', ..=2) => Token::Number(Unit::Month, count),
        ('M', 3) => name(Unit::Month, &MONTHS, 3),
        ('M', _) => name(Unit::Month, &MONTHS, FULL_NAME),
        ('d', ..=2) => Token::Number(Unit::Day, count),
        ('d', 3) => name(Unit::Weekday, &WEEKDAYS, 3),
        ('d', _) => name(Unit::Weekday, &WEEKDAYS, FULL_NAME),
        ('H', _) => Token::Number(Unit::Hour, count.min(2)),
        ('h', _) => Token::Number(Unit::Hour12, count.min(2)),
        ('t', _) => name(Unit::Meridiem, &MERIDIEMS, count),
        ('m', _) => Token::Number(Unit::Minute, count.min(2)),
        ('s', _) => Token::Number(Unit::Second, count.min(2)),
        ('f' | 'F', 8..) => return Err("a fraction of a second has at most 7 digits".to_owned()),
        ('f', _) => Token::Fraction(count),
        ('F', _) => {
            let has_point = tokens.pop_if(|last| *last == Token::Literal('.')).is_some();
            Token::TrimmedFraction {
                width: count,
                has_point,
            }
        }
        ('z', _) => Token::Offset(count),
        ('g', _) => {
            tokens.extend("A.D.".chars().map(Token::Literal));
            return Ok(());
        }
        _ => {
            let token = match letter {
                'K' => Token::Zone,
                'Z' => Token::Z,
                _ => Token::Literal(letter),
            };
            tokens.extend(iter::repeat_n(token, count));
            return Ok(());
        }
    };
    tokens.push(token);
    Ok(())
}
