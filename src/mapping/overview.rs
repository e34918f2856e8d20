//! A mapping as its operator would ask about it: what each rule is, where a path goes, and what an expression gives.

use serde_json::Map;

use super::expression::{self, Expression};
use super::file::{Apply, RuleFile};
use super::{Mapping, ResourceMapping, lint, rule};
use crate::record::ResourceTypeId;
use crate::scim::input::{self, Submission};
use crate::scim::path::{Path, Target};
use crate::scim::{Json, Object, Value};

/// A rule in the columns of Entra's own table.
#[derive(Debug, Clone)]
pub struct Summary {
    pub attribute: String,
    pub field: String,
    pub sort: &'static str,
    pub details: Vec<String>,
    pub applies: &'static str,
}

/// What becomes of data that a client sends at a path.
#[derive(Debug, PartialEq)]
pub enum PathHandling {
    Held,
    Kept,
    /// The schemas have the attribute, and no rule takes it.
    Unmapped,
    /// With the reason.
    Unknown(String),
    /// It belongs to a schema that the resource type does not have.
    Foreign,
}

impl Summary {
    /// One for the rule, and one for each under its `each`.
    pub(super) fn of(rule: &RuleFile) -> Vec<Self> {
        let text = |text: &Option<crate::config::Located<String>>| {
            text.as_deref().cloned().unwrap_or_default()
        };
        let literals = [
            ("constant", &rule.constant),
            ("default", &rule.default),
            ("placeholder", &rule.placeholder),
            ("otherwise", &rule.otherwise),
        ];
        let texts = [
            ("write", &rule.write),
            ("read", &rule.read),
            ("format", &rule.format),
        ];
        let details = (texts
            .into_iter()
            .filter_map(|(key, it)| Some(format!("{key}: {}", it.as_ref()?.trim()))))
        .chain(rule.bit.iter().map(|bit| format!("bit: {}", bit.value)))
        .chain(
            rule.values
                .iter()
                .flatten()
                .map(|(code, value)| format!("{} ↔ {}", code.text, value.text)),
        )
        .chain(
            literals
                .into_iter()
                .filter_map(|(key, it)| Some(format!("{key}: {}", it.as_ref()?.text))),
        )
        .chain(
            rule.refers_to
                .iter()
                .map(|type_ids| format!("refers to {}", type_ids.join(" or "))),
        );
        let own = Self {
            attribute: text(&rule.scim),
            field: text(&rule.backend),
            sort: match () {
                () if rule.constant.is_some() => "Constant",
                () if rule.refers_to.is_some() => "Reference",
                () if rule.write.is_some() || rule.read.is_some() => "Expression",
                () if rule.values.is_some() || rule.bit.is_some() || rule.format.is_some() => {
                    "Converted"
                }
                () => "Direct",
            },
            details: details.collect(),
            applies: match () {
                () if rule.backend.is_none() && rule.read.is_some() => "Read only",
                () if rule.apply == Apply::Create || rule.constant.is_some() => "On create",
                () => "Always",
            },
        };
        let Some(each) = &rule.each else {
            return vec![own];
        };
        let below = |whole: &str, part: String| {
            if part.is_empty() {
                whole.to_owned()
            } else {
                format!("{whole}.{part}")
            }
        };
        let part = |it: Self| Self {
            attribute: below(&own.attribute, it.attribute),
            field: below(&own.field, it.field),
            ..it
        };
        each.iter()
            .flat_map(|rule| Self::of(rule))
            .map(part)
            .collect()
    }
}

impl Mapping {
    /// The fate of a path, and the attribute that it names.
    pub fn path_handling(
        &self,
        type_id: ResourceTypeId,
        text: &str,
    ) -> (PathHandling, Option<usize>) {
        let (mapping, mut resource) = (&self.resources[type_id], Object::default());
        let path = match Target::parse(&mapping.resource_type, text) {
            Ok(Target::Path(path)) => path,
            Ok(Target::Foreign | Target::Section(_)) => return (PathHandling::Foreign, None),
            Err(error) => return (PathHandling::Unknown(error.detail), None),
        };
        let (index, scope) = (path.attribute, mapping.attributes());
        let path = Path {
            sub: path.sub.or(scope[index].value_sub()),
            ..path
        };
        let sample = lint::samples(path.leaf(scope), &rule::Rule::default())
            .pop()
            .unwrap_or(Value::from("x"));
        path.put(scope, &mut resource, sample);
        let is_lost = !mapping
            .cannot_hold(index, None, resource.get(index), true)
            .is_empty();
        let fate = match () {
            () if !is_lost || mapping.computes(&path) => PathHandling::Held,
            () if mapping.keeps(index) => PathHandling::Kept,
            () => PathHandling::Unmapped,
        };
        (fate, Some(index))
    }

    /// Evaluates an expression. A name in it is a member of `sample`, or else a SCIM path into it.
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
        let input = |name: &str| match (
            Target::parse(resource_type, &name.replace("enterprise:", "")),
            input::member(sample, name),
        ) {
            (Ok(Target::Path(path)), _) if resource.get(path.attribute).is_some() => {
                let path = Path {
                    sub: path
                        .sub
                        .or(resource_type.attributes[path.attribute].value_sub()),
                    ..path
                };
                rule::operand(&path, &resource_type.attributes, &resource)
            }
            (_, Some(Json::Array(items))) => {
                expression::Value::List(items.iter().map(plain).collect())
            }
            (_, Some(value)) => expression::Value::Text(plain(value)),
            (_, None) => expression::Value::Null,
        };
        let inputs: Vec<_> = expression
            .references()
            .iter()
            .map(|reference| input(&reference.name))
            .collect();
        if expression.selects_unique() {
            return expression
                .candidates(&inputs)
                .map(Json::from)
                .map_err(|error| error.to_string());
        }
        Ok(
            match expression
                .evaluate(&inputs)
                .map_err(|error| error.to_string())?
            {
                None => "(the field is left as it is)".into(),
                Some(expression::Value::List(items)) => items.into(),
                Some(value) => rule::result_scalar(value)
                    .as_ref()
                    .map_or(Json::Null, crate::record::document::to_json),
            },
        )
    }
}

fn plain(value: &Json) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

impl ResourceMapping {
    fn computes(&self, path: &Path) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.path.as_ref() == Some(path))
    }

    /// Whether a value of the attribute may never be logged.
    pub fn is_confidential(&self, index: usize) -> bool {
        let attribute = &self.attributes()[index];
        attribute.is_secret()
            || attribute.sub_attributes.iter().any(|sub| sub.is_secret())
            || self.is_redacted(index)
    }

    /// Whether any attribute goes through `Redact`.
    pub fn redacts(&self) -> bool {
        (0..self.bindings.len()).any(|index| self.is_redacted(index))
    }

    fn is_redacted(&self, index: usize) -> bool {
        let redacts = |rule: &rule::Rule| {
            rule.write
                .as_ref()
                .is_some_and(|write| write.expression.is_redacted())
        };
        matches!(&self.bindings[index], Some(super::Binding::Rows { rules, .. }) if rules.iter().any(redacts))
            || self
                .rules
                .iter()
                .filter(|rule| redacts(rule))
                .flat_map(rule::Rule::path_or_inputs)
                .any(|path| path.attribute == index)
    }
}
