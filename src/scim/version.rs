//! Entity tags (RFC 7644 §3.14). A version is a digest of the resource, so it follows every change, also of
//! membership, and is the same on every replica.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Attribute, Common, Meta, Object, ResourceType, Value};

pub fn of(resource_type: &ResourceType, resource: &Object) -> String {
    // The time stamp is the only trace that a new password leaves.
    let modified = resource
        .get(Common::META)
        .and_then(|meta| meta.sub(Meta::LAST_MODIFIED)?.as_text());
    let seed = xxh3_64_with_seed(modified.unwrap_or_default().as_bytes(), 0);
    format!(
        "W/\"{:016x}\"",
        digest_object(&resource_type.attributes, resource, seed)
    )
}

fn digest_object(scope: &[Attribute], object: &Object, seed: u64) -> u64 {
    // `$ref` and `meta` hold the replica's own address, and `schemas` is filled in later.
    let members = object
        .iter()
        .filter(|(index, _)| !matches!(scope[*index].name.as_str(), "$ref" | "meta" | "schemas"));
    members.fold(seed, |sum, (index, value)| {
        digest(
            &scope[index],
            value,
            xxh3_64_with_seed(scope[index].name.as_bytes(), sum),
        )
    })
}

fn digest(attribute: &Attribute, value: &Value, seed: u64) -> u64 {
    match value {
        Value::Text(text) => xxh3_64_with_seed(text.as_bytes(), seed),
        Value::Bool(flag) => xxh3_64_with_seed(&[u8::from(*flag)], seed),
        Value::Number(number) => xxh3_64_with_seed(number.to_string().as_bytes(), seed),
        Value::Complex(object) => digest_object(&attribute.sub_attributes, object, seed),
        // A sum, because backends return elements in no fixed order.
        Value::List(elements) => elements.iter().fold(seed, |sum, element| {
            sum.wrapping_add(digest(attribute, element, seed))
        }),
    }
}

/// The entity tags of an `If-Match` or `If-None-Match` header, or of a bulk operation's `version`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tags(String);

impl Tags {
    pub fn new(list: &str) -> Self {
        Self(list.to_owned())
    }

    /// Compares weakly, since SCIM's tags are weak and are used with `If-Match` all the same.
    pub fn include(&self, version: Option<&str>) -> bool {
        fn opaque(tag: &str) -> &str {
            tag.trim().trim_start_matches("W/").trim_matches('"')
        }
        self.0.split(',').any(|tag| {
            tag.trim() == "*" || version.is_some_and(|version| opaque(tag) == opaque(version))
        })
    }
}

/// What a write demands of the resource's current version.
#[derive(Debug, Clone, Default)]
pub struct Precondition {
    pub if_match: Option<Tags>,
    pub if_none_match: Option<Tags>,
}

impl Precondition {
    pub fn is_set(&self) -> bool {
        self.if_match.is_some() || self.if_none_match.is_some()
    }

    pub fn check(&self, version: Option<&str>) -> Result<(), super::Error> {
        let holds = self
            .if_match
            .as_ref()
            .is_none_or(|tags| tags.include(version))
            && !self
                .if_none_match
                .as_ref()
                .is_some_and(|tags| tags.include(version));
        if holds {
            Ok(())
        } else {
            Err(super::ErrorKind::PreconditionFailed
                .with_detail("The resource does not have the version that the request demands."))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::resource;

    #[test]
    fn a_version_follows_the_content_alone() {
        let group = ResourceType::group();
        let version = |held| of(&group, &resource(&group, held));
        let first = version("{'members':[{'value':'a'},{'value':'b'}]}");
        assert_eq!(
            first,
            version("{'schemas':['x'],'members':[{'value':'b','$ref':'/b'},{'value':'a'}]}")
        );
        assert_ne!(first, version("{'members':[{'value':'a'}]}"));
        assert_ne!(
            first,
            version(
                "{'members':[{'value':'a'},{'value':'b'}],'meta':{'lastModified':'2025-01-31'}}"
            )
        );
    }

    #[test]
    fn tags_compare_weakly() {
        for (list, included) in [
            ("W/\"1\"", true),
            ("\"2\", \"1\"", true),
            ("*", true),
            ("W/\"11\"", false),
            ("", false),
        ] {
            assert_eq!(Tags::new(list).include(Some("W/\"1\"")), included, "{list}");
        }
    }
}
