//! Lists of resources, and one resource beside its record.

use askama::Template;

use super::form::{self, Published};
use super::members::{self, Membership};
use super::page::{self, Frame, Link, Outcome, PAGE_SIZE, Pager};
use super::visit::{Desk, tenant_url};
use crate::engine::Read;
use crate::mapping::ResourceMapping;
use crate::scim::filter::{Literal, Op, Operator, Syntax, parser};
use crate::scim::projection::Selection;
use crate::scim::schema::{Datatype, Uniqueness};
use crate::scim::search::Search;
use crate::scim::{Attribute, Common, Error, ErrorKind, Json};

const COLUMNS: usize = 4;

#[derive(Template)]
#[template(path = "list.html")]
struct List<'a> {
    frame: Frame,
    noun: String,
    add: String,
    search: &'a str,
    problem: Option<String>,
    columns: Vec<String>,
    rows: Vec<Row>,
    pager: Pager,
}

struct Row {
    name: Link,
    cells: Vec<String>,
    is_on: Option<bool>,
}

#[derive(Template)]
#[template(path = "detail.html")]
struct Detail {
    frame: Frame,
    url: String,
    history: String,
    is_on: Option<bool>,
    attributes: Vec<(String, Vec<Link>)>,
    record: Vec<(String, Vec<String>)>,
    memberships: Vec<Membership>,
    json: String,
}

/// The attributes that people know a resource by, the unique ones first.
fn names(resource: &ResourceMapping) -> Vec<&Attribute> {
    let own =
        || resource.attributes()[Common::COUNT..resource.resource_type.core().range.end].iter();
    let unique = own().filter(|it| it.uniqueness != Uniqueness::None);
    let others =
        own().filter(|it| it.uniqueness == Uniqueness::None && (it.is_label || it.required));
    unique
        .chain(others)
        .filter(|it| it.datatype == Datatype::String && !it.multi_valued && !it.is_secret())
        .collect()
}

pub fn name_of(resource: &ResourceMapping, json: &Json) -> String {
    names(resource)
        .iter()
        .find_map(|it| json[&it.name].as_str())
        .or(json["id"].as_str())
        .unwrap_or_default()
        .to_owned()
}

fn is_on(resource: &ResourceMapping, json: &Json) -> Option<bool> {
    json[&resource.attributes()[resource.active_attribute?].name].as_bool()
}

fn compare(attribute: &str, op: Op, text: &str) -> Syntax {
    Syntax::Compare(
        attribute.to_owned(),
        Operator::Is(op),
        Literal::Quoted(text.to_owned()),
    )
}

/// A SCIM filter as it stands, and any other text as part of a name.
pub fn filter_for(resource: &ResourceMapping, text: &str) -> Option<Syntax> {
    let by_name = || {
        Syntax::Or(
            names(resource)
                .iter()
                .map(|it| compare(&it.name, Op::Contains, text))
                .chain([compare("id", Op::Equal, text)])
                .collect(),
        )
    };
    (!text.is_empty()).then(|| parser::filter(text).unwrap_or_else(|_| by_name()))
}

/// The matches on one page, and how many there are in all. No members are loaded.
pub async fn find(
    desk: &Desk,
    resource: &ResourceMapping,
    search: Search,
) -> Result<(Vec<Json>, usize), Error> {
    let excluded = resource
        .memberships()
        .map(|index| resource.resource_type.name_of(index, None))
        .collect();
    let search = Search {
        selection: Selection {
            attributes: Vec::new(),
            excluded,
        },
        ..search
    };
    let mut list = desk
        .read(&Read::Many {
            type_id: Some(resource.type_id),
            search,
        })
        .await?;
    let total = list["totalResults"].as_u64().unwrap_or_default() as usize;
    Ok((
        list["Resources"]
            .as_array_mut()
            .map(std::mem::take)
            .unwrap_or_default(),
        total,
    ))
}

/// The resource types that an attribute can refer to.
pub fn targets<'a>(
    desk: &'a Desk,
    resource: &ResourceMapping,
    path: &str,
) -> Vec<&'a ResourceMapping> {
    let mapping = desk.engine.mapping();
    let fields = resource
        .resource_type
        .position(path)
        .map_or(&[][..], |index| resource.link_fields(index));
    let kinds = fields
        .iter()
        .flat_map(|field| mapping.layouts[resource.type_id].fields[*field].linked_types());
    kinds.map(|kind| &mapping.resources[*kind]).collect()
}

/// The id of what a reference's input names, by its id or its unique name.
pub async fn identify(
    desk: &Desk,
    resource: &ResourceMapping,
    path: &str,
    text: &str,
) -> Result<Option<String>, Error> {
    let targets = targets(desk, resource, path);
    for target in &targets {
        for attribute in ["id"]
            .into_iter()
            .chain(names(target).first().map(|it| it.name.as_str()))
        {
            let search = Search {
                filter: Some(compare(attribute, Op::Equal, text)),
                ..Search::default()
            };
            if let [only] = find(desk, target, search).await?.0.as_slice() {
                return Ok(Some(form::text(&only["id"])));
            }
        }
    }
    // The reference is only kept, and so may lead anywhere.
    Ok(targets.is_empty().then(|| text.to_owned()))
}

/// To the resource that a reference's `$ref` names.
pub fn link_to(desk: &Desk, element: &Json) -> Link {
    let (id, endpoint) = (
        form::text(&element["value"]),
        element["$ref"]
            .as_str()
            .and_then(|url| url.rsplit('/').nth(1)),
    );
    let target = endpoint.and_then(|endpoint| desk.engine.mapping().at_endpoint(endpoint));
    let name = element["display"]
        .as_str()
        .or(element["displayName"].as_str())
        .unwrap_or(&id);
    Link::new(
        name,
        target
            .map(|target| desk.url(target, &id))
            .unwrap_or_default(),
    )
}

pub async fn list(desk: Desk) -> Outcome {
    let (resource, parameters, text) = (
        desk.resource()?,
        &desk.visit.parameters,
        desk.get("search").trim(),
    );
    let (offset, filter) = (
        Some(Pager::offset(parameters, PAGE_SIZE)),
        filter_for(resource, text),
    );
    let found = find(
        &desk,
        resource,
        Search {
            filter,
            offset,
            count: Some(PAGE_SIZE),
            ..Search::default()
        },
    )
    .await;
    let problem = found.as_ref().err().map(|error| match error.kind {
        ErrorKind::TooMany => {
            "There are too many to look through. Search by a filter such as userName eq \"…\"."
                .to_owned()
        }
        _ => error.detail.clone(),
    });
    let status = found
        .as_ref()
        .map_or_else(|error| error.kind.status(), |_| 200);
    let (items, total) = found.unwrap_or_default();
    let (names, mut columns) = (
        names(resource),
        form::published(desk.engine.mapping(), resource),
    );
    columns.retain(|it| {
        it.attribute.datatype == Datatype::String
            && !it.attribute.multi_valued
            && !it.attribute.is_secret()
    });
    columns.retain(|it| {
        names
            .first()
            .is_none_or(|first| first.name != it.attribute.name)
    });
    columns.sort_by_key(|it| {
        (
            !it.attribute.is_label,
            items.iter().all(|item| it.value(item).is_null()),
        )
    });
    columns.truncate(COLUMNS - 1);
    let row = |item: &Json| Row {
        name: Link::new(
            &name_of(resource, item),
            desk.url(resource, &form::text(&item["id"])),
        ),
        cells: columns
            .iter()
            .map(|it| form::text(it.value(item)))
            .chain([form::text(&item["id"])])
            .collect(),
        is_on: is_on(resource, item),
    };
    let (endpoint, first) = (
        &resource.resource_type.endpoint,
        names.first().map_or("name", |it| &it.name),
    );
    page::render_as(
        status,
        &List {
            frame: desk.frame(endpoint, endpoint),
            noun: resource.resource_type.name.to_lowercase(),
            add: format!("{}/add/{endpoint}", tenant_url(desk.engine.tenant())),
            search: text,
            problem,
            rows: items.iter().map(row).collect(),
            columns: [first]
                .into_iter()
                .chain(columns.iter().map(|it| it.attribute.name.as_str()))
                .chain(["id"])
                .map(str::to_owned)
                .collect(),
            pager: Pager::new(parameters, PAGE_SIZE, total),
        },
    )
}

pub async fn detail(desk: Desk) -> Outcome {
    let (resource, mut json) = (desk.resource()?, desk.current().await?);
    let record = desk
        .engine
        .record_of(&desk.caller(), resource.type_id, desk.id())
        .await
        .map_err(|error| desk.trouble(&error))?;
    let (mut attributes, mut memberships) = (
        vec![("id".to_owned(), vec![Link::plain(desk.id())])],
        Vec::new(),
    );
    for published in form::published(desk.engine.mapping(), resource) {
        let index = resource.resource_type.position(&published.path());
        if resource.memberships().any(|own| Some(own) == index) {
            memberships.push(members::of(&desk, resource, &published, &json).await);
            json.as_object_mut()
                .map(|json| json.shift_remove(&published.attribute.name));
        } else {
            attributes.extend(lines(&desk, &published, &json));
        }
    }
    let stamps = ["created", "lastModified"]
        .into_iter()
        .filter_map(|name| Some((name, json["meta"][name].as_str()?)));
    attributes.extend(stamps.map(|(name, time)| (format!("meta.{name}"), vec![Link::plain(time)])));
    page::render(&Detail {
        frame: desk.frame(&resource.resource_type.endpoint, &name_of(resource, &json)),
        url: desk.url(resource, desk.id()),
        history: format!(
            "{}/log?resource={}",
            tenant_url(desk.engine.tenant()),
            crate::text::path_segment(desk.id())
        ),
        is_on: is_on(resource, &json),
        attributes,
        record,
        memberships,
        json: format!("{json:#}"),
    })
}

/// A line for the attribute, or one for each part of a complex one.
fn lines(desk: &Desk, published: &Published, resource: &Json) -> Vec<(String, Vec<Link>)> {
    let (attribute, value) = (&published.attribute, published.value(resource));
    let shown = |element: &Json| match element.as_object() {
        _ if attribute.is_reference() => link_to(desk, element),
        Some(parts) => {
            let part = |(name, value): (&String, &Json)| {
                if *value == true {
                    name.clone()
                } else {
                    form::text(value)
                }
            };
            Link::plain(
                &parts
                    .iter()
                    .filter(|(_, value)| **value != false)
                    .map(part)
                    .collect::<Vec<_>>()
                    .join(" · "),
            )
        }
        None => Link::plain(&form::text(element)),
    };
    match value {
        Json::Null => Vec::new(),
        Json::Object(parts) if !attribute.is_reference() => parts
            .iter()
            .map(|(name, part)| (format!("{}.{name}", attribute.name), vec![shown(part)]))
            .collect(),
        Json::Array(elements) => {
            vec![(attribute.name.clone(), elements.iter().map(shown).collect())]
        }
        single => vec![(attribute.name.clone(), vec![shown(single)])],
    }
}
