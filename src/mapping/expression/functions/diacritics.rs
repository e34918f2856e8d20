//! NormalizeDiacritics, with and without a culture.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::super::dotnet::culture::Culture;
use super::super::eval::{Arguments, Outcome};
use super::super::value::Value;

const DIAERESIS: char = '\u{308}';

pub fn normalize(arguments: &Arguments) -> Outcome {
    let source = arguments.source()?;
    let spells_umlauts = arguments.get(1, Culture::from_value)? == Culture::German;

    let mut plain = String::new();
    for part in source.chars().flat_map(latin_parts) {
        let marks_latin_letter =
            is_combining_mark(part) && plain.ends_with(|c: char| c.is_ascii_alphabetic());
        if let Some(letters) = spelled_out(part) {
            plain.push_str(letters);
        } else if !marks_latin_letter {
            plain.push(part);
        } else if spells_umlauts
            && part == DIAERESIS
            && plain.ends_with(['a', 'o', 'u', 'A', 'O', 'U'])
        {
            plain.push('e');
        }
    }
    Ok(Value::Text(plain))
}

/// Splits a Latin letter from its marks. Other scripts stay whole: Cyrillic `й` is a letter, not an accented `и`.
fn latin_parts(c: char) -> impl Iterator<Item = char> {
    let is_latin = c
        .nfd()
        .next()
        .is_some_and(|base| base.is_ascii_alphabetic() || spelled_out(base).is_some());
    c.nfd()
        .filter(move |_| is_latin)
        .chain((!is_latin).then_some(c))
}

/// The letters that Entra replaces although Unicode does not decompose them.
fn spelled_out(letter: char) -> Option<&'static str> {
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
    use super::super::super::tests::assert_results;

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
