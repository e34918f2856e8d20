//! OpenLDAP, and Samba as a domain controller.

mod accounts;
mod active_directory;
mod connections;
mod failover;
pub mod fixture;
mod interruptions;
mod leavers;
mod links;
mod newcomers;
mod placement;
mod scale;
mod subtrees;
mod values;

use crate::support::ldap::{Entry, Tree};
use crate::support::ldap_relay::LdapRelay;
use crate::support::openldap::OpenLdap;
use crate::support::{Tenant, json};

mod with_overlays {
    backend_suite!(
        crate::ldap::fixture::Directory::with_overlays();
        users, rollback, explain, queries, scope, managers, groups, nested_groups, names
    );
}

mod without_overlays {
    backend_suite!(
        crate::ldap::fixture::Directory::without_overlays();
        users, rollback, explain, scope, managers, groups, nested_groups
    );
}

mod trusting_member_of {
    backend_suite!(
        crate::ldap::fixture::Directory::trusting_member_of();
        explain, scope, groups, nested_groups
    );
}

mod samba {
    backend_suite!(
        crate::ldap::fixture::Directory::samba();
        users, rollback, explain, queries, scope, managers, groups, nested_groups, names
    );
}

/// LDIF for an OU. A name such as `Sales,ou=people` nests it.
fn ou(name: &str) -> String {
    format!("dn: ou={name},$BASE\nobjectClass: organizationalUnit\n\n")
}

fn id_of(entry: &Entry) -> String {
    let guid = entry
        .bytes("objectGUID")
        .next()
        .map(|bytes| uuid::Uuid::from_slice_le(bytes).unwrap().to_string());
    guid.unwrap_or_else(|| entry.text("entryUUID"))
}

/// LDIF for someone in `ou=people`.
pub fn person(uid: &str) -> String {
    format!(
        "dn: uid={uid},ou=people,$BASE\nobjectClass: inetOrgPerson\nuid: {uid}\ncn: {uid}\nsn: {uid}\n\n"
    )
}

/// LDIF for a group in `ou=groups`.
pub fn group(name: &str, members: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let members: String = members
        .into_iter()
        .map(|dn| format!("member: {}\n", dn.as_ref()))
        .collect();
    format!("dn: cn={name},ou=groups,$BASE\nobjectClass: groupOfNames\ncn: {name}\n{members}\n")
}

/// Returns a relay to the directory, and the tenant `corp` connected through it.
fn relayed(server: &Tree) -> (LdapRelay, Tenant) {
    let relay = LdapRelay::to(&server.url);
    let tenant = Tenant::new(
        OpenLdap::MAPPING,
        server.backend(json!({ "url": relay.url })),
    );
    (relay, tenant.uncached())
}
