//! Keys that the database does not generate.

use super::{accounts, serve};
use crate::support::{Database, ENTERPRISE, Engine, Site, concurrently, ids, json, replace, user};

/// The login is the key, and other tables repeat it.
fn keyed_by_login(engine: Engine) -> (Database, Site) {
    let schema = "
        CREATE TABLE account (login VARCHAR(40) PRIMARY KEY, boss VARCHAR(40), note VARCHAR(20));
        CREATE TABLE mail (login VARCHAR(40) NOT NULL, address VARCHAR(40) NOT NULL);
        CREATE TABLE club (name VARCHAR(40) PRIMARY KEY);
        CREATE TABLE seat (club VARCHAR(40) NOT NULL, login VARCHAR(40) NOT NULL);
        INSERT INTO account VALUES ('ada', NULL, 'not yours');
        INSERT INTO mail VALUES ('ada', 'ada@example.com')";
    let mapping = "
version: 1
resources:
  User:
    sql: { table: account, related: { mail: { table: mail, key: login } } }
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: emails, backend: mail.address }
      - { scim: 'enterprise:manager', backend: boss, refers_to: User }
  Group:
    sql: { table: club, related: { seats: { table: seat, key: club } } }
    id: name
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.login, refers_to: User }";
    serve(engine, schema, mapping)
}

pub fn a_natural_key_keeps_its_id_through_a_rename(engine: Engine) {
    let (database, site) = keyed_by_login(engine);
    let ada = site.user_named("ada");
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada.id() } }));
    let chess = site.group("Chess", &[&ada]);
    site.change(&ada, &[replace("userName", "augusta")]);
    site.change(&chess, &[replace("displayName", "Go")]);
    assert_eq!(
        database.dump(&["account", "mail", "club", "seat"]),
        [
            "account|augusta|NULL|not yours",
            "account|bob|augusta|NULL",
            "mail|augusta|ada@example.com",
            "club|Go",
            "seat|Go|augusta"
        ]
    );

    let site = site.restart();
    assert_eq!(site.user_named("augusta").id(), ada.id());
    assert_eq!(site.read(&ada).values("groups"), ids(&[&chess]));
    assert_eq!(site.read(&chess).values("members"), ids(&[&ada]));
    assert_eq!(site.read(&bob)[ENTERPRISE]["manager"]["value"], ada.id());
    assert_eq!(
        site.find("/Groups", &format!(r#"members eq "{}""#, ada.id())),
        ids(&[&chess])
    );
    site.get("/Users/augusta").error(404);

    let namesake = site.user("ada");
    assert_ne!(namesake.id(), ada.id());
    assert_eq!(
        [
            site.read(&ada).text("userName"),
            site.read(&namesake).text("userName")
        ],
        ["augusta", "ada"]
    );
}

pub fn a_natural_key_that_is_used_again_gets_a_new_id(engine: Engine) {
    let (database, site) = keyed_by_login(engine);
    let first = site.user_named("ada");
    site.destroy(&first);
    assert_eq!(database.dump(&["account", "mail"]), ids(&[]));
    let second = site.user("ada");
    site.destroy(&second);
    database.execute("INSERT INTO account (login) VALUES ('ada')");
    let third = site.user_named("ada");
    assert!(first.id() != second.id() && second.id() != third.id() && third.id() != first.id());
    for retired in [first, second] {
        site.delete(&retired.path()).error(404);
    }
    assert_eq!(site.read(&third), third);
}

pub fn a_key_that_is_not_url_safe_gets_an_id_that_is(engine: Engine) {
    let (_database, site) = keyed_by_login(engine);
    for name in ["a/b?c#d", "..", ".search", "100% ø"] {
        let created = site.user(name);
        assert!(
            created
                .id()
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        );
        assert_eq!(site.read(&created)["userName"], name);
    }
    // Ids are exact, even where the key's collation is not.
    for near_miss in ["ADA", "ada~20"] {
        site.get(&format!("/Users/{near_miss}")).error(404);
    }
}

pub fn a_key_can_come_from_an_expression(engine: Engine) {
    let mapping = &accounts(
        "guid",
        "
      - { scim: userName, backend: login }
      - { backend: guid, write: 'Guid()', apply: create }",
    );
    let key = if engine == Engine::Postgres {
        "UUID"
    } else {
        "CHAR(36)"
    };
    let (database, site) = serve(
        engine,
        &format!("CREATE TABLE account (guid {key} PRIMARY KEY, login TEXT)"),
        mapping,
    );
    let ada = site.change(&site.user("ada"), &[replace("userName", "augusta")]);
    assert_eq!(
        database.row("SELECT guid, login FROM account"),
        format!("{}|augusta", ada.id())
    );
    site.get("/Users/not-a-guid").error(404);
}

pub fn select_unique_value_takes_the_first_free_login(engine: Engine) {
    let schema = "
        CREATE TABLE account (account_no $KEY, upn VARCHAR(40), login VARCHAR(8), family VARCHAR(40));
        INSERT INTO account (upn, login) VALUES ('old@example.com', 'KING')";
    let mapping = &accounts(
        "account_no",
        "
      - { scim: userName, backend: upn }
      - { scim: name.familyName, backend: family }
      - backend: login
        write: >-
          SelectUniqueValue(ToLower([name.familyName]), Append(ToLower([name.familyName]), 2),
          Append(ToLower([name.familyName]), 3), Append(ToLower([name.familyName]), 4))",
    );
    let (database, site) = serve(engine, schema, mapping);
    let king = |n: usize| {
        user(
            &format!("king{n}@example.com"),
            json!({ "name": { "familyName": "King" } }),
        )
    };
    let created = concurrently(3, |n| site.create("/Users", &king(n)));
    site.post("/Users", &king(9)).refused(409, "uniqueness");
    site.change(&created[0], &[replace("name.familyName", "Lovelace")]);
    assert_eq!(
        database.rows("SELECT login FROM account"),
        ["KING", "king2", "king3", "king4"]
    );
}

pub fn a_decimal_key_has_one_id_and_is_not_reused(engine: Engine) {
    let mapping = &accounts(
        "badge",
        "
      - { scim: userName, backend: login }
      - { scim: externalId, backend: badge }",
    );
    let (database, site) = serve(
        engine,
        "CREATE TABLE account (badge NUMERIC(6) PRIMARY KEY, login TEXT)",
        mapping,
    );
    let ada = site.user_with("ada", json!({ "externalId": "7" }));
    for near_miss in ["7.0", "07", "7.4", "7e0"] {
        site.delete(&format!("/Users/{near_miss}")).error(404);
    }
    site.post("/Users", &user("bob", json!({})))
        .refused(400, "invalidValue")
        .mentioning("externalId");
    site.destroy(&ada);
    let bob = site.user_with("bob", json!({ "externalId": "007.0" }));
    assert_ne!(site.read(&bob).id(), ada.id());
    assert_eq!(database.row("SELECT * FROM account"), "7|bob");
}

pub fn a_rename_passes_through_foreign_keys(engine: Engine) {
    // MariaDB checks row by row, so there the key has to cascade.
    let rule = if engine == Engine::MariaDb {
        "ON UPDATE CASCADE"
    } else {
        ""
    };
    let schema = format!(
        "CREATE TABLE account (login CHAR(12) PRIMARY KEY);
         CREATE TABLE mail (login CHAR(12) NOT NULL REFERENCES account (login) {rule}, address TEXT)"
    );
    let mapping = "
version: 1
resources:
  User:
    sql: { table: account, related: { mail: { table: mail, key: login } } }
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: emails, backend: mail.address }";
    let (database, site) = serve(engine, &schema, mapping);
    let ada = site.user_with("ada", json!({ "emails": [{ "value": "ada@example.com" }] }));
    for name in ["augusta", "AUGUSTA"] {
        assert_eq!(
            site.change(&ada, &[replace("userName", name)])
                .values("emails"),
            ["ada@example.com"]
        );
        assert_eq!(database.row("SELECT rtrim(login) FROM mail"), name);
    }
}
