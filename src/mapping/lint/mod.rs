//! Warnings about a mapping that compiles but is probably wrong or slow.

mod passwords;
mod round_trip;

use super::codec::Codec;
use super::rows::element_scope;
use super::rule::Rule;
use super::{Binding, LookupResults, Mapping, OnDisable, ResourceMapping, Unmapped, samples};
use crate::config::Diagnostic;
use crate::record::{Capabilities, Condition, FieldId, Layout, ListOrigin, ResourceTypeId};

use crate::scim::filter::Filter;
use crate::scim::schema::Uniqueness;
use crate::scim::{Attribute, Common};

impl Mapping {
    pub fn warnings(&self, capabilities: &Capabilities) -> Vec<Diagnostic> {
        let mut warnings = Vec::new();
        for resource in &self.resources {
            for (index, rule) in resource.matching_attributes() {
                if self.needs_full_scan(resource.type_id, index, capabilities) {
                    warnings.push(resource.full_scan_warning(index, rule));
                }
            }
            warnings.extend(passwords::warnings(
                resource,
                &self.layouts[resource.type_id],
            ));
            warnings.extend(resource.first_item_warnings());
            warnings.extend(resource.lossy_rule_warnings());
            warnings.extend(resource.unwritten_active_warning(&self.layouts[resource.type_id]));
        }
        warnings
    }

    /// The mistakes that lose data. They fail `check`, but do not keep the tenant from being served,
    /// so that an upgrade cannot stop its leavers from being disabled.
    pub fn errors(&self) -> Vec<Diagnostic> {
        let resources = self.resources.iter();
        resources
            .flat_map(ResourceMapping::lost_item_errors)
            .collect()
    }

    /// Whether a search for one value of the attribute reads every record.
    pub fn needs_full_scan(
        &self,
        type_id: ResourceTypeId,
        index: usize,
        capabilities: &Capabilities,
    ) -> bool {
        let scope = self.resources[type_id].attributes();
        let Some(sample) = samples::of(&scope[index], &Codec::default()).pop() else {
            return false;
        };
        let filter = Filter::equals(scope, index, None, &sample);

        // Plan the search as if every lookup found nothing.
        let mut lookups = LookupResults::default();
        loop {
            let plan = self.plan(type_id, &filter, capabilities.of(type_id), &mut lookups);
            if lookups.pending.is_empty() {
                return plan.condition != Condition::NEVER && !plan.condition.is_lookup();
            }
            for lookup in lookups.pending.drain(..) {
                lookups.results.insert(lookup, Some(Vec::new()));
            }
        }
    }

    /// The fields that clients find records by, each with whether letter case is ignored.
    pub fn lookup_fields(&self) -> Vec<(ResourceTypeId, FieldId, bool)> {
        let mut lookups = Vec::new();
        for resource in &self.resources {
            for (index, rule) in resource.matching_attributes() {
                let ignores_case = !resource.attributes()[index].case_exact;
                lookups.extend(
                    rule.field
                        .map(|field| (resource.type_id, field, ignores_case)),
                );
            }
        }
        lookups
    }
}

impl ResourceMapping {
    /// The attributes that clients match resources by, each with the rule that reads it.
    fn matching_attributes(&self) -> Vec<(usize, &Rule)> {
        let mut matching = Vec::new();
        for (index, attribute) in self.attributes().iter().enumerate() {
            let is_matched_by =
                index == Common::EXTERNAL_ID || attribute.uniqueness != Uniqueness::None;
            if is_matched_by && let Some(Binding::Simple(rule)) = self.bindings[index] {
                matching.push((index, &self.rules[rule]));
            }
        }
        matching
    }

    fn full_scan_warning(&self, index: usize, rule: &Rule) -> Diagnostic {
        let name = self.resource_type.name_of(index, None);
        let advice = if rule.read.is_some() && rule.write.is_none() {
            "give the rule a `backend` and a `write` that undoes its `read`"
        } else {
            "an API needs a `find` for the field, with `ignores_case`, and a directory an \
             equality rule"
        };
        let message = format!(
            "clients find a resource by `{name}`, and each such lookup would scan them all; {advice}"
        );
        (rule.position, message)
    }

    fn first_item_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        let message = "this `write` passes on a multi-valued attribute, of which its field gets only \
                       the first value; pick one with a slot or `Item`, or use `Join`";
        self.rules
            .iter()
            .filter(|rule| loses_items(rule, self.attributes(), ListOrigin::Input))
            .map(move |rule| (rule.position, message.to_owned()))
    }

    fn lost_item_errors(&self) -> Vec<Diagnostic> {
        const MESSAGE: &str = "this `write` gives a list, and its field takes one value; pick an item \
                               with `Item`, or make one text with `Join`";
        let errors_in = |rules: &[Rule], scope: &[Attribute]| -> Vec<Diagnostic> {
            let lossy = rules
                .iter()
                .filter(|rule| loses_items(rule, scope, ListOrigin::Function));
            lossy
                .map(|rule| (rule.position, MESSAGE.to_owned()))
                .collect()
        };

        let mut errors = errors_in(&self.rules, self.attributes());
        for (attribute, binding) in self.attributes().iter().zip(&self.bindings) {
            if let Some(Binding::Rows(rows)) = binding {
                errors.extend(errors_in(&rows.rules, &element_scope(attribute)));
            }
        }
        errors
    }

    fn lossy_rule_warnings(&self) -> Vec<Diagnostic> {
        // The state store holds whatever a rule loses.
        if self.unmapped == Unmapped::Keep {
            return Vec::new();
        }

        let mut warnings = round_trip::warnings(self.attributes(), &self.rules);
        for (attribute, binding) in self.attributes().iter().zip(&self.bindings) {
            if let Some(Binding::Rows(rows)) = binding {
                warnings.extend(round_trip::warnings(&element_scope(attribute), &rows.rules));
            }
        }
        warnings
    }

    fn unwritten_active_warning(&self, layout: &Layout) -> Option<Diagnostic> {
        let index = self.active_index?;
        if self.can_disable() {
            return None;
        }

        let name = self.resource_type.name_of(index, None);
        let type_name = &self.resource_type.name;
        let consequence = match self.on_disable {
            OnDisable::Refuse => ", and the request is refused; add a rule, or set `on_disable`",
            OnDisable::Ignore => "",
            OnDisable::Delete => return None,
        };
        let message = format!(
            "no rule writes `{name}`, so a {type_name} whom the client disables keeps its access{consequence}"
        );
        Some((layout.fields[Layout::KEY].position, message))
    }
}

/// Whether the rule's `write` gives a list of this origin, of which only the first item is written.
fn loses_items(rule: &Rule, scope: &[Attribute], origin: ListOrigin) -> bool {
    !rule.writes_list && rule.list_origin(scope) == Some(origin)
}
