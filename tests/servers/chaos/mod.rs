//! Two replicas under load, with a PostgreSQL tenant and an OpenLDAP one, while things around them fail.

mod load;

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::support::openldap::OpenLdap;
use crate::support::postgres::Postgres;
use crate::support::redis::Redis;
use crate::support::{Config, Database, Engine, Site, Staff, sorted, wait_until};
use load::{Load, Replicas};

/// Longer than any replica trusts a Redis that it does not hear.
const OUTAGE: Duration = Duration::from_millis(1500);

struct World<'a> {
    replicas: &'a Replicas,
    redis: Vec<Redis>,
    postgres: Postgres,
    openldap: OpenLdap,
}

type Fault = fn(&mut World<'_>);

fn kill_redis(world: &mut World<'_>) {
    // It comes back with what was cached before the outage.
    world.redis.iter().for_each(|node| node.command(&["SAVE"]));
    world.redis.iter_mut().for_each(Redis::stop);
    std::thread::sleep(OUTAGE);
    world.redis.iter_mut().for_each(Redis::start);
}

fn freeze_redis(world: &mut World<'_>) {
    world.redis[0].signal("STOP");
    std::thread::sleep(OUTAGE);
    world.redis[0].signal("CONT");
}

fn flush_redis(world: &mut World<'_>) {
    world
        .redis
        .iter()
        .for_each(|node| node.command(&["FLUSHALL"]));
}

/// The old master goes on taking writes for a while. Then it follows the new one, which dies.
fn fail_redis_over(world: &mut World<'_>) {
    let master = |sentinel: &Redis| {
        sentinel
            .command::<(String, u16)>(&["SENTINEL", "get-master-addr-by-name", "main"])
            .1
    };
    let [sentinel, old, new] = world.redis.as_mut_slice() else {
        panic!("no sentinel")
    };
    wait_until("a failover to be possible", || {
        sentinel
            .try_command::<()>(&["SENTINEL", "FAILOVER", "main"])
            .is_ok()
    });
    wait_until("the failover", || master(sentinel) == new.port);
    wait_until("the old master to follow", || {
        old.try_command(&["INFO"])
            .is_ok_and(|info: String| info.contains("master_link_status:up"))
    });
    new.stop();
    wait_until("the second failover", || master(sentinel) == old.port);
}

fn restart_backends(world: &mut World<'_>) {
    world.postgres.stop();
    world.openldap.stop();
    std::thread::sleep(OUTAGE);
    world.postgres.start();
    world.openldap.start();
}

fn kill_a_replica(world: &mut World<'_>) {
    let victim = world.replicas.kills.fetch_add(1, SeqCst) / 2 % 2;
    world.replicas.sites.read()[victim]
        .gateway
        .process
        .signal("KILL");
    let successor = world.replicas.sites.read()[victim].replica();
    world.replicas.sites.write()[victim] = successor;
    world.replicas.kills.fetch_add(1, SeqCst);
}

/// `SCIMGATE_CHAOS_SEED` tries another order of faults and other choices of the clients.
fn survive(redis: Vec<Redis>, url: &str, mut faults: Vec<Fault>) {
    let seed = std::env::var("SCIMGATE_CHAOS_SEED").map_or(1, |seed| seed.parse().unwrap());
    faults.shuffle(&mut StdRng::seed_from_u64(seed));
    let (postgres, openldap, state) = (
        Postgres::private(),
        OpenLdap::private(),
        Engine::Postgres.database(""),
    );
    let staff = postgres.database(Staff::SCHEMA);
    let config = Config::default()
        .tenant("sql", &staff.tenant(Staff::MAPPING))
        .tenant("ldap", &openldap.tenant(OpenLdap::MAPPING));
    let first = Site::start(
        config,
        &[
            "--redis",
            url,
            "--state",
            &state.url,
            "--public-url",
            "https://scim.example",
        ],
    );
    let replicas = Replicas {
        sites: [first.replica(), first].into(),
        kills: 0.into(),
        is_over: false.into(),
    };
    let loads = ["sql", "ldap"].map(|tenant| Load::new(&replicas, tenant));
    let mut world = World {
        replicas: &replicas,
        redis,
        postgres,
        openldap,
    };
    std::thread::scope(|scope| {
        let roles = loads
            .iter()
            .flat_map(|load| (0..5).map(move |role| (load, role)));
        let clients: Vec<_> = roles
            .map(|(load, role)| scope.spawn(move || load.run(role, seed)))
            .collect();
        let disturb = || {
            for fault in faults.into_iter().chain([(|_| ()) as Fault]) {
                let goals = loads.each_ref().map(|load| load.progress() + 12);
                let has_gone_on = || {
                    loads
                        .iter()
                        .zip(goals)
                        .all(|(load, goal)| load.progress() >= goal)
                };
                wait_until("the clients to go on", || {
                    has_gone_on() || clients.iter().any(|client| client.is_finished())
                });
                fault(&mut world);
            }
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(disturb));
        replicas.is_over.store(true, SeqCst);
        outcome.unwrap();
    });

    let database = Database::connect(Engine::Postgres, &staff.url).unwrap();
    let counters = database
        .cells("SELECT title, shown_as FROM person WHERE login = 'subject'")
        .remove(0);
    let members = database.rows("SELECT 1 FROM team_person");
    check(
        &loads[0],
        counters,
        database.rows("SELECT login FROM person WHERE login <> 'subject'"),
        members.len(),
    );
    let subject = world.openldap.entry("(uid=subject)");
    let logins = world
        .openldap
        .search("(uid=joiner*)")
        .iter()
        .map(|entry| entry.text("uid"))
        .collect();
    let members = world.openldap.entry("(cn=Joiners)").all("member");
    check(
        &loads[1],
        load::COUNTERS.map(|name| subject.get(name)).into(),
        logins,
        members.len(),
    );
}

/// What the backend holds, against what the clients were told.
fn check(load: &Load<'_>, counters: Vec<Option<String>>, logins: Vec<String>, members: usize) {
    assert_eq!(
        counters,
        load.counted
            .each_ref()
            .map(|count| Some(count.load(SeqCst).to_string()))
    );
    let (logins, created) = (
        sorted(logins.iter().map(|login| login.to_lowercase())),
        sorted(load.created.lock().clone()),
    );
    assert!(
        logins.is_sorted_by(|a, b| a < b) && created.is_sorted_by(|a, b| a < b),
        "a duplicate in {logins:?} or {created:?}"
    );
    assert!(
        created.iter().all(|name| logins.contains(name)),
        "{created:?} were created, and {logins:?} are there"
    );
    assert_eq!(
        [members, logins.len()],
        [BTreeSet::from_iter(load.joined.lock().iter()).len(); 2]
    );
}

#[test]
fn nothing_is_lost_with_one_redis() {
    let redis = Redis::private();
    let (url, faults) = (
        redis.url(),
        vec![
            kill_redis,
            freeze_redis,
            flush_redis,
            restart_backends,
            kill_a_replica,
            kill_a_replica as Fault,
        ],
    );
    survive(vec![redis], &url, faults);
}

#[test]
fn nothing_is_lost_through_sentinel_failovers() {
    let nodes = Redis::sentinel();
    let url = format!("redis+sentinel://127.0.0.1:{}/main", nodes[0].port);
    survive(nodes.into(), &url, vec![fail_redis_over, kill_a_replica]);
}

#[test]
fn nothing_is_lost_with_a_cluster() {
    let nodes = Redis::cluster();
    let url = format!("{},127.0.0.1:{}", nodes[0].url(), nodes[1].port);
    survive(
        nodes.into(),
        &url,
        vec![kill_redis, freeze_redis, flush_redis],
    );
}

/// That the clients can tell.
#[test]
#[should_panic(expected = "a scoped thread panicked")]
fn replicas_that_cache_apart_are_caught() {
    survive(Vec::new(), "", Vec::new());
}
