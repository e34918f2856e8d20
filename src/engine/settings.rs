//! What a tenant file says about how the engine handles requests.

use schemars::JsonSchema;
use serde::Deserialize;

use super::CursorKey;
use crate::backend::BackendLimits;
use crate::store::limits::RateLimit;
use crate::store::provisioning_log;

/// One tenant's settings, checked and with their defaults filled in.
pub struct Settings {
    pub tenant: String,
    /// The tenant's SCIM URL, without a trailing slash.
    pub base_url: String,
    /// Differs between backends whose reads may differ. It may hold secrets.
    pub backend_identity: String,
    pub backend_limits: BackendLimits,
    pub request_limits: RequestLimits,
    pub rate_limit: RateLimit,
    pub log: provisioning_log::Settings,
    pub cursor_key: CursorKey,
    /// The targets that are told of each change.
    pub target_names: Vec<String>,
    /// Stands for this tenant in the `Scimgate-Via` header.
    pub via_signature: String,
}

#[derive(Debug, Clone, Copy)]
pub struct RequestLimits {
    pub compat: Compat,
    pub body_size: usize,
    pub page_size: usize,
    /// The most records that the gateway examines for a filter that the backend cannot evaluate.
    pub scan_size: usize,
    pub bulk_operations: usize,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Compat {
    pub group_patch: GroupPatch,
    pub unknown_references: UnknownReferences,
    pub omitted_members: OmittedMembers,
}

/// The answer to a PATCH of a resource that has members.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GroupPatch {
    /// 204, as Entra wants.
    #[default]
    Empty,
    /// 200 with the group.
    Resource,
}

/// What becomes of a member or manager whose id names nobody.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum UnknownReferences {
    /// It is dropped and logged.
    #[default]
    Ignore,
    /// 400.
    Reject,
}

/// What a PUT that leaves out `members` does to them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OmittedMembers {
    /// They stay, so that a client which never read them cannot empty the group.
    #[default]
    Keep,
    /// They are removed, for a client that leaves out an empty list.
    Clear,
}
