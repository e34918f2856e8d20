//! The syntax of a mapping file. Editors show these doc comments, through the JSON Schema.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

pub use super::password::file::PasswordFormatFile;
use crate::config::{
    FormatVersion, Literal, Located, OneOrMany, Shorthand, TablePrefix, VariableValue,
};
use crate::record::source::{HttpSource, LdapSource, Source, SqlSource};
use crate::record::{Clear, ListFormat};
use crate::scim::Schema;

/// How SCIM resources are stored in one legacy system.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MappingFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    /// What `${table_prefix}` stands for anywhere in this file, unless a tenant sets another.
    pub table_prefix: Option<TablePrefix>,
    /// What `${var:NAME}` stands for anywhere in this file, unless a tenant sets another. With null, each tenant must.
    #[serde(default, rename = "variables")]
    _variables: IndexMap<String, Option<VariableValue>>,
    /// Custom schemas by a short name: a file beside the mapping, or the document itself.
    #[serde(default)]
    pub schemas: IndexMap<String, Located<Shorthand<Schema>>>,
    /// The resource types by name: `User`, `Group`, or one of your own.
    #[schemars(with = "IndexMap<String, ResourceFile>")]
    pub resources: Located<IndexMap<Located<String>, ResourceFile>>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ResourceFile {
    // One key for each variant of `Source`. They cannot be a flattened enum, because
    // `serde(flatten)` loses line numbers and the check for unknown keys.
    sql: Option<Located<SqlSource>>,
    ldap: Option<LdapSource>,
    http: Option<Located<HttpSource>>,
    #[cfg(any(test, feature = "memory-backend"))]
    #[schemars(skip)]
    memory: Option<crate::record::source::MemorySource>,
    /// For a custom type, the short name of its schema. By default the schema named like the type.
    pub schema: Option<Located<String>>,
    /// For a custom type, its path. By default the type's name with an `s`.
    pub endpoint: Option<Located<String>>,
    /// Short names of extensions that no rule names, for `unmapped: keep`.
    #[serde(default)]
    pub extensions: Vec<Located<String>>,
    /// The field that holds the record's key.
    pub id: Located<Shorthand<IdFile>>,
    /// The field behind `meta.created`.
    pub created: Option<Located<String>>,
    /// The field behind `meta.lastModified`.
    pub modified: Option<Located<String>>,
    #[serde(default)]
    pub unmapped: Unmapped,
    pub on_delete: Option<Located<OnDelete>>,
    #[serde(default)]
    pub on_disable: OnDisable,
    pub attributes: Vec<Located<RuleFile>>,
}

impl ResourceFile {
    /// The section that says where the records are stored. `None` unless there is exactly one.
    pub fn source(&self) -> Option<Source> {
        let sections = [
            self.sql.clone().map(Box::new).map(Source::Sql),
            self.ldap.clone().map(Box::new).map(Source::Ldap),
            self.http.clone().map(Box::new).map(Source::Http),
            #[cfg(any(test, feature = "memory-backend"))]
            self.memory.clone().map(Source::Memory),
        ];
        let mut given = sections.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(source), None) => Some(source),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IdFile {
    pub backend: String,
    /// Put before the key, to keep ids unique across resource types.
    pub prefix: Option<String>,
    /// Whether the backend may give a deleted record's key to a later one. By default the gateway
    /// finds that out from the backend.
    pub reused: Option<bool>,
}

/// What becomes of data that the backend cannot hold.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unmapped {
    /// Accept it, drop it, and name it in the log.
    #[default]
    Ignore,
    /// Answer 400.
    Reject,
    /// Hold it in the state store.
    Keep,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnDelete {
    /// Remove the record.
    #[default]
    Delete,
    /// Keep the record, disabled and hidden. A create with its name and `externalId` restores it.
    Disable,
}

/// What a request to disable an account does if no rule writes `active`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnDisable {
    /// Answer 400.
    #[default]
    Refuse,
    /// Delete the record.
    Delete,
    /// Accept the request, and leave the account as it is.
    Ignore,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RuleFile {
    /// A SCIM path, such as `name.givenName` or `emails[type eq "work"].value`.
    pub scim: Option<Located<String>>,
    /// The field in the legacy system.
    pub backend: Option<Located<String>>,
    /// An Entra expression over SCIM attributes that gives the field.
    pub write: Option<Located<String>>,
    /// Attributes whose change also runs `write`, although it does not read them.
    #[serde(default)]
    pub when: Vec<Located<String>>,
    /// An Entra expression over backend fields that gives the attribute.
    pub read: Option<Located<String>>,
    /// Backend value to SCIM value. Of several that read alike, the first is written.
    #[schemars(with = "Option<IndexMap<String, Literal>>")]
    pub values: Option<IndexMap<Literal, Located<Literal>>>,
    /// What an empty field, or a value that `values` lacks, reads as. Writing it clears the field.
    pub otherwise: Option<Located<Literal>>,
    /// One bit of a number, by its value: 1, 2, 4 and so on. It reads as 1 or 0.
    pub bit: Option<Located<u64>>,
    /// A date, GUID, binary or password format.
    pub format: Option<Located<Shorthand<PasswordFormatFile>>>,
    /// The field is a date, and the attribute is true until then.
    #[serde(default)]
    pub expiry: bool,
    /// The attribute is false while the field, such as a password hash, starts with this text.
    pub lock_prefix: Option<Located<String>>,
    /// A fixed value for the field.
    pub constant: Option<Located<Literal>>,
    /// Used on create when the client sent nothing. A multi-valued attribute may have a list.
    #[schemars(with = "Option<OneOrMany<Literal>>")]
    pub default: Option<Located<OneOrMany<String>>>,
    /// How an API is sent the field when it has no value.
    pub clear: Option<Clear>,
    /// Written when the backend requires a value and there is none. It reads as absent.
    pub placeholder: Option<Located<Literal>>,
    #[serde(default)]
    pub apply: Apply,
    /// Rules for the elements of a multi-valued attribute.
    pub each: Option<Vec<Located<RuleFile>>>,
    /// This slot is the primary one. It also takes an element that came with no `type`.
    #[serde(default)]
    pub primary: bool,
    /// The field holds a key or DN of this resource type, or of any in a list.
    pub refers_to: Option<Located<OneOrMany<String>>>,
    /// With `refers_to`: the column or attribute of those resources that the field holds, if it is not their key.
    pub by: Option<String>,
    /// The field holds all the values as one text, in this format.
    pub list: Option<ListFormat>,
    #[serde(default)]
    pub required: bool,
    pub unique: Option<bool>,
}

impl RuleFile {
    /// Whether the rule has `read` or `write`.
    pub fn has_expression(&self) -> bool {
        self.read.is_some() || self.write.is_some()
    }

    /// Whether the rule has `values`, `bit`, `format`, `expiry` or `lock_prefix`.
    pub fn converts(&self) -> bool {
        self.values.is_some()
            || self.bit.is_some()
            || self.format.is_some()
            || self.expiry
            || self.lock_prefix.is_some()
    }

    /// The name under `format`, in its short or its long form.
    pub fn format_name(&self) -> Option<&str> {
        Some(match &self.format.as_ref()?.value {
            Shorthand::Short(name) => name,
            Shorthand::Full(format) => format.name.as_deref().unwrap_or("template"),
        })
    }

    /// The field that gets the salt of the rule's password.
    pub fn salt_field(&self) -> Option<&Located<String>> {
        match &self.format.as_ref()?.value {
            Shorthand::Short(_) => None,
            Shorthand::Full(format) => format.salt.as_ref()?.backend.as_ref(),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Apply {
    #[default]
    Always,
    Create,
}
