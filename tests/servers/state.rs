//! The state store, on SQLite and on PostgreSQL.

use crate::support::{Database, Engine, Site, Staff, add, concurrently, ids, json, user};

fn keeping_in(staff: &Staff, state: &Database) -> Site {
    staff
        .tenant_where_users_have("unmapped: keep")
        .uncached()
        .serve_with(&["--state", &state.url])
}

#[test]
fn stored_attributes_survive_a_restart_and_are_deleted_with_their_resource() {
    for engine in [Engine::Sqlite, Engine::Postgres] {
        let staff = Staff::on(Engine::Postgres);
        let state = engine.database("");
        let site = keeping_in(&staff, &state);
        let ada = site.user_with(
            "ada",
            json!({ "nickName": "Addy", "password": "Hunter2-hunter2" }),
        );
        let site = site.restart();
        assert_eq!(site.find("/Users", r#"nickName eq "addy""#), ids(&[&ada]));
        let kept = state.row("SELECT kept FROM scimgate_notes");
        assert!(kept.contains("Addy") && !kept.contains("Hunter2"), "{kept}");

        site.destroy(&ada);
        assert_eq!(
            state.row("SELECT (SELECT count(*) FROM scimgate_notes) + (SELECT count(*) FROM scimgate_terms)"),
            "0"
        );
    }
}

#[test]
fn a_store_of_format_1_opens_without_loss() {
    for engine in [Engine::Sqlite, Engine::Postgres] {
        let staff = Staff::on(Engine::Postgres);
        let state = engine.database(include_str!("../fixtures/state-1.sql"));
        staff.execute("INSERT INTO person (kind, login, family) VALUES ('E', 'ada', 'King')");
        let site = keeping_in(&staff, &state);
        let ada = site
            .list("/Users", &[("filter", r#"nickName eq "addy""#)])
            .only();
        assert_eq!(
            [ada.text("userName"), ada.text("nickName")],
            ["ada", "Addy"]
        );
    }
}

#[test]
fn a_store_from_a_later_release_is_refused() {
    let staff = Staff::sqlite();
    let state = Engine::Postgres.database(include_str!("../fixtures/state-1.sql"));
    state.execute("INSERT INTO scimgate_migrations SELECT generate_series(2, 99)");
    let site = keeping_in(&staff, &state);
    site.post("/Users", &user("ada", json!({}))).try_later(503);
    site.gateway.logged(&["format 99", "upgrade"]);
    assert_eq!(staff.row("SELECT count(*) FROM person"), "0");
}

#[test]
fn replicas_that_start_together_make_the_tables_once() {
    let staff = Staff::on(Engine::Postgres);
    let state = Engine::Postgres.database("");
    let sites = [(); 3].map(|()| keeping_in(&staff, &state));
    concurrently(3, |n| {
        sites[n].user_with(&format!("user{n}"), json!({ "nickName": "Same" }))
    });
    assert_eq!(sites[0].find("/Users", r#"nickName eq "same""#).len(), 3);
}

#[test]
fn a_change_of_stored_attributes_alone_matches_a_last_modified_filter() {
    let staff = Staff::sqlite();
    let site = staff
        .tenant_where_users_have("unmapped: keep")
        .uncached()
        .serve();
    let ada = site.user("ada");
    staff.execute("UPDATE person SET modified = '2001-01-01 00:00:00'");
    site.change(&ada, &[add("nickName", "Addy")]);
    assert_eq!(
        site.find("/Users", r#"meta.lastModified gt "2020-01-01T00:00:00Z""#),
        ids(&[&ada])
    );
}
