//! Keeps secrets out of the log when another server echoes them in a message.
//!
//! Such a message is withheld whole. Masking only the secret would give it away, since the rest of
//! the message often tells what stood there.

use std::collections::HashSet;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use regex::Regex;

/// Stands where a secret was put in.
pub const MASK: &str = "***";
/// Stands for a message that is not shown.
pub const WITHHELD: &str = "(withheld, as it may quote a secret)";

/// This many bytes of a secret in a row count as the secret, because servers shorten long values.
/// A shorter secret counts only as a whole word.
const PART_LENGTH: usize = 8;

/// Matches an escape of JSON, SQL, XML or a URL.
static ESCAPE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let pattern =
        r"(?:%(?:25)*|\\+x)[[:xdigit:]]{2}|\\+(?:u[[:xdigit:]]{4}|[nrt])|&(?:amp;)*#?[[:alnum:]]+;";
    Regex::new(pattern).ok()
});

/// The message, unless it has one of the secrets in any form.
pub fn withhold_if_secret(
    message: &str,
    secrets: impl IntoIterator<Item = impl AsRef<str>>,
) -> &str {
    if contains_secret(message, secrets) {
        WITHHELD
    } else {
        message
    }
}

/// Whether the text has one of the secrets or a part of one: as it is, escaped, in another letter
/// case, or in base64.
pub fn contains_secret(text: &str, secrets: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
    let mut secrets = secrets.into_iter().peekable();
    if secrets.peek().is_none() {
        return false;
    }
    let Some(escape) = ESCAPE.as_ref() else {
        return true;
    };

    let unescaped = escape.replace_all(text, " ");
    let has_escapes = unescaped != text;
    let forms = [text.to_owned(), words(text), words(&unescaped)];
    let parts: HashSet<&[u8]> = forms
        .iter()
        .flat_map(|form| form.as_bytes().windows(PART_LENGTH))
        .collect();

    let has_part = |secret: &str| {
        let mut windows = secret.as_bytes().windows(PART_LENGTH);
        windows.any(|part| parts.contains(part))
    };
    let has = |secret: &str| {
        let words = words(secret);
        match words.trim() {
            "" => has_escapes || text.contains(secret) || has_part(secret),
            trimmed => {
                let has_words = forms.iter().any(|form| form.contains(&words));
                has_words || has_part(trimmed) || has_part(secret)
            }
        }
    };
    secrets.any(|secret| {
        let secret = secret.as_ref();
        // MySQL quotes a few bytes in hexadecimal, from a character that it cannot store.
        let may_be_in_hex = !secret.is_ascii() && text.contains("\\x");
        !secret.is_empty()
            && (may_be_in_hex
                || has(secret)
                || has(&base64_from(secret, 0))
                || has_part(&base64_from(secret, 1))
                || has_part(&base64_from(secret, 2)))
    })
}

/// The runs of ASCII letters and digits, in lower case and each between spaces. No way of escaping
/// changes these.
fn words(text: &str) -> String {
    let mut words = String::from(" ");
    for word in text.split(|letter: char| !letter.is_ascii_alphanumeric()) {
        if !word.is_empty() {
            words.push_str(&word.to_ascii_lowercase());
            words.push(' ');
        }
    }
    words
}

/// Base64 encodes three bytes at a time, so a secret inside a longer text has one of three forms.
fn base64_from(secret: &str, offset: usize) -> String {
    BASE64_STANDARD_NO_PAD.encode(secret.as_bytes().get(offset..).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_in_any_form() {
        for (secret, echoed) in [
            ("Grün 2026", "Grün 2026"),
            ("Grün 2026", "GRÜN 2026"),
            ("Grün 2026", "Gr\\u00fcn 2026"),
            ("Grün 2026", "pw%3DGr%C3%BCn+2026"),
            ("Grün 2026", "Gr&#252;n%202026"),
            ("s<hort", "s&amp;lt;hort"),
            ("correct horse battery", "'correct ho...'"),
            ("correct horse", "Z3c6eGNvcnJlY3QgaG9yc2U="),
            ("abc", "YWJj"),
            ("a", "'a'"),
            ("пароль", "\\u043f\\u0430"),
            ("pw😀tail", "'\\xF0\\x9F\\x98\\x80ta...'"),
        ] {
            let message = format!("bad: {echoed}.");
            assert_eq!(withhold_if_secret(&message, [secret]), WITHHELD, "{echoed}");
        }
    }

    #[test]
    fn any_other_message_is_left_as_it_is() {
        let message = "that administrator already exists";
        let secrets = ["a", "admin", "", "!!", "correct horse"];
        assert_eq!(withhold_if_secret(message, secrets), message);
    }
}
