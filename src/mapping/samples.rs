//! Typical values of an attribute, for trying out a mapping without real data.

use super::codec::Codec;
use super::format::Format;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value, input};

/// Plain, mixed-case, non-ASCII and long text.
const TEXTS: [&str; 4] = [
    "ada.king@example.com",
    "Ada.King@Example.org",
    "Zoë O'Brien-Ångström",
    "maximiliana.featherstonehaugh-cholmondeley@research-and-development.example.com",
];

/// Values of the attribute's type that the codec should accept.
pub fn of(attribute: &Attribute, codec: &Codec) -> Vec<Value> {
    let listed = codec.scim_values();
    let texts: Vec<&str> = match (attribute.datatype, &codec.format) {
        _ if !listed.is_empty() => listed.iter().map(String::as_str).collect(),
        (Datatype::Boolean, _) => vec!["true", "false"],
        (Datatype::Integer, _) => vec!["7", "1234567", "-3"],
        (Datatype::Decimal, _) => vec!["7.25"],
        (Datatype::DateTime, _) => vec!["2031-05-17T00:00:00Z", "2031-05-17T09:41:23Z"],
        (Datatype::Binary, _) | (_, Some(Format::Bytes | Format::Hex)) => vec!["AP8nXA=="],
        (_, Some(Format::Guid | Format::Uuid)) => vec!["3f2504e0-4f89-41d3-9a0c-0305e82c3301"],
        (_, Some(format)) if format.is_time() => vec!["2031-05-17"],
        _ => TEXTS.into(),
    };
    texts
        .into_iter()
        .filter_map(|text| input::from_text(attribute.datatype, text).ok())
        .collect()
}
