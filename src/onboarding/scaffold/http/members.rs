//! Finds where an API holds the members of groups: in the group, in the user, or behind a call.
//!
//! A place counts only if it was seen to hold real keys. A call that removes a member is never
//! guessed, since `DELETE /groups/1/users/7` deletes the user in some APIs.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};
use serde_json::Value as Json;

use super::api::Api;
use super::collection::{Collection, read_list};
use super::get;
use super::list::call_yaml;
use super::openapi::Operation;
use super::prober::Answer;
use super::records::{field_text, is_plain_name, nested_values, scalar_fields, text_of};
use super::writes::{Writes, body_keys, template_key};
use crate::backend::conventions::json_path;
use crate::onboarding::scaffold::Line;
use crate::onboarding::scaffold::vocabulary::matches_whole;
use crate::text::yaml_scalar;

const MEMBER_LIST: &str = "(member|user|membership)(s|ids|names)";
/// The field of a membership that holds the user's key. Its own `id` may be the membership's.
const MEMBER_KEY: &str = "(user|member|account)(id|name|uuid|login)?";
const USUAL_STEPS: [&str; 2] = ["members", "users"];
const MAX_GROUPS_TRIED: usize = 5;

#[derive(Clone, Copy)]
pub struct MemberSearch<'a> {
    pub api: &'a Api<'a>,
    pub users: &'a Collection,
    pub user_writes: &'a Writes,
    pub groups: &'a Collection,
}

pub struct Members {
    /// The `backend` of the rule for `members`.
    pub field: String,
    /// The keys under `links`, unless the group's own record holds the members.
    pub links: Vec<Line>,
    /// Why they cannot be managed yet.
    pub obstacle: Option<String>,
    /// Why the call that lists them may miss some.
    pub doubt: Option<String>,
}

/// A list of keys in a record.
struct KeyList {
    name: String,
    /// Where an item has the key. Empty if it is the key.
    key: String,
}

/// A call that lists a group's members.
struct MemberCall {
    yaml: String,
    /// The items have an id other than the user's.
    has_own_ids: bool,
    doubt: Option<String>,
}

impl KeyList {
    fn path(&self) -> String {
        if self.key.is_empty() {
            return self.name.clone();
        }
        format!("{}[*].{}", self.name, self.key)
    }
}

impl Members {
    fn linked(links: Vec<Line>, obstacle: Option<&str>) -> Self {
        Self {
            field: "members".to_owned(),
            links,
            obstacle: obstacle.map(str::to_owned),
            doubt: None,
        }
    }
}

impl MemberSearch<'_> {
    pub async fn run(&self, group_writes: &Writes) -> Members {
        let in_group = find_key_list(self.groups.known_records(), MEMBER_LIST, self.users);
        let call = match self.find_call().await {
            Some(call) => Some(call),
            None => in_group.as_ref().and_then(|list| self.call_for(list)),
        };
        let link = |key: &str, call: &str| Line::new(format!("    {key}: {call}"));
        if let Some(call) = &call
            && let Some((add, remove)) = self.documented_writes(call.has_own_ids)
        {
            let links = vec![
                link("list", &call.yaml),
                link("add", &add),
                link("remove", &remove),
            ];
            return Members {
                doubt: call.doubt.clone(),
                ..Members::linked(links, None)
            };
        }

        if let Some(list) = in_group.filter(|list| group_writes.updates(&list.name)) {
            return Members {
                field: list.path(),
                links: Vec::new(),
                obstacle: None,
                doubt: None,
            };
        }

        let name = get::stem(&self.groups.path)
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .trim_end_matches('s');
        let pattern = format!("{}(s|ids|names)?", name.to_lowercase());
        let in_user = find_key_list(&self.users.listing.records, &pattern, self.groups);
        if let Some(list) = in_user.filter(|list| self.user_writes.updates(&list.name)) {
            let text = format!("    on_member: {}", yaml_scalar(&list.path()));
            return Members::linked(vec![Line::guess(text, "it holds their keys")], None);
        }

        match call {
            Some(call) => Members::linked(
                vec![
                    link("list", &call.yaml),
                    link("add", "CALL"),
                    link("remove", "CALL"),
                ],
                Some("they can be read, but you must give the calls that add and remove one"),
            ),
            None => Members::linked(
                Vec::new(),
                Some(
                    "none was seen; give a group a member and run `init` again, or say where they are",
                ),
            ),
        }
    }

    /// The group's `get`, as the call that lists its members.
    fn call_for(&self, list: &KeyList) -> Option<MemberCall> {
        let get = self.groups.get.as_ref()?;
        let separator = if get.select.is_empty() { "" } else { "." };
        let select = yaml_scalar(&format!("{}{separator}{}", get.select, list.path()));
        Some(MemberCall {
            yaml: call_yaml(
                &format!("GET {}", get.target),
                &[format!("select: {select}")],
            ),
            has_own_ids: !list.key.is_empty() && list.key != self.users.key,
            doubt: None,
        })
    }

    /// The path of one group, to which a step can be added.
    fn group_path(&self) -> String {
        get::stem(&self.groups.item_path(self.api)).to_owned()
    }

    async fn find_call(&self) -> Option<MemberCall> {
        let group = self.group_path();
        let mut targets = IndexSet::new();
        for (name, operation) in self.api.operations_below(&group) {
            if operation.method == "GET" && matches_whole(MEMBER_LIST, name) {
                targets.insert(operation.path.clone());
            }
        }
        targets.extend(USUAL_STEPS.map(|step| format!("{group}/{step}")));

        for target in targets {
            for record in self.groups.listing.records.iter().take(MAX_GROUPS_TRIED) {
                let url = self
                    .api
                    .url_of(&target, &field_text(record, &self.groups.key)?)?;
                let Some(answer) = self.api.prober.success(&url).await else {
                    break;
                };
                if let Some(call) = self.call_in(&target, answer).await {
                    return Some(call);
                }
            }
        }
        None
    }

    async fn call_in(&self, target: &str, answer: Answer) -> Option<MemberCall> {
        let holds_bare_keys = |value: &Json| {
            let items = value.as_array().map(Vec::as_slice).unwrap_or_default();
            key_in(&Vec::from_iter(items), self.users).is_some_and(|key| key.is_empty())
        };
        let mut values = nested_values(&answer.json).into_iter();
        let bare_keys = values.find(|(_, value)| holds_bare_keys(value));
        let select = bare_keys.and_then(|(steps, _)| json_path(&steps));

        let usual = &self.users.listing.list.paging;
        let listing = read_list(self.api, target, answer, select, Some(usual)).await?;
        let key = key_in(&Vec::from_iter(&listing.records), self.users)?;
        let mut list = listing.list;
        if !key.is_empty() {
            list.select = match list.select.as_str() {
                "" => format!("$[*].{key}"),
                select if select.contains("[*]") => format!("{select}.{key}"),
                select => format!("{select}[*].{key}"),
            };
        }
        Some(MemberCall {
            yaml: list.to_yaml(target, None, &[]),
            has_own_ids: !key.is_empty() && key != self.users.key,
            doubt: listing.doubt,
        })
    }

    /// The calls that add and remove one member.
    fn documented_writes(&self, has_own_ids: bool) -> Option<(String, String)> {
        let group = self.group_path();
        let steps = self.api.operations.iter().filter_map(|operation| {
            let step = operation.path.strip_prefix(&group)?.split('/').nth(1)?;
            Some(step.trim_end_matches(".json")).filter(|step| matches_whole(MEMBER_LIST, step))
        });

        for step in IndexSet::<&str>::from_iter(steps) {
            let members = format!("{group}/{step}");
            let by_path = |method: &str| {
                let operation = self.group_write(method, &format!("{members}/{{member}}"))?;
                let takes_user =
                    !has_own_ids || operation.last_parameter.to_lowercase().contains("user");
                let needs_body = operation.body.writable().any(|(_, it)| it.is_required);
                let member = self.member_placeholder(&operation.last_parameter);
                let request = format!("{method} {}", operation.path.replace("{member}", &member));
                (takes_user && !needs_body).then(|| call_yaml(&request, &[]))
            };
            let by_body = |method: &str| self.call_with_member(self.group_write(method, &members)?);

            let add = by_body("POST")
                .or_else(|| by_path("PUT"))
                .or_else(|| by_path("POST"));
            let remove = by_path("DELETE").or_else(|| by_body("DELETE"));
            if let Some(calls) = add.zip(remove) {
                return Some(calls);
            }
        }
        None
    }

    /// The documented operation, unless its path names the group by something else than its key.
    fn group_write(&self, method: &str, path: &str) -> Option<&Operation> {
        let operation = self.api.operation(method, path)?;
        let other = self
            .groups
            .other_field(self.api, &operation.first_parameter);
        other.is_none().then_some(operation)
    }

    /// The placeholder for the field of a user that a parameter or a property names.
    fn member_placeholder(&self, name: &str) -> String {
        match self.users.other_field(self.api, name) {
            Some(field) => format!("{{member.{field}}}"),
            None => "{member}".to_owned(),
        }
    }

    /// The call, if its body names a member and requires nothing else.
    fn call_with_member(&self, operation: &Operation) -> Option<String> {
        let body = &operation.body;
        let is_member = |name: &str| {
            [MEMBER_LIST, MEMBER_KEY, "ids?"]
                .iter()
                .any(|it| matches_whole(it, name))
        };
        let (name, property) = body.writable().find(|(name, _)| is_member(name))?;
        let needs_more = body
            .writable()
            .any(|(other, it)| it.is_required && other != name);
        if needs_more || !property.properties.is_empty() {
            return None;
        }
        let is_list = property.kind == "array" && !body.is_form;
        let member = self.member_placeholder(name);
        let value = if is_list {
            format!("[{member}]")
        } else {
            member
        };
        let mut keys = body_keys(body);
        keys.push(template_key(name, &value, body.is_form));
        Some(call_yaml(
            &format!("{} {}", operation.method, operation.path),
            &keys,
        ))
    }
}

/// A list in these records whose name matches the pattern, and that holds keys of `targets`.
fn find_key_list<'a>(
    records: impl IntoIterator<Item = &'a Json>,
    pattern: &str,
    targets: &Collection,
) -> Option<KeyList> {
    let mut lists: IndexMap<&String, Vec<&Json>> = IndexMap::new();
    for (name, value) in records.into_iter().filter_map(Json::as_object).flatten() {
        if let Some(items) = value
            .as_array()
            .filter(|_| is_plain_name(name) && matches_whole(pattern, name))
        {
            lists.entry(name).or_default().extend(items);
        }
    }
    lists.into_iter().find_map(|(name, items)| {
        Some(KeyList {
            name: name.clone(),
            key: key_in(&items, targets)?,
        })
    })
}

/// Where the items have keys of `targets`: empty if they are keys themselves.
fn key_in(items: &[&Json], targets: &Collection) -> Option<String> {
    let keys: HashSet<String> = targets.keys();
    // Some members may be of another kind, or be past the records that were read.
    let holds_keys = |value_of: &dyn Fn(&Json) -> Option<String>| {
        let known = items
            .iter()
            .filter(|item| value_of(item).is_some_and(|it| keys.contains(&it)));
        2 * known.count() > items.len()
    };
    if holds_keys(&text_of) {
        return Some(String::new());
    }

    let mut fields = Vec::from_iter(scalar_fields(items.iter().copied()).into_keys());
    fields.retain(|field| matches_whole(MEMBER_KEY, field));
    fields.push(targets.key.clone());
    fields
        .into_iter()
        .find(|field| holds_keys(&|item| field_text(item, field)))
}
