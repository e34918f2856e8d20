//! The single write request that a bulk operation stands for, and its result.

use serde_json::Map;

use crate::scim::ErrorKind::InvalidSyntax;
use crate::scim::input::member;
use crate::scim::{Error, Json};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Post,
    Put,
    Patch,
    Delete,
}

/// One write request. When a job hands it out, its `bulkId` references are already resolved.
#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    pub method: Method,
    pub path: String,
    pub version: Option<String>,
    pub data: Map<String, Json>,
}

/// The result of a call that succeeded.
#[derive(Debug, Clone)]
pub struct Success {
    pub status: u16,
    pub id: String,
    pub location: String,
    pub version: Option<String>,
}

impl Call {
    pub(super) fn parse(operation: &Map<String, Json>) -> Result<Self, Error> {
        let method = parse_method(operation)?;
        let data = parse_data(operation, method)?;
        let Some(path) = text_member(operation, "path") else {
            return Err(InvalidSyntax.with_detail("The operation needs a `path`."));
        };
        let version = match member(operation, "version") {
            None => None,
            Some(Json::String(version)) => Some(version.clone()),
            Some(_) => return Err(InvalidSyntax.with_detail("`version` must be a string.")),
        };

        Ok(Self {
            method,
            path: path.to_owned(),
            version,
            data,
        })
    }

    /// Builds a call to the resource that a POST to `endpoint` has created.
    pub(super) fn follow_up(
        method: Method,
        endpoint: &str,
        created: &Success,
        data: Map<String, Json>,
    ) -> Self {
        Self {
            method,
            path: format!("{}/{}", endpoint.trim_end_matches('/'), created.id),
            version: None,
            data,
        }
    }
}

fn parse_method(operation: &Map<String, Json>) -> Result<Method, Error> {
    let method = text_member(operation, "method").map(str::to_ascii_uppercase);
    match method.as_deref() {
        Some("POST") => Ok(Method::Post),
        Some("PUT") => Ok(Method::Put),
        Some("PATCH") => Ok(Method::Patch),
        Some("DELETE") => Ok(Method::Delete),
        _ => Err(InvalidSyntax.with_detail("`method` must be POST, PUT, PATCH or DELETE.")),
    }
}

fn parse_data(operation: &Map<String, Json>, method: Method) -> Result<Map<String, Json>, Error> {
    match (method, member(operation, "data")) {
        (Method::Delete, _) => Ok(Map::new()),
        (_, Some(Json::Object(data))) => Ok(data.clone()),
        // The RFC's own example gives a PATCH its operations without the message around them.
        (Method::Patch, Some(operations @ Json::Array(_))) => Ok(Map::from_iter([(
            "Operations".to_owned(),
            operations.clone(),
        )])),
        _ => Err(InvalidSyntax.with_detail("The operation needs `data`, an object.")),
    }
}

pub(super) fn text_member<'a>(operation: &'a Map<String, Json>, name: &str) -> Option<&'a str> {
    member(operation, name)?.as_str()
}
