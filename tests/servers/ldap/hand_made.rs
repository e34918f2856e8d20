//! Entries that an administrator made, which hold more or less than the ready mappings would write.

use super::{DS389, POSIX, account, person, posix_group};
use crate::support::ds389::Ds389;
use crate::support::openldap::OpenLdap;
use crate::support::{add, assert_mentions, ids, json, refs, remove, replace, user};

const ADA: &str = "uid=ada,ou=people,$BASE";
const NONE: [&str; 0] = [];

/// Lists Ada in both ways, and Bob only by name.
const MIXED_GROUP: &str = "
    dn: cn=staff,ou=groups,$BASE
    objectClass: groupOfNames
    objectClass: posixGroup
    cn: staff
    gidNumber: 500
    member: uid=ada,ou=people,$BASE
    memberUid: ada
    memberUid: bob
";

#[test]
fn a_removal_covers_the_list_that_has_no_rule() {
    let server = Ds389::private();
    server.apply(&(person("ada") + &person("bob")));
    server.apply(MIXED_GROUP);
    let site = server.tenant(DS389).uncached().serve();
    let report = site.config.expect(0, &["check", "--live"]);
    assert_mentions(&report, &["cn=staff", "rule for `memberUid`"]);

    let staff = site.group_named("staff");
    site.change(&staff, &[remove("members"), replace("displayName", "crew")]);
    assert_eq!(server.entry("(cn=crew)").all("member"), NONE);
    assert_eq!(server.entry("(cn=crew)").all("memberUid"), ["bob"]);
}

#[test]
fn of_two_rules_for_members_both_are_read_and_the_first_is_added_to() {
    let server = Ds389::private();
    server.apply(&(person("ada") + &person("bob")));
    server.apply(MIXED_GROUP);
    let rule = "      - { scim: members, backend: memberUid, refers_to: User, by: uid }\n";
    let site = server.tenant(&format!("{DS389}{rule}")).uncached().serve();
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_named(name));
    let staff = site.group_named("staff");
    assert_eq!(staff.values("members"), ids(&[&ada, &bob]));
    assert_eq!(ada.values("groups"), ids(&[&staff]));

    site.change(&staff, &[remove("members")]);
    site.change(&staff, &[add("members", refs(&[&bob]))]);
    assert_eq!(server.entry("(cn=staff)").all("member").len(), 1);
    assert_eq!(server.entry("(cn=staff)").all("memberUid"), NONE);
}

#[test]
fn a_membership_under_a_second_uid_is_shown_and_ends() {
    let server = OpenLdap::private();
    server.apply(&account("ada", 1000, 100));
    server.set(ADA, "uid", &["countess", "ada"]);
    server.apply(&posix_group("one,ou=groups", 501, &["countess", "local"]));
    server.apply(&posix_group("both,ou=groups", 502, &["ada", "countess"]));
    server.apply(&posix_group("wheel", 10, &["countess"]));
    let listed = |group: &str| server.entry(&format!("(cn={group})")).all("memberUid");
    let site = server.tenant(POSIX).uncached().serve();

    let ada = site.user_named("ada");
    let [one, both] = ["one", "both"].map(|name| site.group_named(name));
    assert_eq!(ada.values("groups"), ids(&[&one, &both]));
    assert_eq!(one.values("members"), ids(&[&ada]));
    let with_ada = format!(r#"members eq "{}""#, ada.id());
    assert_eq!(site.find("/Groups", &with_ada), ids(&[&one, &both]));
    let in_one = format!(r#"groups eq "{}""#, one.id());
    assert_eq!(site.find("/Users", &in_one), ids(&[&ada]));

    site.change(&ada, &[replace("userName", "augusta")]);
    for group in [&one, &both] {
        site.change(
            group,
            &[remove(&format!(r#"members[value eq "{}"]"#, ada.id()))],
        );
    }
    assert_eq!(listed("one"), ["local"]);
    assert_eq!(listed("both"), NONE);

    assert_eq!(listed("wheel"), ["countess"]);
    site.destroy(&ada);
    assert_eq!(listed("wheel"), NONE);
}

#[test]
fn a_rename_to_the_second_uid_keeps_its_groups() {
    let server = OpenLdap::private();
    server.apply(&account("ada", 1000, 100));
    server.set(ADA, "uid", &["ada", "countess"]);
    server.apply(&posix_group("wheel", 10, &["countess"]));
    let site = server.tenant(POSIX).uncached().serve();

    site.change(&site.user_named("ada"), &[replace("userName", "countess")]);
    assert_eq!(server.entry("(cn=wheel)").all("memberUid"), ["countess"]);
}

#[test]
fn a_rename_leaves_the_full_name() {
    let server = OpenLdap::private();
    server.apply(
        "dn: cn=Eve Adams,ou=people,$BASE\nobjectClass: account\nobjectClass: posixAccount
         uid: eve\nuidNumber: 1000\ngidNumber: 100\nhomeDirectory: /home/eve",
    );
    let site = server.tenant(POSIX).uncached().serve();

    site.change(&site.user_named("eve"), &[replace("userName", "eve2")]);
    assert_eq!(server.entry("(uid=eve2)").all("cn"), ["Eve Adams"]);
}

#[test]
fn a_name_that_a_create_takes_out_of_a_group_is_logged() {
    let server = OpenLdap::private();
    server.apply(&posix_group("ops,ou=groups", 11, &["deploy"]));
    let site = server.tenant(POSIX).serve();

    site.user("deploy");
    site.gateway
        .logged(&["removed a link", "cn=ops,ou=groups", "memberUid", "deploy"]);
}

#[test]
fn a_rehire_succeeds_without_what_the_entry_has_no_place_for() {
    let server = OpenLdap::private();
    server.apply(&account("ada", 1000, 100));
    let site = server.tenant(POSIX).uncached().serve();
    let ada = site.user_named("ada");
    site.change(&ada, &[replace("active", false)]);

    let profile = json!({
        "active": true,
        "password": "First-passw0rd",
        "name": { "givenName": "Ada", "familyName": "King" },
        "emails": [{ "type": "work", "value": "ada@example.com", "primary": true }],
    });
    for _ in 0..2 {
        site.put(&ada.path(), &user("ada", profile.clone()))
            .expect(200);
    }
    assert!(server.can_bind(ADA, "First-passw0rd"));
    assert_eq!(server.entry("(uid=ada)").get("shadowExpire"), None);
    assert!(
        !site
            .change(&ada, &[replace("title", "Countess")])
            .keys()
            .contains(&"title")
    );
    site.gateway.logged(&["dropped", "emails"]);

    let manager = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager";
    let boss = site.user("boss");
    site.patch(
        &ada.path(),
        &[replace(manager, json!({ "value": boss.id() }))],
    )
    .refused(400, "invalidValue")
    .mentioning("manager");
}
