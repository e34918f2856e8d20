//! A group's members, and the picker that adds more. It searches, so the size of the directory does not matter.

use serde_json::json;

use super::form::{self, Published};
use super::page::{self, Link, Outcome, PAGE_SIZE, Pager};
use super::resources;
use super::visit::Desk;
use crate::engine::Write;
use crate::mapping::ResourceMapping;
use crate::scim::bulk::Method;
use crate::scim::search::Search;
use crate::scim::{ErrorKind, Json, patch};
use crate::text::fold;

const CANDIDATES: usize = 10;

pub struct Membership {
    pub path: String,
    pub members: Vec<Member>,
    pub pager: Pager,
    /// What was typed to narrow the members down, and to find new ones.
    pub within: String,
    pub sought: String,
    pub candidates: Vec<Member>,
    pub remark: Option<String>,
}

pub struct Member {
    pub id: String,
    pub link: Link,
    pub kind: String,
    pub is_member: bool,
}

pub async fn of(
    desk: &Desk,
    resource: &ResourceMapping,
    published: &Published,
    group: &Json,
) -> Membership {
    let (path, within, sought) = (
        published.path(),
        desk.get("within").trim(),
        desk.get("find").trim(),
    );
    let all = published
        .value(group)
        .as_array()
        .map_or(&[][..], Vec::as_slice);
    let is_wanted = |element: &&Json| {
        ["display", "value"]
            .iter()
            .any(|part| fold(&form::text(&element[part])).contains(fold(within).as_ref()))
    };
    let wanted: Vec<&Json> = all.iter().filter(is_wanted).collect();
    let pager = Pager::new(&desk.visit.parameters, PAGE_SIZE, wanted.len());
    let member = |element: &&Json| Member {
        id: form::text(&element["value"]),
        link: resources::link_to(desk, element),
        kind: form::text(&element["type"]),
        is_member: true,
    };
    let members = wanted
        .iter()
        .skip(pager.offset)
        .take(PAGE_SIZE)
        .map(member)
        .collect();
    let (mut candidates, mut remark) = (Vec::new(), None);
    for target in resources::targets(desk, resource, &path)
        .into_iter()
        .filter(|_| !sought.is_empty())
    {
        let search = Search {
            filter: resources::filter_for(target, sought),
            count: Some(CANDIDATES),
            ..Search::default()
        };
        let (found, total) = resources::find(desk, target, search)
            .await
            .inspect_err(|error| remark = Some(error.detail.clone()))
            .unwrap_or_default();
        if total > CANDIDATES {
            remark = Some(format!(
                "These are the first {CANDIDATES} of {}. Type more of the name.",
                page::grouped(total)
            ));
        }
        candidates.extend(
            found
                .iter()
                .filter(|item| item["id"] != desk.id())
                .map(|item| Member {
                    id: form::text(&item["id"]),
                    link: Link::new(
                        &resources::name_of(target, item),
                        desk.url(target, &form::text(&item["id"])),
                    ),
                    kind: target.resource_type.name.clone(),
                    is_member: all.iter().any(|element| element["value"] == item["id"]),
                }),
        );
    }
    Membership {
        path,
        members,
        pager,
        within: within.to_owned(),
        sought: sought.to_owned(),
        candidates,
        remark,
    }
}

/// Not conditional: adding or removing one member overwrites nobody else's change.
pub async fn change(desk: Desk) -> Outcome {
    desk.refuse_reader()?;
    let (op, id, what) = match desk.visit.parameters.find("add") {
        Some(id) => ("add", id, "added"),
        None => ("remove", desk.get("remove"), "removed"),
    };
    // A removal that names nobody would remove everybody.
    if id.trim().is_empty() {
        return Err(desk.trouble(&ErrorKind::InvalidValue.with_detail("The form names no member.")));
    }
    let (resource, operation) = (
        desk.resource()?,
        json!({ "op": op, "path": desk.get("path"), "value": [{ "value": id }] }),
    );
    let write = Write::new(
        Method::Patch,
        resource.type_id,
        desk.id(),
        patch::message(vec![operation]),
    );
    desk.write(write)
        .await
        .map_err(|error| desk.trouble(&error))?;
    page::done(&desk.url(resource, desk.id()), what)
}
