//! The `backend` section of a tenant file.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Backend, BackendLimits, http, ldap, sql};
use crate::config::{Located, TablePrefix};
use crate::drivers::sql::check_url;
use crate::record::{
    ByType, Capabilities, ColumnCapabilities, Layout, Precision, TypeCapabilities,
};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(rename = "Backend")]
pub enum Settings {
    Sql(sql::SqlSettings),
    Ldap(ldap::LdapSettings),
    Http(Box<http::HttpSettings>),
    #[cfg(any(test, feature = "memory-backend"))]
    #[schemars(skip)]
    Memory(super::memory::MemorySettings),
}

impl Settings {
    /// Makes the backend. It connects when it is first used.
    pub fn backend(
        &self,
        layouts: &Arc<ByType<Layout>>,
        limits: BackendLimits,
    ) -> Result<Box<dyn Backend>, String> {
        if let Some(layout) = layouts
            .iter()
            .find(|layout| layout.source.name() != self.name())
        {
            return Err(format!(
                "the mapping is for an `{}` backend, not `{}`",
                layout.source.name(),
                self.name()
            ));
        }
        Ok(match self {
            Self::Sql(settings) => Box::new(sql::SqlBackend::new(settings, layouts, limits)?),
            Self::Ldap(settings) => Box::new(ldap::LdapBackend::new(settings, layouts, limits)?),
            Self::Http(settings) => Box::new(http::HttpBackend::new(settings, layouts, limits)?),
            #[cfg(any(test, feature = "memory-backend"))]
            Self::Memory(settings) => {
                Box::new(super::memory::MemoryBackend::new(settings, layouts))
            }
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Sql(_) => "sql",
            Self::Ldap(_) => "ldap",
            Self::Http(_) => "http",
            #[cfg(any(test, feature = "memory-backend"))]
            Self::Memory(_) => "memory",
        }
    }

    /// What is doubtful about the settings, as far as that shows without a connection.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Sql(settings) => check_url(settings.url.expose()).unwrap_or_default(),
            _ => Vec::new(),
        }
    }

    pub fn table_prefix(&self) -> Option<&Located<TablePrefix>> {
        match self {
            Self::Sql(settings) => settings.table_prefix.as_ref(),
            _ => None,
        }
    }

    /// A text that differs between two settings if reads may differ under them. It may hold secrets.
    pub fn identity(&self) -> String {
        match self {
            Self::Sql(settings) => settings.url.expose().to_owned(),
            Self::Ldap(settings) => format!(
                "{:?} {} {} {}",
                settings.url,
                settings.base_dn,
                settings.bind_dn,
                settings.password.expose()
            ),
            Self::Http(settings) => settings.identity(),
            #[cfg(any(test, feature = "memory-backend"))]
            Self::Memory(settings) => format!("{settings:?}"),
        }
    }
}

/// The most that the layouts' backend could do, as far as that shows without a connection.
pub fn best_capabilities(layouts: &ByType<Layout>) -> Capabilities {
    let exact = ColumnCapabilities {
        presence: Precision::Exact,
        exact_equality: Precision::Exact,
        equality: Precision::Exact,
        ..Default::default()
    };
    let of_layout = |layout: &Layout| TypeCapabilities {
        cells: layout
            .fields
            .keys()
            .map(|field| (field.into(), exact))
            .collect(),
        ..Default::default()
    };
    http::capabilities_of(layouts).unwrap_or_else(|| Capabilities {
        types: layouts.iter().map(of_layout).collect(),
    })
}
