//! PATCH (RFC 7644 §3.5.2). Reading a request turns every client's dialect into a few kinds of step.

mod apply;
mod elements;
mod read;

use super::path::Path;
use super::schema::Mutability;
use super::{Attribute, Json, Value, input};

/// Far above the largest batches that clients send.
pub const MAX_OPERATIONS: usize = 10_000;
/// Bounds operations times elements, for paths that must look at every element. Those that name a `value` do not.
const MAX_COMPARISONS: usize = 5_000_000;

#[derive(Debug, Clone, Default)]
pub struct Patch {
    steps: Vec<Step>,
    /// Names with data that no schema of the resource type defines.
    unknown: Vec<String>,
}

#[derive(Debug, Clone)]
struct Step {
    path: Path,
    action: Action,
}

#[derive(Debug, Clone)]
enum Action {
    /// Gives a whole attribute a value, or none.
    Set(Option<Value>),
    /// Adds elements to a multi-valued attribute.
    Append(Vec<Value>),
    /// Removes the listed elements, if they are also selected.
    Withdraw(Vec<Value>),
    /// Removes the selected elements.
    RemoveSelected,
    /// Sets sub-attributes of a complex value, or of the selected elements.
    Assign(input::Assignments),
    /// Puts one element in the place of the selected ones.
    ReplaceSelected(Value),
    /// Repeats a read-only value, which is harmless if it is the one held.
    Restate(Option<Value>),
}

/// The body of a PATCH request.
pub fn message(operations: Vec<Json>) -> serde_json::Map<String, Json> {
    let schemas = Json::from([super::message_urn("PatchOp")]);
    [
        ("schemas".to_owned(), schemas),
        ("Operations".to_owned(), operations.into()),
    ]
    .into_iter()
    .collect()
}

impl Patch {
    /// The ids that the patch can add to or remove from a list of references, or `None` if it may affect any.
    ///
    /// Only these elements need to be loaded, so a change of membership costs what the change costs.
    pub fn references_named(&self, index: usize, attribute: &Attribute) -> Option<Vec<&str>> {
        // Whether such a list has lost its last element, or had one already, shows only in the whole of it.
        let is_judged_whole = attribute.required || attribute.mutability == Mutability::Immutable;
        let mut ids = Vec::new();
        for step in self
            .steps
            .iter()
            .filter(|step| step.path.attribute == index)
        {
            match (&step.action, &step.path.selector) {
                _ if is_judged_whole => return None,
                (Action::Append(elements) | Action::Withdraw(elements), _) => {
                    ids.extend(
                        elements
                            .iter()
                            .filter_map(|element| input::referenced_id(attribute, element)),
                    );
                }
                (Action::RemoveSelected, Some(selector)) => {
                    ids.extend(
                        selector
                            .candidates(attribute.value_sub()?)?
                            .into_iter()
                            .filter_map(Value::as_text),
                    );
                }
                _ => return None,
            }
        }
        Some(ids)
    }
}

#[cfg(test)]
mod tests;
