//! `sync.max_removals` holds back every mass removal that nobody asked for, and none that a client did.

use super::{App, source, state, summary, wait_for_empty_outbox};
use crate::support::http_relay::Action;
use crate::support::{
    Json, Resource, Site, Staff, TIMEOUT, assert_mentions, json, refs, replace, wait_until,
};

/// Starts a gateway whose ten users have reached the target.
fn ten_users(app: &App, more: Json) -> (Staff, Site, Vec<Resource>) {
    let (staff, site) = source(json!({ "targets": [app.target("app", more)] }));
    let users = (0..10).map(|n| site.user(&format!("u{n}"))).collect();
    wait_for_empty_outbox(&site);
    (staff, site, users)
}

fn wait_until_only_parked_jobs_remain(site: &Site) {
    wait_until("the jobs to end or be parked", || {
        state(site, "SELECT count(due) FROM scimgate_outbox") == "0"
    });
}

fn count_active(app: &App) -> usize {
    app.find("/Users", "active eq true").len()
}

#[test]
fn renaming_the_group_of_a_scope_disables_nobody_until_it_is_confirmed() {
    let app = App::scimgate();
    let resources = json!({ "User": { "scope": "groups.display eq \"Wiki\"" } });
    let (_staff, site, users) = ten_users(&app, json!({ "attempts": 1, "resources": resources }));
    let users = Vec::from_iter(&users);
    let group = site.group("Wiki", &users);
    wait_for_empty_outbox(&site);
    site.change(&group, &[replace("members", refs(&users[1..]))]);
    wait_for_empty_outbox(&site);
    assert_eq!(count_active(&app), 9);

    site.change(&group, &[replace("displayName", "Pages")]);
    wait_until_only_parked_jobs_remain(&site);
    assert_eq!(count_active(&app), 9);
    site.gateway.logged(&["park", "9 of 9"]);

    site.change(users[2], &[replace("title", "Chief")]);
    site.change(users[1], &[replace("active", false)]);
    wait_until_only_parked_jobs_remain(&site);
    assert_eq!(count_active(&app), 8);

    site.config.expect(0, &["sync", "acme", "--yes"]);
    assert_eq!(count_active(&app), 0);
}

#[test]
fn jobs_that_are_queued_when_the_source_is_purged_delete_nothing() {
    let app = App::scimgate();
    let (staff, site, users) = ten_users(&app, json!({ "attempts": 1 }));
    app.relay.intercept(|_| Action::DropRequest);
    for user in &users {
        site.change(user, &[replace("title", "Chief")]);
    }
    site.destroy(&users[0]);
    staff.execute("DELETE FROM person");
    app.relay.forward_all();

    wait_until_only_parked_jobs_remain(&site);
    assert_eq!(count_active(&app), 9);
    assert_eq!(app.find("/Users", r#"userName eq "u0""#), [""; 0]);
    site.config.expect(0, &["sync", "acme", "--yes"]);
    assert_eq!(summary(&app), [""; 0]);
}

#[test]
fn deletes_by_clients_and_a_few_others_need_no_confirmation() {
    let app = App::scimgate();
    let (staff, site, users) = ten_users(&app, json!({}));
    site.group("All", &Vec::from_iter(&users));
    wait_for_empty_outbox(&site);

    app.relay.intercept(|_| Action::DropRequest);
    for user in &users {
        site.change(user, &[replace("title", "Chief")]);
    }
    for user in &users[2..] {
        site.destroy(user);
    }
    app.relay.forward_all();
    app.converges_to(&["All: u0 u1", "u0 Chief", "u1 Chief"]);
    wait_for_empty_outbox(&site);

    // The delivery must fail once, so that its next try reads the source after the delete.
    let (dropped, was_dropped) = std::sync::mpsc::channel();
    app.relay.intercept(move |_| {
        let _ = dropped.send(());
        Action::DropRequest
    });
    site.change(&users[1], &[replace("title", "Clerk")]);
    was_dropped.recv_timeout(TIMEOUT).unwrap();
    staff.execute(
        "DELETE FROM team_person WHERE person_no = 2; DELETE FROM person WHERE person_no = 2",
    );
    app.relay.forward_all();
    app.converges_to(&["All: u0", "u0 Chief"]);
}

#[test]
fn a_disabled_user_who_cannot_be_sent_counts_as_a_removal() {
    let app = App::scimgate();
    let resources = json!({ "User": { "match": "displayName" } });
    let (staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "resources": resources }))] }));
    for name in ["ada", "bob", "eve"] {
        site.user_with(name, json!({ "displayName": name }));
    }
    wait_for_empty_outbox(&site);

    staff.execute("UPDATE person SET status = 'T', shown_as = NULL");
    assert_mentions(&site.config.expect(1, &["sync", "acme"]), &["3 of 3"]);
    assert_eq!(count_active(&app), 3);
}
