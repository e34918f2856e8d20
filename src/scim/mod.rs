//! RFC 7643, RFC 7644 and RFC 9865 as pure code, driven by schemas.
//!
//! What clients send enters through `input`, `patch` and `filter`, which forgive their quirks. Everything after
//! that works on canonical values, addressed by their position in the schema.

pub mod bulk;
pub mod discovery;
pub mod edit;
mod error;
pub mod filter;
pub mod input;
pub mod patch;
pub mod path;
pub mod projection;
pub mod render;
mod resource_type;
pub mod schema;
pub mod search;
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

/// The URN of one of the protocol's own messages.
fn message_urn(name: &str) -> String {
    format!("urn:ietf:params:scim:api:messages:2.0:{name}")
}
