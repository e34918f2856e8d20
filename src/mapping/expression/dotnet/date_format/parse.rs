//! Parses a time in a date format, as strictly as .NET's `ParseExact`.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::tokens::{Token, Unit, abbreviate};
use super::{DateTimeKind, DotnetDateTime, Styles};
use crate::mapping::expression::cursor::Cursor;
use crate::text::timestamp::Time;

/// The year for a format without one. .NET takes the current year, but that would make a mapping's
/// result depend on the clock. This is a leap year, so every day of the year is valid.
const DEFAULT_YEAR: i32 = 2000;
/// Two-digit years run from here to 2049.
const FIRST_SHORT_YEAR: i32 = 1950;
const MAX_OFFSET_MINUTES: i32 = 14 * 60;

pub fn parse(tokens: &[Token], text: &str, styles: Styles) -> Option<DotnetDateTime> {
    let mut parser = Parser {
        cursor: Cursor::new(styles.trim(text)),
        fields: Vec::new(),
        offset_minutes: 0,
        kind: DateTimeKind::Unspecified,
    };

    for token in tokens {
        if styles.allow_inner_whitespace {
            parser.cursor.skip_whitespace();
            if *token == Token::Literal(' ') {
                continue;
            }
        }
        parser.token(token)?;
    }
    if parser.cursor.peek().is_some() {
        return None;
    }

    let offset = SignedDuration::from_mins(parser.offset_minutes.into());
    let time = Time::from_local(parser.local_time()?, offset)?;
    if time.utc.year() < 1 {
        return None;
    }

    let kind = styles.result_kind(parser.kind);
    Some(DotnetDateTime { time, kind })
}

/// Each method that consumes text returns `None` if the text does not match.
struct Parser<'a> {
    cursor: Cursor<'a>,
    /// The fields that have been read. A unit may occur more than once.
    fields: Vec<(Unit, i32)>,
    offset_minutes: i32,
    kind: DateTimeKind,
}

impl Parser<'_> {
    fn token(&mut self, token: &Token) -> Option<()> {
        match *token {
            Token::Literal(expected) => {
                if self.cursor.take()? != expected {
                    return None;
                }
            }
            Token::Number(unit, width) => {
                let max_digits = if unit == Unit::Year { width.max(4) } else { 2 };
                let value = self.number(width, max_digits)?;
                self.fields.push((unit, value));
            }
            Token::Name { unit, names, width } => {
                let value = self.name(names, width)?;
                self.fields.push((unit, value));
            }
            Token::Fraction(width) => self.fraction(width, width)?,
            Token::TrimmedFraction { width, has_point } => {
                if !has_point || self.cursor.eat(".") {
                    self.fraction(0, width)?;
                }
            }
            Token::Offset(width) => self.offset(width)?,
            Token::Zone => match self.cursor.peek() {
                Some('+' | '-') => self.offset(3)?,
                Some('Z' | 'z') => self.utc_designator()?,
                _ => {}
            },
            Token::Z => self.utc_designator()?,
        }
        Some(())
    }

    fn digits(&mut self, min_digits: usize, max_digits: usize) -> Option<&str> {
        let digits = self.cursor.take_up_to(max_digits, |c| c.is_ascii_digit());
        (digits.len() >= min_digits).then_some(digits)
    }

    fn number(&mut self, min_digits: usize, max_digits: usize) -> Option<i32> {
        self.digits(min_digits, max_digits)?.parse().ok()
    }

    /// Reads one of the names, and returns its number, counting from 1.
    fn name(&mut self, names: &[&str], width: usize) -> Option<i32> {
        for (number, name) in (1..).zip(names) {
            if self.cursor.eat_ignoring_case(abbreviate(name, width)) {
                return Some(number);
            }
        }
        None
    }

    fn fraction(&mut self, min_digits: usize, max_digits: usize) -> Option<()> {
        let digits = self.digits(min_digits, max_digits)?;
        let nanoseconds = format!("{digits:0<9}").parse().ok()?;
        self.fields.push((Unit::Nanosecond, nanoseconds));
        Some(())
    }

    fn utc_designator(&mut self) -> Option<()> {
        if !self.cursor.eat_ignoring_case("Z") {
            return None;
        }
        self.kind = DateTimeKind::Utc;
        Some(())
    }

    /// Reads `+1`, `+01` or `+01:00`, for a width of 1, 2 or more.
    fn offset(&mut self, width: usize) -> Option<()> {
        let sign = match self.cursor.take()? {
            '+' => 1,
            '-' => -1,
            _ => return None,
        };

        let min_digits = if width == 2 { 2 } else { 1 };
        let mut minutes = self.number(min_digits, 2)? * 60;
        if width > 2 {
            self.cursor.eat(":");
            minutes += self.number(2, 2).filter(|minutes| *minutes < 60)?;
        }
        if minutes > MAX_OFFSET_MINUTES {
            return None;
        }

        self.offset_minutes = sign * minutes;
        self.kind = DateTimeKind::Local;
        Some(())
    }

    /// Builds the time from the fields, before the offset is applied.
    fn local_time(&self) -> Option<DateTime> {
        let field_or = |unit, default| i8::try_from(self.field(unit).unwrap_or(default)).ok();
        let time = DateTime::new(
            i16::try_from(self.year()).ok()?,
            field_or(Unit::Month, 1)?,
            field_or(Unit::Day, 1)?,
            field_or(Unit::Hour, self.hour_from_12_hour_clock())?,
            field_or(Unit::Minute, 0)?,
            field_or(Unit::Second, 0)?,
            self.field(Unit::Nanosecond).unwrap_or(0),
        )
        .ok()?;

        // This rejects a wrong weekday, 13 on a 12-hour clock, 15 AM, and a unit that is given
        // twice with different values.
        let is_consistent = self
            .fields
            .iter()
            .all(|(unit, value)| unit.value_in(time) == *value);
        is_consistent.then_some(time)
    }

    fn year(&self) -> i32 {
        match (self.field(Unit::Year), self.field(Unit::YearOfCentury)) {
            (Some(year), _) => year,
            (None, Some(year)) => FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR).rem_euclid(100),
            (None, None) => DEFAULT_YEAR,
        }
    }

    fn hour_from_12_hour_clock(&self) -> i32 {
        let hour = self.field(Unit::Hour12).unwrap_or(0) % 12;
        let is_pm = self.field(Unit::Meridiem) == Some(2);
        if is_pm { hour + 12 } else { hour }
    }

    /// Returns the first value that was read for this unit.
    fn field(&self, wanted: Unit) -> Option<i32> {
        let (_, value) = self.fields.iter().find(|(unit, _)| *unit == wanted)?;
        Some(*value)
    }
}
