//! The `ldap` section of a resource type.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::OneOrMany;
use crate::record::Shape;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LdapSource {
    /// Where the entries are, relative to the tenant's `base_dn`. By default `base_dn` itself.
    #[serde(default)]
    pub base: String,
    /// New entries get all of these, and only entries that have them all are shown.
    pub object_classes: OneOrMany<String>,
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
