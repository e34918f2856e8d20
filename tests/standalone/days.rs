//! A day stays that day, whatever its offset and however late it is.

use crate::support::{Database, Engine, Json, Site, ids, json};

const EXTRA: &str = "urn:example:extra";
const DAY_COLUMNS: &str =
    "SELECT hired, born, digits, sent, converted, formatted, copied FROM account";

fn serve() -> (Database, Site) {
    let database = Engine::Sqlite.database(
        "CREATE TABLE account (
            account_no $KEY, login TEXT, hired DATE, born CHAR(8), digits TEXT, sent DATE,
            converted DATE, copied DATE, formatted TEXT, seen $TIMESTAMP, expires BIGINT
        )",
    );
    let mapping = "
version: 1
schemas:
  extra:
    id: urn:example:extra
    attributes:
      - { name: hired, type: dateTime }
      - { name: born, type: dateTime }
      - { name: digits, type: dateTime }
      - { name: seen, type: dateTime }
      - { name: expires, type: dateTime }
      - { name: text }
resources:
  User:
    sql: { table: account }
    id: account_no
    attributes:
      - { scim: userName, backend: login }
      - { scim: 'extra:hired', backend: hired }
      - { scim: 'extra:born', backend: born, write: 'CDate([extra:born])' }
      - { scim: 'extra:digits', backend: digits, format: yyyyMMdd }
      - { scim: 'extra:text', backend: sent }
      - { backend: copied, write: 'IgnoreFlowIfNullOrEmpty([extra:hired])' }
      - { backend: converted, write: 'CDate([extra:text])' }
      - { backend: formatted, write: 'CDate([extra:text])', format: yyyyMMdd }
      - { scim: 'extra:seen', backend: seen }
      - { scim: 'extra:expires', backend: expires }";
    let site = database.tenant(mapping).serve();
    (database, site)
}

fn everywhere(time: &str) -> Json {
    json!({ EXTRA: { "hired": time, "born": time, "digits": time, "text": time, "seen": time, "expires": time } })
}

#[test]
fn a_field_for_a_day_gets_the_day_that_was_written() {
    let (database, site) = serve();
    for (time, day) in [
        ("2026-03-01T00:00:00+09:00", "2026-03-01"),
        ("2026-02-28T23:00:00-08:00", "2026-02-28"),
        ("9999-12-31", "9999-12-31"),
        ("9999-12-31 23:59:59+00", "9999-12-31"),
        ("9999-12-31T23:59:59-08:00", "9999-12-31"),
    ] {
        let ada = site.user_with("ada", everywhere(time));
        let digits = day.replace('-', "");
        assert_eq!(
            database.row(DAY_COLUMNS),
            format!("{day}|{digits}|{digits}|{day}|{day}|{digits}|{day}")
        );
        for name in ["hired", "born", "digits"] {
            assert_eq!(
                ada[EXTRA][name],
                format!("{day}T00:00:00Z"),
                "{name} of {time}"
            );
        }
        site.destroy(&ada);
    }
}

#[test]
fn a_field_for_a_time_gets_utc_until_the_end_of_9999() {
    let (database, site) = serve();
    let ada = site.user_with("ada", everywhere("2026-03-01T00:00:00+09:00"));
    let bob = site.user_with("bob", everywhere("9999-12-31T23:59:59Z"));
    assert_eq!(
        database.rows("SELECT seen, expires FROM account"),
        [
            "2026-02-28 15:00:00|1772290800",
            "9999-12-31 23:59:59|253402300799"
        ]
    );
    for name in ["seen", "expires"] {
        assert_eq!(bob[EXTRA][name], "9999-12-31T23:59:59Z");
    }

    // This is 01:00 on 1 March in UTC.
    let filter = format!(r#"{EXTRA}:digits le "2026-02-28T23:00:00-02:00""#);
    assert_eq!(site.find("/Users", &filter), ids(&[&ada]));
}
