//! The mapping's paths and expressions, for files other than the mapping.

use super::rule::{self, Formula};
use super::{Mapping, ResourceMapping, compile};
use crate::config::{Diagnostic, Located};
use crate::record::{ResourceTypeId, Scalar};
use crate::scim::path::{Path, Target};
use crate::scim::{Attribute, Common, Object};

/// An expression over a resource's attributes.
#[derive(Debug)]
pub struct Derivation(Formula<Path>);

pub enum Derived {
    Value(Option<Scalar>),
    /// `IgnoreFlowIfNullOrEmpty` asks for nothing to be written.
    Untouched,
}

impl Mapping {
    /// A path as a rule would spell it.
    pub fn path(&self, type_id: ResourceTypeId, text: &str) -> Result<Path, String> {
        let resource_type = &self.resources[type_id].resource_type;
        match Target::parse(resource_type, &self.short_names.expand(text.trim()))
            .map_err(|error| error.detail)?
        {
            Target::Path(path) => Ok(path),
            Target::Section(_) | Target::Foreign => Err(resource_type.no_such_attribute(text)),
        }
    }

    /// The same, where a complex attribute means its `value`.
    pub fn value_path(&self, type_id: ResourceTypeId, text: &str) -> Result<Path, String> {
        compile::to_value(
            &self.resources[type_id].resource_type,
            self.path(type_id, text)?,
        )
    }

    pub fn derivation(
        &self,
        type_id: ResourceTypeId,
        text: &Located<String>,
    ) -> Result<Derivation, Diagnostic> {
        let formula = compile::formula(text, |name| {
            self.value_path(type_id, name)
                .map_err(|why| (name.position, why))
        })?;
        if formula.expression.selects_unique() {
            return Err((
                text.position,
                "`SelectUniqueValue` works only in a mapping".to_owned(),
            ));
        }
        Ok(Derivation(formula))
    }
}

impl ResourceMapping {
    /// Whether a resource that is read can have the attribute.
    pub fn shows(&self, index: usize) -> bool {
        let is_own = [Common::SCHEMAS, Common::ID, Common::META].contains(&index);
        !self.attributes()[index].is_secret()
            && (is_own || self.bindings[index].is_some() || self.keeps(index))
    }
}

impl Derivation {
    pub fn reads(&self, index: usize) -> bool {
        self.0.inputs.iter().any(|path| path.attribute == index)
    }

    pub fn is_repeatable(&self) -> bool {
        self.0.expression.is_repeatable()
    }

    pub fn evaluate(&self, scope: &[Attribute], resource: &Object) -> Result<Derived, String> {
        let inputs: Vec<_> = self
            .0
            .inputs
            .iter()
            .map(|path| rule::operand(path, scope, resource))
            .collect();
        let result = self
            .0
            .expression
            .evaluate(&inputs)
            .map_err(|error| error.to_string())?;
        Ok(result.map_or(Derived::Untouched, |result| {
            Derived::Value(rule::result_scalar(result))
        }))
    }
}
