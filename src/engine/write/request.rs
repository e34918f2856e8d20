//! A write as the caller gives it, as the engine parses it, and its answer.

use serde_json::Map;

use crate::engine::error::EngineError;
use crate::engine::response::{CachedResponse, View};
use crate::engine::settings::GroupPatch;
use crate::engine::{Caller, Engine};
use crate::mapping::ResourceMapping;
use crate::record::{Members, ResourceTypeId};
use crate::scim::Json;
use crate::scim::bulk::Method;
use crate::scim::input::Submission;
use crate::scim::patch::Patch;
use crate::scim::projection::Selection;
use crate::scim::version::Precondition;

#[derive(Debug, Clone)]
pub struct Write {
    pub method: Method,
    pub type_id: ResourceTypeId,
    /// Empty for a POST.
    pub id: String,
    pub body: Map<String, Json>,
    pub precondition: Precondition,
    /// What to show of the result, or `None` if nobody will read it.
    pub selection: Option<Selection>,
    /// The only attributes and sub-attributes that may change, for users who edit their own account.
    pub only: Option<Vec<(usize, Option<usize>)>>,
    /// Refuses a value that would otherwise be dropped. For a person, who can correct it at once.
    pub is_strict: bool,
    /// The gateways that the change has passed, from the `VIA` header.
    pub via: String,
}

impl Write {
    pub fn new(method: Method, type_id: ResourceTypeId, id: &str, body: Map<String, Json>) -> Self {
        Self {
            method,
            type_id,
            id: id.to_owned(),
            body,
            precondition: Precondition::default(),
            selection: None,
            only: None,
            is_strict: false,
            via: String::new(),
        }
    }
}

/// The answer to a write that succeeded.
#[derive(Debug, Clone, Default)]
pub struct Written {
    pub status: u16,
    pub id: String,
    pub location: String,
    pub version: Option<String>,
    pub response: Option<CachedResponse>,
}

/// A write's method, with its body checked against the schema.
pub enum Action {
    Create(Submission),
    Update(UpdateBody),
    Delete,
}

pub enum UpdateBody {
    Put(Submission),
    Patch(Patch),
}

/// What all attempts at one write have in common.
pub struct WriteRequest<'a> {
    pub caller: &'a Caller,
    pub write: &'a Write,
    pub mapping: &'a ResourceMapping,
    pub action: Action,
    /// How the response shows the resource, or `None` if it has no body.
    pub view: Option<View<'a>>,
}

impl<'a> WriteRequest<'a> {
    pub fn parse(
        engine: &'a Engine,
        caller: &'a Caller,
        write: &'a Write,
    ) -> Result<Self, EngineError> {
        let mapping = &engine.mapping.resources[write.type_id];
        let schema = &mapping.resource_type;
        let action = match write.method {
            Method::Post => Action::Create(Submission::read(schema, &write.body)?),
            Method::Put => Action::Update(UpdateBody::Put(Submission::read(schema, &write.body)?)),
            Method::Patch => Action::Update(UpdateBody::Patch(Patch::read(schema, &write.body)?)),
            Method::Delete => Action::Delete,
        };

        let group_patch = engine.limits.compat.group_patch;
        let view = match &write.selection {
            Some(selection) if has_response_body(write.method, mapping, selection, group_patch) => {
                Some(View::new(mapping, selection))
            }
            _ => None,
        };
        Ok(Self {
            caller,
            write,
            mapping,
            action,
            view,
        })
    }

    /// How much of the members the answer needs. `None` means that it needs nothing of the
    /// resource: it has no body, and a version would take all of a group's members.
    pub fn members_in_answer(&self) -> Option<Members> {
        match &self.view {
            Some(view) => Some(view.members()),
            None if has_members(self.mapping) => None,
            None => Some(Members::None),
        }
    }
}

fn has_members(mapping: &ResourceMapping) -> bool {
    mapping.memberships().next().is_some()
}

fn has_response_body(
    method: Method,
    mapping: &ResourceMapping,
    selection: &Selection,
    group_patch: GroupPatch,
) -> bool {
    match method {
        Method::Post | Method::Put => true,
        Method::Delete => false,
        // RFC 7644 §3.5.2: a PATCH that asks for `attributes` gets them.
        Method::Patch if !selection.attributes.is_empty() => true,
        Method::Patch => !has_members(mapping) || group_patch == GroupPatch::Resource,
    }
}
