//! Reads the schema and some sample entries of a directory that has no mapping yet, for
//! `scimgate init`.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use ldap3::Scope;

use super::LdapSettings;
use super::connections::LdapConnections;
use super::dn::Dn;
use super::filter::{any, equals, present};
use super::protocol::{Entry, NO_ATTRIBUTES, Search};
use super::schema::{self, Class};
use super::servers::Servers;
use crate::backend::{BackendLimits, Error};

const PERSON_CLASSES: &[&str] = &["person", "nsPerson", "posixAccount"];
const GROUP_CLASSES: &[&str] = &[
    "groupOfNames",
    "groupOfUniqueNames",
    "groupOfMembers",
    "posixGroup",
];
const UNIT_CLASSES: &[&str] = &["organizationalUnit", "nsContainer"];

/// The only attributes that are read from entries, so no password ever is.
const SAMPLED_ATTRIBUTES: &[&str] = &[
    "objectClass",
    "uid",
    "cn",
    "mail",
    "uidNumber",
    "gidNumber",
    "loginShell",
    "entryUUID",
    "nsUniqueId",
    "GUID",
];

/// Some attributes of an entry.
pub struct Sample {
    pub dn: String,
    /// The RDNs that lead from the base down to the entry.
    pub path: Vec<String>,
    /// By attribute name in lower case.
    attributes: BTreeMap<String, Vec<String>>,
}

/// What `scimgate init` drafts a mapping from.
pub struct DiscoveredSchema {
    pub base: String,
    pub is_active_directory: bool,
    pub is_openldap: bool,
    /// The names of all attributes, in lower case.
    attributes: Vec<String>,
    /// The object classes, by name in lower case.
    pub classes: BTreeMap<String, Class>,
    pub people: Vec<Sample>,
    pub groups: Vec<Sample>,
    /// The DNs of the groups that have a `memberUid`.
    pub groups_listing_names: HashSet<String>,
    /// The DNs of the groups that have a `member` or a `uniqueMember`.
    pub groups_listing_dns: HashSet<String>,
    /// Organizational units and other containers.
    pub units: Vec<Sample>,
}

impl DiscoveredSchema {
    pub fn has_attribute(&self, name: &str) -> bool {
        self.attributes.contains(&name.to_ascii_lowercase())
    }
}

impl Sample {
    pub fn values(&self, attribute: &str) -> &[String] {
        let values = self.attributes.get(&attribute.to_ascii_lowercase());
        values.map_or(&[], Vec::as_slice)
    }

    pub fn first(&self, attribute: &str) -> Option<&str> {
        self.values(attribute).first().map(String::as_str)
    }

    /// OpenLDAP lists an entry's classes without those that they extend, such as `person`.
    pub fn has_class(&self, class: &str) -> bool {
        let mut classes = self.values("objectClass").iter();
        classes.any(|name| name.eq_ignore_ascii_case(class))
    }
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
    let people = sample(connections, &base, PERSON_CLASSES).await?;
    let groups = sample(connections, &base, GROUP_CLASSES).await?;
    let units = sample(connections, &base, UNIT_CLASSES).await?;
    let groups_listing_names = holders(connections, &base, &["memberUid"]).await?;
    let groups_listing_dns = holders(connections, &base, &["member", "uniqueMember"]).await?;
    let root = schema::read_root_dse(connections, &["objectClass"]).await?;

    Ok(DiscoveredSchema {
        base,
        is_openldap: root.texts("objectClass").any(|it| it == "OpenLDAProotDSE"),
        groups_listing_names,
        groups_listing_dns,
        is_active_directory: schema.is_active_directory,
        attributes: schema.attributes.into_keys().collect(),
        classes: schema.classes,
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
    let base = Dn::parse(base).unwrap_or_default();
    Ok(entries.iter().map(|it| to_sample(it, &base)).collect())
}

/// The DNs of some entries that have any of these attributes. The values may be many, and are not read.
async fn holders(
    connections: &mut LdapConnections,
    base: &str,
    attributes: &[&str],
) -> Result<HashSet<String>, Error> {
    let filter = any(attributes.iter().map(|name| present(name)));
    let search = Search::new(base, Scope::Subtree, filter, &[NO_ATTRIBUTES]);
    let entries = connections.sample(&search).await?;
    Ok(entries.into_iter().map(|entry| entry.dn).collect())
}

fn to_sample(entry: &Entry, base: &Dn) -> Sample {
    let mut attributes = BTreeMap::new();
    for name in SAMPLED_ATTRIBUTES {
        let values = entry.values(name).iter();
        let texts = values.map(|it| String::from_utf8_lossy(it).into_owned());
        attributes.insert(name.to_ascii_lowercase(), texts.collect());
    }
    let dn = Dn::parse(&entry.dn).unwrap_or_default();
    let rdns = dn.below(base).unwrap_or_default().iter().rev();
    Sample {
        dn: entry.dn.clone(),
        path: rdns.map(ToString::to_string).collect(),
        attributes,
    }
}
