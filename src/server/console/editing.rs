//! Adding, changing and deleting a resource.

use askama::Template;
use serde_json::{Map, json};

use super::form::{self, Change, Group, Published};
use super::page::{self, Frame, Outcome};
use super::resources;
use super::visit::Desk;
use crate::engine::{Write, Written};
use crate::mapping::{OnDelete, ResourceMapping};
use crate::scim::bulk::Method;
use crate::scim::patch;
use crate::scim::version::{Precondition, Tags};
use crate::scim::{Error, ErrorKind, Json};

#[derive(Template)]
#[template(path = "form.html")]
struct Form {
    frame: Frame,
    problem: Option<String>,
    version: String,
    /// Each schema's name, with its inputs.
    sections: Vec<(String, Vec<Group>)>,
    back: String,
}

#[derive(Template)]
#[template(path = "delete.html")]
struct Confirmation {
    frame: Frame,
    keeps_record: bool,
    version: String,
    back: String,
}

pub async fn add(desk: Desk) -> Outcome {
    desk.refuse_reader()?;
    let resource = desk.resource()?;
    let title = format!("Add a {}", resource.resource_type.name.to_lowercase());
    if !desk.visit.is_post {
        return show_form(&desk, &title, &Json::Null, None);
    }
    let create = async {
        // A create takes attributes by their paths too.
        let body = changes(&desk, resource, &Json::Null)
            .await?
            .into_iter()
            .collect();
        desk.write(Write::new(Method::Post, resource.type_id, "", body))
            .await
    };
    match create.await {
        Ok(Written { id, .. }) => page::done(&desk.url(resource, &id), "added"),
        Err(error) => show_form(&desk, &title, &Json::Null, Some(error)),
    }
}

pub async fn edit(desk: Desk) -> Outcome {
    desk.refuse_reader()?;
    let (resource, current) = (desk.resource()?, desk.current().await?);
    let title = format!("Edit {}", resources::name_of(resource, &current));
    if !desk.visit.is_post {
        return show_form(&desk, &title, &current, None);
    }
    let change = async {
        precondition(&desk)
            .check(Some(&version_of(&current)))
            .map_err(|error| desk.refuse("patch", error))?;
        let operation = |(path, value): Change| match value {
            Json::Null => json!({ "op": "remove", "path": path }),
            value => json!({ "op": "replace", "path": path, "value": value }),
        };
        let operations: Vec<Json> = changes(&desk, resource, &current)
            .await?
            .into_iter()
            .map(operation)
            .collect();
        if operations.is_empty() {
            return Ok("unchanged");
        }
        let write = Write::new(
            Method::Patch,
            resource.type_id,
            desk.id(),
            patch::message(operations),
        );
        desk.write(Write {
            precondition: precondition(&desk),
            ..write
        })
        .await
        .map(|_| "saved")
    };
    match change.await {
        Ok(what) => page::done(&desk.url(resource, desk.id()), what),
        Err(error) => show_form(&desk, &title, &current, Some(in_plain_words(error))),
    }
}

pub async fn delete(desk: Desk) -> Outcome {
    desk.refuse_reader()?;
    let resource = desk.resource()?;
    if desk.visit.is_post {
        let write = Write {
            precondition: precondition(&desk),
            ..Write::new(Method::Delete, resource.type_id, desk.id(), Map::new())
        };
        desk.write(write)
            .await
            .map_err(|error| desk.trouble(&in_plain_words(error)))?;
        return page::done(&desk.url(resource, ""), "deleted");
    }
    let current = desk.current().await?;
    page::render(&Confirmation {
        frame: desk.frame(
            &resource.resource_type.endpoint,
            &format!("Delete {}", resources::name_of(resource, &current)),
        ),
        keeps_record: resource.on_delete == OnDelete::Disable,
        version: version_of(&current),
        back: desk.url(resource, desk.id()),
    })
}

fn version_of(resource: &Json) -> String {
    form::text(&resource["meta"]["version"])
}

fn precondition(desk: &Desk) -> Precondition {
    Precondition {
        if_match: Some(Tags::new(desk.get("version"))),
        if_none_match: None,
    }
}

fn in_plain_words(error: Error) -> Error {
    match error.kind {
        ErrorKind::PreconditionFailed => error
            .kind
            .with_detail("Someone else changed this in the meantime, so nothing was done. Look at it again first."),
        _ => error,
    }
}

fn editable(desk: &Desk, resource: &ResourceMapping) -> Vec<Published> {
    form::published(desk.engine.mapping(), resource)
        .into_iter()
        .filter(Published::is_editable)
        .collect()
}

/// A reference that names nobody is an error here, although a client's is dropped.
async fn changes(
    desk: &Desk,
    resource: &ResourceMapping,
    current: &Json,
) -> Result<Vec<Change>, Error> {
    let mut all = Vec::new();
    for published in editable(desk, resource) {
        for (path, mut value) in published.changes(current, &desk.visit.parameters) {
            if let Some(name) = value
                .as_str()
                .filter(|_| published.attribute.is_reference())
            {
                let id = resources::identify(desk, resource, &path, name.trim()).await?;
                let unknown = || {
                    ErrorKind::InvalidValue.with_detail(format!(
                        "Nobody has the id or name that `{}` gives.",
                        published.attribute.name
                    ))
                };
                value = json!({ "value": id.ok_or_else(unknown)? });
            }
            if value.is_null()
                && resource
                    .active_attribute
                    .is_some_and(|switch| resource.attributes()[switch].name == path)
            {
                return Err(
                    ErrorKind::InvalidValue.with_detail(format!("`{path}` must be true or false."))
                );
            }
            all.push((path, value));
        }
    }
    Ok(all)
}

/// After an error, with what was typed; unless the resource has changed, and then as it now is.
fn show_form(desk: &Desk, title: &str, current: &Json, error: Option<Error>) -> Outcome {
    let resource = desk.resource()?;
    let typed = error
        .as_ref()
        .filter(|error| error.kind != ErrorKind::PreconditionFailed)
        .map(|_| &desk.visit.parameters);
    let mut sections: Vec<(String, Vec<Group>)> = Vec::new();
    for group in editable(desk, resource)
        .iter()
        .map(|published| published.group(current, typed))
    {
        match sections
            .last_mut()
            .filter(|(name, _)| *name == group.section)
        {
            Some((_, groups)) => groups.push(group),
            None => sections.push((group.section.clone(), vec![group])),
        }
    }
    sections
        .iter_mut()
        .for_each(|(_, groups)| groups.sort_by_key(|group| group.legend.is_some()));
    let (frame, status) = (
        desk.frame(&resource.resource_type.endpoint, title),
        error.as_ref().map_or(200, |it| it.kind.status()),
    );
    let (problem, version, back) = (
        error.map(|error| error.detail),
        version_of(current),
        desk.url(resource, desk.id()),
    );
    page::render_as(
        status,
        &Form {
            frame,
            problem,
            version,
            sections,
            back,
        },
    )
}
