//! Lets other files, such as a target's settings, use the mapping's paths and expressions.

use super::expression::EvalError;
use super::formula::{Formula, result_scalar};
use super::{Mapping, compile};
use crate::config::{Diagnostic, Located};
use crate::record::{ResourceTypeId, Scalar};
use crate::scim::path::{Path, Target};
use crate::scim::{Attribute, Object, Value, schema};

/// An expression over a resource's attributes.
#[derive(Debug)]
pub struct Derivation(Formula<Path>);

/// The result of a [`Derivation`].
pub enum Derived {
    Value(Option<Scalar>),
    /// The expression asked for nothing to be written.
    Untouched,
}

impl Mapping {
    /// Parses a path as a rule spells it, with short names for schemas.
    pub fn path(&self, type_id: ResourceTypeId, text: &str) -> Result<Path, String> {
        let resource_type = &self.resources[type_id].resource_type;
        let expanded = self.short_names.expand(text.trim());
        match Target::parse(resource_type, &expanded) {
            Ok(Target::Path(path)) => Ok(path),
            Ok(Target::Section(_) | Target::Unknown) => Err(resource_type.no_such_attribute(text)),
            Err(error) => Err(error.detail),
        }
    }

    /// Like [`Self::path`], but a complex attribute means its `value`.
    pub fn value_path(&self, type_id: ResourceTypeId, text: &str) -> Result<Path, String> {
        let path = self.path(type_id, text)?;
        compile::to_value_path(&self.resources[type_id].resource_type, path)
    }

    pub fn derivation(
        &self,
        type_id: ResourceTypeId,
        text: &Located<String>,
    ) -> Result<Derivation, Diagnostic> {
        let formula = compile::formula(text, |name| {
            self.value_path(type_id, name)
                .map_err(|message| (name.position, message))
        })?;
        if formula.expression.selects_unique() {
            let message = "`SelectUniqueValue` works only in a mapping";
            return Err((text.position, message.to_owned()));
        }
        Ok(Derivation(formula))
    }
}

impl Derivation {
    /// Whether the attribute is one of the inputs.
    pub fn reads(&self, index: usize) -> bool {
        self.0.inputs.iter().any(|path| path.attribute == index)
    }

    /// Whether the same inputs always give the same result.
    pub fn is_repeatable(&self) -> bool {
        self.0.expression.is_repeatable()
    }

    pub fn evaluate(&self, scope: &[Attribute], resource: &Object) -> Result<Derived, String> {
        let operands = self.0.operands(scope, resource);
        match self.0.expression.evaluate(&operands) {
            Ok(Some(result)) => Ok(Derived::Value(result_scalar(result))),
            Ok(None) => Ok(Derived::Untouched),
            // Leaving a person out must not keep their account at a target from being disabled.
            Err(EvalError::ObjectIgnored) if is_disabled(scope, resource) => Ok(Derived::Untouched),
            Err(error) => Err(error.to_string()),
        }
    }
}

fn is_disabled(scope: &[Attribute], resource: &Object) -> bool {
    let active = schema::position(scope, "active").and_then(|index| resource.get(index));
    active == Some(&Value::Bool(false))
}
