//! Fills in the attributes that a client left out of a new resource.

use super::rule::Rule;
use super::{Binding, ResourceMapping};
use crate::record::Scalar;
use crate::scim::{Object, Value};

impl ResourceMapping {
    /// Gives each missing attribute its `default`, so that expressions see that value too.
    pub fn apply_defaults(&self, resource: &mut Object) {
        for rule in &self.rules {
            let (Some(path), Some(default)) = (&rule.path, &rule.default) else {
                continue;
            };
            if path.sub.is_none() && resource.get(path.attribute).is_none() {
                resource.set(path.attribute, default.clone());
            }
        }

        for (index, binding) in self.bindings.iter().enumerate() {
            if let Some(Binding::Rows(rows)) = binding
                && resource.get(index).is_none()
            {
                resource.set(index, rows.default.clone());
            }
        }
    }

    /// Gives each missing attribute whose field cannot be cleared the value that a new record would
    /// show. Without this, a record that is reused for a new resource would pass on its flags.
    pub fn apply_initial_values(&self, resource: &mut Object) {
        for rule in &self.rules {
            let Some(path) = &rule.path else {
                continue;
            };
            if !rule.codec.cannot_be_absent() || path.selector.is_some() {
                continue;
            }
            let Some(value) = self.initial_value(rule) else {
                continue;
            };

            let sent = resource.get(path.attribute);
            match path.sub {
                None if sent.is_none() => resource.set(path.attribute, value),
                Some(sub) if sent.and_then(|sent| sent.sub(sub)).is_none() => {
                    let mut parts = sent.and_then(Value::as_object).cloned().unwrap_or_default();
                    parts.set(sub, value);
                    resource.set(path.attribute, parts.into_value());
                }
                _ => {}
            }
        }
    }

    /// What the rule reads from a new record, whose field is empty or has its `constant`.
    fn initial_value(&self, rule: &Rule) -> Option<Value> {
        let mut stored = self
            .rules
            .iter()
            .filter(|other| other.field == rule.field)
            .find_map(|other| other.constant.clone());
        if stored.is_none() && rule.codec.bit.is_some() {
            stored = Some(Scalar::from("0"));
        }
        rule.codec
            .decode(rule.attribute(self.attributes()), stored.as_ref())
    }
}
