//! `memberUid` holds the `uid`, also of users that are named by another attribute.

use super::{POSIX, posix_group};
use crate::support::ldap_relay::{LdapRelay, MODIFIED};
use crate::support::openldap::OpenLdap;
use crate::support::{Resource, Site, Tenant, ids, json, replace, user};

/// Ada King is in `staff`, and in `wheel`, which is outside the mapping.
fn with_ada(server: &OpenLdap, url: &str) -> (Site, Resource, Resource) {
    let mapping = POSIX
        .replace("rdn: uid", "rdn: cn")
        .replace("cn, apply: create,", "cn,");
    let tenant = Tenant::new(&mapping, server.backend(json!({ "url": url })));
    let site = tenant.uncached().serve();
    let ada = site.user_with("ada", json!({ "displayName": "Ada King" }));
    let staff = site.group("staff", &[&ada]);
    server.apply(&posix_group("wheel", 10, &["ada"]));
    (site, ada, staff)
}

#[track_caller]
fn assert_groups_list(server: &OpenLdap, names: &[&str]) {
    for group in ["(cn=staff)", "(cn=wheel)"] {
        assert_eq!(server.entry(group).all("memberUid"), names, "{group}");
    }
}

#[test]
fn the_name_follows_the_uid_and_not_the_rdn() {
    let server = OpenLdap::private();
    let (site, ada, staff) = with_ada(&server, &server.url);
    let uid = |name| replace("userName", name);
    let cn = |name| replace("displayName", name);

    for (operations, listed) in [
        (vec![cn("Ada Lovelace")], "ada"),
        (vec![uid("augusta")], "augusta"),
        (vec![uid("Augusta")], "Augusta"),
        (vec![uid("countess"), cn("Countess")], "countess"),
    ] {
        let ada = site.change(&ada, &operations);
        assert_groups_list(&server, &[listed]);
        assert_eq!(ada.values("groups"), ids(&[&staff]));
        assert_eq!(site.read(&staff).values("members"), ids(&[&ada]));
        let filter = format!(r#"groups eq "{}""#, staff.id());
        assert_eq!(site.find("/Users", &filter), ids(&[&ada]));
    }

    site.destroy(&ada);
    assert_groups_list(&server, &[]);
}

#[test]
fn a_refused_rename_leaves_the_old_name() {
    let server = OpenLdap::private();
    let (site, ada, _) = with_ada(&server, &server.url);
    let bad_mail = replace(r#"emails[type eq "work"].value"#, "søren@example.com");
    site.patch(&ada.path(), &[replace("userName", "augusta"), bad_mail])
        .error(400);
    // The service account has this name, and would become a member.
    site.patch(&ada.path(), &[replace("userName", "svc")])
        .refused(409, "uniqueness");

    assert_groups_list(&server, &["ada"]);
    assert_eq!(server.entry("(cn=Ada King)").text("uid"), "ada");
}

#[test]
fn a_rename_whose_answer_is_lost_still_takes_the_groups_along() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let (site, ada, staff) = with_ada(&server, &relay.url);
    // With no group in the mapping, the change of `uid` is the first write.
    site.destroy(&staff);

    relay.drop_next(MODIFIED, || {});
    site.change(&ada, &[replace("userName", "augusta")]);
    assert_eq!(server.entry("(cn=wheel)").all("memberUid"), ["augusta"]);
}

#[test]
fn a_newcomer_does_not_inherit_a_listed_name() {
    let server = OpenLdap::private();
    let (site, ..) = with_ada(&server, &server.url);
    server.apply("dn: cn=Ada King,ou=people,$BASE\nchangetype: delete");

    let body = user("ada", json!({ "displayName": "Ada Newcomer" }));
    assert_eq!(site.create("/Users", &body).values("groups"), ids(&[]));
    assert_groups_list(&server, &[]);
}

#[test]
fn a_conflict_over_the_rdn_names_what_it_is_made_from() {
    let server = OpenLdap::private();
    let (site, ..) = with_ada(&server, &server.url);
    let namesake = user("other", json!({ "displayName": "Ada King" }));
    site.post("/Users", &namesake)
        .refused(409, "uniqueness")
        .mentioning("made from `displayName` and `userName`");
}

#[test]
fn by_must_name_an_attribute_that_has_a_rule() {
    let server = OpenLdap::private();
    let site = server
        .tenant(&POSIX.replace("by: uid", "by: gecos"))
        .serve();
    let report = site.config.expect(1, &["check", "--live"]);
    assert!(
        report.contains("needs a rule for `gecos` in User"),
        "{report}"
    );
}
