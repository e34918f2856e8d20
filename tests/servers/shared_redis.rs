//! What replicas share through Redis: the cache, the rate limit and leases.

use std::time::{Duration, Instant};

use crate::support::ldap::issue_certificate;
use crate::support::ldap_relay::{ENTRY, LdapRelay};
use crate::support::openldap::OpenLdap;
use crate::support::process::{free_port, temp_dir};
use crate::support::redis::Redis;
use crate::support::tcp_relay::TcpRelay;
use crate::support::{
    Engine, Site, Staff, Tenant, add, concurrently, json, sorted, user, wait_until,
};

fn serve_with_redis(tenant: &Tenant, redis: &str) -> Site {
    tenant.serve_with(&["--redis", redis, "--public-url", "https://scim.example"])
}

#[test]
fn the_cache_works_on_every_redis_topology() {
    let cluster = Redis::cluster();
    let sentinel = Redis::sentinel();
    let folder = temp_dir();
    let tls_port = free_port();
    let ca = issue_certificate(folder.path(), "127.0.0.1");
    let at = folder.path().display();
    let secure = Redis::with(&format!(
        "--tls-port {tls_port} --tls-cert-file {at}/cert.pem --tls-key-file {at}/key.pem --tls-auth-clients no"
    ));
    secure.command::<()>(&["CONFIG", "SET", "requirepass", "p@ss"]);
    for url in [
        cluster[2].url(),
        format!(
            "redis+sentinel://127.0.0.1:{},127.0.0.1:{}/main",
            free_port(),
            sentinel[0].port
        ),
        format!(
            "rediss://:p%40ss@127.0.0.1:{tls_port}/3?ca={}",
            ca.display()
        ),
    ] {
        let staff = Staff::sqlite();
        let [one, other] = [(); 2].map(|()| serve_with_redis(&staff.tenant(), &url));
        let ada = one.user("ada");
        let mut titles = 0..;
        wait_until("one replica to serve what the other cached", || {
            let cached =
                one.read(&one.change(&ada, &[add("title", titles.next().unwrap().to_string())]));
            staff.execute("UPDATE person SET title = 'Unseen'");
            other.read(&ada) == cached
        });
        other.change(&ada, &[add("title", "Chief")]);
        assert_eq!(one.read(&ada)["title"], "Chief", "{url}");
    }
}

#[test]
fn two_replicas_together_admit_the_limit() {
    const RATE: f64 = 25.0;
    let staff = Staff::sqlite();
    let redis = Redis::private();
    let tenant = staff
        .tenant()
        .with(json!({ "rate_limit": { "per_second": 25, "burst": 25, "wait": "0s" } }));
    let sites = [(); 2].map(|()| serve_with_redis(&tenant, &redis.url()));
    let start = Instant::now();
    let admitted: Vec<usize> = concurrently(4, |n| {
        let mut admitted = 0;
        while start.elapsed() < Duration::from_secs(6) {
            if sites[n % 2].get("/Users").status != 429 {
                admitted += 1;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        admitted
    });
    let share = admitted.iter().sum::<usize>() as f64 / (RATE + RATE * 6.0);
    assert!(
        (0.9..1.1).contains(&share) && !admitted.contains(&0),
        "{admitted:?}"
    );
}

#[test]
fn without_redis_each_replica_limits_by_itself() {
    let staff = Staff::sqlite();
    let tenant = staff
        .tenant()
        .with(json!({ "rate_limit": { "per_second": 1, "burst": 3, "wait": "0s" } }));
    let site = serve_with_redis(&tenant, &format!("redis://127.0.0.1:{}", free_port()));
    assert!(
        (0..100)
            .position(|_| site.get("/Users").status == 429)
            .unwrap()
            >= 3
    );
}

#[test]
fn a_cached_read_is_one_round_trip_with_its_limit() {
    let staff = Staff::sqlite();
    let redis = Redis::private();
    let relay = TcpRelay::to(redis.port);
    let site = serve_with_redis(
        &staff.tenant(),
        &format!("redis://127.0.0.1:{}", relay.port),
    );
    let ada = site.read(&site.user("ada"));

    let mut trips = relay.record(|| {
        for _ in 0..20 {
            site.read(&ada);
        }
    });
    trips.retain(|chunk| chunk.contains("{acme}"));
    assert_eq!(trips.len(), 20);
    assert!(
        trips
            .iter()
            .all(|trip| trip.contains("MGET") && trip.contains(":rate")),
        "{trips:?}"
    );
}

#[test]
fn concurrent_misses_make_one_backend_call() {
    let server = OpenLdap::private();
    let redis = Redis::private();
    let relay = LdapRelay::to(&server.url);
    let site = serve_with_redis(
        &Tenant::new(
            OpenLdap::MAPPING,
            server.backend(json!({ "url": relay.url })),
        ),
        &redis.url(),
    );
    let ada = site.user("ada");
    const READERS: usize = 8;
    let misses = || {
        site.gateway
            .metric(r#"cache_lookups_total{tenant="acme",result="miss"}"#)
            .unwrap()
    };
    let misses_before = misses();

    // The directory stays frozen until every reader has missed the cache.
    server.signal("STOP");
    let entries = relay.count(ENTRY, || {
        std::thread::scope(|scope| {
            for _ in 0..READERS {
                scope.spawn(|| site.read(&ada));
            }
            wait_until("every reader to miss", || {
                misses() == misses_before + READERS
            });
            server.signal("CONT");
        });
    });
    assert_eq!(entries, 1);
}

#[test]
fn a_slow_read_cannot_put_back_what_another_replica_has_overwritten() {
    let server = OpenLdap::private();
    let redis = Redis::private();
    let state = Engine::Postgres.database("");
    let relay = LdapRelay::to(&server.url);
    let tenant = Tenant::new(
        OpenLdap::MAPPING,
        server.backend(json!({ "url": relay.url })),
    );
    let slow = tenant.serve_with(&[
        "--redis",
        &redis.url(),
        "--state",
        &state.url,
        "--public-url",
        "https://scim.example",
    ]);
    let writer = slow.replica();
    let ada = slow.user_with("ada", json!({ "title": "Clerk" }));
    let pause = relay.pause_next(ENTRY);

    std::thread::scope(|scope| {
        let reader = scope.spawn(|| slow.read(&ada));
        pause.wait_until_reached();
        writer
            .patch(&ada.path(), &[add("title", "Chief")])
            .expect(200);
        pause.resume();
        assert_eq!(reader.join().unwrap()["title"], "Clerk");
    });
    assert_eq!(
        [&slow, &writer].map(|site| site.read(&ada)["title"].clone()),
        ["Chief", "Chief"]
    );
}

#[test]
fn replicas_with_different_mappings_share_no_answers_but_see_each_others_writes() {
    let staff = Staff::sqlite();
    let redis = Redis::private();
    let old = serve_with_redis(&staff.tenant(), &redis.url());
    let new = serve_with_redis(
        &staff
            .0
            .tenant(&Staff::MAPPING.replace("scim: title", "scim: userType")),
        &redis.url(),
    );
    let ada = old.read(&old.user_with("ada", json!({ "title": "Clerk" })));
    assert_eq!(new.read(&ada)["userType"], "Clerk");
    new.change(&ada, &[add("userType", "Chief")]);
    assert_eq!(old.read(&ada)["title"], "Chief");
}

#[test]
fn a_replica_cut_off_from_redis_leaves_the_others_stale_for_the_ttl_at_most() {
    let staff = Staff::on(Engine::Postgres);
    let redis = Redis::private();
    let relay = TcpRelay::to(redis.port);
    let tenant = staff.tenant().with(json!({ "cache": { "ttl": "3s" } }));
    let cut_off = serve_with_redis(&tenant, &format!("redis://127.0.0.1:{}", relay.port));
    let other = serve_with_redis(&tenant, &redis.url());
    let ada = other.read(&other.user_with("ada", json!({ "title": "Clerk" })));
    let cached_at = Instant::now();
    relay.cut();
    assert_eq!(
        cut_off.change(&ada, &[add("title", "Chief")])["title"],
        "Chief"
    );
    std::thread::sleep(Duration::from_secs(3).saturating_sub(cached_at.elapsed()));
    assert_eq!(other.read(&ada)["title"], "Chief");
}

#[test]
fn writes_wait_for_redis_when_it_holds_the_leases() {
    let server = OpenLdap::private();
    let mut redis = Redis::private();
    // Without `keep` the leases are in Redis, and with `rdn: cn` the directory allows a duplicate
    // `uid`.
    let mapping = OpenLdap::MAPPING
        .replace("    unmapped: keep\n", "")
        .replace("rdn: uid", "rdn: cn");
    let sites = [(); 2].map(|()| serve_with_redis(&server.tenant(&mapping), &redis.url()));
    let create = |n: usize| {
        sites[n % 2].post(
            "/Users",
            &user("ada", json!({ "displayName": format!("Ada {n}") })),
        )
    };
    assert_eq!(
        sorted(concurrently(6, |n| create(n).status)),
        [201, 409, 409, 409, 409, 409]
    );
    redis.stop();
    sites[0]
        .post("/Users", &user("bob", json!({})))
        .try_later(503);
    sites[1].user_named("ada");
    redis.start();
    wait_until("writes to resume", || {
        sites[0].post("/Users", &user("bob", json!({}))).status == 201
    });
}
