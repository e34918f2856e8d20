//! Resource versions and entity tags (RFC 7644 §3.14).
//!
//! A version is a digest of the resource's content. It therefore changes with every change,
//! including one of membership, and is the same on every replica.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Attribute, Common, Error, ErrorKind, Meta, Object, ResourceType, Value};

/// Computes a resource's version, as a weak entity tag.
pub fn of(resource_type: &ResourceType, resource: &Object) -> String {
    // A password change shows only in `lastModified`, so the digest has to include it.
    let last_modified = resource
        .get(Common::META)
        .and_then(|meta| meta.sub(Meta::LAST_MODIFIED))
        .and_then(Value::as_text)
        .unwrap_or_default();
    let seed = xxh3_64_with_seed(last_modified.as_bytes(), 0);

    let digest = digest_object(&resource_type.attributes, resource, seed);
    format!("W/\"{digest:016x}\"")
}

fn digest_object(scope: &[Attribute], object: &Object, seed: u64) -> u64 {
    let mut digest = seed;
    for (index, value) in object.iter() {
        let attribute = &scope[index];
        // `$ref` and `meta` contain the replica's own address, and `schemas` is filled in later.
        if matches!(attribute.name.as_str(), "$ref" | "meta" | "schemas") {
            continue;
        }
        digest = xxh3_64_with_seed(attribute.name.as_bytes(), digest);
        digest = digest_value(attribute, value, digest);
    }
    digest
}

fn digest_value(attribute: &Attribute, value: &Value, seed: u64) -> u64 {
    match value {
        Value::Text(text) => xxh3_64_with_seed(text.as_bytes(), seed),
        Value::Bool(flag) => xxh3_64_with_seed(&[u8::from(*flag)], seed),
        Value::Number(number) => xxh3_64_with_seed(number.to_string().as_bytes(), seed),
        Value::Complex(object) => digest_object(&attribute.sub_attributes, object, seed),
        // The digests are added up, because backends return elements in no fixed order.
        Value::List(elements) => elements
            .iter()
            .map(|element| digest_value(attribute, element, seed))
            .fold(seed, u64::wrapping_add),
    }
}

/// The entity tags in an `If-Match` or `If-None-Match` header, or in a bulk operation's `version`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EntityTags(String);

impl EntityTags {
    pub fn new(list: &str) -> Self {
        Self(list.to_owned())
    }

    /// Whether some tag is `*` or matches `version`.
    ///
    /// The comparison is weak, because SCIM uses weak tags even with `If-Match`.
    pub fn matches(&self, version: Option<&str>) -> bool {
        let version = version.map(opaque_tag);
        self.0
            .split(',')
            .any(|tag| tag.trim() == "*" || version == Some(opaque_tag(tag)))
    }
}

/// Strips the `W/` prefix and the quotes from an entity tag.
fn opaque_tag(tag: &str) -> &str {
    tag.trim().trim_start_matches("W/").trim_matches('"')
}

/// The conditions that a write request puts on the resource's current version.
#[derive(Debug, Clone, Default)]
pub struct Precondition {
    pub if_match: Option<EntityTags>,
    pub if_none_match: Option<EntityTags>,
}

impl Precondition {
    pub fn is_set(&self) -> bool {
        self.if_match.is_some() || self.if_none_match.is_some()
    }

    pub fn check(&self, version: Option<&str>) -> Result<(), Error> {
        let matches_version = |tags: &EntityTags| tags.matches(version);
        let passes_if_match = self.if_match.as_ref().is_none_or(matches_version);
        let passes_if_none_match = !self.if_none_match.as_ref().is_some_and(matches_version);

        if passes_if_match && passes_if_none_match {
            return Ok(());
        }
        Err(ErrorKind::PreconditionFailed
            .with_detail("The resource does not have the version that the request demands."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::testing::resource;

    #[test]
    fn a_version_depends_only_on_the_content() {
        let group = ResourceType::group();
        let version = |stored| of(&group, &resource(&group, stored));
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
            assert_eq!(
                EntityTags::new(list).matches(Some("W/\"1\"")),
                included,
                "{list}"
            );
        }
    }
}
