//! Keeps secrets out of the log when a backend echoes them in a response.

use std::cmp::Reverse;

use regex::Regex;

pub const MASK: &str = "***";

/// Matches one character in any escaped form, such as `\uD83D\uDE00`, `&#128512;` or
/// `%F0%9F%98%80`.
const ANY_ESCAPED_CHARACTER: &str = "(?s:.{1,12}?)";

/// Masks each secret, however the backend has escaped it.
pub fn redact<'a>(text: &str, secrets: impl IntoIterator<Item = &'a str>) -> String {
    // The longest go first, since masking a part of a secret would leave the rest of it to be read.
    let mut secrets: Vec<&str> = secrets.into_iter().filter(|it| !it.is_empty()).collect();
    secrets.sort_by_key(|secret| Reverse(secret.len()));

    let mut redacted = text.to_owned();
    for secret in secrets {
        let Ok(pattern) = pattern_for(secret) else {
            // The secret cannot be searched for, so none of the text is safe to show.
            return MASK.to_owned();
        };
        let without_exact_matches = redacted.replace(secret, MASK);
        redacted = pattern
            .replace_all(&without_exact_matches, MASK)
            .into_owned();
    }
    redacted
}

/// Every way of escaping leaves ASCII letters and digits alone, so the pattern has those literally
/// and a wildcard for each other character.
fn pattern_for(secret: &str) -> Result<Regex, regex::Error> {
    let mut pattern = String::new();
    for letter in secret.chars() {
        if letter.is_ascii_alphanumeric() {
            pattern.push(letter);
        } else {
            pattern.push_str(ANY_ESCAPED_CHARACTER);
        }
    }
    Regex::new(&pattern)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_in_any_encoding() {
        for echoed in [
            "Grün 2026",
            "Gr\\u00fcn 2026",
            "Gr%C3%BCn+2026",
            "Gr&#252;n%202026",
        ] {
            let text = format!("bad: {echoed}.");
            assert_eq!(redact(&text, ["Grün 2026"]), "bad: ***.");
        }
    }
}
