//! Prints a time in a date format.

use jiff::civil::DateTime;

use super::tokens::{Token, abbreviate};
use super::{DateTimeKind, DotnetDateTime};

pub fn print(tokens: &[Token], date_time: DotnetDateTime) -> String {
    tokens
        .iter()
        .map(|token| print_token(token, date_time))
        .collect()
}

fn print_token(token: &Token, date_time: DotnetDateTime) -> String {
    let time = date_time.time.utc;

    match *token {
        Token::Literal(c) => c.to_string(),
        Token::Number(unit, width) => format!("{:0width$}", unit.value_in(time)),
        Token::Name { unit, names, width } => {
            let value = unit.value_in(time);
            match (1..).zip(names).find(|(number, _)| *number == value) {
                Some((_, name)) => abbreviate(name, width).to_owned(),
                None => String::new(),
            }
        }
        Token::Fraction(width) => fraction(time, width),
        Token::TrimmedFraction { width, has_point } => {
            match fraction(time, width).trim_end_matches('0') {
                digits if has_point && !digits.is_empty() => format!(".{digits}"),
                digits => digits.to_owned(),
            }
        }
        Token::Offset(1) => "+0".to_owned(),
        Token::Offset(2) => "+00".to_owned(),
        Token::Offset(_) => "+00:00".to_owned(),
        Token::Zone => match date_time.kind {
            DateTimeKind::Unspecified => String::new(),
            DateTimeKind::Utc => "Z".to_owned(),
            DateTimeKind::Local => "+00:00".to_owned(),
        },
        Token::Z => "Z".to_owned(),
    }
}

/// Returns the first `width` digits of the fraction of a second.
fn fraction(time: DateTime, width: usize) -> String {
    format!("{:09}", time.subsec_nanosecond())
        .chars()
        .take(width)
        .collect()
}
