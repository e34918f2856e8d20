//! A new entry inherits none of the links that an earlier entry left under its name.

use super::{group, ou, person, relayed};
use crate::support::ldap_relay::{ADD, ADDED, MODIFY, RENAME};
use crate::support::openldap::{OpenLdap, Setup};
use crate::support::{Site, add, json, refs, replace, user};

const ADA: &str = "uid=ada,ou=people,$BASE";
const SERVICE: &str = "uid=svc,$BASE";

fn both_setups() -> [OpenLdap; 2] {
    [OpenLdap::private(), OpenLdap::without_overlays()]
}

fn with_access_rule(directives: &'static str) -> OpenLdap {
    OpenLdap::with(Setup {
        without_overlays: true,
        directives,
        ..Setup::default()
    })
}

fn serve(server: &OpenLdap) -> Site {
    server.tenant(OpenLdap::MAPPING).uncached().serve()
}

fn delete_directly(server: &OpenLdap, dn: &str) {
    server.apply(&format!("dn: {dn}\nchangetype: delete\n"));
}

/// LDIF for entries outside the mapping, one of each kind, that list only Ada.
fn outside_groups() -> String {
    ou("apps")
        + &format!(
            "dn: cn=vpn,ou=apps,$BASE\nobjectClass: groupOfNames\ncn: vpn\nmember: {ADA}\n
             dn: cn=wiki,ou=apps,$BASE\nobjectClass: groupOfUniqueNames\ncn: wiki\nuniqueMember: {ADA}\n
             dn: cn=chair,ou=apps,$BASE\nobjectClass: organizationalRole\ncn: chair\nroleOccupant: {ADA}\n
             dn: cn=wheel,ou=apps,$BASE\nobjectClass: posixGroup\ncn: wheel\ngidNumber: 1\nmemberUid: ada\n\n"
        )
}

/// Makes Ada the only member of groups in and outside the mapping, and Bob's manager.
fn seed_ada(server: &OpenLdap) {
    server.apply(&(person("ada") + &person("bob") + &group("Payroll", [ADA]) + &outside_groups()));
    server.set("uid=bob,ou=people,$BASE", "manager", &[ADA]);
}

/// The `cn` of each entry that links to Ada.
fn linking_to_ada(server: &OpenLdap) -> Vec<String> {
    let filter = format!(
        "(|(member={ADA})(uniqueMember={ADA})(roleOccupant={ADA})(manager={ADA})(memberUid=ada))"
    );
    let entries = server.search(&server.expand(&filter));
    entries.iter().map(|entry| entry.text("cn")).collect()
}

#[test]
fn a_delete_takes_the_dn_out_of_every_group() {
    for server in both_setups() {
        seed_ada(&server);
        assert_eq!(linking_to_ada(&server).len(), 6);
        let site = serve(&server);
        site.destroy(&site.user_named("ada"));
        assert_eq!(linking_to_ada(&server), [""; 0]);
    }
}

#[test]
fn a_created_user_inherits_nothing_from_one_that_another_program_deleted() {
    for server in both_setups() {
        seed_ada(&server);
        delete_directly(&server, ADA);
        serve(&server).user("ada");
        assert_eq!(linking_to_ada(&server), [""; 0]);
        assert_eq!(server.entry("(cn=Payroll)").all("member"), ["cn=nobody"]);
    }
}

#[test]
fn a_renamed_user_keeps_their_own_groups_and_inherits_no_others() {
    for server in both_setups() {
        seed_ada(&server);
        delete_directly(&server, ADA);
        let site = serve(&server);
        let eve = site.user("eve");
        site.group("Sales", &[&eve]);
        site.change(&eve, &[replace("userName", "ada")]);
        assert_eq!(linking_to_ada(&server), ["Sales"]);
    }
}

#[test]
fn a_change_of_letter_case_keeps_every_dn_link() {
    let server = OpenLdap::without_overlays();
    seed_ada(&server);
    let site = serve(&server);
    site.change(&site.user_named("ada"), &[replace("userName", "Ada")]);
    assert_eq!(linking_to_ada(&server).len(), 5);
    // Unlike a DN, `memberUid` is compared in exact letter case.
    assert_eq!(server.entry("(cn=wheel)").all("memberUid"), ["Ada"]);
}

#[test]
fn a_group_inherits_no_place_in_other_groups() {
    for server in both_setups() {
        let [first, second] = ["cn=First,ou=groups,$BASE", "cn=Second,ou=groups,$BASE"];
        server.apply(&(group("First", [SERVICE]) + &group("Second", [SERVICE])));
        server.apply(&(group("A", [first]) + &group("B", [second])));
        delete_directly(&server, first);
        delete_directly(&server, second);

        let site = serve(&server);
        site.group("First", &[]);
        site.change(
            &site.group("Other", &[]),
            &[replace("displayName", "Second")],
        );
        for parent in ["(cn=A)", "(cn=B)"] {
            assert_eq!(server.entry(parent).all("member"), ["cn=nobody"]);
        }
    }
}

#[test]
fn a_newcomer_is_refused_while_a_link_cannot_be_removed() {
    let read_only = with_access_rule("access to dn.subtree=ou=apps,dc=example,dc=com by * read");
    let writable = OpenLdap::without_overlays();
    let no_placeholder = OpenLdap::MAPPING.replace(r#", placeholder: "cn=nobody""#, "");

    for (server, mapping) in [(read_only, OpenLdap::MAPPING), (writable, &no_placeholder)] {
        server.apply(&outside_groups());
        let site = server.tenant(mapping).serve();
        let eve = site.user("eve");
        site.post("/Users", &user("ada", json!({})))
            .error(409)
            .mentioning("earlier holder of this name");
        site.patch(&eve.path(), &[replace("userName", "ada")])
            .error(409);
        assert!(server.search("(uid=ada)").is_empty());
        site.gateway.logged(&["could not remove a link", "cn=vpn"]);
    }
}

#[test]
fn links_are_removed_where_the_service_account_may_not_search_the_base() {
    let server = with_access_rule("access to dn.base=dc=example,dc=com by * none");
    server.apply(&group("Payroll", [ADA]));
    serve(&server).user("ada");
    assert_eq!(linking_to_ada(&server), [""; 0]);
}

#[test]
fn the_links_are_gone_before_the_entry_is_added() {
    let server = OpenLdap::without_overlays();
    server.apply(&outside_groups());
    let (relay, tenant) = relayed(&server);
    relay.drop_next(ADDED, || ());
    tenant.serve().user("ada");
    assert_eq!(linking_to_ada(&server), [""; 0]);
}

#[test]
fn a_hidden_entry_neither_loses_nor_gains_a_group() {
    let server =
        with_access_rule("access to dn.base=uid=ada,ou=people,dc=example,dc=com by * none");
    server.apply(&person("ada"));
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let eve = site.user("eve");
    site.group("Sales", &[&eve]);
    let take_the_name = || {
        site.post("/Users", &user("ada", json!({})))
            .refused(409, "uniqueness");
        site.patch(&eve.path(), &[replace("userName", "ada")])
            .refused(409, "uniqueness");
    };

    assert_eq!(relay.count(MODIFY, take_the_name), 0);
    server.apply(&outside_groups());
    assert_eq!(relay.count(MODIFY, take_the_name), 0);
    assert_eq!(linking_to_ada(&server).len(), 4);
}

#[test]
fn a_lost_rename_onto_another_entry_gives_that_entry_no_group() {
    let server = OpenLdap::without_overlays();
    server.apply(&format!("dn: {ADA}\nobjectClass: account\nuid: ada\n"));
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let eve = site.user("eve");
    let sales = site.group("Sales", &[]);
    site.change(&sales, &[add("members", refs(&[&eve]))]);

    relay.drop_next(RENAME, || ());
    let reply = site.patch(&eve.path(), &[replace("userName", "ada")]);
    assert!([409, 503].contains(&reply.status), "{reply:?}");
    assert_eq!(linking_to_ada(&server), [""; 0]);
}

#[test]
fn a_namesake_elsewhere_keeps_its_posix_groups() {
    let server = OpenLdap::private();
    server.apply(&(ou("apps") + &person("ada")));
    server.apply(
        "dn: uid=ada,ou=apps,$BASE\nobjectClass: account\nuid: ada\n
         dn: cn=wheel,ou=apps,$BASE\nobjectClass: posixGroup\ncn: wheel\ngidNumber: 1\nmemberUid: ada\n",
    );
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    site.destroy(&site.user_named("ada"));
    let create = || {
        site.post("/Users", &user("ada", json!({})))
            .refused(409, "uniqueness")
    };
    assert_eq!(relay.count(ADD, create), 0);
    assert_eq!(linking_to_ada(&server), ["wheel"]);
}

#[test]
fn a_user_who_is_renamed_and_named_back_keeps_the_groups_outside_the_mapping() {
    for server in both_setups() {
        seed_ada(&server);
        let site = serve(&server);
        let ada = site.user_named("ada");

        site.change(&ada, &[replace("userName", "augusta")]);
        assert_eq!(linking_to_ada(&server), [""; 0]);
        site.change(&ada, &[replace("userName", "ada")]);
        assert_eq!(linking_to_ada(&server).len(), 6);
    }
}
