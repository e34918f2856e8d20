//! Lost responses, and a gateway that dies between writing the directory and its state store.

use std::sync::Arc;

use super::relayed;
use crate::support::ldap_relay::{ADD, ADDED, DELETED, LdapRelay, MODIFIED, RENAMED};
use crate::support::openldap::OpenLdap;
use crate::support::{Engine, Json, Site, add, ids, json, patch_of, replace, user};

/// Sends a request, kills the gateway when the directory sends the response `answer`, and starts
/// another gateway.
fn crash(
    site: Site,
    relay: &LdapRelay,
    answer: u64,
    (method, path, body): (&str, &str, &Json),
) -> Site {
    let site = Arc::new(site);
    let to_kill = site.clone();
    relay.drop_next(answer, move || to_kill.gateway.process.signal("KILL"));
    assert!(site.request(method, path).json(body).try_send().is_err());
    site.replica()
}

#[test]
fn a_create_interrupted_by_a_crash_is_finished_by_its_retry() {
    let state = Engine::Postgres.database("");
    for flags in [&[][..], &["--state", &state.url]] {
        let server = OpenLdap::private();
        let (relay, tenant) = relayed(&server);
        let body = user("ada", json!({ "externalId": "x-1", "nickName": "Addy" }));
        let site = crash(
            tenant.serve_with(flags),
            &relay,
            ADDED,
            ("POST", "/Users", &body),
        );
        site.post(
            "/Users",
            &user("ada", json!({ "externalId": "someone else" })),
        )
        .refused(409, "uniqueness");
        let ada = site.create("/Users", &body);
        assert_eq!(ada.id(), server.entry("(uid=ada)").text("entryUUID"));
        assert_eq!(site.read(&ada)["nickName"], "Addy");
        assert_eq!(site.find("/Users", r#"externalId eq "x-1""#), ids(&[&ada]));
        site.post("/Users", &body).refused(409, "uniqueness");
    }
}

#[test]
fn a_patch_interrupted_by_a_crash_is_finished_by_its_retry() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let ada = site.user("ada");
    let operations = [add("title", "Chief"), add("nickName", "Addy")];
    let site = crash(
        site,
        &relay,
        MODIFIED,
        ("PATCH", &ada.path(), &patch_of(&operations)),
    );
    let ada = site.change(&ada, &operations);
    assert_eq!([ada.text("title"), ada.text("nickName")], ["Chief", "Addy"]);
}

#[test]
fn a_crash_during_a_delete_passes_no_stored_attributes_to_a_new_account() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let ada = site.user_with("ada", json!({ "externalId": "x-1" }));
    let site = crash(site, &relay, DELETED, ("DELETE", &ada.path(), &json!({})));
    assert_eq!(site.user("ada").get("externalId"), None);
    assert_eq!(site.find("/Users", r#"externalId eq "x-1""#), ids(&[]));
    site.delete(&ada.path()).error(404);
}

#[test]
fn a_write_whose_response_is_lost_is_read_back_and_not_resent() {
    let server = OpenLdap::without_overlays();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    relay.drop_next(ADDED, || ());
    let ada = site.user_with("ada", json!({ "externalId": "x-1" }));
    assert_eq!(site.read(&ada)["externalId"], "x-1");

    site.group("Payroll", &[&ada]);
    relay.drop_next(RENAMED, || ());
    site.change(&ada, &[replace("userName", "augusta")]);
    assert_eq!(
        server.entry("(cn=Payroll)").all("member"),
        [server.expand("uid=augusta,ou=people,$BASE")]
    );

    relay.drop_next(DELETED, || ());
    site.destroy(&ada);
    assert!(server.search("(uid=augusta)").is_empty());
}

#[test]
fn a_leaver_stays_locked_when_the_answer_to_a_new_password_is_lost() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let ada = site.user_with("ada", json!({ "active": false }));
    relay.drop_next(MODIFIED, || ());
    site.patch(&ada.path(), &[replace("password", "Second-passw0rd")])
        .try_later(503);
    assert!(!server.can_bind("uid=ada,ou=people,$BASE", "Second-passw0rd"));
}

#[test]
fn a_leaver_stays_locked_when_the_gateway_dies_after_a_new_password() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let ada = site.user_with("ada", json!({ "active": false }));
    let operations = [replace("password", "Second-passw0rd")];
    let site = crash(
        site,
        &relay,
        MODIFIED,
        ("PATCH", &ada.path(), &patch_of(&operations)),
    );
    assert_eq!(site.change(&ada, &operations)["active"], false);
    assert!(!server.can_bind("uid=ada,ou=people,$BASE", "Second-passw0rd"));
}

#[test]
fn links_follow_a_rename_interrupted_by_a_crash() {
    let server = OpenLdap::without_overlays();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let ada = site.user("ada");
    let operations = [replace("userName", "augusta")];
    let payroll = site.group("Payroll", &[&ada]);
    let site = crash(
        site,
        &relay,
        RENAMED,
        ("PATCH", &ada.path(), &patch_of(&operations)),
    );
    site.change(&ada, &operations);
    assert_eq!(site.read(&payroll).values("members"), ids(&[&ada]));
}

#[test]
fn a_retry_never_adopts_another_account_of_the_same_name() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let body = user("ada", json!({ "password": "Newcomer-passw0rd" }));
    relay.drop_next(ADD, || ());
    site.post("/Users", &body).try_later(503);
    server.apply(&super::person("ada"));
    site.post("/Users", &body).refused(409, "uniqueness");
    assert_eq!(server.entry("(uid=ada)").get("userPassword"), None);
}
