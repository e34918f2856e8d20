//! NormalizeDiacritics, with and without a culture.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::mapping::expression::dotnet::culture::Culture;
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;

const DIAERESIS: char = '\u{308}';
const UMLAUT_VOWELS: [char; 6] = ['a', 'o', 'u', 'A', 'O', 'U'];

pub fn normalize(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let is_german = arguments.get(1, Culture::from_value)? == Culture::German;

    let mut result = String::new();
    for c in source.chars() {
        if has_latin_base(c) {
            for part in c.nfd() {
                push_normalized(&mut result, part, is_german);
            }
        } else {
            push_normalized(&mut result, c, is_german);
        }
    }
    Ok(Value::Text(result))
}

/// Whether the character is a Latin letter, with or without marks. Only those are decomposed,
/// because Cyrillic `й`, for example, is a letter of its own and not an accented `и`.
fn has_latin_base(c: char) -> bool {
    let base = c.nfd().next();
    base.is_some_and(|base| base.is_ascii_alphabetic() || transliteration(base).is_some())
}

/// Appends a character, unless it is a mark on a Latin letter. In German, an umlaut becomes `e`.
fn push_normalized(result: &mut String, c: char, is_german: bool) {
    let is_mark_on_latin_letter =
        is_combining_mark(c) && result.ends_with(|last: char| last.is_ascii_alphabetic());

    if let Some(letters) = transliteration(c) {
        result.push_str(letters);
    } else if !is_mark_on_latin_letter {
        result.push(c);
    } else if is_german && c == DIAERESIS && result.ends_with(UMLAUT_VOWELS) {
        result.push('e');
    }
}

/// Returns Entra's replacement for a letter that Unicode does not decompose.
fn transliteration(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'Æ' => "AE",
        'ø' | 'œ' => "oe",
        'Ø' | 'Œ' => "OE",
        'ß' => "ss",
        'ł' => "l",
        'Ł' => "L",
        'ı' => "i",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn latin_letters_lose_their_marks() {
        assert_results(&[
            (
                r#"NormalizeDiacritics("Søren Müßig")"#,
                r#""Soeren Mussig""#,
            ),
            (
                r#"NormalizeDiacritics("æǣÆØœ łŁıİ äöüå çșőžę")"#,
                r#""aeaeAEOEoe lLiI aoua csoze""#,
            ),
            (
                "NormalizeDiacritics(\"Zoe\u{308} Nguyễn\")",
                r#""Zoe Nguyen""#,
            ),
            (
                r#"NormalizeDiacritics("đðþ й ά が 한 a≠b")"#,
                r#""đðþ й ά が 한 a≠b""#,
            ),
            ("NormalizeDiacritics([title])", "null"),
            (
                r#"NormalizeDiacriticsByCulture("Jürgen Öhl", "de")"#,
                r#""Juergen Oehl""#,
            ),
            (
                "NormalizeDiacriticsByCulture(\"Zoë Mu\u{308}ß é\", \"de\")",
                r#""Zoe Muess e""#,
            ),
            (
                r#"NormalizeDiacriticsByCulture("Jürgen", "fr")"#,
                r#""Jurgen""#,
            ),
        ]);
    }
}
