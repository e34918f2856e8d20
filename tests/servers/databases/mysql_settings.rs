//! Settings and versions of MySQL and MariaDB.

use super::{ACCOUNT_TABLE, ACCOUNTS, accounts_at};
use crate::suite::sql::check::Report;
use crate::support::mariadb::MariaDb;
use crate::support::{Engine, add, json, message, refs, remove, replace, user, wait_until};

#[test]
fn a_column_whose_default_is_a_zero_date_can_be_left_out() {
    let server = MariaDb::with_options(&["--sql-mode=TRADITIONAL"]);
    let database = server.database(&format!(
        "{ACCOUNT_TABLE}; ALTER TABLE account ADD seen DATETIME NOT NULL DEFAULT '0000-00-00 00:00:00'"
    ));
    accounts_at(&database.url).serve().user("ada");
    assert_eq!(
        database.row("SELECT seen FROM account"),
        "0000-00-00 00:00:00"
    );
}

#[test]
fn a_binary_log_of_statements_is_named() {
    let server = MariaDb::with_options(&["--log-bin=log", "--binlog-format=STATEMENT"]);
    let database = server.database(ACCOUNT_TABLE);
    Report::of(&database.url, ACCOUNTS).errors(&[&["binlog_format", "`ROW`"]]);
    let site = accounts_at(&database.url).serve();
    site.post("/Users", &user("ada", json!({})))
        .mentioning("the database refused");

    database.execute("SET GLOBAL binlog_format = 'MIXED'");
    Report::of(&database.url, ACCOUNTS).is_clean();
    site.user("ada");
}

/// The server only says that it is 5.7. The test sets the counter back as a restart of that would.
#[test]
fn a_number_that_mysql_5_gives_out_again_is_a_new_id() {
    let server = MariaDb::with_options(&["--version=5.7.44"]);
    let database = server.database(ACCOUNT_TABLE);
    let site = accounts_at(&database.url).serve();
    let leaver = site.user("leaver");
    site.destroy(&leaver);
    database.execute("ALTER TABLE account AUTO_INCREMENT = 1");

    let newcomer = site.user("newcomer");
    assert_eq!(database.row("SELECT id FROM account"), "1");
    assert_ne!(newcomer.id(), leaver.id());
    site.get(&leaver.path()).error(404);
}

#[test]
fn the_locks_of_a_frozen_replica_are_freed() {
    let database = Engine::MariaDb.database(ACCOUNT_TABLE);
    let tenant = accounts_at(&database.url);
    let frozen = tenant
        .clone()
        .with(json!({ "limits": { "timeout": "2s" } }))
        .serve();
    frozen.user("first");

    // The insert waits for this transaction, while the gateway holds the lock on the name.
    database.execute("BEGIN; SELECT * FROM account FOR UPDATE");
    let create = frozen
        .request("POST", "/Users")
        .json(&user("ada", json!({})));
    std::thread::spawn(move || create.try_send().is_ok());
    wait_until("the insert", || {
        let inserts = "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'INSERT%'";
        !database.rows(inserts).is_empty()
    });
    frozen.gateway.process.signal("STOP");
    database.execute("COMMIT");

    tenant.serve().user("ada");
    assert_eq!(database.rows("SELECT login FROM account"), ["ada", "first"]);
}

/// MySQL has no limit for idle transactions alone, so there this is what frees a lock.
#[test]
fn an_idle_connection_is_ended_after_minutes_and_not_hours() {
    let database = Engine::MariaDb.database(&format!(
        "{ACCOUNT_TABLE}; ALTER TABLE account ADD waits INTEGER;
         CREATE TRIGGER note BEFORE INSERT ON account FOR EACH ROW SET NEW.waits = @@wait_timeout"
    ));
    accounts_at(&database.url).serve().user("ada");
    assert_eq!(database.row("SELECT waits FROM account"), "240");
}

#[test]
fn tables_of_different_collations_and_character_sets_work_together() {
    let database = Engine::MariaDb.database(
        "CREATE TABLE account (login VARCHAR(40) PRIMARY KEY, title VARCHAR(40) CHARACTER SET latin1,
             boss VARCHAR(40) COLLATE utf8mb3_general_ci) COLLATE utf8mb4_unicode_ci;
         CREATE TABLE team (name VARCHAR(40) PRIMARY KEY) CHARACTER SET latin1;
         CREATE TABLE seat (team VARCHAR(40) COLLATE utf8mb4_general_ci, login VARCHAR(40) CHARACTER SET latin1);
         CREATE TABLE role (login VARCHAR(40), code VARCHAR(40)) CHARACTER SET latin1",
    );
    let mapping = "
version: 1
resources:
  User:
    sql: { table: account, related: { roles: { table: role, key: login } } }
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: title }
      - { scim: roles, backend: roles.code }
      - { scim: 'enterprise:manager', backend: boss, refers_to: User }
  Group:
    sql: { table: team, related: { seats: { table: seat, key: team } } }
    id: name
    attributes: [{ scim: displayName, backend: name }, { scim: members, backend: seats.login, refers_to: User }]";
    let site = database.tenant(mapping).uncached().serve();
    let jose = site.user_with("josé", json!({ "roles": [{ "value": "gérant" }] }));
    let [lukasz, smiley] = ["łukasz", "😀"].map(|name| site.user(name));
    let team = site.group("Équipe", &[&jose]);
    assert_eq!(site.read(&jose).values("groups"), [team.id()]);

    for filter in [
        r#"title eq "Ł""#,
        r#"roles.value co "😀""#,
        r#"title gt "Ł""#,
    ] {
        assert!(site.find("/Users", filter).is_empty(), "{filter}");
    }
    assert!(site.find("/Groups", r#"displayName eq "Łódź""#).is_empty());
    site.patch(&jose.path(), &[replace("title", "Łowczy")])
        .refused(400, "invalidValue")
        .mentioning("character");
    site.patch(&team.path(), &[add("members", refs(&[&lukasz]))])
        .error(400);

    let path = format!(r#"members[value eq "{}"]"#, lukasz.id());
    site.patch(&team.path(), &[remove(&path)]).expect(204);
    site.change(&lukasz, &[replace("userName", "lukasz")]);
    let search = message("SearchRequest", json!({ "sortBy": "title" }));
    site.post("/Users/.search", &search).expect(200);
    for leaver in [&smiley, &lukasz, &jose] {
        site.destroy(leaver);
    }
    assert!(database.dump(&["account", "seat", "role"]).is_empty());
}
