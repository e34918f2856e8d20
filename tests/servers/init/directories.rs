//! `init` picks the people and groups that a directory really has, and `check --live` reads them back.

use super::{Drafted, init, provision};
use crate::support::ds389::Ds389;
use crate::support::ldap::Tree;
use crate::support::openldap::{OpenLdap, Setup};
use crate::support::{Config, assert_mentions, json, remove};

fn init_as(tree: &Tree, url: &str, is_admin: bool) -> Drafted {
    let login = if is_admin { &tree.admin } else { &tree.service };
    init(&[
        "--backend",
        url,
        "--bind-dn",
        &login.name,
        "--password",
        &login.password,
    ])
}

/// A new user can bind until they are disabled.
fn assert_locks_out(tree: &Tree, drafted: &Drafted, branch: &str) {
    let password = "Corr3ct-horse";
    drafted
        .scim
        .user_with("leaver", json!({ "password": password }));
    let dn = format!("uid=leaver,{branch},{}", tree.base);
    assert!(tree.can_bind(&dn, password));
    drafted.disable("leaver");
    assert!(!tree.can_bind(&dn, password));
}

#[test]
fn a_389_with_more_permissions_than_groups() {
    let server = Ds389::private();
    let mut entries = "
        dn: uid=demo,ou=people,$BASE
        objectClass: nsPerson
        objectClass: nsAccount
        objectClass: nsOrgPerson
        objectClass: posixAccount
        cn: Demo
        displayName: Demo
        uidNumber: 99998
        gidNumber: 99998
        homeDirectory: /var/empty

        dn: cn=demos,ou=groups,$BASE
        objectClass: groupOfNames
        objectClass: posixGroup
        gidNumber: 99999

        dn: ou=permissions,$BASE
        objectClass: organizationalUnit
"
    .to_owned();
    for name in ["user_admin", "user_modify", "group_admin"] {
        entries += &format!("\ndn: cn={name},ou=permissions,$BASE\nobjectClass: groupOfNames\n");
    }
    server.apply(&entries);

    let drafted = init_as(&server, &server.ldap_url, true);
    assert_mentions(&drafted.mapping(), &["base: ou=groups", "id: nsUniqueId"]);
    assert_eq!(
        drafted.scim.list("/Groups", &[]).texts("displayName"),
        ["demos"]
    );
    assert_eq!(drafted.scim.list("/Users", &[]).texts("userName"), ["demo"]);
    provision(&drafted, true);
    assert_locks_out(&server, &drafted, "ou=people");
}

#[test]
fn posix_accounts_and_groups_that_list_names() {
    let mut server = OpenLdap::private();
    server.load(
        "dn: uid=old,ou=people,$BASE\nobjectClass: account\nobjectClass: posixAccount\nobjectClass: shadowAccount\n\
         uid: old\ncn: Old\nuidNumber: 10400\ngidNumber: 100\nhomeDirectory: /home/old\n\n\
         dn: cn=wheel,ou=groups,$BASE\nobjectClass: posixGroup\ncn: wheel\ngidNumber: 10\nmemberUid: old\n",
    );
    let drafted = init_as(&server, &server.url, false);
    assert_locks_out(&server, &drafted, "ou=people");
    let leaver = server.entry("(uid=leaver)");
    assert_eq!(leaver.text("uidNumber"), "10401");
    assert!(leaver.get("shadowExpire").is_some());

    let scim = &drafted.scim;
    let wheel = scim.group_named("wheel");
    assert_eq!(wheel.values("members"), [scim.user_named("old").id()]);
    scim.change(&wheel, &[remove("members")]);
    assert!(server.entry("(cn=wheel)").get("memberUid").is_none());
    scim.group("new", &[&scim.user_named("old")]);
    assert_eq!(server.entry("(cn=new)").text("memberUid"), "old");
}

#[test]
fn people_in_several_units_and_of_several_classes_are_all_served() {
    let mut server = OpenLdap::private();
    let unit = |name: &str, parent: &str| {
        format!("dn: ou={name},{parent}$BASE\nobjectClass: organizationalUnit\nou: {name}\n\n")
    };
    let person = |name: &str, parent: &str| {
        format!(
            "dn: uid={name},{parent}$BASE\nobjectClass: inetOrgPerson\nuid: {name}\ncn: {name}\nsn: {name}\n\n"
        )
    };
    let mut entries = unit("corp", "") + &unit("north", "ou=corp,") + &unit("south", "ou=corp,");
    entries += &(person("ann", "ou=north,ou=corp,") + &person("bea", "ou=north,ou=corp,"));
    entries += "dn: uid=cy,ou=south,ou=corp,$BASE\nobjectClass: account\nobjectClass: posixAccount\nuid: cy\ncn: cy\n\
                uidNumber: 1\ngidNumber: 1\nhomeDirectory: /\n\n";
    entries += &unit("services", "");
    for name in ["backup", "mail", "web", "wiki"] {
        entries += &person(name, "ou=services,");
    }
    server.load(&entries);

    let drafted = init_as(&server, &server.url, false);
    let mut names = drafted.scim.list("/Users", &[]).texts("userName");
    names.sort();
    assert_eq!(names, ["ann", "bea", "cy"]);
    assert_mentions(drafted.undecided(), &["ou=services"]);
    assert_locks_out(&server, &drafted, "ou=corp");
}

/// What a failing `check --live` prints under access rules that forbid a search.
fn failed_check_under(directives: &'static str) -> String {
    let mut server = OpenLdap::with(Setup {
        directives,
        ..Setup::default()
    });
    server.load(
        "dn: uid=ann,ou=people,$BASE\nobjectClass: inetOrgPerson\nuid: ann\ncn: Ann\nsn: Ann\n",
    );
    let tenant = server.tenant(include_str!("../../../mappings/openldap.yaml"));
    let config = Config::default().tenant("acme", &tenant);
    config.expect(1, &["check", "--live"])
}

#[test]
fn an_id_that_cannot_be_searched_by_fails_the_check() {
    let report = failed_check_under("access to attrs=entryUUID by * =r");
    assert_mentions(
        &report,
        &["a search by `entryUUID` does not find a listed record"],
    );
}

#[test]
fn a_name_that_cannot_be_searched_by_fails_the_check() {
    let report = failed_check_under("access to attrs=uid by * =r");
    assert_mentions(
        &report,
        &["a search by `uid` does not find a listed record"],
    );
}
