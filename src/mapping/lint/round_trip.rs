//! Finds rules that lose information, by writing sample values and reading them back.

use std::collections::HashMap;

use crate::config::Diagnostic;
use crate::mapping::codec::as_scalar;
use crate::mapping::rule::{Output, Rule};
use crate::mapping::samples;
use crate::record::{FieldId, Scalar};
use crate::scim::path::Path;
use crate::scim::{Attribute, Object, Value};

/// Tests one attribute at a time, while every other attribute has its first sample.
pub fn warnings(scope: &[Attribute], rules: &[Rule]) -> Vec<Diagnostic> {
    let mut baseline = Object::default();
    for rule in rules {
        let Some(path) = &rule.path else {
            continue;
        };
        let samples = samples::of(path.leaf(scope), &rule.codec);
        if let Some(first) = samples.into_iter().next() {
            path.put(scope, &mut baseline, first);
        }
    }
    let round_trip = RoundTrip {
        scope,
        rules,
        baseline,
    };

    let mut warnings = Vec::new();
    for (position, rule) in rules.iter().enumerate() {
        let Some(path) = &rule.path else {
            continue;
        };
        // Of several rules on one path, only the first reads.
        let reads = rules[..position]
            .iter()
            .all(|earlier| earlier.path != rule.path);
        if reads && round_trip.is_expected(rule, path) {
            warnings.extend(round_trip.first_loss(rule, path));
        }
    }
    warnings
}

struct RoundTrip<'a> {
    scope: &'a [Attribute],
    rules: &'a [Rule],
    /// An object with the first sample at every mapped path.
    baseline: Object,
}

impl RoundTrip<'_> {
    /// Whether a client can write the path and would expect to read the same value back.
    fn is_expected(&self, rule: &Rule, path: &Path) -> bool {
        let is_written = self
            .rules
            .iter()
            .any(|rule| rule.field.is_some() && rule.inputs().contains(path));
        is_written && !path.is_secret(self.scope) && !rule.is_read_only(self.scope)
    }

    fn first_loss(&self, rule: &Rule, path: &Path) -> Option<Diagnostic> {
        for sample in samples::of(path.leaf(self.scope), &rule.codec) {
            let mut object = self.baseline.clone();
            path.put(self.scope, &mut object, sample.clone());
            let Some(record) = self.new_record(&object, rule) else {
                continue;
            };
            let read_back = rule.read(self.scope, |field| record.get(&field));

            let sent = quoted(Some(&sample));
            let shown = quoted(read_back.as_ref());
            if sent != shown {
                let message = format!(
                    "this rule loses information: {sent} reads back as {shown}; the client will \
                     see a difference each time, unless you use `unmapped: keep`"
                );
                return Some((rule.position, message));
            }
        }
        None
    }

    /// The fields of a record created from `object`. `None` if the rule under test refuses its
    /// value, which loses nothing.
    fn new_record(&self, object: &Object, under_test: &Rule) -> Option<HashMap<FieldId, Scalar>> {
        let mut record = HashMap::new();
        for rule in self.rules {
            let Some(field) = rule.field else {
                continue;
            };
            let value = match rule.write(self.scope, object, record.get(&field), true) {
                Ok(Output::Value(value)) => value,
                Ok(Output::Candidates(names)) => names.into_iter().next().map(Scalar::Text),
                Ok(Output::List(values)) => values.into_iter().next(),
                Err(_) if std::ptr::eq(rule, under_test) => return None,
                Ok(Output::Untouched) | Err(_) => None,
            };
            if let Some(value) = value {
                record.insert(field, value);
            }
        }
        Some(record)
    }
}

fn quoted(value: Option<&Value>) -> String {
    match value {
        Some(value) => format!("`{}`", as_scalar(value).text()),
        None => "nothing".to_owned(),
    }
}
