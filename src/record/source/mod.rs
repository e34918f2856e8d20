//! Where the records of a resource type are stored: the `sql`, `ldap` or `http` section of a
//! mapping file.
//!
//! The mapping compiler knows backends only through [`Source`]. A new kind of backend adds a file
//! here, a variant of `Source`, and its key in `mapping::file::ResourceFile`.

pub mod http;
mod ldap;
#[cfg(any(test, feature = "memory-backend"))]
mod memory;
pub mod sql;

pub use http::HttpSource;
pub use ldap::{
    EntryCounter, EntryGenerator, LdapSource, PrimaryGroupAttribute, PseudoAttribute, SearchScope,
};
#[cfg(any(test, feature = "memory-backend"))]
pub use memory::MemorySource;
pub use sql::SqlSource;

use super::{ByField, Column, FieldLayout, ListOrigin, Shape};
use crate::config::{Diagnostic, Located};

#[derive(Debug, Clone)]
pub enum Source {
    Sql(Box<Located<SqlSource>>),
    Ldap(Box<LdapSource>),
    Http(Box<Located<HttpSource>>),
    #[cfg(any(test, feature = "memory-backend"))]
    Memory(MemorySource),
}

/// The fields that a backend can change in an existing record.
#[derive(Debug)]
pub enum UpdatableFields {
    All,
    /// One flag for each field.
    Only(ByField<bool>),
}

impl Source {
    /// The section keys that an operator can choose from, as a message lists them.
    pub const CHOICES: &str = "`sql`, `ldap` and `http`";

    /// The key of this kind of source in mapping and tenant files.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Sql(_) => "sql",
            Self::Ldap(_) => "ldap",
            Self::Http(_) => "http",
            #[cfg(any(test, feature = "memory-backend"))]
            Self::Memory(_) => "memory",
        }
    }

    /// Whether two spellings name the same field.
    pub fn same_field(&self, a: &str, b: &str) -> bool {
        match self {
            Self::Http(_) => HttpSource::same_field(a, b),
            _ => a.eq_ignore_ascii_case(b),
        }
    }

    /// Whether the values of this key field are unique across resource types, so that ids need no
    /// prefix.
    pub fn has_global_keys(&self, key_field: &str) -> bool {
        match self {
            Self::Ldap(_) => LdapSource::is_uuid(key_field),
            _ => false,
        }
    }

    /// Checks the name and shape of one field, as far as that is possible without a connection.
    pub fn check_field(&self, name: &str, shape: &Shape) -> Result<(), String> {
        match self {
            Self::Sql(source) => source.check_field(name, shape),
            Self::Ldap(_) => LdapSource::check_field(name, shape),
            Self::Http(source) => source.check_field(name, shape),
            #[cfg(any(test, feature = "memory-backend"))]
            Self::Memory(_) => MemorySource::check_field(name, shape),
        }
    }

    /// Whether the field is to get all the items of such a list. An API's field is taken for an
    /// array only if the mapping builds a list for it.
    pub fn takes_list(&self, name: &str, origin: ListOrigin) -> bool {
        let list = Shape::Rows(vec![Column::default()]);
        let is_wanted = match self {
            Self::Ldap(source) => !source.rdn.eq_ignore_ascii_case(name),
            Self::Http(_) => origin == ListOrigin::Function,
            _ => false,
        };
        is_wanted && self.check_field(name, &list).is_ok()
    }

    /// Finds fields that cannot be used together. The fields of rules that failed to compile may
    /// be missing.
    pub fn field_conflicts(&self, fields: &ByField<FieldLayout>) -> Vec<Diagnostic> {
        match self {
            Self::Sql(source) => source.misplaced_fields(fields),
            Self::Ldap(_) => fields
                .iter()
                .filter_map(LdapSource::misused_field)
                .collect(),
            _ => fields.iter().filter_map(needs_sql).collect(),
        }
    }

    /// Checks the section against the complete list of fields, and says which can be updated.
    pub fn updatable_fields(
        &self,
        fields: &ByField<FieldLayout>,
    ) -> Result<UpdatableFields, Vec<Diagnostic>> {
        match self {
            Self::Http(source) => {
                let api = source.bind(fields, source.position)?;
                let flags = fields.keys().map(|field| api.can_update(field));
                Ok(UpdatableFields::Only(flags.collect()))
            }
            Self::Sql(source) => {
                let diagnostics = source.check(fields, source.position);
                if !diagnostics.is_empty() {
                    return Err(diagnostics);
                }
                let flags = fields.keys().map(|field| source.can_update(fields, field));
                Ok(UpdatableFields::Only(flags.collect()))
            }
            _ => Ok(UpdatableFields::All),
        }
    }

    /// Whether the field can read as disabled although a disable still has work to do.
    pub fn needs_repeated_disable(&self, field: &str) -> bool {
        match self {
            // An earlier disable may have set the field and then failed to end the sessions.
            Self::Http(source) => source.sets_in_steps(field),
            Self::Ldap(_) => LdapSource::may_be_inherited(field),
            _ => false,
        }
    }

    /// What in the section would have no effect under `on_delete: disable`.
    pub fn soft_delete_conflict(&self) -> Option<Diagnostic> {
        match self {
            Self::Sql(source) => source.soft_delete_conflict(),
            _ => None,
        }
    }

    /// False if the mapping itself rules out new records.
    pub fn allows_create(&self) -> bool {
        !matches!(self, Self::Sql(source) if source.method(sql::Event::Create).is_refused())
    }

    /// False if the mapping itself rules out deleting records.
    pub fn allows_delete(&self) -> bool {
        !matches!(self, Self::Sql(source) if source.method(sql::Event::Delete).is_refused())
    }
}

fn needs_sql(field: &FieldLayout) -> Option<Diagnostic> {
    let message = "`list` and `by` are for an `sql` backend, and `by` also for `ldap`";
    (field.list.is_some() || field.refers_by.is_some())
        .then(|| (field.position, message.to_owned()))
}
