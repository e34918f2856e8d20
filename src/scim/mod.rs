//! The SCIM protocol (RFC 7643, RFC 7644 and RFC 9865), driven by schemas and free of I/O.
//!
//! Client requests enter through `input`, `patch` and `filter`, which accept the non-standard forms
//! that real clients send. All later code works on canonical values ([`Value`], [`Object`]) and
//! addresses an attribute by its position in the schema rather than by its name.
//!
//! Three parameter names recur throughout:
//! - `index` is the position of an attribute.
//! - `sub` is the position of a sub-attribute within its attribute.
//! - `scope` is the list of attributes that an `index` refers to.

pub mod bulk;
pub mod discovery;
pub mod edit;
mod error;
pub mod filter;
pub mod input;
pub mod part;
pub mod patch;
pub mod path;
pub mod projection;
pub mod render;
mod resource_type;
pub mod schema;
pub mod search;
pub mod slot;
pub mod sort;
#[cfg(test)]
pub mod testing;
mod value;
pub mod version;

pub use error::{Error, ErrorKind};
pub use resource_type::{Common, Meta, ResourceType};
pub use schema::{Attribute, Schema};
pub use value::{Object, Value};

pub type Json = serde_json::Value;

/// Returns the URN of a protocol message, such as `ListResponse`.
fn message_urn(name: &str) -> String {
    format!("urn:ietf:params:scim:api:messages:2.0:{name}")
}
