//! Drafts the resource type `User`.

use super::api::Api;
use super::collection::Collection;
use super::list::call_yaml;
use super::openapi::Operation;
use super::records::{Fields, text_of};
use super::section::Section;
use super::writes::{PLAIN_PASSWORD, Writes, body_keys, template_key};
use super::{active, identity};
use crate::onboarding::scaffold::vocabulary::{self, EMAIL, MANAGER, PASSWORD, USER_NAME};
use crate::onboarding::scaffold::{Ask, Line, Remarks, rule};
use crate::text::yaml_scalar;

/// For a user who comes without a password, where the API demands one.
const PASSWORD_OR_RANDOM: &str = "write: 'Coalesce([password], RandomString(32, 2, 2, 2, 2))'";

/// Returns the section, and the writes that it has.
pub async fn draft(
    api: &Api<'_>,
    users: &Collection,
    ask: Ask,
    remarks: &mut Remarks,
) -> Result<(Section, Writes), String> {
    let fields = users.fields();
    let Some(login) = identity::user_name(&fields, &users.key) else {
        let names = Vec::from_iter(fields.keys().map(String::as_str)).join(", ");
        return Err(format!(
            "no field is a unique name for a user among [{names}]"
        ));
    };
    let mut writes = Writes::draft(api, users, login, ask);
    let mut actions = api.operations_below(&users.item_path(api));
    actions.retain(|(_, operation)| users.is_key_of(api, operation));

    let candidates = active::candidates(&fields);
    let mut reserved = vec![users.key.as_str(), login];
    reserved.extend(candidates.iter().map(|candidate| candidate.field.as_str()));
    let assignments = assign(users, &fields, &reserved);

    let mut rules = Vec::new();
    let mut mapped = vec![login];
    let mut written = vec![login];
    let is_fixed = writes.refuses_update(login) && login != users.key;
    let options = if is_fixed { "apply: create" } else { "" };
    rules.push(Line::guess(
        rule(USER_NAME, login, options),
        "by its name, and it is unique",
    ));
    let new_login = writes.login_on_create(login).map(str::to_owned);
    if let Some(field) = &new_login {
        let name = yaml_scalar(field);
        let text = format!("- {{ backend: {name}, write: '[userName]', apply: create }}");
        rules.push(Line::guess(text, "a new record has its login here"));
        written.push(field);
        mapped.push(field);
    }
    for &(attribute, field) in assignments.iter().filter(|(it, _)| *it != PASSWORD) {
        let is_read_only = writes.refuses_create(field) && writes.refuses_update(field);
        rules.extend(attribute_rule(attribute, field, &writes, is_read_only));
        mapped.push(field);
        written.extend((!is_read_only).then_some(field));
    }

    let active = active::draft(&actions, &writes, &candidates, ask, remarks);
    let mut set = active.set;
    mapped.extend(active.field.as_deref());
    written.extend(active.field.as_deref().filter(|_| set.is_empty()));
    rules.extend(active.rules);

    let password = writes
        .password()
        .map(|(field, is_required)| (field.to_owned(), is_required));
    if let Some((field, is_required)) = &password {
        let mut options = Vec::from_iter(is_required.then_some(PASSWORD_OR_RANDOM));
        match password_call(&actions).filter(|_| !writes.updates(field) && !is_required) {
            Some(call) => set.push(Line::new(format!("  {}: {call}", yaml_scalar(field)))),
            None if writes.refuses_update(field) => options.push("apply: create"),
            None => {}
        }
        rules.push(Line::new(rule(PASSWORD, field, &options.join(", "))));
        written.push(field);
    } else {
        let example = rule(PASSWORD, "password", "");
        rules.push(Line::new(format!(
            "# {example}   # To sync passwords, if the API takes them so."
        )));
    }
    rules.extend(writes.complete_create(&written, &users.key));

    let mut calls = users.read_calls(api, login, &mapped, remarks).await;
    calls.extend(writes.lines("users", remarks));
    if !set.is_empty() {
        calls.push(Line::new("set:"));
        calls.extend(set);
    }
    let is_unmapped = |field: &&String| **field != users.key && !mapped.contains(&field.as_str());
    let section = Section {
        name: "User",
        calls,
        id: users.id_line(),
        rules,
        unmapped: fields.keys().filter(is_unmapped).cloned().collect(),
    };
    Ok((section, writes))
}

/// Pairs attributes other than `userName` with fields of a suitable name and type.
fn assign<'a>(
    users: &Collection,
    fields: &'a Fields<'_>,
    reserved: &[&str],
) -> Vec<(&'static str, &'a str)> {
    let names = Vec::from_iter(fields.keys().map(String::as_str));
    let keys = users.keys();
    let assignments = vocabulary::assign_by_name(&names, |attribute, index| {
        let mut values = fields[index].iter().filter(|value| !value.is_null());
        let has_right_values = match attribute {
            USER_NAME => false,
            // It may hold a name where the gateway would write a key.
            MANAGER => values
                .filter_map(|it| text_of(it))
                .all(|it| keys.contains(&it) || !users.listing.is_whole),
            _ => values.all(|value| value.is_string()),
        };
        has_right_values
            && !reserved.contains(&names[index])
            && !is_of_other_record(names[index], fields)
    });
    let named = assignments.into_iter();
    named
        .map(|(attribute, index)| (attribute, names[index]))
        .collect()
}

/// An object with an id of its own, such as `team` with `team.id`, is another record. Writing
/// `team.name` could rename that.
fn is_of_other_record(field: &str, fields: &Fields<'_>) -> bool {
    let parent = field.rsplit_once('.').map(|(parent, _)| parent);
    parent.is_some_and(|parent| fields.contains_key(&format!("{parent}.id")))
}

fn attribute_rule(
    attribute: &str,
    field: &str,
    writes: &Writes,
    is_read_only: bool,
) -> Option<Line> {
    let mut options = match attribute {
        MANAGER if is_read_only => return None,
        MANAGER => vec!["refers_to: User"],
        EMAIL => vec!["primary: true"],
        _ => Vec::new(),
    };
    if is_read_only {
        let read = yaml_scalar(&format!("[{field}]"));
        let text = format!("- {{ scim: {}, read: {read} }}", yaml_scalar(attribute));
        return Some(Line::guess(
            text,
            "by its name; no documented call writes it",
        ));
    }
    if writes.refuses_update(field) {
        options.push("apply: create");
    }
    Some(Line::guess(
        rule(attribute, field, &options.join(", ")),
        "by its name",
    ))
}

/// A documented call such as `PUT /users/{id}/password`, whose body needs nothing else.
fn password_call(actions: &[(&str, &Operation)]) -> Option<String> {
    for (name, operation) in actions {
        let body = &operation.body;
        let is_password = |name: &str| vocabulary::matches_whole(PLAIN_PASSWORD, name);
        let needs_more = body
            .writable()
            .any(|(name, it)| it.is_required && !is_password(name));
        let field = body.writable().find(|(name, _)| is_password(name));
        if let Some((field, _)) = field.filter(|_| name.contains("password") && !needs_more) {
            let mut keys = body_keys(body);
            keys.push(template_key(field, "{value}", body.is_form));
            return Some(call_yaml(
                &format!("{} {}", operation.method, operation.path),
                &keys,
            ));
        }
    }
    None
}
