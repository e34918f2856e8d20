//! PgBouncer, in front of a backend and of the state store.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::{ACCOUNT_TABLE, accounts_at, backend_at};
use crate::support::pgbouncer::PgBouncer;
use crate::support::tcp_relay::TcpRelay;
use crate::support::{
    Config, Database, Engine, Staff, Tenant, add, concurrently, json, refs, replace, user,
};

/// Each transaction gets another server connection than the one before.
const TRANSACTION_MODE: &str = "pool_mode = transaction\nserver_round_robin = 1";

/// Runs more clients at once than the pooler has server connections. Returns the backend's
/// database and the state store's.
fn serves_under_load(pooler: &PgBouncer) -> [Database; 2] {
    let Staff(staff, mapping) = Staff::on(Engine::Postgres);
    let state = Engine::Postgres.database("");
    let tenant = Tenant::new(mapping, backend_at(&pooler.url(&staff)))
        .where_users_have("unmapped: keep")
        .uncached();
    let state_flag = ["--state", &pooler.url(&state)];
    let config = Config::default().tenant("acme", &tenant);
    config.expect(0, &["check", "--live", state_flag[0], state_flag[1]]);

    let site = tenant.serve_with(&state_flag);
    let group = site.group("All", &[]);
    concurrently(8, |client| {
        for round in 0..4 {
            let name = format!("user-{client}-{round}");
            let created = site.user_with(&name, json!({ "nickName": name }));
            site.patch(&group.path(), &[add("members", refs(&[&created]))])
                .expect(204);
            site.change(&created, &[replace("active", false)]);
            assert_eq!(site.user_named(&name).text("nickName"), name);
        }
    });
    let statuses = concurrently(6, |client| {
        let name = ["same", "SAME"][client % 2];
        site.post("/Users", &user(name, json!({}))).status
    });

    assert_eq!(statuses.iter().filter(|it| **it == 201).count(), 1);
    assert_eq!(statuses.iter().filter(|it| **it == 409).count(), 5);
    assert_eq!(
        staff.row("SELECT count(*) FROM person WHERE status = 'T'"),
        "32"
    );
    assert_eq!(staff.row("SELECT count(*) FROM team_person"), "32");
    [staff, state]
}

#[test]
fn session_mode_serves_with_fewer_server_connections_than_clients() {
    // The limit is passed if the gateway keeps opening connections and giving up on them.
    serves_under_load(&PgBouncer::start(
        "default_pool_size = 2\nmax_client_conn = 50",
    ));
}

#[test]
fn transaction_mode_serves_and_leaves_nothing_on_a_server_connection() {
    let pooler = PgBouncer::start(&format!("{TRANSACTION_MODE}\ndefault_pool_size = 2"));
    for database in serves_under_load(&pooler) {
        let mut servers = BTreeSet::new();
        for _ in 0..4 {
            let row = pooler.query(
                &database,
                "SELECT pg_backend_pid(),
                     (SELECT count(*) FROM pg_settings WHERE source = 'session'
                      AND name NOT IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone')),
                     (SELECT count(*) FROM pg_prepared_statements),
                     (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())",
            );
            let (server, leftovers) = row.split_once('|').unwrap();
            assert_eq!(leftovers, "0|0|0");
            servers.insert(server.to_owned());
        }
        assert_eq!(servers.len(), 2);
    }
}

#[test]
fn the_timeouts_hold_for_reads_and_writes_with_and_without_a_pooler() {
    let pooler = PgBouncer::start(TRANSACTION_MODE);
    let settings = "current_setting('statement_timeout') || ' ' || \
                    current_setting('idle_in_transaction_session_timeout') || ' ' || current_setting('TimeZone')";
    let database = Engine::Postgres.database(&format!(
        "CREATE TABLE stored (id $KEY, login TEXT, enabled CHAR(1), written_under TEXT DEFAULT {settings});
         CREATE VIEW account AS SELECT * FROM stored WHERE {settings} = '1min 4min UTC'"
    ));
    for (name, url) in [
        ("direct", database.url.clone()),
        ("pooled", pooler.url(&database)),
    ] {
        let site = accounts_at(&url).serve();
        site.user(name);
        site.user_named(name);
    }
    assert_eq!(
        database.rows("SELECT written_under FROM stored"),
        ["1min 4min UTC"; 2]
    );
}

#[test]
fn bytes_that_are_not_utf8_pass_through_a_pooler() {
    let pooler = PgBouncer::start(TRANSACTION_MODE);
    let database = Engine::Postgres.database("").sibling(
        "ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0",
        &format!(r"{ACCOUNT_TABLE}; INSERT INTO account VALUES (1, E'jos\xe9', 'Y')"),
    );
    let site = accounts_at(&pooler.url(&database)).serve();
    site.change(&site.user_named("josé"), &[replace("active", false)]);
    assert_eq!(database.row("SELECT enabled FROM account"), "N");
}

#[test]
fn a_direct_read_is_one_round_trip() {
    let database = Engine::Postgres.database(ACCOUNT_TABLE);
    let mut url = url::Url::parse(&database.url).unwrap();
    let relay = TcpRelay::to(url.port().unwrap());
    url.set_port(Some(relay.port)).unwrap();
    let site = accounts_at(url.as_str()).serve();
    let ada = site.user("ada");
    site.read(&ada);

    assert_eq!(relay.record(|| site.read(&ada)).len(), 1);
}

/// The mapping with the operator's own SQL also has queries described and statements prepared.
pub fn staff_in_transaction_mode() -> Staff {
    static POOLER: LazyLock<PgBouncer> = LazyLock::new(|| PgBouncer::start(TRANSACTION_MODE));
    let mut staff = Staff::with_own_sql(Engine::Postgres);
    staff.0.url = POOLER.url(&staff);
    staff
}

backend_suite!(crate::databases::poolers::staff_in_transaction_mode(); rollback, groups);
