//! Escapes text for a backend that allows few characters in a name, in a way that can be undone.

use crate::mapping::expression::error::Problem;
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;

/// Writes each byte as the mark and two hex digits, except for ASCII letters, digits and the
/// allowed characters.
pub fn hex_escape(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let mark = arguments.get(1, to_mark)?;
    let allowed = arguments.text(2)?;

    let mut is_kept = [false; 256];
    for byte in (0..=127_u8).filter(u8::is_ascii_alphanumeric) {
        is_kept[usize::from(byte)] = true;
    }
    // The mark is always escaped, or two texts could get the same result.
    for byte in allowed.bytes().filter(u8::is_ascii) {
        is_kept[usize::from(byte)] = byte != mark;
    }

    let mut escaped = String::with_capacity(source.len());
    for byte in source.bytes() {
        if is_kept[usize::from(byte)] {
            escaped.push(byte.into());
        } else {
            escaped.push(mark.into());
            escaped.push_str(&hex::encode([byte]));
        }
    }
    Ok(Value::Text(escaped))
}

/// Undoes [`hex_escape`]. Another program may have chosen the name, so a mark without two hex
/// digits stays, and so does a whole text whose bytes would not be UTF-8.
pub fn hex_unescape(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let mark = arguments.get(1, to_mark)?;

    let mut bytes = Vec::with_capacity(source.len());
    let mut rest = source.as_bytes();
    while let Some((&first, after)) = rest.split_first() {
        if first == mark
            && let Some((digits, after_digits)) = after.split_at_checked(2)
            && let Ok(decoded) = hex::decode(digits)
        {
            bytes.extend(decoded);
            rest = after_digits;
        } else {
            bytes.push(first);
            rest = after;
        }
    }
    Ok(Value::Text(String::from_utf8(bytes).unwrap_or(source)))
}

fn to_mark(value: &Value) -> Result<u8, Problem> {
    match value.to_text()?.as_bytes() {
        [mark] if mark.is_ascii_punctuation() => Ok(*mark),
        _ => Err("must be one ASCII punctuation mark"),
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn bytes_that_are_not_allowed_are_escaped() {
        assert_results(&[
            (r#"HexEscape("Zoë K.", "%")"#, r#""Zo%c3%ab%20K%2e""#),
            (r#"HexEscape("a.b=c", "=", ".=")"#, r#""a.b=3dc""#),
            (r#"HexEscape("é", "=", "é")"#, r#""=c3=a9""#),
            (r#"HexEscape([title], "=")"#, "null"),
            (r#"HexEscape([dept], "x")"#, "error"),
            (r#"HexEscape([dept], "==")"#, "error"),
        ]);
    }

    #[test]
    fn unescaping_leaves_alone_what_was_not_escaped() {
        assert_results(&[
            (r#"HexUnescape("Zo%c3%AB%20K", "%")"#, r#""Zoë K""#),
            (r#"HexUnescape(HexEscape("=40", "="), "=")"#, r#""=40""#),
            (r#"HexUnescape("a=zz=é=4", "=")"#, r#""a=zz=é=4""#),
            (r#"HexUnescape("a=40=ff", "=")"#, r#""a=40=ff""#),
        ]);
    }
}
