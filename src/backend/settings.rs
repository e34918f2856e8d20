//! The `backend` section of a tenant file.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Backend, BackendLimits, http, ldap, sql};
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
}

impl Settings {
    /// Opens no connection yet.
    pub fn backend(
        &self,
        layouts: &Arc<ByType<Layout>>,
        bounds: BackendLimits,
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
            Self::Sql(settings) => Box::new(sql::SqlBackend::new(settings, layouts, bounds)?),
            Self::Ldap(settings) => Box::new(ldap::LdapBackend::new(settings, layouts, bounds)?),
            Self::Http(settings) => Box::new(http::HttpBackend::new(settings, layouts, bounds)?),
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Sql(_) => "sql",
            Self::Ldap(_) => "ldap",
            Self::Http(_) => "http",
        }
    }

    /// Differs between settings under which reads may differ. It may hold secrets.
    pub fn identity(&self) -> String {
        match self {
            Self::Sql(settings) => settings.url.expose().to_owned(),
            Self::Ldap(it) => format!(
                "{:?} {} {} {}",
                it.url,
                it.base_dn,
                it.bind_dn,
                it.password.expose()
            ),
            Self::Http(settings) => settings.identity(),
        }
    }
}

/// The most that the layouts' backend could do, as far as that shows without a connection.
pub fn best_capabilities(layouts: &ByType<Layout>) -> Capabilities {
    let able = ColumnCapabilities {
        presence: Precision::Exact,
        exact_equality: Precision::Exact,
        equality: Precision::Exact,
        ..Default::default()
    };
    let of = |layout: &Layout| TypeCapabilities {
        cells: layout
            .fields
            .keys()
            .map(|field| (field.into(), able))
            .collect(),
        ..Default::default()
    };
    http::capabilities_of(layouts).unwrap_or_else(|| Capabilities {
        types: layouts.iter().map(of).collect(),
    })
}
