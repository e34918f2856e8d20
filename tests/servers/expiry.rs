//! `active` from an expiry date.

use jiff::{SignedDuration, Timestamp};

use crate::support::{Database, Engine, Site, ids, json, remove, replace};

const ENGINES: [Engine; 3] = [Engine::Sqlite, Engine::Postgres, Engine::MariaDb];

/// `keys` are added to the rule for `active`.
fn serve(engine: Engine, column_type: &str, keys: &str) -> (Database, Site) {
    let database = engine.database(&format!(
        "CREATE TABLE account (account_no $KEY, login VARCHAR(50), ends {column_type})"
    ));
    let mapping = format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account }}
    id: account_no
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: active, backend: ends, expiry: true{keys} }}"
    );
    let site = database.tenant(&mapping).uncached().serve();
    (database, site)
}

fn hours_ago(hours: i64) -> String {
    let time = Timestamp::now() - SignedDuration::from_hours(hours);
    time.strftime("%Y-%m-%d %H:%M:%S").to_string()
}

fn count(database: &Database, condition: &str) -> String {
    database.row(&format!("SELECT count(*) FROM account WHERE {condition}"))
}

#[test]
fn a_disable_backdates_the_expiry_and_an_enable_lifts_it() {
    for engine in ENGINES {
        for (column_type, keys, never) in [
            ("$TIMESTAMP", "", "ends IS NULL"),
            (
                "DATE NOT NULL",
                ", placeholder: 9999-12-31",
                "ends = '9999-12-31'",
            ),
            (
                "$TIMESTAMP",
                ", placeholder: 1970-01-01",
                "ends < '1970-01-02'",
            ),
            (
                "BIGINT NOT NULL",
                ", format: unix, placeholder: 0",
                "ends = 0",
            ),
            ("CHAR(10)", ", format: dd.MM.yyyy", "ends IS NULL"),
        ] {
            let (database, site) = serve(engine, column_type, keys);
            let ada = site.user("ada");
            assert_eq!(ada["active"], true, "{engine:?} {keys}");
            assert_eq!(count(&database, never), "1", "{engine:?} {keys}");

            assert_eq!(
                site.change(&ada, &[replace("active", false)])["active"],
                false
            );
            assert_eq!(count(&database, never), "0", "{engine:?} {keys}");

            assert_eq!(
                site.change(&ada, &[replace("active", true)])["active"],
                true
            );
            assert_eq!(count(&database, never), "1", "{engine:?} {keys}");

            assert_eq!(
                site.user_with("bob", json!({ "active": false }))["active"],
                false
            );
        }
    }
}

#[test]
fn a_disable_moves_a_date_unless_it_has_surely_passed() {
    for engine in ENGINES {
        let (database, site) = serve(engine, "$TIMESTAMP", "");
        let ada = site.user("ada");
        for hours in [-100, 1] {
            database.execute(&format!("UPDATE account SET ends = '{}'", hours_ago(hours)));
            assert_eq!(site.read(&ada)["active"], hours < 0);
            site.change(&ada, &[replace("active", false)]);
            let backdated = format!("ends BETWEEN '{}' AND '{}'", hours_ago(49), hours_ago(47));
            assert_eq!(count(&database, &backdated), "1", "{engine:?} {hours}");
        }

        database.execute("UPDATE account SET ends = '2020-05-01 00:00:00'");
        site.change(&ada, &[replace("active", false)]);
        assert_eq!(count(&database, "ends < '2020-05-02'"), "1", "{engine:?}");
    }
}

#[test]
fn a_future_date_survives_requests_that_do_not_disable() {
    let (database, site) = serve(Engine::Sqlite, "DATE", "");
    let ada = site.user("ada");
    database.execute("UPDATE account SET ends = '2999-01-01'");
    site.change(&ada, &[replace("active", true)]);
    site.change(&ada, &[remove("active")]);
    site.put(&ada.path(), &json!({ "userName": "ada.king" }))
        .expect(200);
    assert_eq!(database.row("SELECT ends FROM account"), "2999-01-01");
}

#[test]
fn filters_agree_with_what_is_read() {
    let (database, site) = serve(Engine::Sqlite, "TEXT", "");
    let users = ["", "2999-01-01", "0000-00-00", "2020-01-01", "soon"].map(|ends| {
        let user = site.user(&format!("user{ends}"));
        database.execute(&format!(
            "UPDATE account SET ends = '{ends}' WHERE login = 'user{ends}'"
        ));
        user
    });
    let [empty, future, zero, past, odd] = &users;

    assert_eq!(
        site.find("/Users", "active eq true"),
        ids(&[empty, future, zero])
    );
    assert_eq!(site.find("/Users", "active eq false"), ids(&[past]));
    assert_eq!(site.find("/Users", "not (active pr)"), ids(&[odd]));

    assert!(!site.read(odd).keys().contains(&"active"));
    site.change(odd, &[replace("active", false)]);
    assert_eq!(site.find("/Users", "active eq false"), ids(&[past, odd]));
}
