//! Where 389 Directory Server differs from other directories: matching rules, and locks by role.

use super::protocol::{Entry, Search};
use super::schema::Attribute;
use super::session::Reader;
use crate::backend::Error;
use crate::record::source::LdapSource;
use crate::record::{Change, Datatype, Record, ResourceTypeId};

pub fn is_vendor_of(root: &Entry) -> bool {
    root.texts("vendorName").any(|name| name.starts_with("389"))
}

/// 389 compares an attribute that names no matching rule by its syntax. Many of its own name none,
/// such as `nsAccountLock`.
pub fn add_default_rules(attribute: &mut Attribute) {
    if !attribute.has_equality && attribute.is_directory_string {
        attribute.has_equality = true;
        attribute.ignores_case = true;
    }
    attribute.has_ordering |= attribute.datatype == Datatype::Integer;
}

impl Reader {
    /// Fits a change of `nsAccountLock` to whether the entry holds its lock, or only shows that of
    /// a role. A disable is written only in the second case, and an enable only in the first.
    pub async fn check_inherited_lock(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &mut Change,
    ) -> Result<(), Error> {
        let attributes = &self.model.attributes[type_id];
        let Some(field) = attributes.position(|it| LdapSource::may_be_inherited(&it.name)) else {
            return Ok(());
        };
        let (Some(shown), Some(_)) = (before.value(field), change.get(field)) else {
            return Ok(());
        };

        let name = attributes[field].name.clone();
        let dn = self.model.dn_of(type_id, before)?.to_string();
        let search = Search {
            skips_virtual_values: true,
            ..Search::of_entry(&dn, &[&name])
        };
        let entries = self.connections.search(&search).await?;
        let is_own = entries.iter().any(|entry| !entry.values(&name).is_empty());

        let is_unchanged = change
            .value(field)
            .is_some_and(|new| new.text() == shown.text());
        let is_locked = shown.text().eq_ignore_ascii_case("true");
        if is_own && is_unchanged {
            change.discard(field);
        } else if !is_own && !is_unchanged && is_locked {
            let reason =
                "cannot be changed here, because a role in the directory locks the account";
            return Err(Error::invalid_value(field, reason.into()));
        }
        Ok(())
    }
}
