//! Where a kind of record lives, as the mapping file says it.

pub mod http;
mod ldap;
mod sql;

pub use http::HttpSource;
pub use ldap::{LdapSource, Pseudo, SearchScope};
pub use sql::SqlSource;

use super::Shape;
use crate::record::ByField;

#[derive(Debug, Clone)]
pub enum Source {
    Sql(SqlSource),
    Ldap(LdapSource),
    Http(Box<HttpSource>),
}

impl Source {
    /// The key of this kind of source in mapping and tenant files.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Sql(_) => "sql",
            Self::Ldap(_) => "ldap",
            Self::Http(_) => "http",
        }
    }

    /// Whether two spellings name the same field.
    pub fn same_field(&self, a: &str, b: &str) -> bool {
        match self {
            Self::Sql(_) | Self::Ldap(_) => a.eq_ignore_ascii_case(b),
            Self::Http(_) => HttpSource::same_field(a, b),
        }
    }

    /// Whether the values of this key field differ between kinds of record, so that ids need no prefix.
    pub fn has_global_keys(&self, key: &str) -> bool {
        match self {
            Self::Sql(_) | Self::Http(_) => false,
            Self::Ldap(_) => LdapSource::is_uuid(key),
        }
    }

    /// Says what is wrong with a field of this name and shape, as far as that shows without a connection.
    pub fn check_field(&self, name: &str, shape: &Shape) -> Result<(), String> {
        match self {
            Self::Sql(source) => source.check_field(name, shape),
            Self::Ldap(_) => LdapSource::check_field(name, shape),
            Self::Http(source) => {
                HttpSource::home(&source.language(&ByField::new()), name, shape).map(drop)
            }
        }
    }
}
