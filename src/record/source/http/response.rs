//! How to interpret a response: where it has a value, and which error it reports.

use reqwest::header::HeaderName;

use super::compile::field_named;
use super::file::{ErrorFile, Meaning};
use crate::record::document::{Language, Path};
use crate::record::{ByField, FieldId, FieldLayout};

/// Where a response has a single value.
#[derive(Debug)]
pub enum ResponseLocation {
    Body(Path),
    Header(HeaderName),
}

impl ResponseLocation {
    /// Parses a path into the body, or `header:NAME`.
    pub fn parse(text: &str, language: &Language) -> Result<Self, String> {
        match text.strip_prefix("header:") {
            Some(name) => parse_header_name(name.trim()).map(Self::Header),
            None => language.path(text).map(Self::Body),
        }
    }

    pub(super) fn parse_optional(
        text: Option<&str>,
        language: &Language,
    ) -> Result<Option<Self>, String> {
        text.map(|text| Self::parse(text, language)).transpose()
    }
}

pub(super) fn parse_header_name(name: &str) -> Result<HeaderName, String> {
    name.parse()
        .map_err(|_| format!("`{name}` is not the name of a header"))
}

/// One compiled entry of `errors`. `ErrorFile` describes the fields.
#[derive(Debug)]
pub struct ErrorRule {
    pub meaning: Meaning,
    pub statuses: Vec<String>,
    pub at: Option<ResponseLocation>,
    pub equals: Vec<String>,
    /// In lower case.
    pub contains: Option<String>,
    pub lacks: Option<Path>,
    pub fault: Option<String>,
    pub field: Option<FieldId>,
}

impl ErrorRule {
    pub(super) fn new(
        file: &ErrorFile,
        language: &Language,
        fields: &ByField<FieldLayout>,
    ) -> Result<Self, String> {
        if !file.status.iter().all(|status| is_status_pattern(status)) {
            return Err("a `status` is three digits, of which any may be `x`".into());
        }

        // `contains` is not enough, because it would also match a valid record with those words.
        let has_other_test =
            !file.status.is_empty() || file.fault.is_some() || file.lacks.is_some();
        let needs_at = !has_other_test || !file.equals.is_empty();
        if needs_at && file.at.is_none() {
            let message =
                "an error rule needs `status`, `at`, `lacks` or `fault`, and `equals` needs `at`";
            return Err(message.into());
        }

        let lacks = file.lacks.as_ref().map(|text| language.path(text));
        let field = file.field.as_ref().map(|name| field_named(fields, name));
        Ok(Self {
            meaning: file.is,
            statuses: file.status.to_vec(),
            at: ResponseLocation::parse_optional(file.at.as_deref(), language)?,
            equals: file.equals.to_vec(),
            contains: file.contains.as_deref().map(str::to_lowercase),
            lacks: lacks.transpose()?,
            fault: file.fault.clone(),
            field: field.transpose()?,
        })
    }
}

fn is_status_pattern(text: &str) -> bool {
    text.len() == 3
        && text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'x')
}
