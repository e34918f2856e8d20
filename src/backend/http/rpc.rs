//! Recognizes the errors of GraphQL and JSON-RPC, which arrive inside a 200.
//!
//! They are known by the form of the response, so a call with a hand-written body has them too.

use serde_json::{Map, Value as Json};

use super::response::Response;
use crate::record::document::Node;

/// What an error's standard code says.
pub enum RpcError {
    InvalidValue,
    Unauthenticated,
    /// The query or the method is wrong, or not permitted.
    WrongCall,
    Other,
}

impl Response {
    pub fn rpc_error(&self) -> Option<RpcError> {
        if let Some(members) = self.object_of(&["data", "errors", "extensions"])
            && let Some(first) = members.get("errors").and_then(|errors| errors.get(0))
            && first.get("message").is_some()
        {
            return Some(graphql_error(first));
        }

        let error = self.json_rpc_members()?.get("error")?;
        (!error.is_null()).then(|| json_rpc_error(error))
    }

    /// Whether this is a JSON-RPC response whose result is null.
    pub fn has_null_result(&self) -> bool {
        self.json_rpc_result() == Some(&Json::Null)
    }

    /// Whether this is a JSON-RPC response whose result is false, which many APIs use for a failure.
    pub fn has_false_result(&self) -> bool {
        self.json_rpc_result() == Some(&Json::Bool(false))
    }

    fn json_rpc_result(&self) -> Option<&Json> {
        self.json_rpc_members()?.get("result")
    }

    /// Version 1.0 has no `jsonrpc`, but always has `result` and `id`.
    fn json_rpc_members(&self) -> Option<&Map<String, Json>> {
        let members = self.object_of(&["jsonrpc", "id", "result", "error"])?;
        let has = |name| members.contains_key(name);
        (has("jsonrpc") || (has("result") && has("id"))).then_some(members)
    }

    /// The body, if it is an object with no other members than these.
    fn object_of(&self, names: &[&str]) -> Option<&Map<String, Json>> {
        let Ok(Node::Json(Json::Object(members))) = &self.body else {
            return None;
        };
        let is_known = |name: &String| names.contains(&name.as_str());
        members.keys().all(is_known).then_some(members)
    }
}

/// GraphQL has no standard codes. These are Apollo's, which many other servers use too.
fn graphql_error(error: &Json) -> RpcError {
    match error.pointer("/extensions/code").and_then(Json::as_str) {
        Some("BAD_USER_INPUT") => RpcError::InvalidValue,
        Some("UNAUTHENTICATED") => RpcError::Unauthenticated,
        Some("FORBIDDEN" | "GRAPHQL_PARSE_FAILED" | "GRAPHQL_VALIDATION_FAILED") => {
            RpcError::WrongCall
        }
        _ => RpcError::Other,
    }
}

/// The codes of JSON-RPC 2.0, section 5.1.
fn json_rpc_error(error: &Json) -> RpcError {
    match error.get("code").and_then(Json::as_i64) {
        Some(-32602) => RpcError::InvalidValue,
        Some(-32700 | -32600 | -32601) => RpcError::WrongCall,
        _ => RpcError::Other,
    }
}
