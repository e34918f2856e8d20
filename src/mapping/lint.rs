//! What a mapping that compiles may still get wrong.

use super::codec::as_scalar;
use super::format::Format;
use super::rule::{Output, Rule};
use super::{Binding, LookupResults, Mapping, ResourceMapping, Unmapped, rows};
use crate::config::Diagnostic;
use crate::record::{Capabilities, Condition, FieldId, Layout, ResourceTypeId, Scalar};
use crate::scim::filter::Filter;
use crate::scim::path::Path;
use crate::scim::schema::{Datatype, Uniqueness};
use crate::scim::{Attribute, Common, Object, Value, input};

const TEXTS: [&str; 4] = [
    "ada.king@example.com",
    "Ada.King@Example.org",
    "Zoë O'Brien-Ångström",
    "maximiliana.featherstonehaugh-cholmondeley@research-and-development.example.com",
];

impl Mapping {
    /// `abilities` are the backend's.
    pub fn warnings(&self, capabilities: &Capabilities) -> Vec<Diagnostic> {
        let of = |resource: &ResourceMapping| {
            let scans = resource
                .matching()
                .filter(|(index, _)| self.scans_for(resource.type_id, *index, capabilities));
            let scans = scans.map(|(index, rule)| {
                let name = resource.resource_type.name_of(index, None);
                (
                    rule.place,
                    format!(
                        "clients find a resource by `{name}`, and each such lookup would scan them all; {}",
                        cure_for_scans(rule)
                    ),
                )
            });
            scans
                .chain(resource.losses())
                .chain(
                    resource.lack_of_a_switch(
                        self.layouts[resource.type_id].fields[Layout::KEY].position,
                    ),
                )
                .collect::<Vec<_>>()
        };
        self.resources.iter().flat_map(of).collect()
    }

    /// Whether a search for one value of the attribute reads every record.
    pub fn scans_for(
        &self,
        type_id: ResourceTypeId,
        index: usize,
        capabilities: &Capabilities,
    ) -> bool {
        let scope = self.resources[type_id].attributes();
        let Some(sample) = samples(&scope[index], &Rule::default()).pop() else {
            return false;
        };
        let (filter, mut facts) = (
            Filter::equals(scope, index, None, &sample),
            LookupResults::default(),
        );
        loop {
            let condition = self
                .plan(type_id, &filter, capabilities.of(type_id), &mut facts)
                .condition;
            if facts.pending.is_empty() {
                return condition != Condition::NEVER && !condition.is_lookup();
            }
            facts.results.extend(
                facts
                    .pending
                    .drain(..)
                    .map(|question| (question, Some(Vec::new()))),
            );
        }
    }

    /// The fields that clients find records by, each with whether letter case is ignored.
    pub fn lookups(&self) -> Vec<(ResourceTypeId, FieldId, bool)> {
        let of = |resource: &ResourceMapping| -> Vec<_> {
            let folds = |index: usize| !resource.attributes()[index].case_exact;
            resource
                .matching()
                .filter_map(|(index, rule)| Some((resource.type_id, rule.field?, folds(index))))
                .collect()
        };
        self.resources.iter().flat_map(of).collect()
    }
}

fn cure_for_scans(rule: &Rule) -> &'static str {
    match (&rule.read, &rule.write) {
        (Some(_), None) => "give the rule a `backend` and a `write` that undoes its `read`",
        _ => {
            "an API needs a `find` for the field, with `ignores_case`, and a directory an equality rule"
        }
    }
}

impl ResourceMapping {
    /// The attributes that clients match by, each with the rule that reads it.
    fn matching(&self) -> impl Iterator<Item = (usize, &Rule)> {
        self.bindings
            .iter()
            .enumerate()
            .filter_map(|(index, binding)| {
                let Some(Binding::Simple(rule)) = binding else {
                    return None;
                };
                (index == Common::EXTERNAL_ID
                    || self.attributes()[index].uniqueness != Uniqueness::None)
                    .then(|| (index, &self.rules[*rule]))
            })
    }

    fn lack_of_a_switch(&self, place: crate::config::Position) -> Option<Diagnostic> {
        let index = self
            .resource_type
            .position("active")
            .filter(|index| !self.consumes(*index, None))?;
        let name = self.resource_type.name_of(index, None);
        Some((
            place,
            format!(
                "no rule writes `{name}`, so a {} whom the client disables keeps its access",
                self.resource_type.name
            ),
        ))
    }

    /// With `keep`, what a rule loses is kept.
    fn losses(&self) -> Vec<Diagnostic> {
        let mut faults = Vec::new();
        if self.unmapped != Unmapped::Keep {
            faults.extend(losses(self.attributes(), &self.rules));
            for (attribute, binding) in self.attributes().iter().zip(&self.bindings) {
                if let Some(Binding::Rows { rules, .. }) = binding {
                    faults.extend(losses(&rows::scope(attribute), rules));
                }
            }
        }
        faults
    }
}

/// Sends values through the rules and back, one attribute at a time, with the others at their first sample.
fn losses(scope: &[Attribute], rules: &[Rule]) -> Vec<Diagnostic> {
    let mut usual = Object::default();
    for (rule, path) in rules
        .iter()
        .filter_map(|rule| Some((rule, rule.path.as_ref()?)))
    {
        samples(path.leaf(scope), rule)
            .into_iter()
            .take(1)
            .for_each(|sample| path.put(scope, &mut usual, sample));
    }
    let is_written = |path: &Path| {
        rules
            .iter()
            .filter(|rule| rule.field.is_some())
            .flat_map(Rule::path_or_inputs)
            .any(|own| own == path)
    };
    let loss = |(at, rule): (usize, &Rule)| {
        let reads = |path: &&Path| {
            !rules[..at]
                .iter()
                .any(|earlier| earlier.path.as_ref() == Some(path))
        };
        let path = rule
            .path
            .as_ref()
            .filter(|path| is_written(path) && !path.is_secret(scope) && !rule.only_reads(scope))
            .filter(reads)?;
        samples(path.leaf(scope), rule)
            .into_iter()
            .find_map(|sent| {
                let mut object = usual.clone();
                path.put(scope, &mut object, sent.clone());
                let held = written(scope, rules, &object, rule)?;
                let back = rule.read(scope, |field| {
                    held.iter()
                        .rfind(|(own, _)| *own == field)
                        .map(|(_, value)| value)
                });
                let [sent, shown] = [Some(&sent), back.as_ref()].map(|value| {
                    value.map_or("nothing".into(), |it| format!("`{}`", as_scalar(it).text()))
                });
                let cure =
                    "the client will see a difference each time, unless you use `unmapped: keep`";
                (sent != shown).then(|| {
                    (
                        rule.place,
                        format!(
                            "this rule loses information: {sent} reads back as {shown}; {cure}"
                        ),
                    )
                })
            })
    };
    rules.iter().enumerate().filter_map(loss).collect()
}

/// What a new record would hold. `None` if the rule under test refuses its value, which loses nothing.
fn written(
    scope: &[Attribute],
    rules: &[Rule],
    object: &Object,
    tested: &Rule,
) -> Option<Vec<(FieldId, Scalar)>> {
    let mut held: Vec<(FieldId, Scalar)> = Vec::new();
    for (rule, field) in rules.iter().filter_map(|rule| Some((rule, rule.field?))) {
        let present = held
            .iter()
            .rfind(|(own, _)| *own == field)
            .map(|(_, value)| value);
        match rule.write(scope, object, present, true) {
            Ok(Output::Value(value)) => held.extend(value.map(|value| (field, value))),
            Ok(Output::FirstFree(names)) => held.extend(
                names
                    .into_iter()
                    .take(1)
                    .map(|name| (field, Scalar::Text(name))),
            ),
            Err(_) if std::ptr::eq(rule, tested) => return None,
            Ok(Output::Untouched) | Err(_) => {}
        }
    }
    Some(held)
}

pub(super) fn samples(attribute: &Attribute, rule: &Rule) -> Vec<Value> {
    let vocabulary = rule.codec.vocabulary();
    let texts: Vec<&str> = match (attribute.datatype, &rule.codec.format) {
        _ if !vocabulary.is_empty() => vocabulary.iter().map(String::as_str).collect(),
        (Datatype::Boolean, _) => vec!["true", "false"],
        (Datatype::Integer, _) => vec!["7", "1234567", "-3"],
        (Datatype::Decimal, _) => vec!["7.25"],
        (Datatype::DateTime, _) => vec!["2031-05-17T00:00:00Z", "2031-05-17T09:41:23Z"],
        (Datatype::Binary, _) | (_, Some(Format::Bytes | Format::Hex)) => vec!["AP8nXA=="],
        (_, Some(Format::Guid | Format::Uuid)) => vec!["3f2504e0-4f89-41d3-9a0c-0305e82c3301"],
        (_, Some(format)) if format.is_time() => vec!["2031-05-17"],
        _ => TEXTS.into(),
    };
    texts
        .into_iter()
        .filter_map(|text| input::from_text(attribute.datatype, text).ok())
        .collect()
}
