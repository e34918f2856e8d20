//! Targets that hide members, limit the rate of requests, or insist on unique values.

use super::{App, source, summary, wait_for_empty_outbox};
use crate::support::http_relay::{Action, RecordedRequest, respond};
use crate::support::{Config, Json, ScimClient, Staff, TOKEN, json, refs, remove, replace};

/// Makes each read of one group show `members` in place of its members. Null leaves the attribute out.
fn hide_members(app: &App, members: Json, on_write: fn(&RecordedRequest) -> Action) {
    let scim = ScimClient::new(&app.scim.url, TOKEN);
    app.relay.intercept(move |request| {
        if !request.is_get() {
            return on_write(request);
        }
        let Some((_, id_and_query)) = request.line.split_once("/Groups/") else {
            return Action::Forward;
        };
        let id = id_and_query.split('?').next().unwrap();
        let reply = scim.get(&format!("/Groups/{id}"));
        let mut group = reply.json();
        group.as_object_mut().unwrap().remove("members");
        if !members.is_null() {
            group["members"] = members.clone();
        }
        respond(reply.status, "", group.to_string())
    });
}

#[test]
fn members_are_removed_at_a_target_that_always_shows_none() {
    for update in ["patch", "put"] {
        assert_hidden_members_are_removed(update, json!([]));
    }
}

#[test]
fn members_are_removed_by_put_at_a_target_that_leaves_them_out() {
    assert_hidden_members_are_removed("put", Json::Null);
}

fn assert_hidden_members_are_removed(update: &str, shown: Json) {
    let app = App::scimgate();
    hide_members(&app, shown, |_| Action::Forward);
    let more = json!({ "update": update, "on_delete": "disable" });
    let (_staff, site) = source(json!({ "targets": [app.target("app", more)] }));
    let ada = site.user("ada");
    let bob = site.user("bob");
    let group = site.group("Admins", &[&ada, &bob]);
    let assert_group = |line: &str| {
        wait_for_empty_outbox(&site);
        assert_eq!(summary(&app), [line, "ada", "bob"]);
    };
    assert_group("Admins: ada bob");

    site.change(&group, &[replace("members", refs(&[&bob]))]);
    assert_group("Admins: bob");
    site.change(&group, &[remove("members")]);
    assert_group("Admins: ");
    site.change(&group, &[replace("members", refs(&[&ada]))]);
    assert_group("Admins: ada");
    site.destroy(&group);
    assert_group("Admins: ");
}

#[test]
fn a_hidden_members_removal_that_is_ignored_or_refused_is_a_failure() {
    let app = App::scimgate();
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "attempts": 1 }))] }));
    let ada = site.user("ada");
    let group = site.group("Admins", &[&ada]);
    app.converges_to(&["ada", "Admins: ada"]);
    wait_for_empty_outbox(&site);

    hide_members(&app, Json::Null, |_| respond(404, "", "a proxy's page"));
    site.change(&group, &[remove("members")]);
    site.gateway.logged(&["park", "a proxy's page"]);

    hide_members(&app, Json::Null, |_| respond(204, "", ""));
    site.change(&group, &[replace("displayName", "Owners")]);
    site.gateway.logged(&["park", "still listed"]);

    hide_members(&app, Json::Null, |_| Action::Forward);
    site.change(&group, &[replace("displayName", "Admins")]);
    app.converges_to(&["ada", "Admins: "]);
}

#[test]
fn a_group_arrives_although_it_needs_more_requests_than_the_rate_limit_allows() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let users: Vec<_> = (0..40).map(|n| site.user(&format!("u{n}"))).collect();
    wait_for_empty_outbox(&site);

    let mut requests = 0;
    app.relay.intercept(move |_| {
        requests += 1;
        if requests % 9 == 0 {
            respond(429, "Retry-After: 1", "")
        } else {
            Action::Forward
        }
    });
    site.group("All", &Vec::from_iter(&users));
    app.converges_to(&summary(&site));
}

#[test]
fn users_who_swap_logins_during_an_outage_keep_their_accounts() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user_with("ada", json!({ "title": "First" }));
    let bob = site.user_with("bob", json!({ "title": "Second" }));
    wait_for_empty_outbox(&site);
    let account = app.user_named("ada");

    app.relay.intercept(|_| Action::DropRequest);
    for (user, name) in [(&ada, "spare"), (&bob, "ada"), (&ada, "bob")] {
        site.change(user, &[replace("userName", name)]);
    }
    app.relay.forward_all();
    app.converges_to(&["ada Second", "bob First"]);
    assert_eq!(app.user_named("bob").id(), account.id());
    wait_for_empty_outbox(&site);
}

#[test]
fn one_sync_delivers_a_rotation_of_logins() {
    for concurrency in [1, 4] {
        let app = App::scim2_server();
        let staff = Staff::sqlite();
        staff.execute(
            "INSERT INTO person (login, title, kind, family, status) \
             VALUES ('a', 'b', 'E', 'X', 'A'), ('b', 'c', 'E', 'X', 'A'), ('c', 'a', 'E', 'X', 'A')",
        );
        let target = app.target("app", json!({ "attempts": 1, "concurrency": concurrency }));
        let tenant = staff.tenant().with(json!({ "targets": [target] }));
        let config = Config::default().tenant("acme", &tenant);
        config.expect(0, &["sync", "acme"]);

        staff.execute("UPDATE person SET login = '-' || login; UPDATE person SET login = title");
        config.expect(0, &["sync", "acme"]);
        assert_eq!(summary(&app), ["a a", "b b", "c c"]);
    }
}
