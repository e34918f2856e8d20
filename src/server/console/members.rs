//! A group's members, and the picker that adds more.
//!
//! The picker searches instead of listing everyone, so it works for any number of users.

use serde_json::json;

use super::form::{PublishedAttribute, display_text};
use super::lookup;
use super::page::{self, Link, Notice, PAGE_SIZE, PageResult, Pager, format_number};
use super::request::TenantRequest;
use crate::engine::Write;
use crate::mapping::ResourceMapping;
use crate::scim::bulk::Method;
use crate::scim::search::Search;
use crate::scim::{ErrorKind, Json, patch};
use crate::text::fold;

/// For each resource type that can be a member.
const MAX_CANDIDATES: usize = 10;

/// The part of a resource's page that shows one attribute such as `members`.
pub struct Membership {
    pub path: String,
    /// The text that the members are filtered by.
    pub member_filter: String,
    pub members: Vec<Member>,
    pub pager: Pager,
    /// The text in the picker's search box.
    pub candidate_search: String,
    pub candidates: Vec<Member>,
    /// Why the candidates are incomplete.
    pub note: Option<String>,
}

/// A member, or a candidate in the picker.
pub struct Member {
    pub id: String,
    pub link: Link,
    pub resource_type: String,
    pub is_member: bool,
}

impl Membership {
    pub async fn load(
        request: &TenantRequest,
        resource: &ResourceMapping,
        attribute: &PublishedAttribute,
        group: &Json,
    ) -> Self {
        let all_members = match attribute.value(group) {
            Json::Array(members) => members.as_slice(),
            _ => &[],
        };
        let member_filter = request.parameter("within").trim();
        let matching = filter_members(all_members, member_filter);

        let pager = Pager::new(request.parameters(), PAGE_SIZE, matching.len());
        let on_page = matching.into_iter().skip(pager.offset).take(PAGE_SIZE);
        let members = on_page.map(|member| Member {
            id: display_text(&member["value"]),
            link: lookup::reference_link(request, member),
            resource_type: display_text(&member["type"]),
            is_member: true,
        });

        let mut membership = Self {
            path: attribute.path(),
            member_filter: member_filter.to_owned(),
            members: members.collect(),
            pager,
            candidate_search: request.parameter("find").trim().to_owned(),
            candidates: Vec::new(),
            note: None,
        };
        if !membership.candidate_search.is_empty() {
            let mapping = request.engine.mapping();
            for member_type in lookup::referenced_types(mapping, resource, &membership.path) {
                membership
                    .add_candidates(request, member_type, all_members)
                    .await;
            }
        }
        membership
    }

    async fn add_candidates(
        &mut self,
        request: &TenantRequest,
        member_type: &ResourceMapping,
        members: &[Json],
    ) {
        let search = Search {
            filter: lookup::search_filter(member_type, &self.candidate_search),
            count: Some(MAX_CANDIDATES),
            ..Search::default()
        };
        let matches = match lookup::find(request, member_type, search).await {
            Ok(matches) => matches,
            Err(error) => {
                self.note = Some(error.detail);
                return;
            }
        };
        if matches.total > MAX_CANDIDATES {
            self.note = Some(format!(
                "These are the first {MAX_CANDIDATES} of {}. Type more of the name.",
                format_number(matches.total)
            ));
        }

        for item in &matches.items {
            let id = &item["id"];
            // A group is not offered as its own member.
            if id == request.id() {
                continue;
            }
            self.candidates.push(Member {
                id: display_text(id),
                link: lookup::item_link(request, member_type, item),
                resource_type: member_type.resource_type.name.clone(),
                is_member: members.iter().any(|member| member["value"] == *id),
            });
        }
    }
}

/// The members whose name or id contains `text`, ignoring case.
fn filter_members<'a>(members: &'a [Json], text: &str) -> Vec<&'a Json> {
    let text = fold(text);
    let has_text = |value: &Json| fold(&display_text(value)).contains(text.as_ref());
    members
        .iter()
        .filter(|member| has_text(&member["display"]) || has_text(&member["value"]))
        .collect()
}

/// Adds or removes one member. No version is checked, since that overwrites nobody else's change.
pub async fn change(request: TenantRequest) -> PageResult {
    request.require_write_access()?;
    let (op, member_id, notice) = match request.parameters().find("add") {
        Some(id) => ("add", id, Notice::Added),
        None => ("remove", request.parameter("remove"), Notice::Removed),
    };
    // A PATCH that names no member would remove them all.
    if member_id.trim().is_empty() {
        let error = ErrorKind::InvalidValue.with_detail("The form names no member.");
        return Err(request.error_page(&error));
    }

    let resource = request.resource()?;
    let path = request.parameter("path");
    let operation = json!({ "op": op, "path": path, "value": [{ "value": member_id }] });
    let body = patch::message(vec![operation]);
    let write = Write::new(Method::Patch, resource.type_id, request.id(), body);
    if let Err(error) = request.write(write).await {
        return Err(request.error_page(&error));
    }
    page::redirect_with_notice(&request.resource_url(resource, request.id()), notice)
}
