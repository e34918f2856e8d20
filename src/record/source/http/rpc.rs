//! The request bodies of GraphQL and JSON-RPC.

use serde_json::Value as Json;

use super::file::{CallFile, Format};
use crate::record::document::Template;

/// Wraps the call's `body` as its variables or parameters. Any other call's body stays as it is.
pub fn envelope(
    file: &CallFile,
    format: Format,
    body: Option<Template>,
) -> Result<Option<Template>, &'static str> {
    let start = match (file.graphql.as_deref(), file.jsonrpc.as_deref()) {
        (None, None) => return Ok(body),
        _ if format != Format::Json => return Err("`graphql` and `jsonrpc` need `format: json`"),
        (Some(query), None) => format!(r#"{{"query": {}, "variables": "#, Json::from(query)),
        (None, Some(method)) => {
            let method = Json::from(method);
            format!(r#"{{"jsonrpc": "2.0", "id": 1, "method": {method}, "params": "#)
        }
        (Some(_), Some(_)) => return Err("give either `graphql` or `jsonrpc`"),
    };
    let body = body.unwrap_or_else(|| Template::new("{}"));
    Ok(Some(body.between(start, "}")))
}
