//! Two replicas under load, with a PostgreSQL tenant and an OpenLDAP one, while things around them
//! fail.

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
use crate::support::{Config, Database, Engine, SetOnDrop, Site, Staff, sorted, wait_until};
use load::{COUNTERS, Load, ROLES, Replicas};

/// Longer than the time for which a replica trusts Redis without a heartbeat.
const OUTAGE: Duration = Duration::from_millis(1500);

/// The rounds that every client must complete before the next fault.
const ROUNDS_BETWEEN_FAULTS: usize = 12;

/// The most periods between faults that a negative control runs for. It ends at the first failure.
const CONTROL_PERIODS: usize = 10;

/// The servers that a fault can act on.
struct Servers<'a> {
    replicas: &'a Replicas,
    redis: Vec<Redis>,
    postgres: Postgres,
    openldap: OpenLdap,
}

type Fault = fn(&mut Servers<'_>);

fn no_fault(_: &mut Servers<'_>) {}

fn kill_redis(servers: &mut Servers<'_>) {
    // It comes back with what was cached before the outage.
    for node in &servers.redis {
        node.command::<()>(&["SAVE"]);
    }
    servers.redis.iter_mut().for_each(Redis::stop);
    std::thread::sleep(OUTAGE);
    servers.redis.iter_mut().for_each(Redis::start);
}

fn freeze_redis(servers: &mut Servers<'_>) {
    servers.redis[0].signal("STOP");
    std::thread::sleep(OUTAGE);
    servers.redis[0].signal("CONT");
}

fn flush_redis(servers: &mut Servers<'_>) {
    for node in &servers.redis {
        node.command::<()>(&["FLUSHALL"]);
    }
}

/// Fails over twice. The old master accepts writes for a while before it follows the new one, which
/// is then killed.
fn fail_redis_over(servers: &mut Servers<'_>) {
    let master = |sentinel: &Redis| {
        sentinel
            .command::<(String, u16)>(&["SENTINEL", "get-master-addr-by-name", "main"])
            .1
    };
    let [sentinel, old, new] = servers.redis.as_mut_slice() else {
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

fn restart_backends(servers: &mut Servers<'_>) {
    servers.postgres.stop();
    servers.openldap.stop();
    std::thread::sleep(OUTAGE);
    servers.postgres.start();
    servers.openldap.start();
}

fn kill_a_replica(servers: &mut Servers<'_>) {
    let to_kill = servers.replicas.kills.fetch_add(1, SeqCst) / 2 % 2;
    servers.replicas.sites.read()[to_kill]
        .gateway
        .process
        .signal("KILL");
    let successor = servers.replicas.sites.read()[to_kill].replica();
    servers.replicas.sites.write()[to_kill] = successor;
    servers.replicas.kills.fetch_add(1, SeqCst);
}

/// What the two replicas share.
#[derive(Clone, Copy)]
enum Sharing<'a> {
    /// The Redis at this URL, and a state store.
    RedisAndState(&'a str),
    /// Only a state store. Each replica has a cache of its own.
    StateOnly,
    /// Nothing, so they take no leases. The cache is off.
    Nothing,
}

/// The directory's mapping, with entries named by a random `cn`. OpenLDAP then accepts a second
/// entry with the same `uid`, so only the gateway's leases prevent duplicates.
fn ldap_mapping() -> String {
    OpenLdap::MAPPING.replace("rdn: uid", "rdn: cn").replace(
        "write: 'Coalesce([displayName], [userName])'",
        "write: 'Guid()', apply: create",
    )
}

fn start_replicas(sharing: Sharing<'_>, staff: &Database, openldap: &OpenLdap) -> Replicas {
    let mut sql = staff.tenant(Staff::MAPPING);
    let mut ldap = openldap.tenant(&ldap_mapping());
    let state = Engine::Postgres.database("");
    let mut flags = vec!["--public-url", "https://scim.example"];
    match sharing {
        Sharing::RedisAndState(url) => flags.extend(["--redis", url, "--state", &state.url]),
        Sharing::StateOnly => flags.extend(["--state", &state.url]),
        Sharing::Nothing => {
            sql = sql.uncached();
            ldap = ldap.uncached();
        }
    }

    let config = Config::default().tenant("sql", &sql).tenant("ldap", &ldap);
    let first = Site::start(config, &flags);
    Replicas {
        sites: [first.replica(), first].into(),
        kills: 0.into(),
        should_stop: false.into(),
    }
}

/// Injects the faults in a random order while the clients run, and then checks the backends.
/// `SCIMGATE_CHAOS_SEED` changes that order and the clients' choices.
fn run_with_faults(redis: Vec<Redis>, sharing: Sharing<'_>, mut faults: Vec<Fault>) {
    let seed = std::env::var("SCIMGATE_CHAOS_SEED").map_or(1, |seed| seed.parse().unwrap());
    faults.shuffle(&mut StdRng::seed_from_u64(seed));
    // The clients must also make progress after the last real fault.
    faults.push(no_fault);

    let postgres = Postgres::private();
    let openldap = OpenLdap::private();
    let staff = postgres.database(Staff::SCHEMA);
    let replicas = start_replicas(sharing, &staff, &openldap);
    let loads = ["sql", "ldap"].map(|tenant| Load::new(&replicas, tenant));
    let mut servers = Servers {
        replicas: &replicas,
        redis,
        postgres,
        openldap,
    };

    run_clients(&loads, seed, &mut servers, faults);

    check_database(&loads[0], &staff.url);
    check_directory(&loads[1], &servers.openldap);
}

/// Runs the clients through the faults. If any client fails, panics with all their messages.
fn run_clients(loads: &[Load<'_>; 2], seed: u64, servers: &mut Servers<'_>, faults: Vec<Fault>) {
    let replicas = servers.replicas;
    std::thread::scope(|scope| {
        let mut clients = Vec::new();
        for load in loads {
            for (seed, role) in (seed..).zip(ROLES) {
                clients.push(scope.spawn(move || load.run(role, seed)));
            }
        }

        {
            let _stop_clients = SetOnDrop(&replicas.should_stop);
            let has_failed = || clients.iter().any(|client| client.is_finished());
            for fault in faults {
                let [sql_goal, ldap_goal] = loads
                    .each_ref()
                    .map(|load| load.progress() + ROUNDS_BETWEEN_FAULTS);
                wait_until("the clients to make progress", || {
                    let [sql, ldap] = loads.each_ref().map(Load::progress);
                    (sql >= sql_goal && ldap >= ldap_goal) || has_failed()
                });
                fault(servers);
            }
        }

        let failures: Vec<String> = clients
            .into_iter()
            .filter_map(|client| client.join().err())
            .map(|panic| panic.downcast_ref::<String>().cloned().unwrap_or_default())
            .collect();
        assert!(failures.is_empty(), "clients failed: {failures:#?}");
    });
}

fn check_database(load: &Load<'_>, url: &str) {
    // A new connection, because the server may have restarted.
    let database = Database::connect(Engine::Postgres, url).unwrap();
    let counters = database
        .cells("SELECT title, shown_as FROM person WHERE login = 'subject'")
        .remove(0);
    let logins = database.rows("SELECT login FROM person WHERE login <> 'subject'");
    let members = database.rows("SELECT 1 FROM team_person");
    check(load, counters, logins, members.len());
}

fn check_directory(load: &Load<'_>, openldap: &OpenLdap) {
    let subject = openldap.entry("(uid=subject)");
    let counters = COUNTERS.map(|name| subject.get(name)).into();
    let joiners = openldap.search("(uid=joiner*)");
    let logins = joiners.iter().map(|entry| entry.text("uid")).collect();
    let members = openldap.entry("(cn=Joiners)").all("member");
    check(load, counters, logins, members.len());
}

/// Compares what a backend holds with what the clients were told.
fn check(load: &Load<'_>, counters: Vec<Option<String>>, logins: Vec<String>, members: usize) {
    assert_eq!(
        counters,
        load.counter_values().map(|value| Some(value.to_string()))
    );

    let logins = sorted(logins.iter().map(|login| login.to_lowercase()));
    let created = sorted(load.created.lock().clone());
    assert!(
        logins.is_sorted_by(|a, b| a < b) && created.is_sorted_by(|a, b| a < b),
        "a duplicate in {logins:?} or {created:?}"
    );
    assert!(
        created.iter().all(|name| logins.contains(name)),
        "{created:?} were created, and {logins:?} are there"
    );

    let joined = BTreeSet::from_iter(load.joined.lock().iter()).len();
    assert_eq!([members, logins.len()], [joined; 2]);
}

#[test]
fn nothing_is_lost_with_one_redis() {
    let redis = Redis::private();
    let url = redis.url();
    let faults: Vec<Fault> = vec![
        kill_redis,
        freeze_redis,
        flush_redis,
        restart_backends,
        kill_a_replica,
        kill_a_replica,
    ];
    run_with_faults(vec![redis], Sharing::RedisAndState(&url), faults);
}

#[test]
fn nothing_is_lost_through_sentinel_failovers() {
    let nodes = Redis::sentinel();
    let url = format!("redis+sentinel://127.0.0.1:{}/main", nodes[0].port);
    run_with_faults(
        nodes.into(),
        Sharing::RedisAndState(&url),
        vec![fail_redis_over, kill_a_replica],
    );
}

#[test]
fn nothing_is_lost_with_a_cluster() {
    let nodes = Redis::cluster();
    let url = format!("{},127.0.0.1:{}", nodes[0].url(), nodes[1].port);
    run_with_faults(
        nodes.into(),
        Sharing::RedisAndState(&url),
        vec![kill_redis, freeze_redis, flush_redis],
    );
}

/// A negative control: the clients notice a cache that is not shared.
#[test]
#[should_panic(expected = "a stale read")]
fn replicas_with_separate_caches_are_caught() {
    run_with_faults(
        Vec::new(),
        Sharing::StateOnly,
        vec![no_fault; CONTROL_PERIODS],
    );
}

/// A negative control: the clients notice writes that are not serialized across replicas.
#[test]
#[should_panic(expected = "ldap: a duplicate account")]
fn replicas_without_leases_are_caught() {
    run_with_faults(
        Vec::new(),
        Sharing::Nothing,
        vec![no_fault; CONTROL_PERIODS],
    );
}
