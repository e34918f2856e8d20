//! Writes an [`Element`] as XML text.

use super::{Content, Element, Name, XmlOptions};

/// Whether XML can carry this text. XML 1.0 has no way to write most control characters.
pub fn is_xml_text(text: &str) -> bool {
    text.chars()
        .all(|c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..))
}

/// Appends text, escaped so that it is safe as content or in an attribute with either quote.
pub fn escape_xml(text: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&#34;"),
            '\'' => out.push_str("&#39;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            _ => out.push(c),
        }
    }
}

impl XmlOptions {
    /// Returns an `xmlns` attribute for each namespace, each with a space before it.
    pub fn declarations(&self) -> String {
        let mut out = String::new();
        for (prefix, uri) in &self.namespaces {
            write_declaration(prefix, uri, &mut out);
        }
        out
    }
}

impl Name {
    fn write(&self, out: &mut String) {
        if !self.prefix.is_empty() {
            out.push_str(&self.prefix);
            out.push(':');
        }
        out.push_str(&self.local);
    }
}

impl Element {
    /// Writes the element's content without its own tags. Every namespace in use is declared, so
    /// the result can be placed anywhere in another document.
    pub fn write_content(&self, out: &mut String) {
        self.write_content_in(&mut Vec::new(), out);
    }

    /// `scope` has the namespace declarations of the enclosing elements, outermost first.
    fn write_content_in<'a>(&'a self, scope: &mut Vec<&'a Name>, out: &mut String) {
        for content in &self.content {
            match content {
                Content::Text(text) => escape_xml(text, out),
                Content::Element(child) => child.write(scope, out),
            }
        }
    }

    fn write<'a>(&'a self, scope: &mut Vec<&'a Name>, out: &mut String) {
        let inherited = scope.len();

        out.push('<');
        self.name.write(out);
        self.declare_namespaces(scope, out);
        for (name, value) in &self.attributes {
            out.push(' ');
            name.write(out);
            write_attribute_value(value, out);
        }
        out.push('>');

        self.write_content_in(scope, out);

        out.push_str("</");
        self.name.write(out);
        out.push('>');
        scope.truncate(inherited);
    }

    /// Declares each prefix that the element uses and `scope` does not bind to the right namespace,
    /// and adds it to `scope`.
    fn declare_namespaces<'a>(&'a self, scope: &mut Vec<&'a Name>, out: &mut String) {
        let inherited = scope.len();
        let attribute_names = self
            .attributes
            .iter()
            .map(|(name, _)| name)
            .filter(|name| !name.prefix.is_empty());
        let names = [&self.name]
            .into_iter()
            .chain(attribute_names)
            .chain(&self.value_prefixes);

        for name in names {
            let is_needed = match scope.iter().rposition(|bound| bound.prefix == name.prefix) {
                // An element may override an inherited prefix, but not declare one twice.
                Some(index) => index < inherited && scope[index].uri != name.uri,
                None => true,
            };
            if is_needed && name.prefix != "xml" {
                write_declaration(&name.prefix, &name.uri, out);
                scope.push(name);
            }
        }
    }
}

fn write_declaration(prefix: &str, uri: &str, out: &mut String) {
    out.push_str(" xmlns");
    if !prefix.is_empty() {
        out.push(':');
        out.push_str(prefix);
    }
    write_attribute_value(uri, out);
}

/// Writes `="value"`.
fn write_attribute_value(value: &str, out: &mut String) {
    out.push_str("=\"");
    escape_xml(value, out);
    out.push('"');
}
