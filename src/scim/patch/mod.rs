//! PATCH (RFC 7644 §3.5.2).
//!
//! `parse` reduces the operations of a request, in any client's dialect, to a few kinds of step.
//! `apply` runs the steps on a copy of the resource, and `elements` changes one attribute's values.

mod apply;
mod elements;
mod parse;

use serde_json::Map;

use super::path::Path;
use super::schema::Mutability;
use super::{Attribute, Error, ErrorKind, Json, ResourceType, Value, input, message_urn};

/// The most operations in one request. It is far above the largest batches that clients send.
pub const MAX_OPERATIONS: usize = 10_000;
/// The most element comparisons in one request. It limits paths that must scan every element of a
/// list. A path that selects by `value` uses an index instead.
const MAX_COMPARISONS: usize = 5_000_000;

/// A parsed PATCH request.
#[derive(Debug, Clone, Default)]
pub struct Patch {
    steps: Vec<Step>,
    /// Names that the request gives a value, but that no schema of the resource type defines, and
    /// those whose value `read_leniently` left out.
    unknown: Vec<String>,
    /// The attributes that a `remove` operation names, as opposed to setting them to null.
    removed: Vec<usize>,
}

#[derive(Debug, Clone)]
struct Step {
    path: Path,
    action: Action,
}

#[derive(Debug, Clone)]
enum Action {
    /// Sets or clears a whole attribute.
    Set(Option<Value>),
    /// Adds elements to a multi-valued attribute.
    Append(Vec<Value>),
    /// Removes the listed elements. If the path has a selector, they must match it too.
    RemoveListed(Vec<Value>),
    /// Removes the selected elements.
    RemoveSelected,
    /// Sets sub-attributes of a complex value, or of the selected elements.
    Assign(input::Assignments),
    /// Replaces all the selected elements with one element.
    ReplaceSelected(Value),
    /// Writes to a read-only attribute, which is allowed only if it already has this value.
    RequireUnchanged(Value),
}

/// Builds the body of a PATCH request.
pub fn message(operations: Vec<Json>) -> Map<String, Json> {
    Map::from_iter([
        ("schemas".to_owned(), Json::from([message_urn("PatchOp")])),
        ("Operations".to_owned(), Json::from(operations)),
    ])
}

impl Patch {
    /// Whether a `remove` operation names the attribute.
    pub fn removes(&self, index: usize) -> bool {
        self.removed.contains(&index)
    }

    /// Whether the patch leaves a simple attribute with this value, whatever it was before.
    pub fn sets(&self, index: usize, value: &Value) -> bool {
        let last = self.steps.iter().rfind(|step| step.path.attribute == index);
        last.is_some_and(|step| matches!(&step.action, Action::Set(Some(set)) if set == value))
    }

    /// Returns the ids that the patch can add to or remove from a list of references, or `None` if
    /// it may affect any element.
    ///
    /// Only these elements need to be loaded, so the cost of a membership change does not depend
    /// on the size of the group.
    pub fn affected_reference_ids(&self, index: usize, attribute: &Attribute) -> Option<Vec<&str>> {
        // Only the whole list shows whether a required one loses its last element, or whether an
        // immutable one already has a value.
        let needs_whole_list = attribute.required || attribute.mutability == Mutability::Immutable;

        let mut ids = Vec::new();
        for step in &self.steps {
            if step.path.attribute != index {
                continue;
            }
            if needs_whole_list {
                return None;
            }

            match (&step.action, &step.path.selector) {
                (Action::Append(elements) | Action::RemoveListed(elements), _) => {
                    for element in elements {
                        ids.extend(input::referenced_id(attribute, element));
                    }
                }
                (Action::RemoveSelected, Some(selector)) => {
                    let values = selector.candidates(attribute.value_sub()?)?;
                    ids.extend(values.into_iter().filter_map(Value::as_text));
                }
                _ => return None,
            }
        }
        Some(ids)
    }
}

fn read_only_error(resource_type: &ResourceType, path: &Path) -> Error {
    let name = resource_type.name_of(path.attribute, path.sub);
    ErrorKind::Mutability.with_detail(format!("`{name}` is read-only."))
}

#[cfg(test)]
mod tests;
