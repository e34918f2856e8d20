//! Holds a mapping against the directory's schema and policy, and surveys a directory that has no mapping yet.

use std::collections::BTreeMap;
use std::sync::Arc;

use ldap3::Scope;

use super::filter::equals;
use super::model::attribute_of;
use super::schema::{self, Class};
use super::wire::{Line, Search, Servers};
use super::{LdapBackend, LdapSettings};
use crate::backend::{BackendLimits, Error, Finding, Lookup};
use crate::record::{Layout, Shape};

/// An entry's DN, and its values by attribute in lower case. Passwords are never asked for.
pub type Sample = (String, BTreeMap<String, Vec<String>>);

/// What `scimgate init` drafts a mapping from.
pub struct DiscoveredSchema {
    pub base: String,
    pub is_active_directory: bool,
    /// In lower case.
    pub attributes: Vec<String>,
    /// By name in lower case.
    pub classes: BTreeMap<String, Class>,
    pub people: Vec<Sample>,
    pub groups: Vec<Sample>,
    pub units: Vec<Sample>,
}

impl LdapBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut line = self.servers.line(&Arc::default()).await;
        let schema = schema::read(&mut line, &self.attribute_names()).await?;
        let (classes, mut findings) = (schema::classes(&mut line).await?, Vec::new());
        for ((type_id, layout), branch) in self.layouts.iter_enumerated().zip(&self.branches) {
            let mut written = vec!["objectclass".to_owned()];
            for (field, own) in layout
                .fields
                .iter_enumerated()
                .filter(|(_, it)| !matches!(it.shape, Shape::Backlinks { .. }))
            {
                let attribute = match attribute_of(&schema, &self.layouts, layout, field) {
                    Ok(attribute) => attribute,
                    Err(why) => {
                        findings.push(Finding::error(type_id, field, why));
                        continue;
                    }
                };
                if attribute.is_unindexed
                    && lookups
                        .iter()
                        .any(|(of, other, _)| (*of, *other) == (type_id, field))
                {
                    let why = format!(
                        "`{}` is searched by and has no index; set bit 1 of its `searchFlags` in the schema",
                        attribute.name
                    );
                    findings.push(Finding::warning(type_id, field, why));
                }
                if attribute.name == super::lock::LOCK
                    && !has_lockout(&mut line, &self.base).await?
                {
                    let why = "no password policy with `pwdLockout: TRUE` can be seen; without one, a disabled user can still bind";
                    findings.push(Finding::warning(type_id, field, why.to_owned()));
                }
                written.extend(own.is_written.then(|| attribute.name.to_ascii_lowercase()));
            }
            for name in branch
                .source
                .object_classes
                .iter()
                .filter(|_| !classes.is_empty())
            {
                let Some(class) = classes.get(&name.to_ascii_lowercase()) else {
                    findings.push(Finding::error(
                        type_id,
                        Layout::KEY,
                        format!("the directory has no object class `{name}`"),
                    ));
                    continue;
                };
                let unwritten = class
                    .must
                    .iter()
                    .filter(|demanded| !written.contains(&demanded.to_ascii_lowercase()));
                findings.extend(unwritten.map(|demanded| {
                    let why = format!("a `{name}` must have `{demanded}` and nothing writes it, so no entry can be added; give it a rule");
                    Finding::error(type_id, Layout::KEY, why)
                }));
            }
        }
        Ok(findings)
    }
}

async fn has_lockout(line: &mut Line, base: &str) -> Result<bool, Error> {
    let search = Search {
        scope: Scope::Subtree,
        filter: equals("pwdLockout", "TRUE"),
        ..Search::of_entry(base, &["1.1"])
    };
    Ok(!line.visible(&search).await?.is_empty())
}

/// With no `base_dn`, of the server's first naming context.
pub async fn discover_schema(
    settings: &LdapSettings,
    bounds: BackendLimits,
) -> Result<DiscoveredSchema, Error> {
    let servers = Arc::new(Servers::new(settings, bounds).map_err(Error::misconfigured)?);
    let mut line = servers.line(&Arc::default()).await;
    let contexts = ["defaultNamingContext", "namingContexts"];
    let root = line
        .visible(&Search::of_entry("", &contexts))
        .await?
        .pop()
        .unwrap_or_default();
    let base = [settings.base_dn.as_str()]
        .into_iter()
        .chain(contexts.iter().flat_map(|name| root.texts(name)))
        .find(|base| !base.is_empty());
    let base = base
        .ok_or_else(|| {
            Error::misconfigured("the server names no base; put one after the host in the URL")
        })?
        .to_owned();
    let (schema, classes) = (
        schema::read(&mut line, &[]).await?,
        schema::classes(&mut line).await?,
    );
    let mut sample = async |classes: &[&str]| -> Result<Vec<Sample>, Error> {
        let wanted = [
            "objectClass",
            "uid",
            "cn",
            "mail",
            "ou",
            "gidNumber",
            "loginShell",
        ];
        let filter = super::filter::any(classes.iter().map(|class| equals("objectClass", class)));
        let entries = line
            .first_page(&Search {
                scope: Scope::Subtree,
                filter,
                ..Search::of_entry(&base, &wanted)
            })
            .await?;
        let values = |entry: &super::wire::Entry| {
            wanted
                .iter()
                .map(|name| {
                    (
                        name.to_ascii_lowercase(),
                        entry.texts(name).map(str::to_owned).collect(),
                    )
                })
                .collect()
        };
        Ok(entries
            .iter()
            .map(|entry| (entry.dn.clone(), values(entry)))
            .collect())
    };
    let people = sample(&["person", "posixAccount"]).await?;
    let groups = sample(&["groupOfNames", "groupOfUniqueNames", "posixGroup"]).await?;
    let units = sample(&["organizationalUnit"]).await?;
    let (is_active_directory, attributes) = (
        schema.is_active_directory,
        schema.attributes.into_keys().collect(),
    );
    Ok(DiscoveredSchema {
        base,
        is_active_directory,
        attributes,
        classes,
        people,
        groups,
        units,
    })
}
