//! The page that lists and searches the resources of one type.

use askama::Template;

use super::form::{self, PublishedAttribute, display_text};
use super::lookup::{self, Matches};
use super::page::{self, Layout, Link, PAGE_SIZE, PageResult, Pager};
use super::request::TenantRequest;
use crate::mapping::{Mapping, ResourceMapping};
use crate::scim::search::Search;
use crate::scim::{Error, ErrorKind, Json};

/// The columns between the name and the id.
const MAX_EXTRA_COLUMNS: usize = 3;

#[derive(Template)]
#[template(path = "list.html")]
struct ListPage<'a> {
    layout: Layout,
    /// Such as "user".
    noun: String,
    add_url: String,
    allows_create: bool,
    search: &'a str,
    problem: Option<String>,
    columns: Vec<&'a str>,
    rows: Vec<Row>,
    pager: Pager,
}

struct Row {
    name: Link,
    cells: Vec<String>,
    is_active: Option<bool>,
}

pub async fn show(request: TenantRequest) -> PageResult {
    let resource = request.resource()?;
    let search_text = request.parameter("search").trim();
    let search = Search {
        filter: lookup::search_filter(resource, search_text),
        offset: Some(Pager::offset(request.parameters(), PAGE_SIZE)),
        count: Some(PAGE_SIZE),
        ..Search::default()
    };
    let (matches, error) = match lookup::find(&request, resource, search).await {
        Ok(matches) => (matches, None),
        Err(error) => (Matches::default(), Some(error)),
    };

    let names = lookup::name_attributes(resource);
    let name_column = names.first().map(|attribute| attribute.name.as_str());
    let extra = extra_columns(
        request.engine.mapping(),
        resource,
        name_column,
        &matches.items,
    );

    let mut columns = vec![name_column.unwrap_or("name")];
    columns.extend(extra.iter().map(|column| column.attribute.name.as_str()));
    columns.push("id");
    let rows = matches
        .items
        .iter()
        .map(|item| row(&request, resource, &extra, item));

    let status = error.as_ref().map_or(200, |error| error.kind.status());
    let endpoint = &resource.resource_type.endpoint;
    let page = ListPage {
        layout: request.layout(endpoint, endpoint),
        noun: resource.resource_type.name.to_lowercase(),
        add_url: format!("{}/add/{endpoint}", request.tenant_url()),
        allows_create: request.engine.mapping().layouts[resource.type_id]
            .source
            .allows_create(),
        search: search_text,
        problem: error.map(describe_error),
        columns,
        rows: rows.collect(),
        pager: Pager::new(request.parameters(), PAGE_SIZE, matches.total),
    };
    page::render_with_status(status, &page)
}

/// Chooses text attributes to show: labels first, and then those that have a value on this page.
fn extra_columns(
    mapping: &Mapping,
    resource: &ResourceMapping,
    name_column: Option<&str>,
    items: &[Json],
) -> Vec<PublishedAttribute> {
    let mut columns = form::published_attributes(mapping, resource);
    columns.retain(|PublishedAttribute { attribute, .. }| {
        lookup::is_plain_text(attribute) && name_column != Some(attribute.name.as_str())
    });
    columns.sort_by_key(|column| {
        let is_empty = items.iter().all(|item| column.value(item).is_null());
        (!column.attribute.is_display_name, is_empty)
    });
    columns.truncate(MAX_EXTRA_COLUMNS);
    columns
}

fn row(
    request: &TenantRequest,
    resource: &ResourceMapping,
    extra_columns: &[PublishedAttribute],
    item: &Json,
) -> Row {
    let values = extra_columns.iter().map(|column| column.value(item));
    Row {
        name: lookup::item_link(request, resource, item),
        cells: values.chain([&item["id"]]).map(display_text).collect(),
        is_active: lookup::is_active(resource, item),
    }
}

fn describe_error(error: Error) -> String {
    if error.kind == ErrorKind::TooMany {
        return "There are too many to look through. Search by a filter such as userName eq \"…\"."
            .to_owned();
    }
    error.detail
}
