//! Keeps secrets out of the log when an API quotes them back.

use regex::Regex;

/// Room for one character as `\uD83D\uDE00`, `&#128512;` or `%F0%9F%98%80`.
const ANY_SPELLING: &str = "(?s:.{1,12}?)";

/// Every encoding leaves ASCII letters and digits alone, so those are sought with anything between them.
pub fn scrub<'a>(text: &str, secrets: impl IntoIterator<Item = &'a str>) -> String {
    secrets
        .into_iter()
        .filter(|secret| !secret.is_empty())
        .fold(text.to_owned(), |text, secret| {
            let spelling = |letter: char| {
                if letter.is_ascii_alphanumeric() {
                    letter.into()
                } else {
                    ANY_SPELLING.to_owned()
                }
            };
            match Regex::new(&secret.chars().map(spelling).collect::<String>()) {
                Ok(pattern) => pattern
                    .replace_all(&text.replace(secret, "***"), "***")
                    .into_owned(),
                Err(_) => "***".to_owned(),
            }
        })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_secret_is_found_in_any_encoding() {
        for quoted in [
            "Grün 2026",
            "Gr\\u00fcn 2026",
            "Gr%C3%BCn+2026",
            "Gr&#252;n%202026",
        ] {
            assert_eq!(
                super::scrub(&format!("bad: {quoted}."), ["Grün 2026"]),
                "bad: ***."
            );
        }
    }
}
