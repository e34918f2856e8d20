//! The named password formats, which `named.yaml` defines.

use std::sync::LazyLock;

use indexmap::IndexMap;

use super::file::PasswordFormatFile;
use crate::config::Document;

/// A test proves that the file parses.
static ENTRIES: LazyLock<IndexMap<String, PasswordFormatFile>> = LazyLock::new(|| {
    let document = Document {
        path: "named.yaml".into(),
        text: include_str!("named.yaml").to_owned(),
    };
    document.parse(None).unwrap_or_default()
});

pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    ENTRIES.keys().map(String::as_str)
}

/// The format with all its defaults. The result's `name`, if it has one, is its algorithm.
pub fn find(name: &str) -> Option<PasswordFormatFile> {
    let name = name.to_ascii_lowercase();
    let entry = ENTRIES.get(&name)?.clone();
    match &entry.name {
        Some(base) if *base != name => {
            let base = ENTRIES.get(base)?.clone();
            Some(entry.based_on(base))
        }
        _ => Some(entry),
    }
}
