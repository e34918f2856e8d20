//! Splits a format into its specifiers.

use super::super::super::cursor::Cursor;

/// A format may come from an attribute, so its size is an input like any other.
const MAX_LENGTH: usize = 256;

pub const MONTHS: [&str; 12] = [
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
pub const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];
pub const HALVES_OF_DAY: [&str; 2] = ["AM", "PM"];

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Literal(char),
    /// Padded with zeros to this width.
    Number(Unit, usize),
    /// One of these names, the first of which stands for 1, cut to this many letters.
    Name(Unit, &'static [&'static str], usize),
    /// `f`, this many times.
    Fraction(usize),
    /// `F`, which drops trailing zeros, and the `.` before it when no digit is left.
    TrimmedFraction {
        width: usize,
        point: bool,
    },
    /// `z`, this many times.
    Offset(usize),
    /// `K`: `Z`, an offset or nothing.
    Zone,
    /// An unquoted `Z` is copied like a literal, but marks what is read as UTC.
    Z,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unit {
    Year,
    YearOfCentury,
    Month,
    Day,
    Weekday,
    Hour,
    HourOfHalf,
    HalfOfDay,
    Minute,
    Second,
    Nanosecond,
}

/// A name as a `Token::Name` of this width spells it.
pub fn shorten(name: &str, width: usize) -> &str {
    name.get(..width).unwrap_or(name)
}

pub fn tokenize(pattern: &str) -> Result<Vec<Token>, String> {
    let custom = match pattern.chars().count() {
        0 => return Err("a date format must not be empty".to_owned()),
        1 => standard(pattern).ok_or_else(|| {
            format!("`{pattern}` is not a standard date format; write `%{pattern}` for the specifier alone")
        })?,
        2..=MAX_LENGTH => pattern,
        _ => return Err(format!("a date format may have at most {MAX_LENGTH} characters")),
    };
    let mut cursor = Cursor::new(custom);
    let mut tokens = Vec::new();
    while let Some(next) = cursor.take() {
        match next {
            '\'' | '"' => tokens.extend(quoted(&mut cursor, next)?),
            '\\' => tokens.push(Token::Literal(
                cursor
                    .take()
                    .ok_or("a date format must not end in a backslash")?,
            )),
            '%' => {
                let letter = cursor
                    .take()
                    .filter(|c| *c != '%')
                    .ok_or("`%` must be followed by a specifier")?;
                push_run(&mut tokens, letter, 1)?;
            }
            _ => push_run(
                &mut tokens,
                next,
                1 + cursor.take_while(|c| c == next).chars().count(),
            )?,
        }
    }
    Ok(tokens)
}

fn standard(letter: &str) -> Option<&'static str> {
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

fn quoted(cursor: &mut Cursor, quote: char) -> Result<Vec<Token>, String> {
    let mut literals = Vec::new();
    loop {
        let literal = match cursor.take() {
            Some(next) if next == quote => return Ok(literals),
            Some('\\') => cursor.take(),
            other => other,
        };
        literals.push(Token::Literal(
            literal.ok_or("a quote in the date format is never closed")?,
        ));
    }
}

/// Adds what `letter`, written `count` times, stands for.
fn push_run(tokens: &mut Vec<Token>, letter: char, count: usize) -> Result<(), String> {
    const WHOLE: usize = usize::MAX;
    let token = match (letter, count) {
        ('y', ..=2) => Token::Number(Unit::YearOfCentury, count),
        ('y', ..=9) => Token::Number(Unit::Year, count),
        ('y', _) => return Err("a year has at most 9 digits".to_owned()),
        ('M', ..=2) => Token::Number(Unit::Month, count),
        ('M', 3) => Token::Name(Unit::Month, &MONTHS, 3),
        ('M', _) => Token::Name(Unit::Month, &MONTHS, WHOLE),
        ('d', ..=2) => Token::Number(Unit::Day, count),
        ('d', 3) => Token::Name(Unit::Weekday, &WEEKDAYS, 3),
        ('d', _) => Token::Name(Unit::Weekday, &WEEKDAYS, WHOLE),
        ('H', _) => Token::Number(Unit::Hour, count.min(2)),
        ('h', _) => Token::Number(Unit::HourOfHalf, count.min(2)),
        ('t', _) => Token::Name(Unit::HalfOfDay, &HALVES_OF_DAY, count),
        ('m', _) => Token::Number(Unit::Minute, count.min(2)),
        ('s', _) => Token::Number(Unit::Second, count.min(2)),
        ('f' | 'F', 8..) => return Err("a fraction of a second has at most 7 digits".to_owned()),
        ('f', _) => Token::Fraction(count),
        ('F', _) => {
            let point = tokens.pop_if(|last| *last == Token::Literal('.')).is_some();
            Token::TrimmedFraction {
                width: count,
                point,
            }
        }
        ('z', _) => Token::Offset(count),
        ('g', _) => {
            tokens.extend("A.D.".chars().map(Token::Literal));
            return Ok(());
        }
        _ => {
            let each = match letter {
                'K' => Token::Zone,
                'Z' => Token::Z,
                _ => Token::Literal(letter),
            };
            tokens.extend(std::iter::repeat_n(each, count));
            return Ok(());
        }
    };
    tokens.push(token);
    Ok(())
}
