//! Behaviour specific to Active Directory, tested on Samba.

use super::id_of;
use crate::support::ldap::Tree;
use crate::support::ldap_relay::{LdapRelay, SEARCH};
use crate::support::samba::Samba;
use crate::support::{
    Resource, Site, Tenant, add, concurrently, ids, json, refs, remove, replace, sorted, user,
};

const READY: &str = include_str!("../../../mappings/active-directory.yaml");

fn with_ready_mapping() -> (Tree, Site) {
    let tree = Samba::new_ou();
    let site = tree.tenant(READY).uncached().serve();
    (tree, site)
}

fn attribute_of(tree: &Tree, user: &Resource, attribute: &str) -> String {
    tree.entry(&format!("(userPrincipalName={})", user.text("userName")))
        .text(attribute)
}

#[test]
fn an_account_without_a_password_is_enabled_and_gets_one_that_nobody_knows() {
    let (tree, site) = with_ready_mapping();
    let ada = site.user("no.password@corp.test");
    assert_eq!(ada.id(), id_of(&tree.entry("(objectClass=user)")));
    assert_eq!(attribute_of(&tree, &ada, "userAccountControl"), "512");
    assert_ne!(attribute_of(&tree, &ada, "pwdLastSet"), "0");
}

#[test]
fn disabling_leaves_the_other_account_flags() {
    const NEVER_EXPIRES: u32 = 0x10000;
    let (tree, site) = with_ready_mapping();
    let ada = site.user("flags@corp.test");
    tree.set(
        "CN=flags@corp.test,$BASE",
        "userAccountControl",
        &[&(512 | NEVER_EXPIRES).to_string()],
    );
    for (active, flags) in [(false, 514 | NEVER_EXPIRES), (true, 512 | NEVER_EXPIRES)] {
        site.change(&ada, &[replace("active", active)]);
        assert_eq!(
            attribute_of(&tree, &ada, "userAccountControl"),
            flags.to_string()
        );
        assert_eq!(
            site.find("/Users", &format!("active eq {active}")),
            ids(&[&ada])
        );
    }
}

#[test]
fn a_password_is_never_sent_in_the_clear() {
    let (tree, secure) = with_ready_mapping();
    let site = Tenant::new(READY, tree.backend(json!({ "url": tree.plain_url() }))).serve();
    let ada = secure.user_with("clear@corp.test", json!({ "password": "First-passw0rd" }));
    site.change(&ada, &[replace("title", "Chief")]);
    site.patch(&ada.path(), &[replace("password", "Second-passw0rd")])
        .try_later(503)
        .mentioning("TLS");
    site.post("/Users", &user("clear2@corp.test", json!({})))
        .try_later(503)
        .mentioning("TLS");
    assert!(tree.can_bind("clear@corp.test", "First-passw0rd"));
    assert_eq!(tree.search("(objectClass=user)").len(), 1);

    let upgraded = Tenant::new(
        READY,
        tree.backend(json!({ "url": tree.plain_url(), "starttls": true })),
    )
    .serve();
    upgraded.change(&ada, &[replace("password", "Second-passw0rd")]);
    assert!(tree.can_bind("clear@corp.test", "Second-passw0rd"));
}

#[test]
fn account_names_fit_twenty_characters_and_differ() {
    let (tree, site) = with_ready_mapping();
    let name_of = |user_name: &str| attribute_of(&tree, &site.user(user_name), "sAMAccountName");
    assert_eq!(name_of("zoë.ångström@corp.test"), "zoe.angstrom");
    assert_eq!(name_of("o'brien@corp.test"), "obrien");
    assert_ne!(
        name_of(&format!("{}@one.test", "a".repeat(64))),
        name_of(&format!("{}@two.test", "a".repeat(64)))
    );
    // The service account has this name, outside the tenant's OU.
    assert_eq!(name_of("scimgate@elsewhere.test"), "scimgate2");
    let names = sorted(concurrently(5, |n| {
        name_of(&format!("maximiliana.featherstonehaugh@{n}.test"))
    }));
    assert!(
        names.is_sorted_by(|a, b| a < b) && names.iter().all(|name| name.len() <= 20),
        "{names:?}"
    );
    assert!(
        names.iter().any(|name| name == "maximiliana.feathers"),
        "{names:?}"
    );

    let short = name_of("李@corp.test");
    let renamed = site.change(
        &site.user_named("李@corp.test"),
        &[replace("userName", "li@corp.test")],
    );
    assert_eq!(attribute_of(&tree, &renamed, "sAMAccountName"), short);
}

#[test]
fn what_windows_would_refuse_is_refused_by_name() {
    let tree = Samba::new_ou();
    let mapping =
        "{ version: 1, resources: { User: { id: objectGUID, ldap: { object_classes: user, rdn: cn }, attributes: [
        { scim: userName, backend: sAMAccountName }, { scim: displayName, backend: cn }] } } }";
    let site = tree.tenant(mapping).serve();
    for (name, display, attribute) in [(21, 10, "`userName`"), (10, 65, "`displayName`")] {
        let body = user(
            &"x".repeat(name),
            json!({ "displayName": "y".repeat(display) }),
        );
        site.post("/Users", &body)
            .refused(400, "invalidValue")
            .mentioning(attribute)
            .mentioning("too long");
    }
    let taken = user("Administrator", json!({ "displayName": "Ada" }));
    site.post("/Users", &taken)
        .refused(409, "uniqueness")
        .mentioning("`userName`");
}

#[test]
fn a_principal_name_that_is_taken_elsewhere_in_the_domain_is_a_conflict() {
    let (_, ours) = with_ready_mapping();
    let (_, theirs) = with_ready_mapping();
    theirs.user("taken@corp.test");
    ours.post("/Users", &user("taken@corp.test", json!({})))
        .refused(409, "uniqueness")
        .mentioning("`userName`");
}

#[test]
fn file_times_are_dates() {
    let tree = Samba::new_ou();
    let schema = "schemas: { hr: { id: 'urn:hr:User', attributes: [{ name: ends, type: dateTime }] } }\nresources:";
    let rule =
        "attributes:\n      - { scim: 'hr:ends', backend: accountExpires, format: filetime }";
    let site = tree
        .tenant(
            &READY
                .replacen("attributes:", rule, 1)
                .replace("resources:", schema),
        )
        .serve();
    let ada = site.user("expires@corp.test");
    assert_eq!(ada.get("urn:hr:User"), None);
    let ada = site.change(&ada, &[add("urn:hr:User:ends", "2030-01-01T00:00:00Z")]);
    assert_eq!(
        attribute_of(&tree, &ada, "accountExpires"),
        "135379296000000000"
    );
    assert_eq!(
        site.find("/Users", r#"urn:hr:User:ends gt "2029-12-31T23:59:59Z""#),
        ids(&[&ada])
    );
    assert_eq!(
        site.find("/Users", r#"urn:hr:User:ends gt "2030-01-01T00:00:00Z""#),
        ids(&[])
    );
    assert_eq!(
        site.change(&ada, &[remove("urn:hr:User:ends")])
            .get("urn:hr:User"),
        None
    );
}

#[test]
fn members_that_come_in_ranges_are_read_whole() {
    let (tree, direct) = with_ready_mapping();
    let users: Vec<Resource> = (0..11)
        .map(|n| direct.user(&format!("ranged{n}@corp.test")))
        .collect();
    let users: Vec<&Resource> = users.iter().collect();
    let group = direct.group("Ranged", &users);
    let relay = LdapRelay::to(&tree.plain_url());
    let site = Tenant::new(READY, tree.backend(json!({ "url": relay.url })))
        .uncached()
        .serve();
    let searches = || {
        relay.count(SEARCH, || {
            assert_eq!(site.read(&group).values("members"), ids(&users))
        })
    };
    let _with_the_schema = searches();
    let whole = searches();
    relay.force_ranges("member", 4);
    assert_eq!(searches(), whole + 2);

    // A replace removes the members of every range.
    site.change(&group, &[replace("members", refs(&users[5..6]))]);
    assert_eq!(
        tree.entry("(objectClass=group)").all("member"),
        [tree.expand("CN=ranged5@corp.test,$BASE")]
    );
}

#[test]
fn the_whole_domain_lists_past_its_referrals_and_hides_built_in_accounts() {
    let (_, own) = with_ready_mapping();
    let ada = own.user("in.the.domain@corp.test");
    let site = Samba::shared().domain.tenant(READY).serve();
    assert_eq!(site.user_named("in.the.domain@corp.test").id(), ada.id());
    assert_eq!(
        site.find("/Groups", r#"displayName eq "Domain Admins""#),
        ids(&[])
    );
}

#[test]
fn a_missing_right_or_a_wrong_password_is_named() {
    let domain = &Samba::shared().domain;
    let undelegated = Tenant::new(
        READY,
        domain.backend(json!({ "base_dn": domain.expand("CN=Users,$BASE") })),
    )
    .serve();
    undelegated
        .post("/Users", &user("no.right@corp.test", json!({})))
        .try_later(503)
        .mentioning("lacks the right");
    let wrong = Tenant::new(READY, domain.backend(json!({ "password": "wrong" }))).serve();
    wrong
        .get("/Users")
        .try_later(503)
        .mentioning("`bind_dn` and `password`");
}
