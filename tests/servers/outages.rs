//! Servers that stop and come back.

use crate::support::mariadb::MariaDb;
use crate::support::postgres::Postgres;
use crate::support::redis::Redis;
use crate::support::{Database, Engine, Staff, add, json, user, wait_until};

/// `set_running` stops or starts the server of `database`.
fn assert_outage_is_503(database: &Database, mut set_running: impl FnMut(bool)) {
    let tenant = database
        .tenant(Staff::MAPPING)
        .uncached()
        .with(json!({ "limits": { "timeout": "3s" } }));
    let site = tenant.serve();
    let ada = site.user("ada");
    set_running(false);
    let started_meanwhile = tenant.serve();
    for site in [&site, &started_meanwhile] {
        for reply in [
            site.get(&ada.path()),
            site.query("/Users", &[("filter", r#"userName eq "ada""#)]),
            site.post("/Users", &user("bob", json!({}))),
            site.patch(&ada.path(), &[add("title", "Clerk")]),
            site.delete(&ada.path()),
        ] {
            assert!(
                !reply.try_later(503).text.contains("127.0.0.1"),
                "the backend's address reached the client"
            );
        }
        site.get("/Schemas").expect(200);
    }
    set_running(true);
    for site in [&site, &started_meanwhile] {
        wait_until("the gateway to reconnect", || {
            site.get(&ada.path()).status == 200
        });
        assert_eq!(site.list("/Users", &[]).only()["userName"], "ada");
    }

    // Pooled connections are now dead without the gateway having seen them fail.
    set_running(false);
    set_running(true);
    site.user("bob");
}

#[test]
fn postgres_down_is_503_until_it_returns() {
    let mut server = Postgres::private();
    assert_outage_is_503(&server.database(Staff::SCHEMA), |running| {
        if running {
            server.start()
        } else {
            server.stop()
        }
    });
}

#[test]
fn mariadb_down_is_503_until_it_returns() {
    let mut server = MariaDb::private();
    assert_outage_is_503(&server.database(Staff::SCHEMA), |running| {
        if running {
            server.start()
        } else {
            server.stop()
        }
    });
}

#[test]
fn a_write_that_waits_too_long_for_a_row_is_503_and_is_not_made_later() {
    for engine in [Engine::Postgres, Engine::MariaDb, Engine::Sqlite] {
        let staff = Staff::on(engine);
        let site = staff
            .tenant()
            .with(json!({ "limits": { "timeout": "2s" } }))
            .serve();
        let ada = site.user("ada");
        staff.execute("BEGIN; UPDATE person SET note = 'held'");
        site.patch(&ada.path(), &[add("title", "Clerk")])
            .try_later(503);
        staff.execute("COMMIT");
        site.change(&ada, &[add("displayName", "Ada")]);
        assert_eq!(
            staff.row("SELECT note, title, shown_as FROM person"),
            "held|NULL|Ada",
            "{engine:?}"
        );
    }
}

#[test]
fn without_redis_the_gateway_serves_and_afterwards_nothing_stale_is_shown() {
    let staff = Staff::on(Engine::Postgres);
    let mut redis = Redis::private();
    let site = staff.tenant().serve_with(&["--redis", &redis.url()]);
    let ada = site.read(&site.user_with("ada", json!({ "title": "Clerk" })));
    assert!(
        redis.contents().contains("Clerk"),
        "the old value is saved, to come back with Redis"
    );
    redis.stop();
    assert_eq!(
        site.change(&ada, &[add("title", "Chief")])["title"],
        "Chief"
    );
    assert_eq!(site.replica().read(&ada)["title"], "Chief");

    redis.start();
    wait_until("the cache to be in use again", || {
        assert_eq!(site.read(&ada)["title"], "Chief");
        redis.contents().contains("Chief")
    });
}
