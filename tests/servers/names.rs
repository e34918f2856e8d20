//! Names that only some backends take for the same, or hide. `suite::names` has the rest.

use crate::ldap::person;
use crate::suite::names::assert_held_by;
use crate::suite::{Fixture, Person};
use crate::support::openldap::OpenLdap;
use crate::support::{
    Database, Engine, Site, Staff, concurrently, ids, json, replace, sorted, user,
};

const ENGINES: [Engine; 3] = [Engine::Postgres, Engine::MariaDb, Engine::Sqlite];

const ACCOUNTS: &str = "
version: 1
resources:
  User:
    sql: { table: account, where: site = 1 }
    id: account_no
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, read: 'ToUpper([login])' }
      - { backend: site, constant: 1 }";

/// The table `account`, in which `login` has this type.
fn accounts(engine: Engine, login: &str) -> (Database, Site) {
    let database = engine.database(&format!(
        "CREATE TABLE account (account_no $KEY, site INTEGER, login {login})"
    ));
    let site = database.tenant(ACCOUNTS).serve();
    (database, site)
}

#[test]
fn an_ordinary_name_finds_the_likely_spellings_in_a_table() {
    let pairs = [
        ("ada ", "ada"),
        (" bob", "Bob"),
        ("cy van  dam", "cy van dam"),
        ("di\u{A0}lee", "di lee"),
        ("\u{130}pek", "ipek"),
    ];
    for engine in ENGINES {
        let (staff, site) = Staff::served(engine);
        for (held, name) in pairs {
            staff.seed(&Person::named(held));
            assert_held_by(&site, name, held);
        }
        assert_eq!(staff.logins().len(), pairs.len());
    }
}

#[test]
fn an_ordinary_lookup_uses_the_index_on_postgres() {
    let (database, site) = accounts(Engine::Postgres, "TEXT");
    database.execute(
        "CREATE INDEX by_login ON account (lower(login));
         INSERT INTO account (site, login) SELECT 1, 'user' || n FROM generate_series(1, 20000) n;
         ANALYZE account",
    );
    site.user_named("User777");
    site.user("ida van dam");

    // A session reports its statistics when it ends.
    drop(site);
    let scans = "SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = 'by_login'";
    crate::support::wait_until("a scan of the index", || database.row(scans) != "0");
}

/// `title` is computed, so the gateway checks a filter on it.
fn assert_accents_are_ignored(database: &Database, site: &Site) {
    let rene = site.user("ren\u{E9}");
    let zoe = site.user("zoe");
    for (name, holder) in [("rene", &rene), ("REN\u{C8}", &rene), ("zo\u{EB} ", &zoe)] {
        assert_held_by(site, name, holder.text("userName"));
        let checked = format!(r#"userName eq "{name}" and title co "E""#);
        assert_eq!(site.find("/Users", &checked), ids(&[holder]), "{name}");
    }

    let spellings = ["andre", "andr\u{E9}", "andr\u{E8}", "\u{E0}ndre"];
    let statuses = concurrently(4, |n| {
        site.post("/Users", &user(spellings[n], json!({}))).status
    });
    assert_eq!(sorted(statuses), [201, 409, 409, 409]);
    assert_eq!(database.rows("SELECT login FROM account").len(), 3);
}

#[test]
fn a_mariadb_collation_that_ignores_accents_decides() {
    for login in [
        "VARCHAR(40) UNIQUE",
        "VARCHAR(40) COLLATE utf8mb4_unicode_ci",
        "VARCHAR(40) COLLATE latin1_german1_ci",
    ] {
        let (database, site) = accounts(Engine::MariaDb, login);
        assert_accents_are_ignored(&database, &site);
    }
}

#[test]
fn a_postgres_collation_that_ignores_accents_decides() {
    let database = Engine::Postgres.database(
        "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
         CREATE TABLE account (account_no $KEY, site INTEGER, login TEXT COLLATE loose UNIQUE)",
    );
    assert_accents_are_ignored(&database, &database.tenant(ACCOUNTS).serve());
}

#[test]
fn accents_count_where_the_collation_counts_them() {
    for (engine, login) in [
        (Engine::Postgres, "TEXT"),
        (Engine::MariaDb, "VARCHAR(40) COLLATE utf8mb4_bin"),
        (Engine::Sqlite, "TEXT"),
    ] {
        let (database, site) = accounts(engine, login);
        let users = ["rene", "ren\u{E9}"].map(|name| site.user(name));
        for user in users {
            assert_eq!(site.user_named(user.text("userName")).id(), user.id());
        }
        assert_eq!(database.rows("SELECT login FROM account").len(), 2);
    }
}

#[test]
fn names_are_found_in_a_postgres_database_that_is_not_unicode() {
    let database = Engine::Postgres.database("").sibling(
        "ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0",
        "CREATE TABLE account (account_no $KEY, site INTEGER, login TEXT)",
    );
    let site = database.tenant(ACCOUNTS).serve();
    site.user("ida");
    site.user("ren\u{E9}");
    assert_held_by(&site, "Ida ", "ida");
    assert_held_by(&site, "rene\u{301}", "ren\u{E9}");
}

#[test]
fn a_row_outside_where_holds_its_name_unless_the_key_is_per_partition() {
    for engine in ENGINES {
        for (key, status, logins) in [
            ("", 409, vec!["ada"]),
            (", UNIQUE (login), UNIQUE (site, login)", 409, vec!["ada"]),
            (", UNIQUE (site, login)", 201, vec!["Ada", "ada"]),
        ] {
            let (database, site) = accounts(engine, &format!("VARCHAR(40){key}"));
            database.execute("INSERT INTO account (site, login) VALUES (2, 'ada')");
            site.post("/Users", &user("Ada", json!({}))).expect(status);
            assert_eq!(database.rows("SELECT login FROM account"), logins);
        }
    }
}

#[test]
fn a_deleted_account_that_the_backend_keeps_is_said_to_be_hidden() {
    let staff = Staff::sqlite();
    let site = staff.tenant_where_users_have("on_delete: disable").serve();
    site.destroy(&site.user("ada"));
    site.patch(&site.user("bob").path(), &[replace("userName", "ada")])
        .refused(409, "uniqueness")
        .mentioning("hidden");
    assert_eq!(staff.logins(), ["ada", "bob"]);
}

#[test]
fn a_unique_value_in_the_state_store_is_found_in_any_spelling() {
    let staff = Staff::sqlite();
    let mapping = r#"
version: 1
schemas:
  badge:
    id: urn:example:badge
    attributes: [{ name: label, uniqueness: server }]
resources:
  User:
    extensions: [badge]
    sql: { table: person }
    id: person_no
    unmapped: keep
    attributes:
      - { scim: userName, backend: login }
      - { backend: kind, constant: E }
      - { backend: family, constant: King }"#;
    let site = staff.0.tenant(mapping).serve();
    let badge = |label: &str| json!({ "urn:example:badge": { "label": label } });
    let ada = site.user_with("ada", badge(" Blue  one"));
    for label in ["blue one", "Blue\u{A0}one "] {
        site.post("/Users", &user("bob", badge(label)))
            .refused(409, "uniqueness");
        let filter = format!(r#"urn:example:badge:label eq "{label}""#);
        assert_eq!(site.find("/Users", &filter), ids(&[&ada]));
    }
    assert_eq!(staff.logins(), ["ada"]);
}

#[test]
fn a_second_uid_is_a_hidden_holder() {
    let mut server = OpenLdap::private();
    server.load(&(person("ada").replace("cn:", "uid: aking\ncn:") + &person("bob")));
    let site = server.tenant(OpenLdap::MAPPING).serve();
    let bob = site.user_named("bob");
    for name in ["aking", "AKing "] {
        site.post("/Users", &user(name, json!({})))
            .refused(409, "uniqueness")
            .mentioning("hidden");
        site.patch(&bob.path(), &[replace("userName", name)])
            .refused(409, "uniqueness")
            .mentioning("hidden");
    }
    assert_eq!(server.search("(uid=aking)").len(), 1);
}

#[test]
fn an_ordinary_name_finds_the_spellings_that_openldap_takes_for_it() {
    let server = OpenLdap::private();
    let site = server.tenant(OpenLdap::MAPPING).serve();
    for (held, name) in [
        ("cy van   dam", "cy van dam"),
        ("di\u{A0}lee", "di lee"),
        ("\u{130}pek", "ipek"),
    ] {
        site.user(held);
        assert_held_by(&site, name, held);
    }
    assert_eq!(server.search("(objectClass=inetOrgPerson)").len(), 3);
}
