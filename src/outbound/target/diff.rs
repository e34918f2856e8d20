//! How an account differs from its desired state, and the PATCH or PUT body that closes the gap. There is no I/O here.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::ACTIVE;
use super::desired::{self, Reference};
use crate::outbound::untyped;
use crate::scim::{Json, input};

/// Many applications, AWS among them, accept no more changes of members than this in one PATCH.
const MEMBERS_PER_PATCH: usize = 100;

/// What an account should hold, with references translated to the target's ids.
#[derive(Default)]
pub struct DesiredState<'a> {
    /// By path. `None` means that the attribute should be removed.
    pub values: BTreeMap<String, Option<Json>>,
    pub member_lists: Vec<MemberList<'a>>,
}

/// A multi-valued reference. Ids that are in neither set are the target's own accounts, and are left alone.
pub struct MemberList<'a> {
    pub reference: &'a Reference,
    pub wanted: BTreeSet<String>,
    pub unwanted: BTreeSet<String>,
}

pub struct Diff<'a> {
    values: Vec<ValueChange<'a>>,
    members: Vec<MemberChange<'a>>,
    actual: &'a Json,
}

#[derive(Clone, Copy)]
struct ValueChange<'a> {
    path: &'a str,
    /// `None` removes the attribute.
    value: Option<&'a Json>,
}

/// The ids to add to one list and to remove from it, each in sorted order.
struct MemberChange<'a> {
    reference: &'a Reference,
    added: Vec<&'a String>,
    removed: Vec<&'a String>,
}

impl<'a> Diff<'a> {
    pub fn between(desired: &'a DesiredState<'a>, actual: &'a Json) -> Self {
        let values = desired
            .values
            .iter()
            .map(|(path, value)| ValueChange {
                path,
                value: value.as_ref(),
            })
            .filter(|change| change.is_needed(actual))
            .collect();
        let members = desired
            .member_lists
            .iter()
            .map(|list| MemberChange::between(list, actual))
            .filter(|change| !change.added.is_empty() || !change.removed.is_empty())
            .collect();
        Self {
            values,
            members,
            actual,
        }
    }

    /// The account that was compared.
    pub fn actual(&self) -> &Json {
        self.actual
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty() && self.members.is_empty()
    }

    /// The paths that differ.
    pub fn paths(&self) -> Vec<String> {
        let values = self.values.iter().map(|change| change.path.to_owned());
        let members = self
            .members
            .iter()
            .map(|change| change.reference.path.clone());
        values.chain(members).collect()
    }

    /// Identifies the diff, and is empty for an empty one. It is stored, so what is hashed must not change.
    pub fn digest(&self) -> String {
        if self.is_empty() {
            return String::new();
        }
        let mut values = Vec::new();
        for change in &self.values {
            let desired = change.value.map(untyped::canonical);
            let actual = untyped::get(self.actual, change.path).map(untyped::canonical);
            values.push((change.path, desired, actual));
        }
        let members: Vec<_> = self
            .members
            .iter()
            .map(|change| (&change.added, &change.removed))
            .collect();
        desired::digest(&(values, members))
    }

    /// Describes the access that the account has and should not, if there is any.
    pub fn unrevoked_access(&self) -> Option<&'static str> {
        if self.values.iter().any(ValueChange::is_disable) {
            Some("the account is still active")
        } else if self.members.iter().any(|change| !change.removed.is_empty()) {
            Some("a removed member is still listed")
        } else {
            None
        }
    }

    pub fn adds_members(&self) -> bool {
        self.additions().next().is_some()
    }

    /// Whether members are missing from a list that the target shows, now or in the `earlier` copy of the account.
    /// A list that it hides proves nothing.
    pub fn lacks_visible_members(&self, earlier: &Json) -> bool {
        self.additions().any(|change| {
            let path = &change.reference.path;
            shows_members(self.actual, path) || shows_members(earlier, path)
        })
    }

    fn additions(&self) -> impl Iterator<Item = &MemberChange<'a>> {
        self.members
            .iter()
            .filter(|change| !change.added.is_empty())
    }

    /// The part of the diff that takes access away: a disable, and removals of members.
    pub fn revocations(&self) -> Self {
        let values = self
            .values
            .iter()
            .copied()
            .filter(ValueChange::is_disable)
            .collect();
        let members = self
            .members
            .iter()
            .filter(|change| !change.removed.is_empty())
            .map(|change| MemberChange {
                reference: change.reference,
                added: Vec::new(),
                removed: change.removed.clone(),
            })
            .collect();
        Self {
            values,
            members,
            actual: self.actual,
        }
    }

    /// The PATCH operations that change the values.
    pub fn value_operations(&self) -> Vec<Json> {
        let changes = self.values.iter();
        changes.map(|it| it.operation(self.actual)).collect()
    }

    /// The same changes with `replace` alone. It adds a missing attribute (RFC 7644 §3.5.2.3), and a null
    /// clears one (RFC 7643 §2.5).
    pub fn value_replacements(&self) -> Vec<Json> {
        let changes = self.values.iter();
        changes
            .map(|it| json!({ "op": "replace", "path": it.path, "value": it.value }))
            .collect()
    }

    /// The operations of each PATCH that changes members: removals first, then additions.
    pub fn member_batches(&self) -> Vec<Vec<Json>> {
        let mut batches: Vec<Vec<Json>> = Vec::new();
        for change in &self.members {
            let path = &change.reference.path;
            for ids in change.removed.chunks(MEMBERS_PER_PATCH) {
                batches.push(ids.iter().map(|id| remove_member(path, id)).collect());
            }
        }

        for change in &self.members {
            let path = &change.reference.path;
            for ids in change.added.chunks(MEMBERS_PER_PATCH) {
                let elements: Json = ids.iter().map(|id| change.reference.element(id)).collect();
                batches.push(vec![
                    json!({ "op": "add", "path": path, "value": elements }),
                ]);
            }
        }
        batches
    }

    /// The whole account with the diff applied, for a PUT. It keeps the target's own attributes and members.
    pub fn apply(&self) -> Json {
        let mut account = self.actual.clone();
        untyped::set(&mut account, "meta", None);

        for change in &self.values {
            untyped::set(&mut account, change.path, change.value.cloned());
        }
        for change in &self.members {
            let path = &change.reference.path;
            let elements = change.apply(untyped::list(self.actual, path));
            untyped::set(&mut account, path, Some(elements));
        }
        account
    }
}

impl ValueChange<'_> {
    fn is_needed(&self, account: &Json) -> bool {
        let actual = untyped::get(account, self.path);
        match self.value {
            Some(value) => !untyped::matches(value, actual),
            None => actual.is_some_and(|actual| !input::is_blank(actual)),
        }
    }

    fn is_disable(&self) -> bool {
        is_disable(self.path, self.value)
    }

    fn operation(&self, account: &Json) -> Json {
        let Some(value) = self.value else {
            return json!({ "op": "remove", "path": self.path });
        };
        let op = match untyped::get(account, self.path) {
            Some(_) => "replace",
            None => "add",
        };
        json!({ "op": op, "path": self.path, "value": value })
    }
}

impl<'a> MemberChange<'a> {
    fn between(list: &'a MemberList<'a>, account: &Json) -> Self {
        let listed = listed_ids(account, &list.reference.path);
        Self {
            reference: list.reference,
            added: list
                .wanted
                .iter()
                .filter(|id| !listed.contains(*id))
                .collect(),
            removed: list
                .unwanted
                .iter()
                .filter(|id| listed.contains(*id))
                .collect(),
        }
    }

    /// The list that results from applying this change to `elements`.
    fn apply(&self, elements: &[Json]) -> Json {
        let is_removed = |element: &Json| {
            untyped::referenced_ids(element).any(|id| self.removed.binary_search(&&id).is_ok())
        };
        let kept = elements
            .iter()
            .filter(|element| !is_removed(element))
            .cloned();
        let added = self.added.iter().map(|id| self.reference.element(id));
        kept.chain(added).collect()
    }
}

/// Whether writing `value` to `path` disables the account.
pub fn is_disable(path: &str, value: Option<&Json>) -> bool {
    path == ACTIVE && value == Some(&Json::Bool(false))
}

/// Whether the list at `path` can be believed. Some targets leave it out, and AWS always shows it as empty.
pub fn shows_members(account: &Json, path: &str) -> bool {
    !untyped::list(account, path).is_empty()
}

/// The ids that an account refers to at `path`.
pub fn listed_ids(account: &Json, path: &str) -> BTreeSet<String> {
    match untyped::get(account, path) {
        Some(value) => untyped::referenced_ids(value).collect(),
        None => BTreeSet::new(),
    }
}

/// The PATCH operation that removes one member.
pub fn remove_member(path: &str, id: &str) -> Json {
    json!({ "op": "remove", "path": format!("{path}[value eq {}]", Json::from(id)) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hidden_list_does_not_excuse_a_member_missing_from_another() {
        let references = ["hidden", "shown"].map(|path| Reference {
            path: path.to_owned(),
            is_list: true,
            is_complex: true,
            referents: BTreeMap::new(),
        });
        let mut desired = DesiredState::default();
        for reference in &references {
            desired.member_lists.push(MemberList {
                reference,
                wanted: BTreeSet::from(["ada".to_owned()]),
                unwanted: BTreeSet::new(),
            });
        }

        let without_ada = json!({ "shown": [{ "value": "bob" }] });
        assert!(Diff::between(&desired, &without_ada).lacks_visible_members(&without_ada));
        let with_ada = json!({ "shown": [{ "value": "ada" }] });
        assert!(!Diff::between(&desired, &with_ada).lacks_visible_members(&without_ada));
    }
}
