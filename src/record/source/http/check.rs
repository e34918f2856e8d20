//! Finds the mistakes in an `http` section that show only when its calls and fields are taken
//! together.

use super::file::HttpSource;
use super::{Api, ApiField, FieldLocation};
use crate::record::document::{Part, Path, Template};
use crate::record::{ByField, Clear, FieldId, FieldLayout, Layout};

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

    if api.clear == Clear::DropItem {
        problems.push("`clear: drop_item` belongs on a rule".to_owned());
    }
    if api.clear == Clear::Omit && sends_only_changes(api) {
        problems.push("`clear: omit` clears nothing unless `update` has `send: whole`".to_owned());
    }

    for (id, layout) in fields.iter_enumerated() {
        problems.extend(field_problems(source, api, id, layout));
    }
    problems
}

fn sends_only_changes(api: &Api) -> bool {
    let mut calls = api.update.iter();
    calls.any(|call| call.uses("record") && !call.sends_whole)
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

    let is_in_record = matches!(
        field.location,
        FieldLocation::Value(_) | FieldLocation::Rows(..) | FieldLocation::Keys(_)
    );
    if has_set_call && !is_in_record {
        problems.push(format!(
            "`{name}` is under `links`, so it cannot be under `set` too"
        ));
    }
    if !is_in_record
        && api
            .placeholders
            .iter()
            .any(|(placeholder, _)| placeholder == name)
    {
        problems.push(format!(
            "`{{{name}}}` would always be empty, since the record does not hold it"
        ));
    }
    problems.extend(clear_problem(api, field, name));
    problems.extend(nested_list_problem(source, api, layout));

    if layout.is_written && !has_set_call && source.is_in_details(name) {
        problems.push(format!(
            "`{name}` comes from `details`, so give it a call under `set`, or only `read` it"
        ));
    }

    let update_bodies = api.update.iter().flat_map(|call| &call.body);
    let is_in_update_body = update_bodies
        .flat_map(Template::names)
        .any(|placeholder| placeholder == name);
    if layout.write_only && is_in_update_body && field.clear != Some(Clear::Omit) {
        problems.push(format!(
            "every update would send an empty `{{{name}}}`; give it a call under `set`, or its rule `clear: omit`"
        ));
    }

    let is_on_members = matches!(field.location, FieldLocation::Members(_));
    let belongs_in_body = layout.is_written && !has_set_call && !paths.is_empty() && !is_on_members;
    let has_both_calls = !api.create.is_empty() && !api.update.is_empty();
    let is_sent = field.is_in_create || field.is_in_update;
    if belongs_in_body && id != Layout::KEY && has_both_calls && !is_sent {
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

/// In XML, a list's placeholder brings its own elements, which `<a>{a}</a>` would nest.
fn nested_list_problem(source: &HttpSource, api: &Api, layout: &FieldLayout) -> Option<String> {
    let name = &layout.name;
    if !source.format.is_xml() || !layout.shape.is_list() {
        return None;
    }
    let tag = format!("<{}>", name.rsplit('/').next()?);
    let is_nested = |parts: &[Part]| match parts {
        [Part::Text(before), Part::Placeholder { name: inner, .. }] => {
            inner == name && before.trim_end().ends_with(&tag)
        }
        _ => false,
    };

    let mut bodies = api
        .create
        .iter()
        .chain(&api.update)
        .flat_map(|call| &call.body);
    bodies
        .any(|body| body.parts().windows(2).any(is_nested))
        .then(|| {
            format!("`{{{name}}}` gives the `{tag}` elements themselves; take it out of `{tag}`")
        })
}

fn clear_problem(api: &Api, field: &ApiField, name: &str) -> Option<String> {
    let has_item = matches!(&field.location, FieldLocation::Value(path) if path.item().is_some());
    let drops_column = field.column_clears.contains(&Some(Clear::DropItem));
    if drops_column || (field.clear == Some(Clear::DropItem) && !has_item) {
        return Some(format!(
            "`clear: drop_item` is for a single value in a list's item, and `{name}` is none"
        ));
    }

    let is_top_level = !name.trim_start_matches("$.").contains(['.', '/', '[']);
    let is_in_changes = sends_only_changes(api) && is_top_level && field.set.is_empty();
    (field.clear == Some(Clear::Omit) && is_in_changes && !field.write_only)
        .then(|| format!("`clear: omit` does not clear `{name}` unless `update` has `send: whole`"))
}
