//! How an account differs from what is wanted, and the requests that mend that. No I/O happens here.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::plan::{self, ACTIVE, Reference};
use crate::outbound::client::Request;
use crate::outbound::tree;
use crate::scim::Json;

/// Members in one PATCH. Many applications take no more.
const MEMBERS_PER_PATCH: usize = 100;

const LOCK: (&str, Option<&Json>) = (ACTIVE, Some(&Json::Bool(false)));

/// What an account is to hold, with the target's own ids.
#[derive(Default)]
pub struct Wanted<'a> {
    /// `None` for an attribute that is to go.
    pub values: BTreeMap<String, Option<Json>>,
    pub lists: Vec<Roll<'a>>,
}

/// A list of references, of which only our own accounts are ever added or removed.
pub struct Roll<'a> {
    pub reference: &'a Reference,
    pub wanted: BTreeSet<String>,
    pub unwanted: BTreeSet<String>,
}

pub struct Difference<'a> {
    values: Vec<(&'a str, Option<&'a Json>)>,
    lists: Vec<Delta<'a>>,
    held: &'a Json,
}

struct Delta<'a> {
    reference: &'a Reference,
    added: Vec<&'a String>,
    removed: Vec<&'a String>,
}

pub fn listed(account: &Json, path: &str) -> BTreeSet<String> {
    tree::get(account, path)
        .into_iter()
        .flat_map(tree::referents)
        .collect()
}

impl<'a> Difference<'a> {
    pub fn between(wanted: &'a Wanted<'a>, held: &'a Json) -> Self {
        let differs = |(path, value): &(&str, Option<&Json>)| match (value, tree::get(held, path)) {
            (Some(value), held) => !tree::same(value, held),
            (None, held) => held.is_some_and(|held| !crate::scim::input::is_blank(held)),
        };
        let delta = |roll: &'a Roll<'a>| {
            let listed = listed(held, &roll.reference.path);
            Delta {
                reference: roll.reference,
                added: roll
                    .wanted
                    .iter()
                    .filter(|id| !listed.contains(*id))
                    .collect(),
                removed: roll
                    .unwanted
                    .iter()
                    .filter(|id| listed.contains(*id))
                    .collect(),
            }
        };
        Self {
            values: wanted
                .values
                .iter()
                .map(|(path, value)| (path.as_str(), value.as_ref()))
                .filter(differs)
                .collect(),
            lists: wanted
                .lists
                .iter()
                .map(delta)
                .filter(|it| it.added.len() + it.removed.len() > 0)
                .collect(),
            held,
        }
    }

    pub fn names(&self) -> Vec<String> {
        let lists = self.lists.iter().map(|delta| delta.reference.path.as_str());
        self.values
            .iter()
            .map(|(path, _)| *path)
            .chain(lists)
            .map(str::to_owned)
            .collect()
    }

    /// Empty if nothing differs.
    pub fn digest(&self) -> String {
        let text = |value: Option<&Json>| value.map(tree::canonical);
        let values = self
            .values
            .iter()
            .map(|(path, value)| (path, text(*value), text(tree::get(self.held, path))));
        let lists = self
            .lists
            .iter()
            .map(|delta| (&delta.added, &delta.removed));
        let parts = (Vec::from_iter(values), Vec::from_iter(lists));
        if parts.0.is_empty() && parts.1.is_empty() {
            String::new()
        } else {
            plan::digest(&parts)
        }
    }

    /// Access that should have been taken away.
    pub fn lingering_access(&self) -> Option<&'static str> {
        if self.values.contains(&LOCK) {
            return Some("the account is still active");
        }
        self.lists
            .iter()
            .any(|delta| !delta.removed.is_empty())
            .then_some("a removed member is still listed")
    }

    /// Whether members are to be added, and whether the account shows its members at all.
    pub fn lacks_members(&self) -> Option<bool> {
        let delta = self.lists.iter().find(|delta| !delta.added.is_empty())?;
        Some(tree::get(self.held, &delta.reference.path).is_some())
    }

    /// Just the part that takes access away.
    pub fn revocation(&self) -> Self {
        let removals = self.lists.iter().filter(|delta| !delta.removed.is_empty());
        Self {
            values: self
                .values
                .iter()
                .copied()
                .filter(|value| *value == LOCK)
                .collect(),
            lists: removals
                .map(|it| Delta {
                    reference: it.reference,
                    added: Vec::new(),
                    removed: it.removed.clone(),
                })
                .collect(),
            held: self.held,
        }
    }

    pub fn patches(&self, path: &str) -> Vec<Request> {
        let operation = |(path, value): &(&str, Option<&Json>)| match value {
            Some(value) => {
                let verb = if tree::get(self.held, path).is_some() {
                    "replace"
                } else {
                    "add"
                };
                json!({ "op": verb, "path": path, "value": value })
            }
            None => json!({ "op": "remove", "path": path }),
        };
        let mut batches: Vec<Vec<Json>> = vec![self.values.iter().map(operation).collect()];
        for Delta {
            reference, removed, ..
        } in &self.lists
        {
            let chunks = removed.chunks(MEMBERS_PER_PATCH);
            batches.extend(
                chunks.map(|ids| ids.iter().map(|id| removal(&reference.path, id)).collect()),
            );
        }
        for Delta {
            reference, added, ..
        } in &self.lists
        {
            let elements = added
                .chunks(MEMBERS_PER_PATCH)
                .map(|ids| Vec::from_iter(ids.iter().map(|id| reference.element(id))));
            batches.extend(
                elements.map(|value| {
                    vec![json!({ "op": "add", "path": reference.path, "value": value })]
                }),
            );
        }
        batches
            .into_iter()
            .filter(|batch| !batch.is_empty())
            .map(|batch| Request::patch(path, batch))
            .collect()
    }

    /// The account whole, with all that is the target's own in it.
    pub fn mended(&self) -> Json {
        let mut account = self.held.clone();
        tree::set(&mut account, "meta", None);
        self.values
            .iter()
            .for_each(|(path, value)| tree::set(&mut account, path, value.cloned()));
        for Delta {
            reference,
            added,
            removed,
        } in &self.lists
        {
            let stays = |element: &&Json| {
                tree::referents(element).all(|id| removed.binary_search(&&id).is_err())
            };
            let staying = tree::list(self.held, &reference.path)
                .iter()
                .filter(stays)
                .cloned();
            let elements = staying
                .chain(added.iter().map(|id| reference.element(id)))
                .collect();
            tree::set(&mut account, &reference.path, Some(elements));
        }
        account
    }
}

pub fn removal(path: &str, id: &str) -> Json {
    json!({ "op": "remove", "path": format!("{path}[value eq {}]", Json::from(id)) })
}
