//! The syntax of the `http` section. Editors show these doc comments, through the JSON Schema.

use std::num::NonZeroU32;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Located, OneOrMany, Shorthand};
use crate::record::Clear;
use crate::record::document::Template;

/// A call, which may be shortened to its `request`. `none` says that the API lacks it.
pub type OneCall = Located<Shorthand<CallFile>>;
pub type Calls = Located<OneOrMany<Shorthand<CallFile>>>;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HttpSource {
    /// A REST collection, such as `/users`. It implies the usual `list`, `get`, `create`,
    /// `update` and `delete` calls, and any of them may be overridden.
    pub path: Option<String>,
    /// The format of request bodies. Responses are XML for the XML formats, and otherwise JSON.
    #[serde(default)]
    pub format: Format,
    /// XML namespaces by prefix. `default` is for names that have none.
    #[serde(default)]
    pub namespaces: IndexMap<String, String>,
    /// XML element names in the order that the service requires. By default the rules' order.
    #[serde(default)]
    pub order: Vec<String>,
    /// XML for the header of every SOAP envelope.
    pub soap_header: Option<Located<Template>>,
    pub list: Option<OneCall>,
    pub get: Option<OneCall>,
    /// By field, the call that finds the records which hold `{value}` there.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, OneCall>")]
    pub find: IndexMap<Located<String>, OneCall>,
    /// Further calls for each record. Rules read each response as if it were part of the record,
    /// under this name.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, OneCall>")]
    pub details: IndexMap<Located<String>, OneCall>,
    pub create: Option<Calls>,
    pub update: Option<Calls>,
    pub delete: Option<Calls>,
    /// By field, the calls that set it to `{value}`, in place of `create` and `update`.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, Calls>")]
    pub set: IndexMap<Located<String>, Calls>,
    /// By field, where a list of members is stored, if not in the record itself.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, LinksFile>")]
    pub links: IndexMap<Located<String>, LinksFile>,
    /// Only records that have one of these values at each path are shown or changed.
    #[serde(default, rename = "where")]
    #[schemars(with = "IndexMap<String, OneOrMany<String>>")]
    pub scope: IndexMap<Located<String>, OneOrMany<String>>,
    /// Records that have one of these values at a path are never shown or changed.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, OneOrMany<String>>")]
    pub except: IndexMap<Located<String>, OneOrMany<String>>,
    /// Paths that are left out when a whole record is sent back.
    #[serde(default)]
    pub omit: Vec<Located<String>>,
    /// How a cleared field is sent, unless its rule says. By default `nil` in JSON, and otherwise
    /// `empty`.
    pub clear: Option<Clear>,
    /// Whether `update` can change the field that is the record's key.
    #[serde(default)]
    pub renames: bool,
    /// Whether the API itself removes a deleted record's memberships, and other links to it.
    #[serde(default)]
    pub cleans_up: bool,
    /// Whether a deleted record's key can never be used again. A failed create is then not undone.
    #[serde(default)]
    pub reserves_deleted_keys: bool,
    /// What the API's responses mean. The first rule that matches decides.
    #[serde(default)]
    pub errors: Vec<Located<ErrorFile>>,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CallFile {
    /// A method and a path below the tenant's `url`, such as `GET /users/{id}`.
    /// For SOAP, GraphQL and JSON-RPC, by default `POST` to `url`.
    pub request: Option<String>,
    /// A parameter whose placeholder has no value is left out.
    #[serde(default)]
    pub query: IndexMap<String, Template>,
    #[serde(default)]
    pub headers: IndexMap<String, Template>,
    /// By default `{record}` for `create` and `update`, and nothing for others.
    pub body: Option<Template>,
    /// The format of this call's body.
    pub format: Option<Format>,
    /// The SOAP action.
    pub action: Option<String>,
    /// A GraphQL query or mutation, which is sent as it is. `body` is then its variables.
    pub graphql: Option<String>,
    /// A JSON-RPC 2.0 method. `body` is then its `params`.
    pub jsonrpc: Option<String>,
    /// A read whose `select` leads to values. This write is sent once for each, as `{item}`.
    pub for_each: Option<Box<Shorthand<CallFile>>>,
    /// Where the response has the record, or the list.
    pub select: Option<String>,
    /// In place of `select`: where a `list` or `find` has only keys. Each is read with `get`.
    pub keys: Option<String>,
    /// Where the response has the number of all records.
    pub total: Option<String>,
    /// Where the response has the `{cursor}` of the next page.
    pub next: Option<String>,
    /// Where the response has the URL of the next page.
    pub next_link: Option<String>,
    /// Where the response has `true` if another page follows.
    pub more: Option<String>,
    /// The value of `{limit}`. By default 100.
    pub page_size: Option<NonZeroU32>,
    /// The first `{page}`, by default 1, or the first `{offset}`, by default 0.
    pub first: Option<u32>,
    /// The response has only a part of each record, so each is read with `get` too.
    #[serde(default)]
    pub partial: bool,
    /// The response to `get` lacks the key, which is then the one that was asked for.
    #[serde(default)]
    pub keyless: bool,
    /// The API finds the value in any letter case.
    #[serde(default)]
    pub ignores_case: bool,
    /// Where the response to `create` has the new key.
    pub id: Option<String>,
    /// What `{record}` is in an update. By default `whole` for PUT, and otherwise `changes`.
    pub send: Option<SendMode>,
    /// Paths that `{record}` has beside the changes, such as the key.
    #[serde(default)]
    pub include: OneOrMany<String>,
    /// Under `set`: this call is only for these values.
    #[serde(default)]
    pub when: OneOrMany<String>,
    /// Error rules for this call. They are tried before those of the resource type.
    #[serde(default)]
    pub errors: Vec<Located<ErrorFile>>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LinksFile {
    /// Each member has the keys of its groups at this path.
    pub on_member: Option<Located<String>>,
    /// Returns the keys of the members of `{id}`.
    pub list: Option<OneCall>,
    /// Returns the keys of the groups of `{member}`.
    pub of_member: Option<OneCall>,
    pub add: Option<Calls>,
    pub remove: Option<Calls>,
}

/// Gives a meaning to the responses that pass all of its tests.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ErrorFile {
    pub is: Meaning,
    /// Statuses, in which `x` stands for any digit.
    #[serde(default)]
    pub status: OneOrMany<String>,
    /// A path or `header:NAME`, which must have a value.
    pub at: Option<String>,
    /// The value under `at` is one of these.
    #[serde(default)]
    pub equals: OneOrMany<String>,
    /// The value under `at`, or with `status` the body, contains this text in any letter case.
    pub contains: Option<String>,
    /// A path at which the body has nothing.
    pub lacks: Option<String>,
    /// The end of a SOAP fault's code or subcode.
    pub fault: Option<String>,
    /// The field at fault, so that the client is told the attribute.
    pub field: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Meaning {
    Ok,
    /// A list has no records, or no more.
    Empty,
    NotFound,
    Conflict,
    Invalid,
    /// The call failed, and may have done part of its work.
    Failed,
    /// Nothing was done.
    TryLater,
    /// Nothing was done, and a new sign-in may help.
    SignedOut,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Json,
    Form,
    Xml,
    Soap11,
    Soap12,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Send")]
pub enum SendMode {
    /// The record as it was just read, with the changes made.
    Whole,
    /// The top-level members that hold a change.
    Changes,
}

impl CallFile {
    /// Whether the operation is named in the body, so that `path` does not imply the request.
    pub fn is_rpc(&self) -> bool {
        self.graphql.is_some() || self.jsonrpc.is_some()
    }
}

impl Format {
    pub fn is_soap(self) -> bool {
        matches!(self, Self::Soap11 | Self::Soap12)
    }

    pub fn is_xml(self) -> bool {
        self == Self::Xml || self.is_soap()
    }
}
