//! Deleting a user who has child entries.

use crate::support::ldap::Tree;
use crate::support::ldap_relay::{DELETED, LdapRelay};
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{Json, Resource, Site, Tenant, json};

const ACTIVE_DIRECTORY: &str = include_str!("../../../mappings/active-directory.yaml");
const ADMIN_LIMIT_EXCEEDED: u8 = 11;
const INSUFFICIENT_ACCESS_RIGHTS: u8 = 50;

fn serve(tree: &Tree, settings: Json) -> Site {
    Tenant::new(ACTIVE_DIRECTORY, tree.backend(settings))
        .uncached()
        .serve()
}

/// The child stands for an ActiveSync device, whose class comes only with Exchange's schema.
fn user_with_child(tree: &Tree, name: &str) -> Resource {
    let user = serve(tree, json!({})).user(name);
    tree.apply(&format!(
        "dn: CN=phone,CN={name},$BASE\nobjectClass: classStore"
    ));
    user
}

fn entries_left(tree: &Tree) -> usize {
    tree.search("(|(objectClass=user)(objectClass=classStore))")
        .len()
}

#[test]
fn children_are_deleted_only_with_the_setting_and_the_right() {
    let tree = Samba::new_ou();
    let ada = user_with_child(&tree, "has.child@corp.test");
    let allowing = serve(&tree, json!({ "delete_subtrees": true }));

    allowing.delete(&ada.path()).error(409);
    allowing.gateway.logged(&["lacks the right Delete subtree"]);
    assert_eq!(
        tree.entry("(objectClass=user)").text("userAccountControl"),
        "514"
    );

    Samba::allow_tree_delete(&tree);
    let by_default = serve(&tree, json!({}));
    by_default.delete(&ada.path()).error(409);
    by_default.gateway.logged(&["`delete_subtrees`"]);
    assert_eq!(entries_left(&tree), 2);

    allowing.destroy(&ada);
    assert_eq!(entries_left(&tree), 0);
}

#[test]
fn a_tree_delete_is_repeated_after_the_servers_limit() {
    let tree = Samba::new_ou();
    let ada = user_with_child(&tree, "large.tree@corp.test");
    let relay = LdapRelay::to(&tree.plain_url());
    let site = serve(&tree, json!({ "url": relay.url, "delete_subtrees": true }));

    // Samba has no such limit, so its refusal of the first request is made to look like one.
    let same_tree = tree.clone();
    relay.replace_result(
        DELETED,
        INSUFFICIENT_ACCESS_RIGHTS,
        ADMIN_LIMIT_EXCEEDED,
        move || {
            Samba::allow_tree_delete(&same_tree);
        },
    );
    site.destroy(&ada);
    assert_eq!(entries_left(&tree), 0);
}

#[test]
fn a_server_without_tree_delete_keeps_the_entry_disabled() {
    let server = OpenLdap::private();
    let backend = server.backend(json!({ "delete_subtrees": true }));
    let site = Tenant::new(OpenLdap::MAPPING, backend).uncached().serve();
    let ada = site.user("ada");
    server.apply("dn: cn=phone,uid=ada,ou=people,$BASE\nobjectClass: device\ncn: phone");

    site.delete(&ada.path()).error(409);
    site.gateway.logged(&["no tree delete"]);
    assert_eq!(site.read(&ada)["active"], false);
}
