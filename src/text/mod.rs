//! Text rules that every layer must agree on.

pub mod timestamp;

use std::borrow::Cow;

/// The form in which text is compared when letter case does not count.
///
/// Each character folds to exactly one, and only ASCII folds to ASCII. That lets a database reproduce the fold
/// exactly, whatever its collation.
pub fn fold(text: &str) -> Cow<'_, str> {
    if text.is_ascii() && !text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(text.chars().map(fold_char).collect())
}

fn fold_char(letter: char) -> char {
    // Greek has a second small sigma, for the end of a word.
    let mut lower = if letter == 'ς' { 'σ' } else { letter }.to_lowercase();
    match (lower.next(), lower.next()) {
        (Some(folded), None) if folded.is_ascii() == letter.is_ascii() => folded,
        _ => letter,
    }
}

/// Every other character that folds to `letter`.
pub fn unfoldings(letter: char) -> impl Iterator<Item = char> {
    // Capitals that `to_uppercase` does not lead back to: title-case forms and duplicate symbols.
    let irregular = "\u{1C5}\u{1C8}\u{1CB}\u{1F2}\u{3C2}\u{3F4}\u{1E9E}\u{2126}\u{212B}"
        .chars()
        .chain('\u{1F88}'..='\u{1FFC}');
    letter
        .to_uppercase()
        .chain(irregular)
        .filter(move |other| *other != letter && fold_char(*other) == letter)
}

/// "; did you mean `x`?" for the candidate closest to `wrong`, or nothing if none is close.
pub fn did_you_mean(wrong: &str, candidates: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let wrong = fold(excerpt(wrong));
    candidates
        .into_iter()
        .map(|candidate| {
            (
                strsim::jaro_winkler(&wrong, &fold(candidate.as_ref())),
                candidate,
            )
        })
        .filter(|(likeness, _)| *likeness > 0.84)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, best)| format!("; did you mean `{}`?", best.as_ref()))
        .unwrap_or_default()
}

/// The start of `text`, short enough to quote in a message or a log line.
pub fn excerpt(text: &str) -> &str {
    text.char_indices()
        .nth(160)
        .map_or(text, |(end, _)| &text[..end])
}

/// Text as a YAML value, also inside `{ }`.
pub fn yaml_scalar(text: &str) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "_./=$".contains(letter);
    match () {
        () if !text.is_empty() && text.chars().all(is_plain) && text != "null" => text.to_owned(),
        () if !text.contains(|letter: char| letter == '\'' || letter.is_control()) => {
            format!("'{text}'")
        }
        () => serde_json::Value::from(text).to_string(),
    }
}

/// For a URL's path, or a value in its query.
pub fn path_segment(text: &str) -> String {
    const RESERVED: &percent_encoding::AsciiSet = &percent_encoding::NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    percent_encoding::utf8_percent_encode(text, RESERVED).to_string()
}

/// The rest of `text` if it starts with `prefix` in any ASCII letter case.
pub fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unfoldings_invert_the_fold_for_all_of_unicode() {
        for letter in '\0'..=char::MAX {
            let folded = fold_char(letter);
            assert_eq!(fold_char(folded), folded);
            assert!(
                folded == letter || unfoldings(folded).any(|other| other == letter),
                "{letter:?}"
            );
        }
    }

    #[test]
    fn suggests_only_what_is_close() {
        assert_eq!(
            did_you_mean("giveName", ["familyName", "givenName"]),
            "; did you mean `givenName`?"
        );
        assert_eq!(did_you_mean("salary", ["familyName", "givenName"]), "");
    }
}
