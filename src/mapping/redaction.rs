//! Which attributes must stay out of logs.

use super::rule::Rule;
use super::{Binding, ResourceMapping};

impl ResourceMapping {
    /// Whether the attribute's values must never be logged.
    pub fn is_confidential(&self, index: usize) -> bool {
        let attribute = &self.attributes()[index];
        attribute.is_secret()
            || attribute.sub_attributes.iter().any(|sub| sub.is_secret())
            || self.is_redacted(index)
    }

    /// Whether any attribute is an input to an expression that uses `Redact`.
    pub fn redacts(&self) -> bool {
        (0..self.bindings.len()).any(|index| self.is_redacted(index))
    }

    fn is_redacted(&self, index: usize) -> bool {
        if let Some(Binding::Rows(rows)) = &self.bindings[index]
            && rows.rules.iter().any(Rule::is_redacted)
        {
            return true;
        }
        self.rules
            .iter()
            .filter(|rule| rule.is_redacted())
            .flat_map(Rule::inputs)
            .any(|path| path.attribute == index)
    }
}
