//! Reads the schema and some sample entries of a directory that has no mapping yet, for
//! `scimgate init`.

use std::collections::BTreeMap;
use std::sync::Arc;

use ldap3::Scope;

use super::LdapSettings;
use super::connections::LdapConnections;
use super::filter::{any, equals};
use super::protocol::{Entry, Search};
use super::schema::{self, Class};
use super::servers::Servers;
use crate::backend::{BackendLimits, Error};

const PERSON_CLASSES: &[&str] = &["person", "posixAccount"];
const GROUP_CLASSES: &[&str] = &["groupOfNames", "groupOfUniqueNames", "posixGroup"];
const UNIT_CLASSES: &[&str] = &["organizationalUnit"];

/// The only attributes that are read from entries, so no password ever is.
const SAMPLED_ATTRIBUTES: &[&str] = &[
    "objectClass",
    "uid",
    "cn",
    "mail",
    "ou",
    "gidNumber",
    "loginShell",
];

/// An entry's DN, and its values by attribute name in lower case.
pub type Sample = (String, BTreeMap<String, Vec<String>>);

/// What `scimgate init` drafts a mapping from.
pub struct DiscoveredSchema {
    pub base: String,
    pub is_active_directory: bool,
    /// The names of all attributes, in lower case.
    pub attributes: Vec<String>,
    /// The object classes, by name in lower case.
    pub classes: BTreeMap<String, Class>,
    pub people: Vec<Sample>,
    pub groups: Vec<Sample>,
    /// Organizational units.
    pub units: Vec<Sample>,
}

/// If `base_dn` is empty, the server's first naming context is used.
pub async fn discover_schema(
    settings: &LdapSettings,
    limits: BackendLimits,
) -> Result<DiscoveredSchema, Error> {
    let servers = Servers::new(settings, limits).map_err(Error::misconfigured)?;
    let connections = &mut LdapConnections::lease(&Arc::new(servers)).await;

    let base = find_base(connections, &settings.base_dn).await?;
    let schema = schema::read(connections, &[]).await?;
    let classes = schema::read_classes(connections).await?;
    let people = sample(connections, &base, PERSON_CLASSES).await?;
    let groups = sample(connections, &base, GROUP_CLASSES).await?;
    let units = sample(connections, &base, UNIT_CLASSES).await?;

    Ok(DiscoveredSchema {
        base,
        is_active_directory: schema.is_active_directory,
        attributes: schema.attributes.into_keys().collect(),
        classes,
        people,
        groups,
        units,
    })
}

async fn find_base(connections: &mut LdapConnections, configured: &str) -> Result<String, Error> {
    let attributes = ["defaultNamingContext", "namingContexts"];
    let root = schema::read_root_dse(connections, &attributes).await?;
    let contexts = attributes.iter().flat_map(|name| root.texts(name));

    match std::iter::once(configured)
        .chain(contexts)
        .find(|base| !base.is_empty())
    {
        Some(base) => Ok(base.to_owned()),
        None => Err(Error::misconfigured(
            "the server names no base; put one after the host in the URL",
        )),
    }
}

/// Some entries that have any of these object classes.
async fn sample(
    connections: &mut LdapConnections,
    base: &str,
    classes: &[&str],
) -> Result<Vec<Sample>, Error> {
    let filter = any(classes.iter().map(|class| equals("objectClass", class)));
    let search = Search::new(base, Scope::Subtree, filter, SAMPLED_ATTRIBUTES);
    let entries = connections.sample(&search).await?;
    Ok(entries.into_iter().map(to_sample).collect())
}

fn to_sample(entry: Entry) -> Sample {
    let mut values = BTreeMap::new();
    for name in SAMPLED_ATTRIBUTES {
        let texts = entry.texts(name).map(str::to_owned).collect();
        values.insert(name.to_ascii_lowercase(), texts);
    }
    (entry.dn, values)
}
