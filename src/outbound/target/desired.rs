//! The account that a resource should have at a target, and the digests that are stored about it.

use std::collections::BTreeMap;
use std::hash::Hash;

use serde_json::json;
use xxhash_rust::xxh3::Xxh3;

use super::ACTIVE;
use crate::mapping::ResourceMapping;
use crate::outbound::untyped;
use crate::scim::{Json, Object, Value, input};
use crate::store::state::Account;
use crate::text::fold;

/// A resource in the target's terms, except that its references still hold our ids.
#[derive(Default)]
pub struct DesiredAccount {
    /// By path. A single complex value has an entry for each sub-attribute, so that the target's others are kept.
    pub values: BTreeMap<String, Json>,
    pub references: Vec<Reference>,
    /// Values that only a create sends: secrets, and those that differ each time they are computed.
    pub create_only_values: BTreeMap<String, Json>,
    /// Paths that an update leaves as the target has them.
    pub unmanaged_paths: Vec<String>,
    /// The value of the matching attribute.
    pub name: String,
    /// The resource's `meta.created`, or empty if the source has none.
    pub created: String,
    /// A digest of the resource's own `externalId`, or empty if it has none.
    pub source_external_id: String,
}

/// An attribute that refers to other resources, such as `members` or `manager`.
///
/// Its hash is part of a stored digest, so the types and order of its fields must not change.
#[derive(Hash)]
pub struct Reference {
    pub path: String,
    pub is_list: bool,
    pub is_complex: bool,
    /// Our id of each resource that it refers to, with the name of its type if that is known.
    pub referents: BTreeMap<String, Option<String>>,
}

impl DesiredAccount {
    pub fn is_inactive(&self) -> bool {
        self.values
            .get(ACTIVE)
            .is_some_and(|active| *active == false)
    }

    pub fn is_unmanaged(&self, path: &str) -> bool {
        is_within_any(path, &self.unmanaged_paths)
    }

    pub fn refers_to(&self, id: &str) -> bool {
        any_refers_to(&self.references, id)
    }

    /// Drops the values and references at unmanaged paths.
    pub fn remove_unmanaged(&mut self) {
        let unmanaged = &self.unmanaged_paths;
        self.values
            .retain(|path, _| !is_within_any(path, unmanaged));
        self.references
            .retain(|reference| !is_within_any(&reference.path, unmanaged));
    }

    /// The creation time and a digest of the name, which are stored to detect a reused key.
    pub fn source_identity(&self) -> String {
        format!("{} {}", self.created, digest(&fold(&self.name)))
    }

    /// Whether the legacy system has given the key to someone other than the holder of `stored_identity`.
    ///
    /// Both parts must differ: a rename changes only the name, and a reload of the table only the creation time.
    pub fn reuses_key_of(&self, stored_identity: &str) -> bool {
        let has_same_name = stored_identity.ends_with(&digest(&fold(&self.name)));
        self.has_other_creation_time(stored_identity) && !has_same_name
    }

    /// False if either time is unknown.
    pub fn has_other_creation_time(&self, stored_identity: &str) -> bool {
        let Some((created, _)) = stored_identity.split_once(' ') else {
            return false;
        };
        !created.is_empty() && !self.created.is_empty() && created != self.created
    }

    /// Whether the account was made for a resource with the same `externalId`. Two missing ones are no match.
    pub fn is_same_person_as(&self, account: &Account) -> bool {
        !self.source_external_id.is_empty() && self.source_external_id == account.source_external_id
    }

    /// Stored after a delivery, so that a sync can tell whether the resource has changed since.
    pub fn digest(&self) -> String {
        let values: Vec<_> = self
            .values
            .iter()
            .map(|(path, value)| (path, untyped::canonical(value)))
            .collect();
        digest(&(values, &self.references))
    }
}

impl Reference {
    /// Builds the reference for the attribute at `index`, from its `elements` in one resource.
    pub fn new(resource: &ResourceMapping, index: usize, elements: &[Value]) -> Self {
        let attribute = &resource.attributes()[index];
        let referent = |element: &Value| {
            let id = input::referenced_id(attribute, element)?;
            let type_name = element.sub(attribute.type_sub()).and_then(Value::as_text);
            Some((id.to_owned(), type_name.map(str::to_owned)))
        };
        Self {
            path: resource.resource_type.name_of(index, None),
            is_list: attribute.multi_valued,
            is_complex: attribute.is_complex(),
            referents: elements.iter().filter_map(referent).collect(),
        }
    }

    /// One reference for each list of members in `source`.
    pub fn memberships(resource: &ResourceMapping, source: &Object) -> Vec<Self> {
        resource
            .memberships()
            .map(|index| Self::new(resource, index, source.elements(index)))
            .collect()
    }

    /// The JSON element that refers to one of the target's accounts.
    pub fn element(&self, remote_id: &str) -> Json {
        if self.is_complex {
            json!({ "value": remote_id })
        } else {
            remote_id.into()
        }
    }
}

pub fn any_refers_to(references: &[Reference], id: &str) -> bool {
    references
        .iter()
        .any(|reference| reference.referents.contains_key(id))
}

/// Whether `path` is one of `parents`, or a sub-attribute of one.
fn is_within_any(path: &str, parents: &[String]) -> bool {
    parents
        .iter()
        .filter_map(|parent| path.strip_prefix(parent))
        .any(|rest| rest.is_empty() || rest.starts_with('.'))
}

pub fn digest(value: &impl Hash) -> String {
    let mut hasher = Xxh3::new();
    value.hash(&mut hasher);
    format!("{:032x}", hasher.digest128())
}
