//! Related tables that join on other columns than the id, key and value tables, and a table that is
//! related to itself.

use super::serve;
use crate::support::{Engine, add, ids, json, refs, remove, replace, user};

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

const BY_NAME: &str = "
version: 1
resources:
  User:
    sql:
      table: account
      related:
        phones: { table: phone, key: login, references: login }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: phoneNumbers, backend: phones.digits }
      - { scim: 'enterprise:manager', backend: boss, refers_to: User, by: login }
  Group:
    sql:
      table: team
      related:
        seats: { table: seat, key: team_name, references: name }
    id: id
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.login, refers_to: User, by: login }";

const NAMED_TABLES: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20) UNIQUE, boss VARCHAR(20));
    CREATE TABLE phone (login VARCHAR(20), digits VARCHAR(20));
    CREATE TABLE team (id $KEY, name VARCHAR(20) UNIQUE);
    CREATE TABLE seat (team_name VARCHAR(20), login VARCHAR(20))";

pub fn rows_that_hold_names_follow_renames_and_deletes(engine: Engine) {
    let (database, site) = serve(engine, NAMED_TABLES, BY_NAME);
    let ada = site.user_with("ada", json!({ "phoneNumbers": [{ "value": "1" }] }));
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada.id() } }));
    let team = site.group("Payroll", &[&ada, &bob]);

    site.change(
        &ada,
        &[
            replace("userName", "augusta"),
            add("phoneNumbers", json!([{ "value": "2" }])),
        ],
    );
    site.change(&team, &[replace("displayName", "Pay")]);

    assert_eq!(
        database.rows("SELECT * FROM seat"),
        ["Pay|augusta", "Pay|bob"]
    );
    assert_eq!(
        database.rows("SELECT * FROM phone"),
        ["augusta|1", "augusta|2"]
    );
    assert_eq!(site.read(&team).values("members"), ids(&[&ada, &bob]));
    assert_eq!(site.read(&ada).values("groups"), ids(&[&team]));
    assert_eq!(site.read(&bob)[ENTERPRISE]["manager"]["value"], ada.id());
    assert_eq!(
        site.find("/Groups", &format!("members eq \"{}\"", bob.id()))
            .len(),
        1
    );

    site.destroy(&ada);
    assert_eq!(database.rows("SELECT * FROM seat"), ["Pay|bob"]);
    assert_eq!(
        database.rows("SELECT login, boss FROM account"),
        ["bob|NULL"]
    );
    assert!(database.rows("SELECT * FROM phone").is_empty());
}

pub fn a_name_that_is_used_again_inherits_no_rows(engine: Engine) {
    let (database, site) = serve(engine, NAMED_TABLES, BY_NAME);
    let [ada, bob, eve] = ["ada", "bob", "eve"].map(|name| site.user(name));
    site.group("Admins", &[&ada, &bob]);
    database.execute("DELETE FROM account WHERE login <> 'eve'");

    site.user("ada");
    site.change(&eve, &[replace("userName", "bob")]);

    assert!(database.rows("SELECT * FROM seat").is_empty());
}

pub fn a_parent_row_is_added_first_and_never_changed_for_another(engine: Engine) {
    let schema = "
        CREATE TABLE person (id $KEY, surname VARCHAR(20));
        CREATE TABLE dept (id $KEY, name VARCHAR(20));
        CREATE TABLE account (
            id $KEY, login VARCHAR(20), person_id INTEGER NOT NULL REFERENCES person (id), dept_id INTEGER DEFAULT 1
        );
        INSERT INTO dept (name) VALUES ('Sales')";
    let mapping = "
version: 1
resources:
  User:
    sql:
      table: account
      related:
        person: { table: person, key: id, references: person_id }
        dept: { table: dept, key: id, references: dept_id }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: name.familyName, backend: person.surname }
      - { scim: 'enterprise:department', read: '[dept.name]' }";
    let (database, site) = serve(engine, schema, mapping);
    let ada = site.user_with("ada", json!({ "name": { "familyName": "Byron" } }));
    let bob = site.user("bob");
    site.change(&ada, &[replace("name.familyName", "King")]);
    assert_eq!(ada[ENTERPRISE]["department"], "Sales");
    assert_eq!(database.rows("SELECT * FROM person"), ["1|King", "2|NULL"]);

    database.execute("INSERT INTO account (login, person_id) VALUES ('ada-admin', 1)");
    site.patch(&ada.path(), &[replace("name.familyName", "Lovelace")])
        .error(400)
        .mentioning("share");
    site.destroy(&ada);
    site.destroy(&bob);
    assert_eq!(database.rows("SELECT * FROM person"), ["1|King"]);

    site.destroy(&site.user_named("ada-admin"));
    assert!(database.rows("SELECT * FROM person").is_empty());
    assert_eq!(database.rows("SELECT name FROM dept"), ["Sales"]);
}

pub fn attributes_live_in_a_key_and_value_table(engine: Engine) {
    let schema = "
        CREATE TABLE account (id $KEY, login VARCHAR(20));
        CREATE TABLE meta (id $KEY, account INTEGER NOT NULL, k VARCHAR(20), v TEXT)";
    let mapping = "
version: 1
resources:
  User:
    sql:
      table: account
      related:
        meta: { table: meta, key: account, pairs: { name: k, value: v } }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: meta.job-title }
      - { scim: nickName, backend: meta.nick }
      - { scim: active, backend: meta.off, values: { '1': false }, otherwise: true }
      - { scim: phoneNumbers, backend: meta.phone }";
    let (database, site) = serve(engine, schema, mapping);
    let phones = json!([{ "value": "1" }, { "value": "2" }]);
    let ada = site.user_with(
        "ada",
        json!({ "title": "Clerk", "nickName": "A", "phoneNumbers": phones }),
    );
    site.user_with("bob", json!({ "nickName": "Chief" }));
    database.execute("INSERT INTO meta (account, k, v) VALUES (1, 'theme', 'dark')");

    let changes = [
        replace("title", "Chief"),
        remove("nickName"),
        replace("active", false),
    ];
    site.change(&ada, &changes);

    let rows = || database.rows("SELECT k, v FROM meta WHERE account = 1");
    assert_eq!(
        rows(),
        [
            "job-title|Chief",
            "off|1",
            "phone|1",
            "phone|2",
            "theme|dark"
        ]
    );
    for (filter, name) in [("title eq \"chief\"", "ada"), ("active eq true", "bob")] {
        assert_eq!(
            site.list("/Users", &[("filter", filter)]).texts("userName"),
            [name]
        );
    }
    site.destroy(&ada);
    assert_eq!(database.rows("SELECT k, v FROM meta"), ["nick|Chief"]);
}

pub fn a_table_that_is_related_to_itself_has_its_own_condition(engine: Engine) {
    let schema = "CREATE TABLE item (id $KEY, kind VARCHAR(9), owner INTEGER, name VARCHAR(20))";
    let mapping = "
version: 1
resources:
  User:
    sql:
      table: item
      where: kind = 'user'
      related:
        phones: { table: item, key: owner, where: kind = 'phone' }
    id: id
    attributes:
      - { scim: userName, backend: name }
      - { scim: phoneNumbers, backend: phones.name }
      - { backend: kind, constant: user }
      - { backend: phones.kind, constant: phone }";
    let (database, site) = serve(engine, schema, mapping);

    let ada = site.user_with(
        "ada",
        json!({ "phoneNumbers": [{ "value": "1" }, { "value": "2" }] }),
    );
    assert_eq!(ada.values("phoneNumbers"), ["1", "2"]);
    site.change(&ada, &[remove("phoneNumbers[value eq \"1\"]")]);
    assert_eq!(
        database.rows("SELECT kind, name FROM item"),
        ["phone|2", "user|ada"]
    );

    database.execute("INSERT INTO item (kind, owner, name) VALUES ('user', 1, 'bob')");
    site.destroy(&ada);
    assert_eq!(database.rows("SELECT kind, name FROM item"), ["user|bob"]);
}

pub fn binary_columns_can_hold_text(engine: Engine) {
    let bytes = if engine == Engine::MariaDb {
        "VARBINARY(40)"
    } else {
        "$BYTES"
    };
    let schema = NAMED_TABLES.replace("VARCHAR(20)", bytes);
    let mapping = BY_NAME.replace("      related:", "      binary_text: true\n      related:");
    let (_database, site) = serve(engine, &schema, &mapping);
    let rene = site.user("René");
    let team = site.group("Équipe", &[]);

    site.change(&team, &[add("members", refs(&[&rene]))]);
    site.change(&rene, &[replace("userName", "Renée")]);

    let found = site
        .list("/Users", &[("filter", "userName eq \"RENÉE\"")])
        .only();
    assert_eq!(found.elements("groups", &["display"]), ["Équipe"]);
    site.change(&team, &[remove("members")]);
    assert!(site.read(&rene).values("groups").is_empty());
}

pub fn a_respelled_name_loses_no_rows_and_inherits_none(engine: Engine) {
    let statements = "table: account
      create: INSERT INTO account (login) VALUES (lower(:login))
      update: UPDATE account SET login = lower(:login) WHERE login = :old.login";
    let by_name = BY_NAME.replace("table: account", statements);
    let by_key = by_name.replacen("id: id", "id: login", 1);
    for mapping in [by_name, by_key] {
        let (database, site) = serve(engine, NAMED_TABLES, &mapping);
        let ann = site.user("Ann");
        site.group("Admins", &[&ann]);
        database.execute("INSERT INTO seat VALUES ('Admins', 'ghost')");

        site.patch(&ann.path(), &[replace("userName", "Anne")])
            .error(400)
            .mentioning("spelling");
        assert_eq!(site.read(&ann).values("groups").len(), 1);

        // Where letter case is ignored, the rows are found under either spelling and removed.
        let ghost = site.post("/Users", &user("Ghost", json!({})));
        if engine == Engine::MariaDb {
            assert!(ghost.expect(201).resource().values("groups").is_empty());
        } else {
            ghost.error(400).mentioning("spelling");
        }
    }
}

pub fn a_rename_does_not_strand_rows_that_cannot_follow(engine: Engine) {
    let mapping = BY_NAME.replace(
        "references: name",
        "references: name, add: none, remove: none",
    );
    let (database, site) = serve(engine, NAMED_TABLES, &mapping);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    database.execute("INSERT INTO seat VALUES ('Admins', 'ada')");

    site.patch(&ada.path(), &[replace("userName", "augusta")])
        .error(501);
    site.change(&bob, &[replace("userName", "robert")]);

    assert_eq!(
        database.rows("SELECT login FROM account"),
        ["ada", "robert"]
    );
}

pub fn rows_follow_a_value_that_the_database_derives(engine: Engine) {
    let derived = "boss VARCHAR(20), folded VARCHAR(20) GENERATED ALWAYS AS (lower(login)) STORED";
    let schema = NAMED_TABLES.replace("boss VARCHAR(20)", derived);
    let mapping = BY_NAME.replace("by: login", "by: folded");
    let (database, site) = serve(engine, &schema, &mapping);
    let ann = site.user("Ann");
    site.group("Staff", &[&ann]);
    database.execute("INSERT INTO seat VALUES ('Admins', 'ghost'), ('Admins', 'anne')");

    site.change(&ann, &[replace("userName", "Anne")]);
    site.user("Ann");
    site.user("Ghost");

    assert_eq!(database.rows("SELECT * FROM seat"), ["Staff|anne"]);
}

pub fn a_table_may_have_a_name_of_one_letter(engine: Engine) {
    let schema = NAMED_TABLES
        .replace("TABLE team ", "TABLE r ")
        .replace("TABLE account ", "TABLE t ");
    let mapping = BY_NAME
        .replace("table: team", "table: r")
        .replace("table: account", "table: t");
    let (_database, site) = serve(engine, &schema, &mapping);
    let ada = site.user("ada");

    let team = site.group("Payroll", &[&ada]);

    assert_eq!(site.read(&team).values("members"), ids(&[&ada]));
    assert_eq!(site.read(&ada).values("groups"), ids(&[&team]));
}
