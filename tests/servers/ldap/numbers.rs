//! `uidNumber` and `gidNumber` are unique, and never given out again.

use super::{DS389, POSIX, account, ou, posix_group};
use crate::support::ds389::Ds389;
use crate::support::ldap::Tree;
use crate::support::ldap_relay::{ADD, LdapRelay, MODIFIED, MODIFY};
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{Config, Site, Tenant, assert_mentions, concurrently, json, sorted, user};

const COUNTER: &str = "cn=nextUid,ou=people,$BASE";

/// Creates a user, and returns the number that the directory holds.
fn next_uid(tree: &Tree, site: &Site, name: &str) -> u32 {
    site.user(name);
    let entry = tree.entry(&format!("(|(uid={name})(userPrincipalName={name}))"));
    entry.text("uidNumber").parse().unwrap()
}

fn delete(tree: &Tree, dn: &str) {
    tree.apply(&format!("dn: {dn}\nchangetype: delete"));
}

/// Two gateways that share nothing but the directory create users at the same moment.
fn assert_racing_creates_get(first: u32, tree: &Tree, mapping: &str, suffix: &str) {
    let sites = [(); 2].map(|()| tree.tenant(mapping).serve());
    let numbers = concurrently(12, |n| {
        next_uid(tree, &sites[n % 2], &format!("racer{n}{suffix}"))
    });
    assert_eq!(sorted(numbers), Vec::from_iter(first..first + 12));
}

#[test]
fn racing_gateways_give_out_each_number_once() {
    assert_racing_creates_get(10_000, &OpenLdap::private(), POSIX, "");
}

#[test]
fn a_deleted_number_is_not_given_out_again() {
    let server = OpenLdap::private();
    server.apply(&[account("old", 10_040, 100), account("nobody", 65_534, 100)].concat());
    let site = server.tenant(POSIX).uncached().serve();

    // Made by another program, and deleted by the gateway before it has given out any number.
    site.destroy(&site.user_named("old"));
    assert_eq!(next_uid(&server, &site, "ada"), 10_041);

    delete(&server, "uid=ada,ou=people,$BASE");
    let site = server.tenant(POSIX).serve();
    assert_eq!(next_uid(&server, &site, "bob"), 10_042);

    server.apply(&account("direct", 10_050, 100));
    assert_eq!(next_uid(&server, &site, "cy"), 10_051);
}

#[test]
fn a_group_gets_no_number_that_a_group_had_or_a_user_has() {
    let server = OpenLdap::private();
    server.apply(&posix_group("old,ou=groups", 10_005, &[]));
    let site = server.tenant(POSIX).serve();
    let next_gid = |name: &str| {
        site.group(name, &[]);
        server.entry(&format!("(cn={name})")).text("gidNumber")
    };

    site.destroy(&site.group_named("old"));
    assert_eq!(next_gid("first"), "10006");
    server.apply(&account("ada", 500, 10_007));
    assert_eq!(next_gid("second"), "10008");
}

#[test]
fn numbers_outside_base_dn_count_and_the_counter_may_be_there() {
    let server = OpenLdap::private();
    server.apply(
        &["acme", "people,ou=acme", "groups,ou=acme"]
            .map(ou)
            .concat(),
    );
    server.apply(&account("elsewhere", 10_020, 100));
    let mapping = POSIX
        .replace("cn=nextUid,ou=people", &server.expand("cn=pool,$BASE"))
        .replacen("holds: next", "holds: last", 1)
        .replace(
            "homeDirectory: {",
            "gidNumber: { copy: uidNumber }\n        homeDirectory: {",
        )
        .replace("- { backend: gidNumber, constant: 100 }", "");
    let backend = server.backend(json!({ "base_dn": server.expand("ou=acme,$BASE") }));
    let site = Tenant::new(&mapping, backend).serve();

    assert_eq!(next_uid(&server, &site, "ada"), 10_021);
    assert_eq!(next_uid(&server, &site, "bob"), 10_022);
    assert_eq!(server.entry("(cn=pool)").text("uidNumber"), "10022");
    assert_eq!(server.entry("(uid=bob)").text("gidNumber"), "10022");
}

#[test]
fn other_programs_that_allocate_at_the_same_moment_get_other_numbers() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let site = Tenant::new(POSIX, server.backend(json!({ "url": relay.url }))).serve();
    assert_eq!(next_uid(&server, &site, "ada"), 10_000);
    let create_around = |name: &str, operation: u64, rival: &dyn Fn()| {
        let pause = relay.pause_next(operation);
        std::thread::scope(|scope| {
            let create = scope.spawn(|| next_uid(&server, &site, name));
            pause.wait_until_reached();
            rival();
            pause.resume();
            create.join().unwrap()
        })
    };

    // One moves the counter, and has yet to add its entry.
    let takes_from_counter = || server.set(COUNTER, "uidNumber", &["10002"]);
    assert_eq!(create_around("bob", MODIFY, &takes_from_counter), 10_002);

    // One knows nothing of the counter.
    let takes_highest = || server.apply(&account("rival", 10_003, 100));
    assert_eq!(create_around("cy", ADD, &takes_highest), 10_004);
}

#[test]
fn a_lost_answer_wastes_a_number_and_a_refusal_or_a_dry_run_none() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let site = Tenant::new(POSIX, server.backend(json!({ "url": relay.url }))).serve();
    assert_eq!(next_uid(&server, &site, "ada"), 10_000);

    let emails = json!({ "emails": [{ "type": "work", "value": "søren@example.com" }] });
    site.post("/Users", &user("bob", emails)).error(400);
    let body = user("bob", json!({}));
    let arguments = ["explain", Site::TENANT, "POST", "/Users", &body.to_string()];
    assert_mentions(&site.config.expect(0, &arguments), &["/home/bob-10001"]);
    assert_eq!(next_uid(&server, &site, "bob"), 10_001);

    relay.drop_next(MODIFIED, || {});
    site.post("/Users", &user("cy", json!({}))).try_later(503);
    assert_eq!(next_uid(&server, &site, "cy"), 10_003);
}

#[test]
fn a_range_that_is_used_up_is_named_and_stops_only_creates() {
    let server = OpenLdap::private();
    let site = server.tenant(&POSIX.replace("59999", "10001")).serve();
    site.user("ada");
    site.destroy(&site.user("bob"));

    site.post("/Users", &user("cy", json!({})))
        .try_later(503)
        .mentioning("`uidNumber`, 10000 to 10001, is used up");
    assert_mentions(&site.config.expect(0, &["check", "--live"]), &["used up"]);
    site.destroy(&site.user_named("ada"));
}

#[test]
fn a_counter_that_cannot_be_written_is_named() {
    let server = OpenLdap::private();
    let mapping = POSIX.replace("cn=nextUid,ou=people", "ou=people");
    let site = server.tenant(&mapping).serve();
    site.post("/Users", &user("ada", json!({})))
        .try_later(503)
        .mentioning("the counter `ou=people,dc=example,dc=com` cannot be written");
}

#[test]
fn a_mistake_in_new_entry_is_explained() {
    let backend = json!({ "ldap": {
        "url": "ldap://127.0.0.1:1", "bind_dn": "cn=x", "password": "x", "base_dn": "dc=x",
    } });
    for (right, wrong, problem) in [
        ("holds: next, ", "", "`holds: next` or `holds: last`"),
        ("min: 10000", "min: 0", "`min` must be at least 1"),
        ("min: 10000", "min: 60000", "at most `max`"),
        ("append: uidNumber", "append: uid", "not an earlier line"),
        ("append: uidNumber", "copy: a, append: b", "one of the keys"),
        ("cn=nextUid,ou=people", "next", "is not a DN"),
    ] {
        let tenant = Tenant::new(&POSIX.replacen(right, wrong, 1), backend.clone());
        let config = Config::default().tenant("acme", &tenant);
        assert_mentions(&config.expect(1, &["check"]), &[problem]);
    }
}

/// `389-ds` for POSIX accounts, with these keys in the `ldap` section and this further rule.
fn posix_on_389(keys: &str, rule: &str) -> String {
    let rules = format!(
        "attributes:\n      - {{ backend: gidNumber, constant: 100 }}\n      \
         - {{ backend: homeDirectory, constant: /home }}\n      {rule}"
    );
    DS389
        .replace(
            "[inetOrgPerson]",
            &format!("[inetOrgPerson, posixAccount]\n      {keys}"),
        )
        .replacen("attributes:", &rules, 1)
}

#[test]
fn a_counter_works_on_389() {
    let keys = "new_entry: { uidNumber: { counter: 'cn=next,ou=people', holds: next, min: 700, max: 799 } }";
    let server = Ds389::private();
    server.apply(&account("old", 709, 100));
    assert_racing_creates_get(710, &server, &posix_on_389(keys, ""), "");
}

#[test]
fn the_dna_plugin_of_389_gives_numbers() {
    let server = Ds389::with_plugins(&[("Distributed Numeric Assignment Plugin", true)]);
    server.apply(
        "dn: cn=uids,cn=Distributed Numeric Assignment Plugin,cn=plugins,cn=config
         objectClass: extensibleObject
         dnaType: uidNumber
         dnaFilter: (objectClass=posixAccount)
         dnaScope: $BASE
         dnaMagicRegen: -1
         dnaMaxValue: 5999
         dnaNextValue: 5000",
    );
    let mapping = posix_on_389("", "- { backend: uidNumber, constant: -1 }");
    let site = server.tenant(&mapping).serve();
    assert_eq!(next_uid(&server, &site, "ada"), 5000);
    site.destroy(&site.user_named("ada"));
    assert_eq!(next_uid(&server, &site, "bob"), 5001);
}

#[test]
fn a_counter_works_in_active_directory() {
    let tree = Samba::new_ou();
    tree.apply("dn: CN=Next uid,$BASE\nobjectClass: group");
    let keys = "rdn: cn\n      new_entry: { uidNumber: \
        { counter: CN=Next uid, attribute: adminDescription, holds: next, min: 20000, max: 29999 } }";
    let ready = include_str!("../../../mappings/active-directory.yaml");
    let mapping = ready.replacen("rdn: cn", keys, 1);
    assert_racing_creates_get(20_000, &tree, &mapping, "@numbers.test");

    let site = tree.tenant(&mapping).serve();
    let highest = tree.entry("(uidNumber=20011)");
    delete(&tree, &highest.text("dn"));
    assert_eq!(next_uid(&tree, &site, "next@numbers.test"), 20_012);
}
