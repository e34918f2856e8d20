//! The `ldap` section of a resource type.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::sql::CounterHolds;
use crate::config::{Diagnostic, OneOrMany};
use crate::record::{FieldLayout, Shape};

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LdapSource {
    /// Where the entries are, relative to the tenant's `base_dn`. By default `base_dn` itself.
    #[serde(default)]
    pub base: String,
    /// New entries get all of these, and only entries that have them all are shown.
    pub object_classes: OneOrMany<String>,
    /// New entries get these too, and an existing one gets them when an update needs them.
    #[serde(default)]
    pub extra_classes: OneOrMany<String>,
    /// The attribute that names an entry in its DN.
    pub rdn: String,
    /// An LDAP filter. Entries outside it are never shown or changed.
    pub filter: Option<String>,
    #[serde(default)]
    pub scope: SearchScope,
    /// Whether every entry's `memberOf` is complete, which makes reading groups cheaper.
    /// By default true only for Active Directory.
    pub member_of: Option<bool>,
    /// Whether an OU that a `$ou` rule names is created if it is missing.
    #[serde(default)]
    pub create_ous: bool,
    /// The attributes of a new entry that get a number, such as `uidNumber`.
    #[serde(default)]
    pub new_entry: IndexMap<String, EntryGenerator>,
    /// For groups: the users whose primary group this is count as members.
    pub primary_group: Option<PrimaryGroupSettings>,
}

/// One of `counter`, `copy` and `append`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(try_from = "EntryGeneratorFile")]
#[schemars(with = "EntryGeneratorFile")]
pub enum EntryGenerator {
    Counter(EntryCounter),
    Copy(String),
    Append(String),
}

#[derive(Debug, Clone)]
pub struct EntryCounter {
    pub dn: String,
    /// The counter's attribute, if it is not the one that gets the number.
    pub attribute: Option<String>,
    pub holds: CounterHolds,
    pub min: u32,
    pub max: u32,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EntryGeneratorFile {
    /// The entry that holds the counter: a DN below `base_dn`, or a whole DN.
    counter: Option<String>,
    /// With `counter`: its attribute. By default the one that gets the number.
    attribute: Option<String>,
    /// With `counter`: which number it holds.
    holds: Option<CounterHolds>,
    /// With `counter`: the lowest number to give out.
    min: Option<u32>,
    /// With `counter`: the highest number to give out.
    max: Option<u32>,
    /// An earlier attribute of `new_entry`, whose number this one gets too.
    copy: Option<String>,
    /// An earlier attribute of `new_entry`, whose number is appended to what a rule writes.
    append: Option<String>,
}

impl TryFrom<EntryGeneratorFile> for EntryGenerator {
    type Error = &'static str;

    fn try_from(file: EntryGeneratorFile) -> Result<Self, Self::Error> {
        let has_counter_keys = file.attribute.is_some()
            || file.holds.is_some()
            || file.min.is_some()
            || file.max.is_some();
        let dn = match (file.counter, file.copy, file.append) {
            (Some(dn), None, None) => dn,
            (None, ..) if has_counter_keys => {
                return Err("`attribute`, `holds`, `min` and `max` go with `counter`");
            }
            (None, Some(source), None) => return Ok(Self::Copy(source)),
            (None, None, Some(source)) => return Ok(Self::Append(source)),
            _ => return Err("expected one of the keys `counter`, `copy` and `append`"),
        };

        let (Some(holds), Some(min), Some(max)) = (file.holds, file.min, file.max) else {
            return Err("`counter` needs `min`, `max`, and `holds: next` or `holds: last`");
        };
        if min == 0 || min > max {
            return Err("`min` must be at least 1, and at most `max`");
        }
        Ok(Self::Counter(EntryCounter {
            dn,
            attribute: file.attribute,
            holds,
            min,
            max,
        }))
    }
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PrimaryGroupSettings {
    /// The user's attribute that holds the group's number.
    pub attribute: PrimaryGroupAttribute,
    /// The number of the group that a removed member is moved to. Without it, a removal is refused.
    pub fallback: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum PrimaryGroupAttribute {
    #[serde(rename = "gidNumber")]
    GidNumber,
    /// Active Directory's, which holds a RID.
    #[serde(rename = "primaryGroupID")]
    PrimaryGroupId,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SearchScope {
    /// Anywhere below `base`.
    #[default]
    Subtree,
    /// Directly below `base`.
    One,
}

/// A field that comes from the entry's DN rather than from an attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PseudoAttribute {
    Dn,
    /// The name of the OU at this depth below `base`, counted from 0. It is a name and never a DN,
    /// so that no value can move an entry outside `base`.
    Ou(usize),
}

impl PseudoAttribute {
    pub fn named(name: &str) -> Option<Self> {
        let known = [
            ("$dn", Self::Dn),
            ("$ou", Self::Ou(0)),
            ("$ou2", Self::Ou(1)),
            ("$ou3", Self::Ou(2)),
        ];
        known
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, pseudo)| pseudo)
    }
}

impl LdapSource {
    /// Whether the attribute holds the UUID that a directory assigns to each entry.
    pub fn is_uuid(attribute: &str) -> bool {
        ["entryUUID", "objectGUID", "nsUniqueId", "ipaUniqueID"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(attribute))
    }

    /// Whether an entry may show a value of the attribute that comes from a role, as in 389
    /// Directory Server, and is lost with that role.
    pub fn may_be_inherited(attribute: &str) -> bool {
        attribute.eq_ignore_ascii_case("nsAccountLock")
    }

    /// The classes of a new entry.
    pub fn all_classes(&self) -> impl Iterator<Item = &String> {
        self.object_classes.iter().chain(self.extra_classes.iter())
    }

    pub(super) fn misused_field(field: &FieldLayout) -> Option<Diagnostic> {
        let message = "`list` is for an `sql` backend";
        field
            .list
            .is_some()
            .then(|| (field.position, message.to_owned()))
    }

    pub fn is_attribute_name(name: &str) -> bool {
        !name.is_empty()
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-.;".contains(&byte))
    }

    pub(super) fn check_field(name: &str, shape: &Shape) -> Result<(), String> {
        if *shape == Shape::Value && PseudoAttribute::named(name).is_some() {
            return Ok(());
        }
        if !Self::is_attribute_name(name) {
            return Err(format!(
                "`{name}` is no LDAP attribute, nor a single value of `$dn`, `$ou`, `$ou2` or `$ou3`"
            ));
        }
        if shape.has_named_columns() {
            let message = "an LDAP attribute is a plain list of values, so the rules under `each` \
                           take no `backend`";
            return Err(message.to_owned());
        }
        Ok(())
    }
}
