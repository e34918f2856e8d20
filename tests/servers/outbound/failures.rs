//! Retries, and resources that a target refuses.

use super::{App, source, state, wait_for_empty_outbox};
use crate::support::http_relay::{Action, respond};
use crate::support::{Config, Site, Staff, TOKEN, json, merged, remove, replace, wait_until};

#[test]
fn retry_after_is_honoured_and_parks_nothing() {
    let app = App::scimgate();
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    app.relay
        .intercept_next(1, "POST", respond(429, "Retry-After: 3", ""));
    let requests = app
        .relay
        .record(|| (site.user("ada"), app.converges_to(&["ada"])));
    let refused = requests
        .iter()
        .position(|it| it.line.starts_with("POST"))
        .unwrap();
    assert!(
        requests[refused + 1].time - requests[refused].time >= std::time::Duration::from_secs(3)
    );
}

#[test]
fn what_keeps_failing_is_parked_and_retried_from_the_console() {
    let app = App::scimgate();
    let staff = Staff::sqlite();
    app.relay.intercept(|request| match request.text() {
        body if body.contains("refused") => respond(400, "", r#"{"detail": "<b>No</b> to that"}"#),
        body if body.contains("poison") => {
            respond(500, "", format!(r#"{{"detail": "No to {TOKEN}"}}"#))
        }
        _ => Action::Forward,
    });
    let tenant = staff
        .tenant()
        .with(json!({ "targets": [app.target("app", json!({ "attempts": 2 }))] }));
    let site = Site::start(
        Config::default().tenant("acme", &tenant),
        &["--admin-token", crate::console::ADMIN],
    );
    for name in ["refused", "poison", "ada"] {
        site.user(name);
    }
    app.converges_to(&["ada"]);
    wait_until("both to be parked", || {
        state(
            &site,
            "SELECT count(*) FROM scimgate_outbox WHERE due IS NULL",
        ) == "2"
    });
    site.gateway.logged(&["park", "u-1", "<b>No</b> to that"]);
    site.gateway.logged(&["park", "u-2", "(withheld"]);
    app.relay.forward_all();
    crate::console::browse("parked", &site.gateway.admin);
    app.converges_to(&["ada", "poison", "refused"]);
}

#[test]
fn a_disable_that_the_target_ignores_is_a_failure() {
    let app = App::scimgate();
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    let ada = site.user("ada");
    wait_for_empty_outbox(&site);
    app.relay.intercept_next(1, "PATCH", respond(204, "", ""));
    site.change(&ada, &[replace("active", false)]);
    site.gateway.logged(&["park", "still active"]);
}

#[test]
fn a_wrong_url_is_not_taken_for_a_deleted_account() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user("ada");
    wait_for_empty_outbox(&site);
    app.relay.intercept(|_| respond(404, "", "no such site"));
    site.destroy(&ada);
    site.gateway.logged(&["a target must wait", "no such site"]);
    app.relay.forward_all();
    app.converges_to(&[""; 0]);
}

#[test]
fn an_account_whose_create_was_never_answered_is_deleted_with_its_user() {
    let app = App::scim2_server();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let mut is_cut = false;
    app.relay.intercept(move |request| {
        let action = if is_cut {
            Action::DropRequest
        } else if request.line.starts_with("POST") {
            Action::DropResponse
        } else {
            Action::Forward
        };
        is_cut |= request.line.starts_with("POST");
        action
    });
    let ada = site.user("ada");
    app.converges_to(&["ada"]);
    site.destroy(&ada);
    app.relay.forward_all();
    app.converges_to(&[""; 0]);
}

#[test]
fn a_target_can_sign_in_by_oauth() {
    let staff = Staff::sqlite();
    let client = json!({ "client_id": "source", "client_secret": TOKEN });
    let app = staff
        .tenant()
        .with(json!({ "auth": [{ "client": client }] }))
        .serve();
    let oauth = merged(
        client,
        json!({ "token_url": format!("{}/acme/oauth/token", app.gateway.origin) }),
    );
    let (_staff, site) = source(
        json!({ "targets": [{ "name": "app", "url": app.url, "auth": { "oauth": oauth } }] }),
    );
    site.user("ada");
    wait_until("the user", || staff.logins() == ["ada"]);
}

#[test]
fn a_leaver_is_disabled_even_if_its_rename_or_delete_is_refused() {
    for update in ["put", "patch"] {
        let app = App::scimgate();
        app.user("taken");
        let (_staff, site) = source(
            json!({ "targets": [app.target("app", json!({ "update": update, "attempts": 1 }))] }),
        );
        let ada = site.user("ada");
        let bob = site.user("bob");
        wait_for_empty_outbox(&site);
        app.relay
            .intercept_next(1, "DELETE", respond(409, "", "owns documents"));
        site.change(
            &ada,
            &[replace("userName", "taken"), replace("active", false)],
        );
        site.destroy(&bob);
        app.converges_to(&["ada off", "bob off", "taken"]);
        site.gateway.logged(&["park", "owns documents"]);
    }
}

#[test]
fn an_id_that_now_names_another_account_joins_no_group() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let bob = site.user("bob");
    wait_for_empty_outbox(&site);
    app.change(
        &app.user_named("bob"),
        &[replace("userName", "unmanaged"), remove("externalId")],
    );
    site.group("Admins", &[&bob]);
    app.converges_to(&["Admins: bob", "bob", "unmanaged"]);
}

#[test]
fn a_renamed_account_that_cannot_be_proved_ours_is_parked() {
    let app = App::scimgate();
    let more = json!({ "attempts": 1, "resources": { "User": { "omit": ["externalId"] } } });
    let (_staff, site) = source(json!({ "targets": [app.target("app", more)] }));
    let bob = site.user("bob");
    wait_for_empty_outbox(&site);
    app.change(&app.user_named("bob"), &[replace("userName", "robert")]);
    site.change(&bob, &[replace("active", false)]);
    site.gateway.logged(&["park", "another name"]);
    app.converges_to(&["robert"]);
}
