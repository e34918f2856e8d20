//! Finds single values in an HTML page, such as the CSRF token of a sign-in form.

use std::sync::LazyLock;

use regex::{Captures, Regex};

type Pattern = LazyLock<Option<Regex>>;

/// Matches a comment, or else a start tag with its name and its attributes.
static TAG: Pattern = LazyLock::new(|| {
    Regex::new(r#"(?s)<!--.*?-->|<([[:alpha:]]+)\s((?:[^>"']|"[^"]*"|'[^']*')*)>"#).ok()
});
static ATTRIBUTE: Pattern =
    LazyLock::new(|| Regex::new(r#"([^\s=/"']+)\s*=\s*("[^"]*"|'[^']*'|[^\s"']+)"#).ok());
static TITLE: Pattern = LazyLock::new(|| Regex::new(r"(?i)<title[^>]*>([^<]*)").ok());
static REFERENCE: Pattern = LazyLock::new(|| Regex::new(r"&(#?[[:alnum:]]+);").ok());

pub fn title(page: &str) -> Option<String> {
    let title = TITLE.as_ref()?.captures(page)?.get(1)?;
    Some(unescape(title.as_str().trim()))
}

/// The `value` of the first `<input>` with this `name`.
pub fn input(page: &str, name: &str) -> Option<String> {
    attribute_of_named(page, "input", name, "value")
}

/// The `content` of the first `<meta>` with this `name`.
pub fn meta(page: &str, name: &str) -> Option<String> {
    attribute_of_named(page, "meta", name, "content")
}

fn attribute_of_named(page: &str, element: &str, name: &str, wanted: &str) -> Option<String> {
    TAG.as_ref()?.captures_iter(page).find_map(|tag| {
        let attributes = tag.get(2)?.as_str();
        let is_element = tag.get(1)?.as_str().eq_ignore_ascii_case(element);
        if !is_element || attribute(attributes, "name")? != name {
            return None;
        }
        attribute(attributes, wanted)
    })
}

fn attribute(attributes: &str, wanted: &str) -> Option<String> {
    let mut all = ATTRIBUTE.as_ref()?.captures_iter(attributes);
    let found = all.find(|found| found[1].eq_ignore_ascii_case(wanted))?;

    let value = found.get(2)?.as_str();
    let is_quoted = value.starts_with(['"', '\'']);
    let value = if is_quoted {
        &value[1..value.len() - 1]
    } else {
        value
    };
    Some(unescape(value))
}

/// Replaces the character references that servers write when they escape text.
fn unescape(text: &str) -> String {
    let Some(reference) = REFERENCE.as_ref() else {
        return text.to_owned();
    };
    let replace = |found: &Captures<'_>| match character(&found[1]) {
        Some(character) => character.to_string(),
        None => found[0].to_owned(),
    };
    reference.replace_all(text, replace).into_owned()
}

fn character(reference: &str) -> Option<char> {
    match reference {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => {
            let number = reference.strip_prefix('#')?;
            let code = match number.strip_prefix(['x', 'X']) {
                Some(hex) => u32::from_str_radix(hex, 16),
                None => number.parse(),
            };
            char::from_u32(code.ok()?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_found_however_its_tag_is_written() {
        for page in [
            r#"<input type="hidden" name="t" value="a+b&amp;">"#,
            "<INPUT VALUE='a&#x2B;b&#38;'\n NAME=t />",
            r#"<!-- <input name="t" value="old"> --><input data-name="t" value="no">
               <input title="1 > 0" name="t" value="a+b&">"#,
        ] {
            assert_eq!(input(page, "t").as_deref(), Some("a+b&"), "{page}");
            assert_eq!(meta(page, "t"), None);
        }
    }
}
