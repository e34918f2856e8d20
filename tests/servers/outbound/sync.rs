//! `scimgate sync`, which sends the changes that were made directly in the legacy system.

use super::{App, source, summary};
use crate::support::{Config, Json, Staff, assert_mentions, json, replace};

const TEN: &str = "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 9) \
    INSERT INTO person (login, kind, family, status) SELECT 'u' || i, 'E', 'X', 'A' FROM n";

/// Adds ten users and syncs them with the command line. No gateway is running.
fn synced(app: &App) -> (Staff, Config) {
    let staff = Staff::sqlite();
    staff.execute(TEN);
    let config = Config::default().tenant(
        "acme",
        &staff
            .tenant()
            .with(json!({ "targets": [app.target("app", json!({}))] })),
    );
    assert_mentions(
        &config.expect(0, &["sync", "acme", "--dry-run"]),
        &["app: add User u-1 u0", "10 to add"],
    );
    assert_eq!(summary(app), [""; 0]);
    config.expect(0, &["sync", "acme"]);
    assert_eq!(summary(app).len(), 10);
    (staff, config)
}

#[test]
fn it_sends_what_differs_and_nothing_else() {
    let app = App::scim2_server();
    let (staff, config) = synced(&app);
    assert_eq!(
        app.writes(|| config.expect(0, &["sync", "acme", "--all"])),
        [""; 0]
    );
    staff.execute(
        "DELETE FROM person WHERE login = 'u0'; UPDATE person SET status = 'T' WHERE login = 'u1'",
    );
    let report: Json = config
        .expect(0, &["sync", "acme", "--json"])
        .parse()
        .unwrap();
    assert_eq!(
        [
            &report[0]["findings"][0]["verdict"],
            &report[0]["findings"][1]["verdict"]
        ],
        ["disable", "delete"]
    );
    assert_eq!(summary(&app)[..2], ["u1 off", "u2"]);
    app.change(&app.user_named("u1"), &[replace("active", true)]);
    assert_eq!(
        app.writes(|| config.expect(0, &["sync", "acme", "--all"]))
            .len(),
        1
    );
    assert_eq!(summary(&app)[0], "u1 off");
}

#[test]
fn too_many_removals_need_consent_and_a_failed_read_removes_nothing() {
    let app = App::scimgate();
    let (staff, config) = synced(&app);
    staff.execute("ALTER TABLE person RENAME TO hidden");
    assert_mentions(
        &config.expect(1, &["sync", "acme", "--yes"]),
        &["Nothing was changed", "source cannot be read"],
    );
    staff.execute("ALTER TABLE hidden RENAME TO person; DELETE FROM person WHERE login < 'u2'; UPDATE person SET status = 'T' WHERE login = 'u2'");
    assert_mentions(&config.expect(1, &["sync", "acme"]), &["3 of 10", "--yes"]);
    assert_eq!(summary(&app).len(), 10);
    config.expect(0, &["sync", "acme", "--yes"]);
    assert_eq!(summary(&app)[..2], ["u2 off", "u3"]);
}

#[test]
fn the_gateway_syncs_by_itself_and_stops_short_of_a_purge() {
    let app = App::scimgate();
    let (staff, site) =
        source(json!({ "targets": [app.target("app", json!({}))], "sync": { "every": "1s" } }));
    staff.execute(TEN);
    app.converges_to(&summary(&site));
    staff.execute("DELETE FROM person WHERE login > 'u0'");
    site.gateway.logged(&["sync", "9 of 10"]);
    assert_eq!(summary(&app).len(), 10);
    site.config.expect(0, &["sync", "acme", "--yes"]);
    assert_eq!(summary(&app), ["u0"]);
}

#[test]
fn emptied_groups_need_consent_and_a_reused_key_inherits_no_account() {
    let app = App::scim2_server();
    let (staff, config) = synced(&app);
    staff.execute(
        "UPDATE person SET created = '2020-01-01 00:00:00'; INSERT INTO team (name) VALUES ('All')",
    );
    staff.execute("INSERT INTO team_person (team_no, person_no) SELECT 1, person_no FROM person");
    config.expect(0, &["sync", "acme", "--all"]);
    let old = app.user_named("u0");
    staff.execute("DELETE FROM team_person; UPDATE person SET login = 'intern', created = '2026-01-01 00:00:00' WHERE login = 'u0'");
    assert_mentions(
        &config.expect(1, &["sync", "acme"]),
        &["10 of 10 memberships"],
    );
    config.expect(0, &["sync", "acme", "--yes"]);
    app.get(&old.path()).expect(404);
    assert_eq!(summary(&app)[..3], ["All: ", "intern", "u1"]);
}
