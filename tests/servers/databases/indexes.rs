//! Types and collations whose indexes serve a lookup differently.

use super::{ACCOUNTS, accounts_at};
use crate::suite::sql::check::Report;
use crate::support::{Config, Engine, json, user, wait_until};

#[test]
fn a_citext_name_is_found_through_its_index() {
    let database = Engine::Postgres.database(
        "CREATE EXTENSION citext;
         CREATE TABLE account (id $KEY, login citext UNIQUE, enabled CHAR(1));
         INSERT INTO account (login) SELECT 'User' || n FROM generate_series(1, 20000) n;
         ANALYZE account",
    );
    let tenant = accounts_at(&database.url);
    let site = tenant.serve();
    assert_eq!(site.user_named("uSER77").text("userName"), "User77");
    site.post("/Users", &user("user77", json!({}))).error(409);

    // A connection reports its counts when it ends.
    drop(site);
    wait_until("a scan of the index", || {
        let scans =
            "SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = 'account_login_key'";
        database.row(scans) != "0"
    });
    assert_eq!(
        database.row("SELECT seq_tup_read FROM pg_stat_user_tables"),
        "0"
    );
    let config = Config::default().tenant("acme", &tenant);
    assert!(
        !config
            .expect(0, &["check", "--live"])
            .contains("CREATE INDEX")
    );
}

#[test]
fn a_binary_collation_under_a_name_is_warned_of() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE account (id $KEY, login VARCHAR(40) COLLATE utf8mb4_bin UNIQUE, enabled CHAR(1))",
    );
    Report::of(&database.url, ACCOUNTS)
        .errors(&[])
        .warnings(&[&["`account.login`", "`utf8mb4_bin`", "every row"]]);
}
