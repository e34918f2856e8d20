//! The pages that add, edit and delete a resource.
//!
//! Each form carries the version of the resource that it showed, so that it cannot overwrite
//! someone else's change.

use askama::Template;
use serde_json::{Map, json};

use super::form::{self, Change, InputGroup, InputKind, PublishedAttribute, display_text};
use super::lookup;
use super::page::{self, Layout, Notice, PageResult};
use super::request::TenantRequest;
use crate::engine::{Write, Written};
use crate::mapping::{OnDelete, ResourceMapping};
use crate::scim::bulk::Method;
use crate::scim::version::{EntityTags, Precondition};
use crate::scim::{Error, ErrorKind, Json, patch};

#[derive(Template)]
#[template(path = "form.html")]
struct FormPage {
    layout: Layout,
    problem: Option<String>,
    version: String,
    sections: Vec<Section>,
    back_url: String,
}

/// The inputs of one schema.
struct Section {
    name: String,
    groups: Vec<InputGroup>,
}

#[derive(Template)]
#[template(path = "delete.html")]
struct DeletePage {
    layout: Layout,
    keeps_record: bool,
    version: String,
    back_url: String,
}

pub async fn add(request: TenantRequest) -> PageResult {
    request.require_write_access()?;
    let resource = request.resource()?;
    let title = format!("Add a {}", resource.resource_type.name.to_lowercase());
    if !request.is_post() {
        return show_form(&request, &title, &Json::Null, None);
    }

    match create(&request, resource).await {
        Ok(written) => {
            let url = request.resource_url(resource, &written.id);
            page::redirect_with_notice(&url, Notice::Added)
        }
        Err(error) => show_form(&request, &title, &Json::Null, Some(error)),
    }
}

async fn create(request: &TenantRequest, resource: &ResourceMapping) -> Result<Written, Error> {
    // The body of a POST may name attributes by their paths, as a PATCH does.
    let body = submitted_changes(request, resource, &Json::Null)
        .await?
        .into_iter()
        .map(|change| (change.path, change.value))
        .collect();
    let write = Write::new(Method::Post, resource.type_id, "", body);
    request.write(write).await
}

pub async fn edit(request: TenantRequest) -> PageResult {
    request.require_write_access()?;
    let resource = request.resource()?;
    let current = request.read_current().await?;
    let title = format!("Edit {}", lookup::display_name(resource, &current));
    if !request.is_post() {
        return show_form(&request, &title, &current, None);
    }

    match update(&request, resource, &current).await {
        Ok(notice) => {
            let url = request.resource_url(resource, request.id());
            page::redirect_with_notice(&url, notice)
        }
        Err(error) => show_form(&request, &title, &current, Some(reword_conflict(error))),
    }
}

async fn update(
    request: &TenantRequest,
    resource: &ResourceMapping,
    current: &Json,
) -> Result<Notice, Error> {
    // The changes are found by comparing with `current`, so it must be what the form showed.
    let precondition = precondition(request);
    if let Err(error) = precondition.check(Some(&version_of(current))) {
        request.record_refusal("patch", &error);
        return Err(error);
    }

    let changes = submitted_changes(request, resource, current).await?;
    if changes.is_empty() {
        return Ok(Notice::Unchanged);
    }
    let body = patch::message(changes.into_iter().map(patch_operation).collect());
    let write = Write {
        precondition,
        ..Write::new(Method::Patch, resource.type_id, request.id(), body)
    };
    request.write(write).await?;
    Ok(Notice::Saved)
}

fn patch_operation(Change { path, value }: Change) -> Json {
    match value {
        Json::Null => json!({ "op": "remove", "path": path }),
        value => json!({ "op": "replace", "path": path, "value": value }),
    }
}

pub async fn confirm_delete(request: TenantRequest) -> PageResult {
    request.require_write_access()?;
    let resource = request.resource()?;
    let current = request.read_current().await?;

    let title = format!("Delete {}", lookup::display_name(resource, &current));
    page::render(&DeletePage {
        layout: request.layout(&resource.resource_type.endpoint, &title),
        keeps_record: resource.on_delete == OnDelete::Disable,
        version: version_of(&current),
        back_url: request.resource_url(resource, request.id()),
    })
}

pub async fn delete(request: TenantRequest) -> PageResult {
    request.require_write_access()?;
    let resource = request.resource()?;

    let write = Write {
        precondition: precondition(&request),
        ..Write::new(Method::Delete, resource.type_id, request.id(), Map::new())
    };
    if let Err(error) = request.write(write).await {
        return Err(request.error_page(&reword_conflict(error)));
    }
    page::redirect_with_notice(&request.resource_url(resource, ""), Notice::Deleted)
}

fn version_of(item: &Json) -> String {
    display_text(&item["meta"]["version"])
}

fn precondition(request: &TenantRequest) -> Precondition {
    Precondition {
        if_match: Some(EntityTags::new(request.parameter("version"))),
        if_none_match: None,
    }
}

/// Explains a version conflict to a person, who never saw a version.
fn reword_conflict(error: Error) -> Error {
    if error.kind != ErrorKind::PreconditionFailed {
        return error;
    }
    error.kind.with_detail(
        "Someone else changed this in the meantime, so nothing was done. Look at it again first.",
    )
}

fn editable_attributes(
    request: &TenantRequest,
    resource: &ResourceMapping,
) -> Vec<PublishedAttribute> {
    let mut attributes = form::published_attributes(request.engine.mapping(), resource);
    attributes.retain(PublishedAttribute::is_editable);
    attributes
}

/// How the submitted form differs from `current`, with references resolved to ids.
async fn submitted_changes(
    request: &TenantRequest,
    resource: &ResourceMapping,
    current: &Json,
) -> Result<Vec<Change>, Error> {
    let active_attribute = resource
        .verifiable_active
        .map(|index| &resource.attributes()[index].name);

    let mut changes = Vec::new();
    for published in editable_attributes(request, resource) {
        for Change { path, mut value } in published.changes(current, request.parameters()) {
            if published.attribute.is_reference()
                && let Some(name) = value.as_str()
            {
                // A client's unknown reference is dropped, but a person can correct theirs.
                let id = lookup::resolve_reference(request, resource, &path, name.trim()).await?;
                let id = id.ok_or_else(|| unknown_reference(&published.attribute.name))?;
                value = json!({ "value": id });
            }
            if value.is_null() && active_attribute == Some(&path) {
                let detail = format!("`{path}` must be true or false.");
                return Err(ErrorKind::InvalidValue.with_detail(detail));
            }
            changes.push(Change { path, value });
        }
    }
    Ok(changes)
}

fn unknown_reference(attribute: &str) -> Error {
    let detail = format!("Nobody has the id or name that `{attribute}` gives.");
    ErrorKind::InvalidValue.with_detail(detail)
}

/// `current` is null for a resource that is being added.
fn show_form(
    request: &TenantRequest,
    title: &str,
    current: &Json,
    error: Option<Error>,
) -> PageResult {
    let resource = request.resource()?;

    // After an error the form keeps what was typed. After a conflict it shows the other change.
    let submitted = match &error {
        Some(error) if error.kind != ErrorKind::PreconditionFailed => Some(request.parameters()),
        _ => None,
    };
    let mut sections = Vec::new();
    let attributes = editable_attributes(request, resource);
    for of_schema in attributes.chunk_by(|a, b| a.schema_name == b.schema_name) {
        let mut groups: Vec<_> = of_schema
            .iter()
            .map(|published| published.inputs(current, submitted))
            .collect();
        // Single inputs first, since the others take a whole line each.
        groups.sort_by_key(|group| group.legend.is_some());
        let name = of_schema[0].schema_name.clone();
        sections.push(Section { name, groups });
    }

    let status = error.as_ref().map_or(200, |error| error.kind.status());
    let page = FormPage {
        layout: request.layout(&resource.resource_type.endpoint, title),
        problem: error.map(|error| error.detail),
        version: version_of(current),
        sections,
        back_url: request.resource_url(resource, request.id()),
    };
    page::render_with_status(status, &page)
}
