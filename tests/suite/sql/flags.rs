//! Booleans that are no column: the existence of a row, and a prefix on the password.

use super::serve;
use crate::support::{Engine, Site, json, replace, user};

const SCHEMA: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20), hash VARCHAR(20), email VARCHAR(20) UNIQUE);
    CREATE TABLE seat (team INTEGER NOT NULL, account INTEGER NOT NULL)";

fn mapping(sql: &str) -> String {
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account, {sql} }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: active, backend: barred, values: {{ true: false, false: true }} }}
      - {{ scim: password, backend: hash, format: clear }}
      - {{ scim: 'emails[type eq \"work\"].value', backend: email }}"
    )
}

const PREFIX: &str = "prefixes: { barred: { prefix: 'off:', columns: [hash, email] } }";
const EMAIL: &str = "emails[type eq \"work\"].value";

fn names(site: &Site, filter: &str) -> Vec<String> {
    site.list("/Users", &[("filter", filter)]).texts("userName")
}

pub fn a_row_in_a_group_disables(engine: Engine) {
    let sql = "related: { barred: { table: seat, key: account, match: { team: 9 } } }";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));
    let ada = site.user("ada");
    let bob = site.user_with("bob", json!({ "active": false }));
    database.execute("INSERT INTO seat VALUES (1, 1), (1, 2), (9, 2)");
    assert_eq!(names(&site, "active eq true"), ["ada"]);

    site.change(&ada, &[replace("active", false)]);
    site.change(&bob, &[replace("active", true)]);

    assert_eq!(database.rows("SELECT * FROM seat"), ["1|1", "1|2", "9|1"]);
    assert_eq!(names(&site, "active eq false"), ["ada"]);
}

pub fn a_prefix_disables_and_can_be_taken_back(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping(PREFIX));
    let ada = site.user_with("ada", json!({ "password": "one" }));
    let stored = || database.row("SELECT hash, email FROM account WHERE login = 'ada'");
    site.user_with("bob", json!({ "active": false }));

    site.change(&ada, &[replace("active", false)]);
    assert_eq!(stored(), "off:one|NULL");
    let changed = site.change(
        &ada,
        &[replace("password", "two"), replace(EMAIL, "a@x.org")],
    );
    assert_eq!(stored(), "off:two|off:a@x.org");
    assert_eq!(
        (changed["active"].clone(), changed.values("emails")),
        (json!(false), vec!["a@x.org".to_owned()])
    );
    assert_eq!(
        names(&site, "emails eq \"a@x.org\" and active eq false"),
        ["ada"]
    );

    site.change(&ada, &[replace("active", true)]);
    assert_eq!(stored(), "two|a@x.org");
    assert_eq!(names(&site, "active eq false"), ["bob"]);
}

pub fn a_prefix_that_is_partly_gone_is_put_back(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping(PREFIX));
    database.execute("INSERT INTO account (login, hash, email) VALUES ('ada', 'off:one', 'a@x.org'), ('bob', 'one', 'off:b@x.org')");
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_named(name));
    assert!(ada["active"].is_null() && bob["active"].is_null());

    site.change(&ada, &[replace("active", false)]);
    site.change(&bob, &[replace("active", true)]);

    assert_eq!(
        database.rows("SELECT hash, email FROM account"),
        ["off:one|off:a@x.org", "one|b@x.org"]
    );
}

pub fn a_value_must_leave_room_for_the_prefix(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping(PREFIX));

    for password in ["off:one", "seventeen-letters"] {
        site.post("/Users", &user("ada", json!({ "password": password })))
            .error(400)
            .mentioning("password");
    }

    assert!(database.rows("SELECT * FROM account").is_empty());
}

pub fn a_long_address_does_not_keep_the_password_working(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping(PREFIX));
    database.execute("INSERT INTO account (login, hash, email) VALUES ('ada', 'one', 'ada.byron@x.co.uk'), ('bob', 'one', 'bo.byron@x.co.uk')");

    for name in ["ada", "bob"] {
        site.change(&site.user_named(name), &[replace("active", false)]);
    }

    let stored = database.rows("SELECT hash, email FROM account");
    assert_eq!(
        stored,
        ["off:one|ada.byron@x.co.uk", "off:one|off:bo.byron@x.co.uk"]
    );
}
