//! The TLS options of a database URL.

use std::path::Path;

use super::{ACCOUNT_TABLE, ACCOUNTS, accounts_at};
use crate::suite::sql::check::Report;
use crate::support::ldap::issue_certificate;
use crate::support::mariadb::MariaDb;
use crate::support::postgres::Postgres;
use crate::support::process::temp_dir;
use crate::support::{Config, Engine, assert_mentions};

/// `keys` are those for the mode and the CA, and `modes` ask for encryption and for a check of the
/// name. The server's certificate is from `ca`, for another address than its own.
fn a_ca_is_always_used(url: &str, ca: &Path, keys: [&str; 2], modes: [&str; 2]) {
    let [mode_key, ca_key] = keys;
    let [encrypt, verify_name] = modes;
    let folder = temp_dir();
    let other_ca = issue_certificate(folder.path(), "127.0.0.1");
    let check = |mode: &str, ca: &Path| {
        let url = format!("{url}?{mode}{ca_key}={}", ca.display());
        Report::of(&url, ACCOUNTS)
    };

    Report::of(&format!("{url}?{mode_key}={encrypt}"), ACCOUNTS).is_clean();
    for mode in [format!("{mode_key}={encrypt}&"), String::new()] {
        check(&mode, &other_ca).errors(&[&["certificate"]]);
        check(&mode, ca)
            .errors(&[])
            .warnings(&[&["name checked", verify_name]]);
    }
    check(&format!("{mode_key}={verify_name}&"), ca)
        .errors(&[&["certificate", "127.0.0.1"]])
        .warnings(&[]);
}

#[test]
fn a_ca_is_always_used_on_postgres() {
    let folder = temp_dir();
    let ca = issue_certificate(folder.path(), "127.0.0.9");
    let mut server = Postgres::private();
    server.use_tls(folder.path());
    let database = server.database(ACCOUNT_TABLE);
    let keys = ["sslmode", "sslrootcert"];
    a_ca_is_always_used(&database.url, &ca, keys, ["require", "verify-full"]);
}

#[test]
fn a_ca_is_always_used_on_mariadb() {
    let folder = temp_dir();
    let ca = issue_certificate(folder.path(), "127.0.0.9");
    let path = folder.path().display();
    let server = MariaDb::with_options(&[
        &format!("--ssl-cert={path}/cert.pem"),
        &format!("--ssl-key={path}/key.pem"),
    ]);
    let database = server.database(ACCOUNT_TABLE);
    let keys = ["ssl-mode", "ssl-ca"];
    a_ca_is_always_used(&database.url, &ca, keys, ["required", "verify_identity"]);
}

#[test]
fn a_misspelt_tls_key_is_an_error_and_a_harmless_key_a_warning() {
    for (engine, misspelt, advice) in [
        (Engine::Postgres, "sslMode=verify-full", "`sslmode`"),
        (Engine::MariaDb, "sslrootcert=/ca.pem", "`ssl-ca=PATH`"),
    ] {
        let database = engine.database(ACCOUNT_TABLE);
        let url = &database.url;
        Report::of(&format!("{url}?{misspelt}"), ACCOUNTS).errors(&[&["not known", advice]]);

        let harmless = format!("{url}?connect_timeout=5");
        Report::of(&harmless, ACCOUNTS)
            .errors(&[])
            .warnings(&[&["`connect_timeout`", "ignored"]]);
        accounts_at(&harmless).serve().user("ada");
    }
}

#[test]
fn the_state_stores_url_is_checked_too() {
    let database = Engine::Sqlite.database(ACCOUNT_TABLE);
    let config = Config::default().tenant("acme", &accounts_at(&database.url));
    let state = Engine::Postgres.database("");
    let check = |code, option: &str| {
        config.expect(
            code,
            &["check", "--state", &format!("{}?{option}", state.url)],
        )
    };
    assert_mentions(
        &check(1, "ssl_mode=require"),
        &["state store", "`ssl_mode`"],
    );
    assert_mentions(&check(0, "keepalives=1"), &["state store", "`keepalives`"]);
}
