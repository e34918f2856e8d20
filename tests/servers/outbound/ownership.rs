//! Which accounts and attributes the gateway manages on a target, and which it never touches.

use super::{App, source, wait_for_empty_outbox};
use crate::support::http_relay::{Action, respond};
use crate::support::{
    Config, ENTERPRISE, Staff, add, assert_mentions, json, refs, remove, replace,
};

#[test]
fn an_account_is_adopted_and_keeps_what_is_the_targets_own() {
    for (app, update) in App::both()
        .into_iter()
        .zip(["put", "patch"])
        .chain(App::both().into_iter().zip(["patch", "put"]))
    {
        let theirs = app.user_with("ADA", json!({ "title": "Theirs", "active": true }));
        let unmanaged = app.user_with("unmanaged", json!({ "active": true }));
        app.group("Engines", &[&unmanaged]);
        let before = app.read(&unmanaged);
        let (_staff, site) =
            source(json!({ "targets": [app.target("app", json!({ "update": update }))] }));
        let ada = site.user("ada");
        let group = site.group("Engines", &[&ada]);
        app.converges_to(&["ada Theirs", "unmanaged", "Engines: ada unmanaged"]);
        assert_eq!(app.read(&theirs)["externalId"], ada.id());
        let writes = app.writes(|| {
            site.change(&group, &[remove("members")]);
            wait_for_empty_outbox(&site);
        });
        assert_eq!(
            Vec::from_iter(writes.iter().map(|line| line.split(' ').next().unwrap())),
            [update.to_uppercase()]
        );
        app.converges_to(&["ada Theirs", "unmanaged", "Engines: unmanaged"]);
        assert_eq!(app.read(&unmanaged)["meta"], before["meta"]);
    }
}

#[test]
fn a_target_that_advertises_nothing_gets_put_and_one_that_ignores_filters_loses_no_account() {
    let app = App::scim2_server();
    let listing = json!({
        "totalResults": 1,
        "Resources": [*app.user_with("unmanaged", json!({ "active": true }))],
    })
    .to_string();
    app.relay.intercept(move |request| match &request.line {
        line if line.contains("filter=") => respond(200, "", listing.clone()),
        line if line.contains("/Users") => Action::Forward,
        _ => respond(404, "", ""),
    });
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user("ada");
    app.converges_to(&["ada", "unmanaged"]);
    let writes = app.writes(|| {
        (
            site.change(&ada, &[replace("active", false)]),
            wait_for_empty_outbox(&site),
        )
    });
    assert!(
        writes.len() == 1 && writes[0].starts_with("PUT"),
        "{writes:?}"
    );
    app.converges_to(&["ada off", "unmanaged"]);
}

#[test]
fn leaving_the_scope_disables_and_returning_enables() {
    let app = App::scim2_server();
    let resources = json!({ "User": { "scope": "title eq \"Chief\"" }, "Group": {} });
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "resources": resources }))] }));
    app.user_with("outsider", json!({ "active": true }));
    let ada = site.user_with("ada", json!({ "title": "Chief" }));
    let outsider = site.user("outsider");
    site.group("Engines", &[&ada, &outsider]);
    app.converges_to(&["ada Chief", "outsider", "Engines: ada"]);
    site.change(&ada, &[replace("title", "Clerk")]);
    site.destroy(&outsider);
    app.converges_to(&["ada off Chief", "outsider", "Engines: "]);
    site.change(&ada, &[replace("title", "Chief")]);
    app.converges_to(&["ada Chief", "outsider", "Engines: ada"]);
}

#[test]
fn a_scope_by_group_follows_the_membership() {
    let app = App::scimgate();
    let resources = json!({ "User": { "scope": "groups.display eq \"Wiki\"" } });
    let (_staff, site) =
        source(json!({ "targets": [app.target("app", json!({ "resources": resources }))] }));
    let ada = site.user("ada");
    let grace = site.user("grace");
    let inner = site.group("Engines", &[&ada]);
    let wiki = site.group("Wiki", &[&inner]);
    app.converges_to(&["ada"]);
    site.change(&inner, &[replace("members", refs(&[&grace]))]);
    app.converges_to(&["ada off", "grace"]);
    site.destroy(&wiki);
    app.converges_to(&["ada off", "grace off"]);
}

#[test]
fn expressions_reshape_a_user_and_a_returning_person_gets_their_disabled_account() {
    let app = App::scim2_server();
    let attributes = json!({
        "userName": r#"Append([userName], "@example.com")"#,
        r#"emails[type eq "work"].value"#: r#"Append([userName], "@example.org")"#,
        "enterprise:division": "ToUpper([department])",
        "nickName": "Guid()",
    });
    let user = json!({
        "attributes": attributes,
        "omit": ["title"],
        "match": r#"emails[type eq "work"].value"#,
    });
    let (_staff, site) = source(json!({
        "targets": [
            app.target("app", json!({ "resources": { "User": user }, "on_delete": "disable" })),
        ],
    }));
    let ada = site.user_with(
        "ada",
        json!({
            "title": "Chief",
            "externalId": "E1",
            "password": "Hunter2-hunter2",
            ENTERPRISE: { "department": "r&d" },
        }),
    );
    app.converges_to(&["ada@example.com"]);
    let first = app.user_named("ada@example.com");
    assert_eq!(
        (&first[ENTERPRISE]["division"], first.text("nickName").len()),
        (&json!("R&D"), 36)
    );
    assert_eq!(
        app.writes(|| (
            site.change(&ada, &[add("title", "Clerk")]),
            wait_for_empty_outbox(&site)
        )),
        [""; 0]
    );
    site.destroy(&ada);
    app.converges_to(&["ada@example.com off"]);
    site.user_with("ada", json!({ "externalId": "E1" }));
    app.converges_to(&["ada@example.com"]);
    assert_eq!(app.user_named("ada@example.com").id(), first.id());
}

#[test]
fn check_reports_each_mistake_in_a_target() {
    let staff = Staff::sqlite();
    let resources = json!({
        "User": { "scope": "nickName pr" },
        "Grop": {},
        "Group": { "attributes": { "displayName": "ToLowr([id])" } },
    });
    let targets = json!({ "targets": [{ "name": "a", "url": "ftp://x", "resources": resources }] });
    let report = Config::default()
        .tenant("acme", &staff.tenant().with(targets))
        .expect(1, &["check"]);
    assert_mentions(
        &report,
        &[
            "no `nickName` to filter by",
            "did you mean `Group`",
            "ToLower",
            "`url` is",
        ],
    );
}

#[test]
fn a_leaver_whose_account_cannot_be_recognised_fails_visibly() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user("ada");
    wait_for_empty_outbox(&site);
    let changes = [replace("userName", "augusta"), remove("externalId")];
    app.change(&app.user_named("ada"), &changes);

    site.destroy(&ada);

    site.gateway.logged(&["may be someone else's"]);
    assert_eq!(app.list("/Users", &[]).texts("userName"), ["augusta"]);
}
