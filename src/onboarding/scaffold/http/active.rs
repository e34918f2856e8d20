//! Drafts the rule for `active`, and the calls that write it if `update` does not.

use indexmap::IndexMap;
use serde_json::Value as Json;

use super::openapi::Operation;
use super::records::Fields;
use super::writes::Writes;
use crate::onboarding::scaffold::status::{self, Candidate};
use crate::onboarding::scaffold::values::{Domain, Values};
use crate::onboarding::scaffold::{Ask, Line, Remarks};
use crate::text::yaml_scalar;

/// The last steps of the paths that shut a user out and let them in again, with the word that the
/// field which shows it has.
const ACTIONS: [[&str; 3]; 6] = [
    ["disable", "enable", "abled"],
    ["deactivate", "activate", "activ"],
    ["deactivate", "reactivate", "activ"],
    ["suspend", "unsuspend", "suspend"],
    ["block", "unblock", "block"],
    ["lock", "unlock", "lock"],
];

#[derive(Default)]
pub struct Active {
    /// `None` if the rule is not settled.
    pub field: Option<String>,
    pub rules: Vec<Line>,
    /// The field's entry under `set`.
    pub set: Vec<Line>,
}

/// `actions` are the documented operations one step below a user's path, by the name of that step.
pub fn draft(
    actions: &[(&str, &Operation)],
    writes: &Writes,
    candidates: &[Candidate],
    ask: Ask,
    remarks: &mut Remarks,
) -> Active {
    let unsettled = || Active {
        rules: status::unsettled_lines(candidates),
        ..Active::default()
    };
    let Some(rule) = status::settle(candidates, ask) else {
        remarks
            .undecided
            .push(status::unsettled_message(candidates));
        return unsettled();
    };

    let candidate = candidates.iter().find(|it| it.field == rule.field);
    let set = match candidate.filter(|_| !writes.updates(&rule.field)) {
        Some(candidate) => set_calls(actions, candidate),
        None => Vec::new(),
    };
    if set.is_empty() && writes.refuses_update(&rule.field) {
        remarks.undecided.push(format!(
            "What disables a user. `{}` seems to show it, but no documented call writes that. A disable \
             is refused until the mapping has a rule for `active`, and a call under `set`.",
            rule.field
        ));
        return unsettled();
    }
    if writes.updates(&rule.field) || !set.is_empty() {
        remarks.notes.push(rule.note);
    } else {
        let warning = "A disable is refused until `update` has a call.";
        remarks.undecided.push(warning.to_owned());
    }
    Active {
        field: Some(rule.field),
        rules: vec![rule.line],
        set,
    }
}

/// A pair of documented calls such as `/users/{id}/disable` and `/enable`, for a flag of that name.
fn set_calls(actions: &[(&str, &Operation)], candidate: &Candidate) -> Vec<Line> {
    let is_inverted = status::is_negative(&candidate.name);
    let is_flag = matches!(candidate.domain, Domain::Boolean);
    if !is_flag || !(is_inverted || status::is_positive(&candidate.name)) {
        return Vec::new();
    }
    let request = |action: &str| {
        let mut writes = actions
            .iter()
            .filter(|(_, it)| it.method != "GET" && it.method != "DELETE");
        let (_, operation) = writes.find(|(name, _)| *name == action)?;
        Some(yaml_scalar(&format!(
            "{} {}",
            operation.method, operation.path
        )))
    };

    let name = candidate.name.to_lowercase();
    let mut fitting = ACTIONS.iter().filter(|[_, _, word]| name.contains(word));
    let Some((off, on)) = fitting.find_map(|[off, on, _]| request(off).zip(request(on))) else {
        return Vec::new();
    };
    let call = |when: bool, request: String| {
        Line::guess(
            format!("    - {{ when: {when}, request: {request} }}"),
            "by its name",
        )
    };
    vec![
        Line::new(format!("  {}:", yaml_scalar(&candidate.field))),
        call(is_inverted, off),
        call(!is_inverted, on),
    ]
}

pub fn candidates(fields: &Fields<'_>) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    for (field, seen) in fields {
        let name = field.rsplit('.').next().unwrap_or(field);
        let is_own = name == field;
        // In a nested object, `state` is part of an address.
        if !status::is_candidate(name) || (name == "state" && !is_own) {
            continue;
        }
        let domain = match seen.iter().find(|value| !value.is_null()) {
            Some(Json::Bool(_)) => Domain::Boolean,
            Some(Json::Number(_)) => Domain::Integer,
            _ => Domain::Text { max_length: None },
        };
        candidates.push(Candidate {
            field: field.clone(),
            name: name.to_owned(),
            is_own,
            domain,
            values: count_values(seen),
        });
    }
    candidates
}

fn count_values(seen: &[&Json]) -> Values {
    let mut counts: IndexMap<String, usize> = IndexMap::new();
    let mut nulls = 0;
    for value in seen {
        match value {
            Json::Null => nulls += 1,
            Json::String(text) => *counts.entry(text.clone()).or_default() += 1,
            other => *counts.entry(other.to_string()).or_default() += 1,
        }
    }
    counts.sort_by_key(|_, count| std::cmp::Reverse(*count));
    Values {
        has_more: counts.len() > Values::MAX,
        counts: counts.into_iter().take(Values::MAX).collect(),
        nulls,
    }
}
