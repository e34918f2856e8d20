//! Finds the mistakes in an `http` section that show only when its calls and fields are taken
//! together.

use super::file::{Clear, HttpSource};
use super::{Api, ApiField, Call, FieldLocation};
use crate::record::document::{Path, Template};
use crate::record::{ByField, FieldId, FieldLayout, Layout};

pub(super) fn problems(
    source: &HttpSource,
    api: &Api,
    fields: &ByField<FieldLayout>,
) -> Vec<String> {
    let mut problems = Vec::new();

    if !reads_whole_records(api) {
        let message =
            "records cannot be read whole; give `path`, `get` or a `list` that is not `partial`";
        problems.push(message.to_owned());
    }

    let sends_only_changes = api
        .update
        .iter()
        .any(|call| call.uses("record") && !call.sends_whole);
    if api.clear == Clear::Omit && sends_only_changes {
        problems.push("`clear: omit` clears nothing unless `update` has `send: whole`".to_owned());
    }

    for (id, layout) in fields.iter_enumerated() {
        problems.extend(field_problems(source, api, id, layout));
    }
    problems
}

fn reads_whole_records(api: &Api) -> bool {
    let finds = api.fields.iter().filter_map(|field| field.find.as_ref());
    let is_partial = api.list.iter().chain(finds).any(|call| call.partial);
    api.get.is_some() || (api.list.is_some() && !is_partial)
}

fn field_problems(
    source: &HttpSource,
    api: &Api,
    id: FieldId,
    layout: &FieldLayout,
) -> Vec<String> {
    let field = &api.fields[id];
    let name = &layout.name;
    let paths = written_paths(field);
    let has_set_call = !field.set.is_empty();
    let mut problems = Vec::new();

    if layout.is_written && !paths.iter().all(|path| path.is_writable()) {
        problems.push(format!(
            "`{name}` leads to no one place, so it cannot be written; read it with `read`"
        ));
    }

    let is_single_value = matches!(field.location, FieldLocation::Value(_));
    if has_set_call && (id == Layout::KEY || !is_single_value) {
        problems.push(format!(
            "`set` is for single values other than the key, and `{name}` is none"
        ));
    }

    if layout.is_written && !has_set_call && comes_from_details(source, name) {
        problems.push(format!(
            "`{name}` comes from `details`, so give it a call under `set`, or only `read` it"
        ));
    }

    let update_bodies = api.update.iter().flat_map(|call| &call.body);
    let is_in_update_body = update_bodies
        .flat_map(Template::names)
        .any(|placeholder| placeholder == name);
    if layout.write_only && is_in_update_body {
        problems.push(format!(
            "every update would send an empty `{{{name}}}`; give it a call under `set`"
        ));
    }

    let is_on_members = matches!(field.location, FieldLocation::Members(_));
    let belongs_in_body = layout.is_written && !has_set_call && !paths.is_empty() && !is_on_members;
    if belongs_in_body && id != Layout::KEY && omits(&api.create, name) && omits(&api.update, name)
    {
        problems.push(format!(
            "no call sends `{name}`; use `{{record}}` or `{{{name}}}` in `create` and `update`"
        ));
    }
    problems
}

/// The paths in a record's document that writing the field goes through.
fn written_paths(field: &ApiField) -> Vec<&Path> {
    match &field.location {
        FieldLocation::Value(path) if field.set.is_empty() => vec![path],
        FieldLocation::Rows(items, columns) => columns.iter().chain([items]).collect(),
        FieldLocation::Keys(list) | FieldLocation::Members(list) => vec![&list.items, &list.value],
        FieldLocation::Value(_) | FieldLocation::Calls(_) | FieldLocation::Derived => Vec::new(),
    }
}

fn comes_from_details(source: &HttpSource, name: &str) -> bool {
    let mut steps = name.trim_start_matches("$.").split(['.', '/', '[']);
    let first_step = steps.next().unwrap_or_default();
    source
        .details
        .keys()
        .any(|detail| detail.value == first_step)
}

/// Whether the API has these calls, and none of them sends the field.
fn omits(calls: &[Call], name: &str) -> bool {
    let is_sent = calls
        .iter()
        .any(|call| call.uses("record") || call.uses(name));
    !calls.is_empty() && !is_sent
}
