//! Finds `bulkId:name` references in a call, and replaces them with ids (RFC 7644 §3.7.2).
//!
//! A reference can stand only where an id can: at the end of the call's path, as the value of an
//! attribute that refers to resources, or in a PATCH path that selects such values. Anywhere else,
//! such as in a `title`, it is text.

use serde_json::Map;

use super::{Call, Method};
use crate::scim::input::{bulk_id, member};
use crate::scim::path::{Path, Target};
use crate::scim::resource_type::ResolvedName;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Common, Json, ResourceType};

/// Replaces each reference with what `id_of` gives for its name. If that is `None`, the value or
/// element that holds the reference is removed from the data.
pub fn resolve(
    call: &mut Call,
    resource_type: &ResourceType,
    id_of: impl FnMut(&str) -> Option<String>,
) {
    let mut resolver = Resolver {
        resource_type,
        id_of,
    };
    resolver.call(call);
}

/// Returns the names that a call refers to.
pub fn names_in(mut call: Call, resource_type: &ResourceType) -> Vec<String> {
    let mut names = Vec::new();
    resolve(&mut call, resource_type, |name| {
        names.push(name.to_owned());
        Some(String::new())
    });
    names
}

/// Removes the members of a POST's data that contain no reference.
pub fn retain_referring(call: &mut Call, resource_type: &ResourceType) {
    call.data.retain(|name, json| {
        let mut has_reference = false;
        let id_of = |_: &str| -> Option<String> {
            has_reference = true;
            None
        };
        Resolver {
            resource_type,
            id_of,
        }
        .attribute(name, &mut json.clone());
        has_reference
    });
}

/// The methods that return a `bool` say whether to keep the JSON that they were given.
struct Resolver<'a, F> {
    resource_type: &'a ResourceType,
    id_of: F,
}

impl<F: FnMut(&str) -> Option<String>> Resolver<'_, F> {
    fn call(&mut self, call: &mut Call) {
        if let Some((endpoint, last_segment)) = call.path.rsplit_once('/')
            && let Some(id) = bulk_id(last_segment).and_then(&mut self.id_of)
        {
            call.path = format!("{endpoint}/{id}");
        }

        if call.method != Method::Patch {
            self.attributes("", &mut call.data);
        } else if let Some(Json::Array(operations)) = member_mut(&mut call.data, "Operations") {
            for operation in operations.iter_mut().filter_map(Json::as_object_mut) {
                self.patch_operation(operation);
            }
        }
    }

    /// A PATCH runs only once all its references exist, so nothing is ever removed from one.
    fn patch_operation(&mut self, operation: &mut Map<String, Json>) {
        let path = member(operation, "path").and_then(Json::as_str);
        let path = path.unwrap_or_default().to_owned();

        match member_mut(operation, "value") {
            Some(Json::Object(members)) if path.is_empty() => self.attributes("", members),
            Some(value) => {
                self.attribute(&path, value);
            }
            None => {}
        }
        if let Some(Json::String(path)) = member_mut(operation, "path") {
            self.selector(path);
        }
    }

    /// Resolves the quoted values in a path such as `members[value eq "bulkId:ada"]`.
    fn selector(&mut self, text: &mut String) {
        let Target::Path(path) = self.target(text) else {
            return;
        };
        if !self.resource_type.attributes[path.attribute].holds_ids() {
            return;
        }
        let mut pieces: Vec<String> = text.split('"').map(str::to_owned).collect();
        for quoted in pieces.iter_mut().skip(1).step_by(2) {
            self.id(quoted);
        }
        *text = pieces.join("\"");
    }

    fn attributes(&mut self, prefix: &str, members: &mut Map<String, Json>) {
        members.retain(|name, json| self.attribute(&format!("{prefix}{name}"), json));
    }

    fn attribute(&mut self, name: &str, json: &mut Json) -> bool {
        let resource_type = self.resource_type;
        match (self.target(name), json) {
            (Target::Section(section), Json::Object(members)) => {
                let prefix = format!("{}:", resource_type.sections[section].urn);
                self.attributes(&prefix, members);
                true
            }
            // Okta repeats a resource's own id in a PATCH.
            (Target::Path(path), Json::String(id)) if path.attribute == Common::ID => self.id(id),
            (Target::Path(path), json) => {
                self.value(&resource_type.attributes[path.attribute], path.sub, json)
            }
            _ => true,
        }
    }

    /// Resolves the value of an attribute, or of its sub-attribute `sub`.
    fn value(&mut self, attribute: &Attribute, sub: Option<usize>, json: &mut Json) -> bool {
        match json {
            Json::String(text) if takes_id(attribute, sub) => self.id(text),
            Json::Array(items) => {
                items.retain_mut(|item| self.value(attribute, sub, item));
                true
            }
            // An element that loses an id is removed whole.
            Json::Object(members) if sub.is_none() => {
                let mut is_kept = true;
                for (name, json) in members.iter_mut() {
                    if let Some(sub) = attribute.sub_or_alias(name) {
                        is_kept &= self.value(attribute, Some(sub), json);
                    }
                }
                is_kept
            }
            _ => true,
        }
    }

    fn id(&mut self, text: &mut String) -> bool {
        let Some(name) = bulk_id(text) else {
            return true;
        };
        let Some(id) = (self.id_of)(name) else {
            return false;
        };
        *text = id;
        true
    }

    /// A name that is not valid counts as unknown. The operation reports it when it runs.
    fn target(&self, name: &str) -> Target {
        if name.contains('[') {
            return Target::parse(self.resource_type, name).unwrap_or(Target::Unknown);
        }
        match self.resource_type.lookup(name.trim()) {
            ResolvedName::Attribute(index, sub) => Target::Path(Path::to(index, sub)),
            ResolvedName::Section(section) => Target::Section(section),
            ResolvedName::UnknownSchema | ResolvedName::UnknownAttribute => Target::Unknown,
        }
    }
}

/// Whether text in an attribute, or in its sub-attribute `sub`, names a resource.
fn takes_id(attribute: &Attribute, sub: Option<usize>) -> bool {
    let is_id = sub.is_none() || sub == attribute.value_sub() || sub == attribute.ref_sub();

    let leaf = attribute.leaf(sub);
    let is_resource_type = |name: &String| name != "external" && name != "uri";
    let is_resource_url =
        leaf.datatype == Datatype::Reference && leaf.reference_types.iter().any(is_resource_type);

    (attribute.holds_ids() && is_id) || is_resource_url
}

fn member_mut<'a>(object: &'a mut Map<String, Json>, name: &str) -> Option<&'a mut Json> {
    object
        .iter_mut()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value)
}
