//! Text to a moment, as strictly as .NET's `ParseExact`.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::super::super::cursor::Cursor;
use super::print::part;
use super::tokens::{Token, Unit, shorten};
use super::{Kind, Moment, Styles};

/// .NET takes the current year, which would make a mapping's result depend on the clock. A leap year fits every day.
const DEFAULT_YEAR: i32 = 2000;
/// Two-digit years run from here to 2049.
const FIRST_SHORT_YEAR: i32 = 1950;
const MAX_OFFSET_MINUTES: i32 = 14 * 60;

pub fn read(tokens: &[Token], text: &str, styles: Styles) -> Option<Moment> {
    let mut reader = Reader {
        cursor: Cursor::new(styles.trim(text)),
        parts: Vec::new(),
        offset_minutes: 0,
        kind: Kind::Unspecified,
    };
    for token in tokens {
        if styles.inner_white {
            reader.cursor.skip_spaces();
            if *token == Token::Literal(' ') {
                continue;
            }
        }
        reader.token(token)?;
    }
    if reader.cursor.peek().is_some() {
        return None;
    }
    let time = reader
        .assemble()?
        .checked_sub(SignedDuration::from_mins(reader.offset_minutes.into()))
        .ok()?;
    (time.year() >= 1).then_some(Moment {
        time,
        kind: styles.settle(reader.kind),
    })
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    parts: Vec<(Unit, i32)>,
    offset_minutes: i32,
    kind: Kind,
}

impl Reader<'_> {
    fn token(&mut self, token: &Token) -> Option<()> {
        let part = match *token {
            Token::Literal(expected) => return (self.cursor.take()? == expected).then_some(()),
            Token::Offset(width) => return self.offset(width),
            Token::Zone if matches!(self.cursor.peek(), Some('+' | '-')) => return self.offset(3),
            Token::Zone | Token::Z if self.cursor.eat_any_case("Z") => {
                self.kind = Kind::Utc;
                return Some(());
            }
            Token::Zone => return Some(()),
            Token::Z => return None,
            Token::Number(Unit::Year, width) => (Unit::Year, self.number(width, width.max(4))?),
            Token::Number(unit, width) => (unit, self.number(width, 2)?),
            Token::Name(unit, names, width) => (
                unit,
                (1..)
                    .zip(names)
                    .find(|(_, name)| self.cursor.eat_any_case(shorten(name, width)))?
                    .0,
            ),
            Token::Fraction(width) => (Unit::Nanosecond, self.fraction(width, width)?),
            Token::TrimmedFraction { point: true, .. } if !self.cursor.eat(".") => return Some(()),
            Token::TrimmedFraction { width, .. } => (Unit::Nanosecond, self.fraction(0, width)?),
        };
        self.parts.push(part);
        Some(())
    }

    fn digits(&mut self, least: usize, most: usize) -> Option<&str> {
        Some(self.cursor.take_up_to(most, |c| c.is_ascii_digit()))
            .filter(|digits| digits.len() >= least)
    }

    fn number(&mut self, least: usize, most: usize) -> Option<i32> {
        self.digits(least, most)?.parse().ok()
    }

    fn fraction(&mut self, least: usize, most: usize) -> Option<i32> {
        format!("{:0<9}", self.digits(least, most)?).parse().ok()
    }

    fn offset(&mut self, width: usize) -> Option<()> {
        let sign = match self.cursor.take()? {
            '+' => 1,
            '-' => -1,
            _ => return None,
        };
        let mut minutes = self.number(if width == 2 { 2 } else { 1 }, 2)? * 60;
        if width > 2 {
            self.cursor.eat(":");
            minutes += self.number(2, 2).filter(|minutes| *minutes < 60)?;
        }
        self.offset_minutes = sign * minutes;
        self.kind = Kind::Local;
        (minutes <= MAX_OFFSET_MINUTES).then_some(())
    }

    fn assemble(&self) -> Option<DateTime> {
        let get = |unit| {
            self.parts
                .iter()
                .find(|(read, _)| *read == unit)
                .map(|(_, number)| *number)
        };
        let small = |unit, default| i8::try_from(get(unit).unwrap_or(default)).ok();

        let short_year = get(Unit::YearOfCentury)
            .map(|year| FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR).rem_euclid(100));
        let year = get(Unit::Year).or(short_year).unwrap_or(DEFAULT_YEAR);
        let hour_on_dial =
            get(Unit::HourOfHalf).unwrap_or(0) % 12 + (get(Unit::HalfOfDay).unwrap_or(1) - 1) * 12;
        let time = DateTime::new(
            i16::try_from(year).ok()?,
            small(Unit::Month, 1)?,
            small(Unit::Day, 1)?,
            small(Unit::Hour, hour_on_dial)?,
            small(Unit::Minute, 0)?,
            small(Unit::Second, 0)?,
            get(Unit::Nanosecond).unwrap_or(0),
        )
        .ok()?;
        // Catches a wrong weekday, 13 on a 12-hour clock, 15 AM, and a unit given twice with different values.
        self.parts
            .iter()
            .all(|(unit, number)| part(time, *unit) == *number)
            .then_some(time)
    }
}
