//! Connections that were opened while the server was read-only, as those to a demoted primary are.

use super::{ACCOUNT_TABLE, accounts_at};
use crate::support::mariadb::{MariaDb, is_mysql};
use crate::support::process::{program, run};
use crate::support::{Database, Engine, concurrently, json, replace, wait_until};

/// Decides what new connections are. Those that are open stay as they were.
fn set_read_only(database: &Database, is_read_only: bool) {
    let statement = match database.engine {
        Engine::Postgres => {
            let name = database.row("SELECT current_database()");
            format!("ALTER DATABASE {name} SET default_transaction_read_only")
        }
        _ if is_mysql() => "SET GLOBAL transaction_read_only".to_owned(),
        _ => "SET GLOBAL tx_read_only".to_owned(),
    };
    database.execute(&format!("{statement} = {is_read_only}"));
}

fn the_first_write_after_a_failover_succeeds(database: &Database) {
    database.execute("INSERT INTO account (login, enabled) VALUES ('ada', 'Y')");
    set_read_only(database, true);
    let site = accounts_at(&database.url).serve();
    let ada = site.user_named("ada");
    let disable = [replace("active", false)];
    site.patch(&ada.path(), &disable).try_later(503);
    concurrently(6, |_| site.read(&ada));

    set_read_only(database, false);
    site.change(&ada, &disable);
    assert_eq!(database.row("SELECT enabled FROM account"), "N");
}

#[test]
fn on_postgres() {
    the_first_write_after_a_failover_succeeds(&Engine::Postgres.database(ACCOUNT_TABLE));
}

#[test]
fn on_mariadb() {
    let server = MariaDb::private();
    the_first_write_after_a_failover_succeeds(&server.database(ACCOUNT_TABLE));
}

#[test]
fn for_the_state_store() {
    let database = Engine::Sqlite.database(ACCOUNT_TABLE);
    let state = Engine::Postgres.database("");
    let tenant = accounts_at(&database.url).where_users_have("unmapped: keep");
    let site = tenant.serve_with(&["--state", &state.url]);
    let ada = site.user_with("ada", json!({ "nickName": "Countess" }));

    set_read_only(&state, true);
    let others = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'scimgate'";
    let before = state.row("SELECT clock_timestamp()");
    state.execute(&format!("SELECT pg_terminate_backend(pid) {others}"));
    wait_until("the old connections to end", || {
        state.row(&format!(
            "SELECT count(*) {others} AND backend_start < '{before}'"
        )) == "0"
    });
    concurrently(6, |_| site.read(&ada));

    set_read_only(&state, false);
    site.change(&ada, &[replace("nickName", "Enchantress")]);
    assert_eq!(site.read(&ada).text("nickName"), "Enchantress");
}

#[test]
fn a_server_that_hangs_costs_one_request() {
    let database = Engine::Postgres.database(ACCOUNT_TABLE);
    database.execute("INSERT INTO account (login, enabled) VALUES ('ada', 'Y')");
    let tenant = accounts_at(&database.url).uncached();
    let site = tenant
        .with(json!({ "limits": { "timeout": "3s" } }))
        .serve();
    let ada = site.user_named("ada");
    let sessions = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'scimgate'";
    wait_until("several pooled connections", || {
        concurrently(8, |_| site.read(&ada));
        database.row(&format!("SELECT (count(*) > 2)::int {sessions}")) == "1"
    });

    let ids = database.row(&format!("SELECT string_agg(pid::text, ' ') {sessions}"));
    let signal = |name: &str| run(program("kill").arg(name).args(ids.split(' ')));
    signal("-STOP");
    let statuses = [(); 2].map(|()| site.patch(&ada.path(), &[replace("active", false)]).status);
    signal("-CONT");
    assert_eq!(statuses, [503, 200]);
}
