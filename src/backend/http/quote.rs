//! Quotes an API's answer in an error, without the secrets that it may have.
//!
//! An answer can hold values that the gateway has never seen, such as a record's hash or a new
//! token. So of a document, only the names and the messages are shown.

use serde_json::Value as Json;

use super::html;
use super::response::Response;
use crate::record::document::Element;
use crate::text::redact::{MASK, WITHHELD, contains_secret, withhold_if_secret};

/// The most characters of an answer that are quoted.
const MAX_QUOTED_CHARS: usize = 400;
/// The most characters that are searched for secrets. It is more than is quoted, to find a secret
/// that the quote would cut in two.
const MAX_SEARCHED_CHARS: usize = 4000;
/// The most messages that are shown of one document.
const MAX_MESSAGES: usize = 20;

/// The names under which APIs explain an error, after any `error`, `err` or `fault`.
const MESSAGE_NAMES: &str = "code data description detail details field hint info message \
                             messages msg name reason result s status statuscode string summary \
                             text title type";

pub fn quote(response: &Response, secrets: &[String]) -> String {
    let mut quoter = Quoter {
        secrets,
        messages: 0,
    };
    let text = response.text.trim();
    let shown = if response.is_html {
        let title = html::title(text).unwrap_or_default();
        format!("an HTML page: {}", quoter.text(&title, true))
    } else if let Ok(json @ (Json::Object(_) | Json::Array(_))) = serde_json::from_str::<Json>(text)
    {
        quoter.json(&json, "", false).to_string()
    } else if let Ok(root) = Element::parse(text) {
        quoter.xml(soap_fault(&root).unwrap_or(&root))
    } else if text.starts_with(['{', '[', '<']) || is_like_token(text) {
        WITHHELD.to_owned()
    } else {
        withhold_if_secret(start(text, MAX_SEARCHED_CHARS), secrets).to_owned()
    };
    start(&shown, MAX_QUOTED_CHARS).to_owned()
}

fn start(text: &str, length: usize) -> &str {
    let end = text.char_indices().nth(length);
    end.map_or(text, |(offset, _)| &text[..offset])
}

/// What is around a SOAP fault is boilerplate.
fn soap_fault(root: &Element) -> Option<&Element> {
    root.child("Envelope")?.child("Body")?.child("Fault")
}

/// One long word in which digits and letters alternate is a token or a hash, and not a code.
fn is_like_token(text: &str) -> bool {
    let pairs = text.as_bytes().windows(2);
    let changes = pairs.filter(|pair| pair[0].is_ascii_digit() != pair[1].is_ascii_digit());
    text.len() >= 16 && !text.contains(' ') && changes.count() >= 4
}

fn is_message_name(name: &str) -> bool {
    let name = name.replace(['_', '-'], "").to_ascii_lowercase();
    let prefixes = ["error", "err", "fault"];
    let after_prefix = prefixes.iter().find_map(|prefix| name.strip_prefix(prefix));
    let rest = after_prefix.unwrap_or(&name);
    rest.is_empty() || MESSAGE_NAMES.split(' ').any(|known| known == rest)
}

struct Quoter<'a> {
    secrets: &'a [String],
    /// How many have been looked at.
    messages: usize,
}

impl Quoter<'_> {
    fn text(&mut self, text: &str, is_message: bool) -> String {
        let text = start(text, MAX_SEARCHED_CHARS);
        self.messages += usize::from(is_message);
        let may_show = is_message && self.messages <= MAX_MESSAGES && !is_like_token(text);
        if may_show && !contains_secret(text, self.secrets) {
            text.to_owned()
        } else {
            MASK.to_owned()
        }
    }

    /// `name` is that of the nearest member.
    fn json(&mut self, json: &Json, name: &str, is_item: bool) -> Json {
        match json {
            Json::Object(members) => members
                .iter()
                .map(|(name, value)| (name.clone(), self.json(value, name, false)))
                .collect(),
            Json::Array(items) => items
                .iter()
                .map(|item| self.json(item, name, true))
                .collect(),
            Json::String(text) => {
                // Many frameworks list sentences under the name of the field at fault.
                let is_listed_sentence = is_item && text.contains(' ');
                let is_message = is_listed_sentence || is_message_name(name);
                self.text(text, is_message).into()
            }
            Json::Number(number) => {
                let is_shown = self.text(&number.to_string(), is_message_name(name)) != MASK;
                if is_shown { json.clone() } else { MASK.into() }
            }
            Json::Bool(_) | Json::Null => json.clone(),
        }
    }

    /// Writes an element as `name(attribute=value text children)`.
    fn xml(&mut self, element: &Element) -> String {
        let name = &element.name.local;
        let mut parts = Vec::new();
        for (attribute, value) in &element.attributes {
            let value = self.text(value, is_message_name(&attribute.local));
            parts.push(format!("{}={value}", attribute.local));
        }

        let text = element.text();
        if !text.trim().is_empty() {
            // SOAP 1.2 has a fault's code in `Value`.
            parts.push(self.text(&text, name == "Value" || is_message_name(name)));
        }
        parts.extend(element.children().map(|child| self.xml(child)));

        let content = parts.join(" ");
        if name.is_empty() {
            content
        } else {
            format!("{name}({content})")
        }
    }
}
