//! Answers an operator's questions without a backend: what happens to a path, and what an
//! expression gives.

use serde_json::Map;

use super::codec::Codec;
use super::expression::{self, Expression};
use super::formula::{operand, result_scalar};
use super::{Mapping, samples};
use crate::record::ResourceTypeId;
use crate::record::document::to_json;
use crate::scim::input::{self, Submission};
use crate::scim::path::{Path, Target};
use crate::scim::{Attribute, Json, Object, ResourceType, Value};

/// What happens to data that a client sends at a path.
#[derive(Debug, PartialEq)]
pub enum PathHandling {
    /// A rule maps it.
    Mapped,
    /// The state store holds it, under `unmapped: keep`.
    Kept,
    /// The schemas have the attribute, but no rule maps it.
    Unmapped,
    /// The path is not valid, for this reason.
    Unknown(String),
    /// The path is in a schema that the resource type does not have.
    Foreign,
}

impl Mapping {
    /// How a path is handled, and the index of the attribute that it names.
    pub fn path_handling(
        &self,
        type_id: ResourceTypeId,
        text: &str,
    ) -> (PathHandling, Option<usize>) {
        let mapping = &self.resources[type_id];
        let scope = mapping.attributes();
        let path = match Target::parse(&mapping.resource_type, text) {
            Ok(Target::Path(path)) => default_to_value(path, scope),
            Ok(Target::Unknown | Target::Section(_)) => return (PathHandling::Foreign, None),
            Err(error) => return (PathHandling::Unknown(error.detail), None),
        };
        let index = path.attribute;

        // Pretend to create a resource with a sample at the path, and see whether it is dropped.
        let sample = samples::of(path.leaf(scope), &Codec::default()).pop();
        let mut resource = Object::default();
        path.put(scope, &mut resource, sample.unwrap_or(Value::from("x")));
        let unmapped = mapping.unmapped_parts(index, None, resource.get(index), true);

        let has_rule = mapping
            .rules
            .iter()
            .any(|rule| rule.path.as_ref() == Some(&path));
        let handling = if unmapped.is_empty() || has_rule {
            PathHandling::Mapped
        } else if mapping.keeps(index) {
            PathHandling::Kept
        } else {
            PathHandling::Unmapped
        };
        (handling, Some(index))
    }

    /// Evaluates an expression. Each name in it is a SCIM path into `sample`, or else a member of
    /// `sample`.
    pub fn try_expression(
        &self,
        type_id: ResourceTypeId,
        text: &str,
        sample: &Map<String, Json>,
    ) -> Result<Json, String> {
        let expression = Expression::parse(text)
            .map_err(|error| format!("At character {}: {}", error.offset + 1, error.message))?;

        let resource_type = &self.resources[type_id].resource_type;
        let resource = Submission::read(resource_type, sample)
            .map(|submission| submission.resource)
            .unwrap_or_default();
        let operands: Vec<_> = expression
            .references()
            .iter()
            .map(|reference| {
                path_operand(resource_type, &resource, &reference.name)
                    .unwrap_or_else(|| member_operand(sample, &reference.name))
            })
            .collect();

        if expression.selects_unique() {
            let candidates = expression.candidates(&operands);
            return candidates
                .map(Json::from)
                .map_err(|error| error.to_string());
        }
        let result = expression
            .evaluate(&operands)
            .map_err(|error| error.to_string())?;
        Ok(match result {
            None => "(the field is left as it is)".into(),
            Some(expression::Value::List(items)) => items.into(),
            Some(value) => result_scalar(value).as_ref().map_or(Json::Null, to_json),
        })
    }
}

/// Makes a path that ends at a complex attribute point to its `value`, if it has one.
fn default_to_value(path: Path, scope: &[Attribute]) -> Path {
    let sub = path.sub.or(scope[path.attribute].value_sub());
    Path { sub, ..path }
}

/// `None` unless `name` is a SCIM path to an attribute that the resource has.
fn path_operand(
    resource_type: &ResourceType,
    resource: &Object,
    name: &str,
) -> Option<expression::Value> {
    let Ok(Target::Path(path)) = Target::parse(resource_type, &name.replace("enterprise:", ""))
    else {
        return None;
    };
    resource.get(path.attribute)?;

    let scope = &resource_type.attributes;
    Some(operand(&default_to_value(path, scope), scope, resource))
}

fn member_operand(sample: &Map<String, Json>, name: &str) -> expression::Value {
    match input::member(sample, name) {
        Some(Json::Array(items)) => expression::Value::List(items.iter().map(unquoted).collect()),
        Some(value) => expression::Value::Text(unquoted(value)),
        None => expression::Value::Null,
    }
}

fn unquoted(value: &Json) -> String {
    match value {
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}
