//! A user's primary group is a membership: by `gidNumber`, and by `primaryGroupID`.

use super::{POSIX, account, posix_group};
use crate::support::ldap::Tree;
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{
    GROUP, Json, Resource, Site, add, ids, json, patch_of, refs, remove, replace,
};

const ACTIVE_DIRECTORY: &str = include_str!("../../../mappings/active-directory.yaml");

/// `staff` is Ada's primary group and lists Bob. Cy is not in it.
struct Staff {
    site: Site,
    group: Resource,
    ada: Resource,
    bob: Resource,
    cy: Resource,
}

impl Staff {
    fn posix(server: &OpenLdap, mapping: &str) -> Self {
        let accounts = [("ada", 1, 500), ("bob", 2, 100), ("cy", 3, 100)];
        server.apply(
            &accounts
                .map(|(uid, number, gid)| account(uid, number, gid))
                .concat(),
        );
        server.apply(&posix_group("staff,ou=groups", 500, &["bob"]));
        let site = server.tenant(mapping).uncached().serve();
        let [ada, bob, cy] = ["ada", "bob", "cy"].map(|name| site.user_named(name));
        let group = site.group_named("staff");
        Self {
            site,
            group,
            ada,
            bob,
            cy,
        }
    }

    /// `tag` keeps the names apart from those of other tests in the domain.
    fn active_directory(tree: &Tree, mapping: &str, tag: &str) -> Self {
        let site = tree.tenant(mapping).uncached().serve();
        let [ada, bob, cy] =
            ["ada", "bob", "cy"].map(|it| site.user(&format!("{it}.{tag}@corp.test")));
        let group = site.group(&format!("staff {tag}"), &[&ada, &bob]);
        let number = rid(tree, &format!("staff {tag}"));
        let dn = format!("CN=ada.{tag}@corp.test,$BASE");
        tree.set(&dn, "primaryGroupID", &[&number]);
        Self {
            site,
            group,
            ada,
            bob,
            cy,
        }
    }

    fn members(&self) -> Vec<String> {
        self.site.read(&self.group).values("members")
    }

    fn put_of(&self, members: &[&Resource]) -> Json {
        let name = self.group.text("displayName");
        json!({ "schemas": [GROUP], "displayName": name, "members": refs(members) })
    }

    fn assert_shown(&self) {
        let Self {
            site,
            group,
            ada,
            bob,
            cy,
        } = self;
        assert_eq!(self.members(), ids(&[ada, bob]));
        assert_eq!(site.read(ada).values("groups"), ids(&[group]));
        for (endpoint, filter, wanted) in [
            (
                "/Groups",
                format!(r#"members eq "{}""#, ada.id()),
                ids(&[group]),
            ),
            (
                "/Groups",
                format!(r#"not (members eq "{}")"#, ada.id()),
                ids(&[]),
            ),
            ("/Groups", format!(r#"members eq "{}""#, cy.id()), ids(&[])),
            (
                "/Users",
                format!(r#"groups eq "{}""#, group.id()),
                ids(&[ada, bob]),
            ),
            (
                "/Users",
                format!(r#"not (groups eq "{}")"#, group.id()),
                ids(&[cy]),
            ),
            ("/Users", "groups pr".to_owned(), ids(&[ada, bob])),
        ] {
            assert_eq!(site.find(endpoint, &filter), wanted, "{filter}");
        }
    }

    fn assert_removal_is_refused(&self) {
        let Self {
            site,
            group,
            ada,
            bob,
            ..
        } = self;
        for reply in [
            site.patch(&group.path(), &[removal(ada)]),
            site.patch(&group.path(), &[removal(bob), removal(ada)]),
            site.patch(&group.path(), &[remove("members")]),
            site.put(&group.path(), &self.put_of(&[bob])),
        ] {
            reply
                .refused(400, "invalidValue")
                .mentioning("primary group");
        }
        site.delete(&group.path())
            .error(409)
            .mentioning("primary group");
        assert_eq!(self.members(), ids(&[ada, bob]));
    }

    /// Leaves the group without members.
    fn assert_other_changes_work(&self) {
        let Self {
            site,
            group,
            ada,
            cy,
            ..
        } = self;
        site.change(group, &[add("members", refs(&[ada]))]);
        site.put(&group.path(), &self.put_of(&[ada, cy]))
            .expect(200);
        assert_eq!(self.members(), ids(&[ada, cy]));

        site.change(group, &[removal(cy)]);
        assert_eq!(site.find("/Groups", "members pr"), ids(&[group]));
        site.destroy(ada);
        assert_eq!(self.members(), ids(&[]));
    }
}

fn removal(member: &Resource) -> Json {
    remove(&format!(r#"members[value eq "{}"]"#, member.id()))
}

fn rid(tree: &Tree, name: &str) -> String {
    let entry = tree.entry(&format!("(cn={name})"));
    let sid = entry.bytes("objectSid").next().unwrap();
    u32::from_le_bytes(*sid.last_chunk().unwrap()).to_string()
}

fn gid_of(server: &OpenLdap, uid: &str) -> String {
    server.entry(&format!("(uid={uid})")).text("gidNumber")
}

#[test]
fn a_gid_shows_as_a_membership_that_cannot_end_without_a_fallback() {
    let server = OpenLdap::private();
    let staff = Staff::posix(&server, &POSIX.replace(", fallback: 100", ""));
    staff.assert_shown();
    staff.assert_removal_is_refused();
    assert_eq!(gid_of(&server, "ada"), "500");
    staff.assert_other_changes_work();
    staff.site.destroy(&staff.group);
}

#[test]
fn nobody_can_be_removed_from_the_fallback_group() {
    let server = OpenLdap::private();
    let mapping = POSIX.replace("fallback: 100", "fallback: 500");
    Staff::posix(&server, &mapping).assert_removal_is_refused();
}

#[test]
fn a_removed_member_gets_the_fallback_gid_and_leaves_the_list_too() {
    let server = OpenLdap::private();
    let staff = Staff::posix(&server, POSIX);
    let Staff {
        site,
        group,
        ada,
        bob,
        ..
    } = &staff;
    server.set("uid=bob,ou=people,$BASE", "gidNumber", &["500"]);
    assert_eq!(staff.members(), ids(&[ada, bob]));

    let body = patch_of(&[removal(ada)]).to_string();
    let arguments = ["explain", Site::TENANT, "PATCH", &group.path(), &body];
    assert!(site.config.expect(0, &arguments).contains("add gidNumber"));
    assert_eq!(gid_of(&server, "ada"), "500");

    site.change(group, &[removal(ada)]);
    assert_eq!(staff.members(), ids(&[bob]));
    site.put(&group.path(), &staff.put_of(&[])).expect(200);
    assert_eq!([gid_of(&server, "ada"), gid_of(&server, "bob")], ["100"; 2]);
    assert_eq!(server.entry("(cn=staff)").get("memberUid"), None);
}

#[test]
fn a_delete_moves_the_users_only_if_it_can_move_all() {
    let server = OpenLdap::private();
    let Staff { site, group, .. } = Staff::posix(&server, POSIX);
    server.apply(&account("daemon", 4, 500).replace("ou=people,", ""));
    site.delete(&group.path())
        .error(409)
        .mentioning("does not manage");
    server.set("uid=daemon,$BASE", "gidNumber", &["1"]);

    server.apply("dn: cn=child,cn=staff,ou=groups,$BASE\nobjectClass: device");
    site.delete(&group.path()).error(409);
    assert_eq!(gid_of(&server, "ada"), "500");

    server.apply("dn: cn=child,cn=staff,ou=groups,$BASE\nchangetype: delete");
    site.destroy(&group);
    assert_eq!(gid_of(&server, "ada"), "100");
}

#[test]
fn a_user_in_the_default_group_can_be_created_renamed_and_hidden() {
    let server = OpenLdap::private();
    server.apply(&posix_group("users,ou=groups", 100, &[]));
    let mapping = POSIX.replacen("id: entryUUID", "id: uid\n    on_delete: disable", 1);
    let site = server.tenant(&mapping).uncached().serve();
    let users = site.group_named("users");

    let ada = site.user("ada");
    site.change(&ada, &[replace("userName", "augusta")]);
    assert_eq!(site.read(&users).values("members"), ids(&[&ada]));
    site.destroy(&ada);
    assert_eq!(site.read(&users).values("members"), ids(&[]));
}

#[test]
fn active_directory_shows_the_primary_group_and_refuses_a_removal() {
    let tree = Samba::new_ou();
    let staff = Staff::active_directory(&tree, ACTIVE_DIRECTORY, "refused");
    staff.assert_removal_is_refused();
    staff.assert_shown();
    staff.assert_other_changes_work();
    staff.site.destroy(&staff.group);
}

#[test]
fn active_directory_moves_a_removed_member_to_the_fallback() {
    let tree = Samba::new_ou();
    tree.apply("dn: CN=fallback,$BASE\nobjectClass: group");
    let fallback = rid(&tree, "fallback");
    let keys = format!(
        "[group]\n      primary_group: {{ attribute: primaryGroupID, fallback: {fallback} }}"
    );
    let mapping = ACTIVE_DIRECTORY.replace("[group]", &keys);
    let staff = Staff::active_directory(&tree, &mapping, "moved");
    let Staff {
        site,
        group,
        ada,
        bob,
        ..
    } = &staff;
    let user = |name: &str| tree.entry(&format!("(cn={name}.moved@corp.test)"));

    site.change(group, &[removal(ada)]);
    assert_eq!(staff.members(), ids(&[bob]));
    assert_eq!(user("ada").text("primaryGroupID"), fallback);
    assert!(!user("ada").all("memberOf").concat().contains("staff"));

    // The fallback group lists Bob already.
    site.change(
        &site.group_named("fallback"),
        &[add("members", refs(&[bob]))],
    );
    let number = rid(&tree, "staff moved");
    tree.set("CN=bob.moved@corp.test,$BASE", "primaryGroupID", &[&number]);
    site.destroy(group);
    assert_eq!(user("bob").text("primaryGroupID"), fallback);
}
