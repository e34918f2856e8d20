//! At a target too, a leaver loses access and a newcomer inherits nothing.

use super::{App, source, summary, wait_for_empty_outbox};
use crate::console::ADMIN;
use crate::support::client::Request;
use crate::support::http_relay::respond;
use crate::support::{Config, Staff, json, refs, replace};

#[test]
fn a_status_code_that_the_mapping_does_not_list_is_sent_as_disabled() {
    let app = App::scim2_server();
    let staff = Staff::sqlite();
    staff.execute(
        "INSERT INTO person (login, kind, family, status) VALUES ('ada', 'E', 'X', 'A'), ('bob', 'E', 'X', 'Z')",
    );
    let tenant = staff
        .tenant()
        .with(json!({ "targets": [app.target("app", json!({}))] }));
    let config = Config::default().tenant("acme", &tenant);
    config.expect(0, &["sync", "acme"]);
    assert_eq!(summary(&app), ["ada", "bob off"]);

    staff.execute("UPDATE person SET status = 'Z'");
    config.expect(0, &["sync", "acme"]);
    assert_eq!(summary(&app), ["ada off", "bob off"]);
}

#[test]
fn a_newcomer_does_not_adopt_a_leavers_account() {
    for omit in [json!([]), json!(["externalId"])] {
        let app = App::scimgate();
        let more = json!({ "on_delete": "disable", "attempts": 1, "resources": { "User": { "omit": omit } } });
        let (_staff, site) = source(json!({ "targets": [app.target("app", more)] }));
        let leaver = site.user_with("ada", json!({ "title": "Admin" }));
        wait_for_empty_outbox(&site);
        site.destroy(&leaver);
        wait_for_empty_outbox(&site);

        // One who starts disabled would get the account when enabled.
        let newcomer = site.user_with("ada", json!({ "active": false }));
        site.gateway.logged(&["park", "was that of the deleted"]);
        assert_eq!(summary(&app), ["ada off Admin"]);

        app.change(&app.user_named("ada"), &[replace("userName", "former")]);
        site.change(&newcomer, &[replace("active", true)]);
        app.converges_to(&["ada", "former off Admin"]);
    }
}

#[test]
fn an_unknown_disabled_account_is_adopted_only_once_it_is_enabled_at_the_target() {
    let app = App::scimgate();
    let theirs = app.user_with("ada", json!({ "active": false }));
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    let ada = site.user("ada");
    site.gateway.logged(&["park", "may be a leaver's"]);
    assert_eq!(summary(&app), ["ada off"]);

    app.change(&theirs, &[replace("active", true)]);
    site.change(&ada, &[replace("title", "Chief")]);
    app.converges_to(&["ada Chief"]);
}

#[test]
fn a_delete_that_the_target_ignores_disables_and_fails() {
    let app = App::scimgate();
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    let ada = site.user("ada");
    wait_for_empty_outbox(&site);
    app.relay.intercept_next(1, "DELETE", respond(204, "", ""));
    site.destroy(&ada);
    site.gateway.logged(&["park", "still exists"]);
    assert_eq!(summary(&app), ["ada off"]);
}

#[test]
fn a_member_is_removed_although_a_new_one_cannot_be_read() {
    let app = App::scimgate();
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    let ada = site.user("ada");
    let bob = site.user("bob");
    let group = site.group("Admins", &[&ada]);
    app.converges_to(&["Admins: ada", "ada", "bob"]);
    wait_for_empty_outbox(&site);

    app.relay
        .intercept_next(usize::MAX, "/Users/", respond(500, "", "broken account"));
    site.change(&group, &[replace("members", refs(&[&bob]))]);
    site.gateway.logged(&["park", "broken account"]);
    assert_eq!(summary(&app), ["Admins: ", "ada", "bob"]);
}

#[test]
fn an_account_that_a_disable_deletes_is_not_created_again_until_it_is_enabled() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user_with("ada", json!({ "active": false }));
    wait_for_empty_outbox(&site);
    app.destroy(&app.user_named("ada"));

    site.change(&ada, &[replace("title", "Chief")]);
    wait_for_empty_outbox(&site);
    assert_eq!(summary(&app), [""; 0]);
    site.change(&ada, &[replace("active", true)]);
    app.converges_to(&["ada Chief"]);
}

#[test]
fn the_console_does_not_claim_to_retry_what_does_not_exist() {
    let app = App::scimgate();
    let staff = Staff::sqlite();
    let tenant = staff
        .tenant()
        .with(json!({ "targets": [app.target("app", json!({}))] }));
    let site = tenant.serve_with(&["--admin-token", ADMIN]);
    let console = format!("{}/console", site.gateway.admin);
    let sign_in = Request::to("POST", &format!("{console}/sign-in"))
        .body(format!("token={ADMIN}"))
        .send();
    let request = |method| {
        Request::to(method, &format!("{console}/tenants/acme/targets"))
            .header("cookie", sign_in.header("set-cookie"))
    };
    let page = request("GET").send().expect(200).text;
    let (_, rest) = page.split_once(r#"name="csrf" value=""#).unwrap();
    let (csrf, _) = rest.split_once('"').unwrap();
    let retry = |target: &str| {
        request("POST")
            .body(format!("csrf={csrf}&target={target}"))
            .send()
    };

    retry("other").expect(404);
    assert!(retry("app").header("location").ends_with("done=unchanged"));
}
