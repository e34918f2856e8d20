//! Fills in a template's placeholders. Every value is escaped here, for the place where it goes.

use std::fmt::Display;

use encoding_rs::Encoding;
use serde_json::Value as Json;

use super::request::Values;
use super::secret_values::SecretValues;
use super::{encoding, omission};
use crate::backend::{Error, ErrorKind};
use crate::record::Scalar;
use crate::record::document::{Filter, Node, Part, Template, escape_xml, is_xml_text, to_json};
use crate::record::source::http::{SECRET_PREFIX, SESSION_PREFIX};
use crate::text::redact::MASK;

#[derive(Clone, Copy)]
pub struct TemplateRenderer<'a> {
    pub values: &'a Values,
    /// The tenant's own secrets. Without them, each is rendered as a mask.
    pub secrets: Option<&'a SecretValues>,
    pub charset: &'static Encoding,
}

/// Where in a request a value goes.
#[derive(Clone, Copy)]
pub enum EscapeContext {
    Path,
    Form,
    /// A header or a query parameter, which is checked or escaped as a whole afterwards.
    Verbatim,
    /// In JSON, outside any string.
    Json,
    JsonString,
    /// In a quoted string within a JSON string, as in an embedded query.
    NestedString,
    Xml,
}

/// A value that cannot be put in the request. `reason` completes "The value ...".
pub fn refused(reason: impl Into<String>) -> Error {
    let reason = reason.into();
    ErrorKind::Refused(reason.clone()).with_cause(reason)
}

impl EscapeContext {
    /// The context after some literal text of the template, which may open or close a JSON string.
    pub fn after(mut self, text: &str) -> Self {
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            self = match (self, letter) {
                (Self::Json, '"') => Self::JsonString,
                (Self::JsonString | Self::NestedString, '"') => Self::Json,
                (Self::JsonString, '\\') if letters.next() == Some('"') => Self::NestedString,
                (Self::NestedString, '\\') if letters.next() == Some('"') => Self::JsonString,
                (unchanged, _) => unchanged,
            };
        }
        self
    }
}

impl TemplateRenderer<'_> {
    pub fn render(self, template: &Template, mut context: EscapeContext) -> Result<String, Error> {
        let mut out = String::new();
        for part in omission::apply(template, context, &self.values.omitted).parts() {
            match part {
                Part::Text(text) => {
                    out.push_str(text);
                    context = context.after(text);
                }
                Part::Placeholder { name, filter } => match self.values.node(name) {
                    Some(node) if *filter != Some(Filter::Comma) => {
                        self.write_node(node, context, &mut out)?
                    }
                    _ => {
                        self.write_value(self.filtered(name, *filter).as_ref(), context, &mut out)?
                    }
                },
            }
        }
        Ok(out)
    }

    /// The values of a query parameter: one, or one for each item of a list.
    pub fn render_parameter(self, template: &Template) -> Result<Vec<String>, Error> {
        if let [
            Part::Text(before),
            Part::Placeholder { name, filter: None },
            Part::Text(after),
        ] = template.parts()
            && let Some(items) = self.items(name).filter(|items| !items.is_empty())
        {
            return Ok(items
                .iter()
                .map(|item| format!("{before}{item}{after}"))
                .collect());
        }
        Ok(vec![self.render(template, EscapeContext::Verbatim)?])
    }

    pub fn is_set_or_cleared(self, name: &str) -> bool {
        self.value(name).is_some()
            || self.items(name).is_some_and(|items| !items.is_empty())
            || self.values.cleared.iter().any(|cleared| cleared == name)
    }

    /// `name=value`, for a query or a form.
    pub fn url_pair(self, name: &str, value: &str) -> Result<String, Error> {
        Ok([self.percent_encode(name)?, self.percent_encode(value)?].join("="))
    }

    fn value(self, name: &str) -> Option<Scalar> {
        let is_tenants =
            name == "token" || name.starts_with(SECRET_PREFIX) || name.starts_with(SESSION_PREFIX);
        match self.secrets {
            _ if !is_tenants => self.values.get(name).cloned(),
            Some(secrets) => secrets.get(name).map(|text| Scalar::from(text.as_str())),
            None => Some(Scalar::from(MASK)),
        }
    }

    /// The texts of the items, if the placeholder stands for a list of plain values.
    fn items(self, name: &str) -> Option<Vec<String>> {
        self.values.node(name)?.texts()
    }

    fn filtered(self, name: &str, filter: Option<Filter>) -> Option<Scalar> {
        let joined = self.items(name).map(|items| Scalar::Text(items.join(",")));
        let value = joined.or_else(|| self.value(name))?;
        Some(match filter {
            Some(Filter::Regex) => Scalar::Text(escape_regex(&value.text())),
            Some(Filter::Number) => value.text().parse().map_or(value, Scalar::Number),
            Some(Filter::Lower) => Scalar::Text(value.text().to_lowercase()),
            Some(Filter::Comma) | None => value,
        })
    }

    fn write_value(
        self,
        value: Option<&Scalar>,
        context: EscapeContext,
        out: &mut String,
    ) -> Result<(), Error> {
        let text = value.map(Scalar::text).unwrap_or_default();
        match context {
            EscapeContext::Path if !is_safe_in_path(&text) => {
                return Err(refused("cannot be part of a URL's path"));
            }
            EscapeContext::Path | EscapeContext::Form => *out += &self.percent_encode(&text)?,
            EscapeContext::Verbatim => *out += &text,
            EscapeContext::Json => *out += &value.map_or(Json::Null, to_json).to_string(),
            EscapeContext::JsonString => *out += &json_escaped(&text),
            EscapeContext::NestedString => *out += &json_escaped(&json_escaped(&text)),
            EscapeContext::Xml if !is_xml_text(&text) => {
                return Err(refused("has a character that XML cannot carry"));
            }
            EscapeContext::Xml => escape_xml(&text, out),
        }
        Ok(())
    }

    fn write_node(
        self,
        node: &Node,
        context: EscapeContext,
        out: &mut String,
    ) -> Result<(), Error> {
        // In a form, the text since the last `&` is the name and `=`, or nothing for `{record}`.
        let prefix = out.rsplit('&').next().unwrap_or_default().to_owned();
        let text = match (node, context, node.texts()) {
            (Node::Json(json), EscapeContext::Json, _) => {
                *out += &json.to_string();
                return Ok(());
            }
            (Node::Xml(element), EscapeContext::Xml, _) => {
                element.write_content(out);
                return Ok(());
            }
            (Node::Json(Json::Object(_)) | Node::Xml(_), EscapeContext::Form, _)
                if prefix.is_empty() =>
            {
                *out += &self.form(node)?;
                return Ok(());
            }
            (_, EscapeContext::Form, Some(items)) => {
                let items = items.iter().map(|item| self.percent_encode(item));
                *out += &items
                    .collect::<Result<Vec<_>, _>>()?
                    .join(&format!("&{prefix}"));
                return Ok(());
            }
            (_, _, Some(items)) => items.join(","),
            (Node::Json(Json::Null), ..) => String::new(),
            (Node::Json(Json::String(text)), ..) => text.clone(),
            (Node::Json(json), ..) => json.to_string(),
            (Node::Xml(_), ..) => {
                return Err(Error::misconfigured("XML elements belong in a `body`"));
            }
        };
        self.write_value(Some(&Scalar::Text(text)), context, out)
    }

    fn form(self, record: &Node) -> Result<String, Error> {
        let pairs = match record {
            Node::Json(json) => form_pairs("", json),
            Node::Xml(element) => element
                .children()
                .map(|child| (child.name.local.clone(), child.text()))
                .collect(),
        };
        let encoded = pairs.iter().map(|(name, value)| self.url_pair(name, value));
        Ok(encoded.collect::<Result<Vec<_>, _>>()?.join("&"))
    }

    fn percent_encode(self, text: &str) -> Result<String, Error> {
        encoding::percent_encode(text, self.charset).map_err(refused)
    }
}

/// An empty value, `.` or `..` would address another resource. Clients and proxies resolve dot
/// segments, and some do so even after decoding escaped slashes.
fn is_safe_in_path(value: &str) -> bool {
    let is_dot_segment = |segment| matches!(segment, "." | "..");
    !value.is_empty() && !value.split(['/', '\\']).any(is_dot_segment)
}

/// Escapes only what is special in every dialect, since some refuse a backslash before anything
/// else.
fn escape_regex(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        if r"\^$.|?*+()[]{}".contains(letter) {
            escaped.push('\\');
        }
        escaped.push(letter);
    }
    escaped
}

/// Text as it stands between the quotes of a JSON string.
fn json_escaped(text: &str) -> String {
    let quoted = Json::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

pub fn xml_escaped(text: &str) -> String {
    let mut escaped = String::new();
    escape_xml(text, &mut escaped);
    escaped
}

/// Flattens JSON into the names and values of a form. Nested names are written as PHP and Rails
/// read them, as in `address[city]`, and a list of plain values repeats its name.
fn form_pairs(name: &str, value: &Json) -> Vec<(String, String)> {
    let nested_name = |inner: &dyn Display| {
        if name.is_empty() {
            inner.to_string()
        } else {
            format!("{name}[{inner}]")
        }
    };
    let item_pairs = |(index, item): (usize, &Json)| {
        if item.is_object() {
            form_pairs(&nested_name(&index), item)
        } else {
            form_pairs(name, item)
        }
    };

    match value {
        Json::Object(members) => members
            .iter()
            .flat_map(|(inner, value)| form_pairs(&nested_name(inner), value))
            .collect(),
        Json::Array(items) if !items.is_empty() => {
            items.iter().enumerate().flat_map(item_pairs).collect()
        }
        Json::Null | Json::Array(_) => vec![(name.to_owned(), String::new())],
        Json::String(text) => vec![(name.to_owned(), text.clone())],
        Json::Bool(_) | Json::Number(_) => vec![(name.to_owned(), value.to_string())],
    }
}
