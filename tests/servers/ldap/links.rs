//! Members and managers: dangling DNs, placeholders, POSIX groups and renames.

use super::{group, ou, person};
use crate::support::openldap::OpenLdap;
use crate::support::{ENTERPRISE, add, ids, json, refs, remove, replace};

fn both_setups() -> [OpenLdap; 2] {
    [OpenLdap::private(), OpenLdap::without_overlays()]
}

#[test]
fn a_member_that_dangles_or_is_elsewhere_is_neither_shown_nor_removed() {
    for server in both_setups() {
        let unresolved = [
            "cn=someone,o=elsewhere",
            "uid=gone,ou=people,$BASE",
            "uid=svc,$BASE",
        ];
        server.apply(
            &(person("ada")
                + &group(
                    "Payroll",
                    unresolved.iter().chain(&["UID=Ada, ou=People,$BASE"]),
                )),
        );
        server.set(
            "uid=ada,ou=people,$BASE",
            "manager",
            &["uid=gone,ou=people,$BASE"],
        );
        let site = server.tenant(OpenLdap::MAPPING).serve();
        let ada = site.user_named("ada");
        let payroll = site.group_named("Payroll");
        assert_eq!(payroll.values("members"), ids(&[&ada]));
        assert_eq!(ada.get(ENTERPRISE), None);

        site.put(&ada.path(), &ada).expect(200);
        assert_eq!(
            server.entry("(uid=ada)").text("manager"),
            server.expand("uid=gone,ou=people,$BASE")
        );
        site.change(&payroll, &[replace("members", refs(&[&site.user("bob")]))]);
        site.change(&payroll, &[remove("members")]);
        assert_eq!(
            server.entry("(cn=Payroll)").all("member"),
            unresolved.map(|dn| server.expand(dn))
        );
    }
}

#[test]
fn the_placeholder_stands_in_only_while_a_group_is_empty() {
    for server in both_setups() {
        let site = server.tenant(OpenLdap::MAPPING).serve();
        let ada = site.user("ada");
        let payroll = site.group("Payroll", &[]);
        let members = || server.entry("(cn=Payroll)").all("member");
        assert_eq!(members(), ["cn=nobody"]);
        site.change(&payroll, &[add("members", refs(&[&ada]))]);
        assert_eq!(members(), [server.expand("uid=ada,ou=people,$BASE")]);
        site.destroy(&ada);
        assert_eq!(members(), ["cn=nobody"]);
        assert_eq!(site.user("ada").values("groups"), ids(&[]));
    }
}

#[test]
fn posix_groups_hold_logins() {
    let server = OpenLdap::private();
    let (users, _) = OpenLdap::MAPPING.split_once("  Group:").unwrap();
    let groups = "  Group:
    ldap: { base: ou=posix, object_classes: posixGroup, rdn: cn }
    id: entryUUID
    attributes:
      - { scim: displayName, backend: cn }
      - { scim: members, backend: memberUid, refers_to: User }
      - { backend: gidNumber, constant: 5000 }";
    server.apply(&ou("posix"));
    let site = server.tenant(&format!("{users}{groups}")).serve();
    let ada = site.user("ada");
    let bob = site.user("bob");
    let wheel = site.group("wheel", &[&ada, &bob]);
    site.change(&ada, &[replace("userName", "augusta")]);
    site.destroy(&bob);
    assert_eq!(server.entry("(cn=wheel)").all("memberUid"), ["augusta"]);
    assert_eq!(site.read(&ada).values("groups"), ids(&[&wheel]));
}

#[test]
fn a_name_as_the_only_key_gets_an_id_that_lasts() {
    let server = OpenLdap::private();
    let site = server
        .tenant(&OpenLdap::MAPPING.replacen("id: entryUUID", "id: uid", 1))
        .serve();
    let ada = site.user_with("ada", json!({ "externalId": "x-1" }));
    let payroll = site.group("Payroll", &[&ada]);
    assert_eq!(
        site.change(&ada, &[replace("userName", "augusta")])["externalId"],
        "x-1"
    );
    let other = site.user("ada");
    assert!(other.id() != ada.id() && other.get("externalId").is_none());
    assert_eq!(
        site.restart().read(&payroll).values("members"),
        ids(&[&ada])
    );
}

#[test]
fn links_follow_a_rename_where_case_folding_rules_differ() {
    for server in both_setups() {
        let site = server.tenant(OpenLdap::MAPPING).serve();
        for [old, new] in [["İpek", "i\u{307}pek"], ["GROẞ", "groß"], ["ÅSA", "åsa"]] {
            let member = site.user(old);
            let group = site.group(&format!("Of {old}"), &[&member]);
            site.change(&member, &[replace("userName", new)]);
            assert_eq!(
                site.read(&group).values("members"),
                ids(&[&member]),
                "{old}"
            );
        }
    }
}

#[test]
fn a_placeholder_is_a_dn_in_any_spelling_and_a_missing_one_is_reported() {
    let server = OpenLdap::without_overlays();
    let with = |rule: &str| {
        server
            .tenant(&OpenLdap::MAPPING.replace(r#", placeholder: "cn=nobody""#, rule))
            .serve()
    };
    let site = with(r#", placeholder: "cn=nobody, dc=example, dc=com""#);
    let ada = site.user("ada");
    site.change(
        &site.group("Payroll", &[]),
        &[add("members", refs(&[&ada]))],
    );
    assert_eq!(
        server.entry("(cn=Payroll)").all("member"),
        [server.expand("uid=ada,ou=people,$BASE")]
    );
    with("")
        .delete(&ada.path())
        .try_later(503)
        .mentioning("`placeholder`");
    with(", placeholder: nobody")
        .get("/Groups")
        .try_later(503)
        .mentioning("must be a DN");
}
