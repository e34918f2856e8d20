//! A moment to text.

use jiff::civil::DateTime;

use super::tokens::{Token, Unit, shorten};
use super::{Kind, Moment};

pub fn print(tokens: &[Token], moment: Moment) -> String {
    tokens
        .iter()
        .map(|token| print_token(token, moment))
        .collect()
}

fn print_token(token: &Token, Moment { time, kind }: Moment) -> String {
    match *token {
        Token::Literal(c) => c.to_string(),
        Token::Number(unit, width) => format!("{:0width$}", part(time, unit)),
        Token::Name(unit, names, width) => {
            let name = (1..)
                .zip(names)
                .find(|(number, _)| *number == part(time, unit));
            name.map(|(_, name)| shorten(name, width).to_owned())
                .unwrap_or_default()
        }
        Token::Fraction(width) => fraction(time, width),
        Token::TrimmedFraction { width, point } => {
            match fraction(time, width).trim_end_matches('0') {
                digits if point && !digits.is_empty() => format!(".{digits}"),
                digits => digits.to_owned(),
            }
        }
        Token::Offset(1) => "+0".to_owned(),
        Token::Offset(2) => "+00".to_owned(),
        Token::Offset(_) => "+00:00".to_owned(),
        Token::Zone => match kind {
            Kind::Unspecified => String::new(),
            Kind::Utc => "Z".to_owned(),
            Kind::Local => "+00:00".to_owned(),
        },
        Token::Z => "Z".to_owned(),
    }
}

fn fraction(time: DateTime, width: usize) -> String {
    format!("{:09}", time.subsec_nanosecond())
        .chars()
        .take(width)
        .collect()
}

pub fn part(time: DateTime, unit: Unit) -> i32 {
    match unit {
        Unit::Year => time.year().into(),
        Unit::YearOfCentury => time.year().rem_euclid(100).into(),
        Unit::Month => time.month().into(),
        Unit::Day => time.day().into(),
        Unit::Weekday => time.weekday().to_monday_one_offset().into(),
        Unit::Hour => time.hour().into(),
        Unit::HourOfHalf => ((time.hour() + 11) % 12 + 1).into(),
        Unit::HalfOfDay => (time.hour() / 12 + 1).into(),
        Unit::Minute => time.minute().into(),
        Unit::Second => time.second().into(),
        Unit::Nanosecond => time.subsec_nanosecond(),
    }
}
