//! LDAP's requests and entries (RFC 4511), and their translation to and from the ldap3 crate.
//!
//! The `Display` form of a request is what `scimgate explain` and the trace log show.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::hash::{Hash, Hasher};

use indexmap::IndexSet;
use ldap3::asn1::StructureTag;
use ldap3::controls::{Control, ControlType, MatchedValues, PagedResults, RawControl};
use ldap3::{Ldap, LdapError, LdapResult, Mod, ResultEntry, Scope, SearchResult};

/// The default size limit of OpenLDAP, and half of Active Directory's page limit.
const PAGE_SIZE: i32 = 500;

/// The account usability control, which asks whether the password policy lets each entry bind.
const USABILITY_OID: &str = "1.3.6.1.4.1.42.2.27.9.5.8";
/// The BER tag of its answer for an entry that may bind.
const IS_AVAILABLE: u8 = 0x80;

/// Active Directory's control that deletes an entry with everything below it.
pub const TREE_DELETE_OID: &str = "1.2.840.113556.1.4.805";

/// 389 Directory Server's control that leaves out the values which come from a role or a template.
const REAL_ATTRIBUTES_ONLY_OID: &str = "2.16.840.1.113730.3.4.17";

/// The attribute list that asks for no attributes (RFC 4511 §4.5.1.8).
pub const NO_ATTRIBUTES: &str = "1.1";

#[derive(Clone)]
pub struct Search {
    pub base: String,
    pub scope: Scope,
    pub filter: String,
    pub attributes: Vec<String>,
    /// The server returns only the attribute values that match this filter (RFC 3876).
    pub matched_values: Option<String>,
    /// Asks for each entry's `can_bind`.
    pub asks_usability: bool,
    /// Asks for only the values that the entry itself holds.
    pub skips_virtual_values: bool,
}

#[derive(Debug, Default)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<EntryAttribute>,
    /// Whether its password policy lets it bind, if the server was asked and has said.
    pub can_bind: Option<bool>,
}

#[derive(Debug)]
pub struct EntryAttribute {
    pub name: String,
    pub values: Vec<Vec<u8>>,
}

/// A request that changes the directory.
#[derive(Debug, Clone)]
pub enum Operation {
    Add {
        dn: String,
        attributes: Vec<Modification>,
    },
    Modify {
        dn: String,
        modifications: Vec<Modification>,
    },
    Rename {
        dn: String,
        new_rdn: String,
        new_parent: String,
    },
    Delete {
        dn: String,
        /// Deletes everything below the entry too.
        is_subtree: bool,
    },
}

#[derive(Debug, Clone)]
pub struct Modification {
    pub verb: Verb,
    pub attribute: String,
    pub values: Vec<Vec<u8>>,
    /// The values are masked when displayed.
    pub is_secret: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Add,
    Delete,
    Replace,
}

impl Search {
    /// Reads the entry at `dn` alone.
    pub fn of_entry(dn: &str, attributes: &[&str]) -> Self {
        Self::new(dn, Scope::Base, "(objectClass=*)".into(), attributes)
    }

    pub fn new(base: &str, scope: Scope, filter: String, attributes: &[&str]) -> Self {
        Self {
            base: base.to_owned(),
            scope,
            filter,
            attributes: attributes.iter().map(ToString::to_string).collect(),
            matched_values: None,
            asks_usability: false,
            skips_virtual_values: false,
        }
    }

    /// References to other servers are dropped, not followed.
    pub async fn run(&self, ldap: &mut Ldap, cookie: &[u8]) -> Result<SearchResult, LdapError> {
        let mut controls: Vec<RawControl> = Vec::new();
        if self.scope != Scope::Base {
            let paging = PagedResults {
                size: PAGE_SIZE,
                cookie: cookie.to_vec(),
            };
            controls.push(paging.into());
        }
        if let Some(filter) = &self.matched_values {
            controls.push(MatchedValues::new(filter));
        }
        let flags = [
            (USABILITY_OID, self.asks_usability),
            (REAL_ATTRIBUTES_ONLY_OID, self.skips_virtual_values),
        ];
        for (oid, _) in flags.into_iter().filter(|(_, is_set)| *is_set) {
            controls.push(RawControl {
                ctype: oid.to_owned(),
                crit: false,
                val: None,
            });
        }
        if !controls.is_empty() {
            ldap.with_controls(controls);
        }

        ldap.search(&self.base, self.scope, &self.filter, &self.attributes)
            .await
    }
}

/// The cookie that asks for the next page (RFC 2696). It is empty after the last page.
pub fn paging_cookie(result: &LdapResult) -> Vec<u8> {
    let cookie_in = |Control(control_type, control): &Control| {
        if !matches!(control_type, Some(ControlType::PagedResults)) {
            return None;
        }
        let (_, value) = ldap3::asn1::parse_tag(control.val.as_deref()?).ok()?;
        value.expect_constructed()?.pop()?.expect_primitive()
    };
    result.ctrls.iter().find_map(cookie_in).unwrap_or_default()
}

impl Entry {
    /// `None` if the entry is malformed, where ldap3's own parser would panic.
    pub fn parse(entry: ResultEntry) -> Option<Self> {
        let [dn, attributes] = entry.0.expect_constructed()?.try_into().ok()?;
        let attributes = attributes.expect_constructed()?.into_iter();
        Some(Self {
            dn: parse_text(dn)?,
            attributes: attributes
                .map(EntryAttribute::parse)
                .collect::<Option<_>>()?,
            can_bind: entry.1.iter().find_map(parse_usability),
        })
    }

    pub fn values(&self, name: &str) -> &[Vec<u8>] {
        self.attributes
            .iter()
            .find(|attribute| attribute.name.eq_ignore_ascii_case(name))
            .map_or(&[], |attribute| &attribute.values)
    }

    /// The attribute's values that are UTF-8.
    pub fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.values(name)
            .iter()
            .filter_map(|value| std::str::from_utf8(value).ok())
    }

    pub fn first_text(&self, name: &str) -> Option<&str> {
        self.texts(name).next()
    }
}

impl EntryAttribute {
    fn parse(tag: StructureTag) -> Option<Self> {
        let [name, values] = tag.expect_constructed()?.try_into().ok()?;
        let values = values.expect_constructed()?.into_iter();
        Some(Self {
            name: parse_text(name)?,
            values: values
                .map(StructureTag::expect_primitive)
                .collect::<Option<_>>()?,
        })
    }
}

fn parse_usability(Control(_, control): &Control) -> Option<bool> {
    if control.ctype != USABILITY_OID {
        return None;
    }
    let tag = control.val.as_deref()?.first()?;
    Some(*tag == IS_AVAILABLE)
}

fn parse_text(tag: StructureTag) -> Option<String> {
    String::from_utf8(tag.expect_primitive()?).ok()
}

impl Operation {
    pub fn modify(dn: &str, modifications: Vec<Modification>) -> Self {
        Self::Modify {
            dn: dn.to_owned(),
            modifications,
        }
    }

    pub fn delete(dn: &str) -> Self {
        Self::Delete {
            dn: dn.to_owned(),
            is_subtree: false,
        }
    }

    pub fn delete_subtree(dn: &str) -> Self {
        Self::Delete {
            dn: dn.to_owned(),
            is_subtree: true,
        }
    }

    pub fn modifications(&self) -> &[Modification] {
        match self {
            Self::Add { attributes, .. } => attributes,
            Self::Modify { modifications, .. } => modifications,
            Self::Rename { .. } | Self::Delete { .. } => &[],
        }
    }

    /// The values that are to be kept out of logs.
    pub fn secrets(&self) -> Vec<String> {
        self.modifications()
            .iter()
            .filter(|modification| modification.is_secret)
            .flat_map(|modification| &modification.values)
            // Active Directory takes a password in UTF-16.
            .map(|value| String::from_utf8_lossy(value).replace('\0', ""))
            .collect()
    }

    /// The kind of request, without any DN or value.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Add { .. } => "ADD",
            Self::Modify { .. } => "MODIFY",
            Self::Rename { .. } => "RENAME",
            Self::Delete {
                is_subtree: true, ..
            } => "DELETE SUBTREE",
            Self::Delete { .. } => "DELETE",
        }
    }

    pub async fn run(&self, ldap: &mut Ldap) -> Result<LdapResult, LdapError> {
        match self {
            Self::Add { dn, attributes } => {
                let attributes = attributes.iter().map(Modification::name_and_values);
                ldap.add(dn, attributes.collect()).await
            }
            Self::Modify { dn, modifications } => {
                let modifications = modifications.iter().map(Modification::to_mod);
                ldap.modify(dn, modifications.collect()).await
            }
            Self::Rename {
                dn,
                new_rdn,
                new_parent,
            } => {
                let delete_old_rdn = true;
                ldap.modifydn(dn, new_rdn, delete_old_rdn, Some(new_parent))
                    .await
            }
            Self::Delete { dn, is_subtree } => {
                if *is_subtree {
                    ldap.with_controls(RawControl {
                        ctype: TREE_DELETE_OID.to_owned(),
                        crit: true,
                        val: None,
                    });
                }
                ldap.delete(dn).await
            }
        }
    }
}

impl Modification {
    pub fn new(
        verb: Verb,
        attribute: &str,
        values: impl IntoIterator<Item = impl Into<Vec<u8>>>,
    ) -> Self {
        Self {
            verb,
            attribute: attribute.to_owned(),
            values: values.into_iter().map(Into::into).collect(),
            is_secret: false,
        }
    }

    /// Deletes all values of the attribute.
    pub fn delete_all(attribute: &str) -> Self {
        Self::new(Verb::Delete, attribute, Vec::<Vec<u8>>::new())
    }

    fn name_and_values(&self) -> (Slot<'_>, HashSet<Slot<'_>>) {
        let name = Slot {
            id: 0,
            bytes: self.attribute.as_bytes(),
        };
        (name, ordered_set(&self.values))
    }

    fn to_mod(&self) -> Mod<Slot<'_>> {
        let (name, values) = self.name_and_values();
        match self.verb {
            Verb::Add => Mod::Add(name, values),
            Verb::Delete => Mod::Delete(name, values),
            Verb::Replace => Mod::Replace(name, values),
        }
    }
}

/// A value in a set, which is hashed and compared by its `id` alone.
struct Slot<'a> {
    id: usize,
    bytes: &'a [u8],
}

impl PartialEq for Slot<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Slot<'_> {}

impl Hash for Slot<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl AsRef<[u8]> for Slot<'_> {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

/// A set that yields the distinct values in their order. ldap3 takes values only as a `HashSet`,
/// which would shuffle them, and the first value is the one that a field shows. So the set is
/// filled with empty slots, which then get the values in the order in which it yields them.
fn ordered_set(values: &[Vec<u8>]) -> HashSet<Slot<'_>> {
    let values: IndexSet<&[u8]> = values.iter().map(Vec::as_slice).collect();
    // The spare room keeps `replace` from growing the table, which would reorder it.
    let mut slots = HashSet::with_capacity(values.len() + 1);
    for id in 0..values.len() {
        slots.insert(Slot { id, bytes: &[] });
    }

    let ids: Vec<usize> = slots.iter().map(|slot| slot.id).collect();
    for (id, bytes) in ids.into_iter().zip(values) {
        slots.replace(Slot { id, bytes });
    }
    slots
}

impl fmt::Display for Search {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let attributes = self.attributes.join(", ");
        write!(out, "SEARCH {} {} for {attributes}", self.base, self.filter)?;
        if let Some(filter) = &self.matched_values {
            write!(out, ", values matching {filter}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name();
        let (dn, modifications) = match self {
            Self::Add { dn, attributes } => (dn, attributes),
            Self::Modify { dn, modifications } => (dn, modifications),
            Self::Rename {
                dn,
                new_rdn,
                new_parent,
            } => return write!(out, "{name} {dn} to {new_rdn},{new_parent}"),
            Self::Delete { dn, .. } => return write!(out, "{name} {dn}"),
        };

        write!(out, "{name} {dn}")?;
        for modification in modifications {
            write!(out, "; {modification}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Modification {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.verb {
            Verb::Add => "add",
            Verb::Delete => "delete",
            Verb::Replace => "replace",
        };
        let values: Vec<Cow<'_, str>> = if self.is_secret {
            vec!["***".into(); self.values.len()]
        } else {
            self.values
                .iter()
                .map(|value| String::from_utf8_lossy(value))
                .collect()
        };
        write!(out, "{verb} {} {values:?}", self.attribute)
    }
}
