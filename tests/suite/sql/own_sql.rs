//! Statements and queries that the operator gives. The backend suite also runs on such a mapping.

use super::serve;
use crate::support::{
    Engine, Json, Site, add, assert_mentions, json, patch_of, refs, remove, replace, user,
};

const SCHEMA: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20), status CHAR(1), title VARCHAR(20), hash VARCHAR(60));
    CREATE TABLE session (account INTEGER);
    CREATE TABLE audit (line VARCHAR(60), other VARCHAR(60));
    CREATE TABLE team (id $KEY, name VARCHAR(20));
    CREATE TABLE seat (team INTEGER, account INTEGER)";

/// A mapping of `account`, with these keys under `sql`.
fn mapping(sql: &str) -> String {
    let sql = sql.replace('\n', "\n      ");
    format!(
        "
version: 1
resources:
  User:
    sql:
      {sql}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: active, backend: status, values: {{ A: true, T: false }}, default: true }}
      - {{ scim: title, backend: title }}
      - {{ scim: password, backend: hash, format: clear }}"
    )
}

fn with_groups(users: &str, sql: &str, seats: &str) -> String {
    format!(
        "{}
  Group:
    sql: {{ table: team, related: {{ seats: {{ table: seat, key: team, {seats} }} }}, {sql} }}
    id: id
    attributes:
      - {{ scim: displayName, backend: name }}
      - {{ scim: members, backend: seats.account, refers_to: User }}",
        mapping(users)
    )
}

fn mutability(site: &Site, schema: &str, name: &str) -> Json {
    let path = format!("/Schemas/urn:ietf:params:scim:schemas:core:2.0:{schema}");
    let schema = site.get(&path).json();
    let mut attributes = schema["attributes"].as_array().unwrap().iter();
    attributes.find(|it| it["name"] == name).unwrap()["mutability"].clone()
}

pub fn after_follows_the_writes_that_it_names(engine: Engine) {
    let sql = "table: account
after:
  - { when: [status, hash], run: 'DELETE FROM session WHERE account = :id' }
  - { on: create, run: \"INSERT INTO audit VALUES ('made', :login)\" }
  - { on: update, when: login, run: 'INSERT INTO audit VALUES (:old.login, :login)' }
  - { on: delete, run: \"INSERT INTO audit VALUES ('gone', :login)\" }";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));
    let ada = site.user("ada");
    let ends_session = |act: &dyn Fn()| {
        database.execute("DELETE FROM session; INSERT INTO session VALUES (1), (2)");
        act();
        database.rows("SELECT * FROM session") == ["2"]
    };
    let change = |operation: Json| drop(site.change(&ada, &[operation]));

    assert!(!ends_session(&|| change(replace("title", "Chief"))));
    assert!(!ends_session(&|| change(replace("userName", "o'hara"))));
    assert!(ends_session(&|| change(replace("password", "sesame"))));
    assert!(ends_session(&|| change(replace("active", false))));
    assert!(ends_session(&|| site.destroy(&ada)));

    assert_eq!(
        database.rows("SELECT * FROM audit"),
        ["ada|o'hara", "gone|o'hara", "made|ada"]
    );
}

pub fn a_failing_statement_undoes_those_before_it(engine: Engine) {
    let schema = format!("{SCHEMA}; CREATE TABLE strict_log (title VARCHAR(20) NOT NULL)");
    let sql =
        "table: account\nafter: { on: update, run: 'INSERT INTO strict_log VALUES (:title)' }";
    let (database, site) = serve(engine, &schema, &mapping(sql));
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));

    site.patch(&ada.path(), &[remove("title")]).error(400);

    assert_eq!(database.rows("SELECT title FROM account"), ["Clerk"]);
}

pub fn a_statement_that_does_nothing_is_no_success(engine: Engine) {
    let idle = "UPDATE audit SET line = 'tried', other = :id WHERE 1 = 1";
    let users = format!(
        "table: account\nupdate: {{ when: [status, title], run: \"{idle}\" }}\ndelete: \"{idle}\""
    );
    let seats = format!("add: \"{idle}\", remove: \"{idle}\"").replace(":id", ":account");
    let (database, site) = serve(engine, SCHEMA, &with_groups(&users, "", &seats));
    database.execute("INSERT INTO audit VALUES ('before', NULL)");
    let [_, bob] = ["ada", "bob"].map(|name| site.user(name));
    let team = site.group("Payroll", &[]);
    database.execute("INSERT INTO seat VALUES (1, 1)");

    site.patch(&bob.path(), &[replace("active", false)])
        .error(503);
    site.patch(&bob.path(), &[replace("title", "Chief")])
        .error(503)
        .mentioning("has not changed");
    site.delete(&bob.path()).error(503);
    site.patch(&team.path(), &[remove("members")]).error(503);
    site.patch(&team.path(), &[add("members", refs(&[&bob]))])
        .error(503);

    assert_eq!(database.rows("SELECT line FROM audit"), ["before"]);
}

pub fn a_return_code_is_not_taken_for_the_key(engine: Engine) {
    let update = "update: { when: [hash, status], run: 'UPDATE account SET hash = :hash, status = :status WHERE id = :id' }";
    let insert = "INSERT INTO account (login) VALUES (:login)";
    let admin = "INSERT INTO account (login, hash) VALUES ('admin', 'own')";
    let newcomer = json!({ "password": "sesame" });

    let sql = format!("table: account\ncreate: ['{insert}', 'SELECT 1']\n{update}");
    let (database, site) = serve(engine, &format!("{SCHEMA}; {admin}"), &mapping(&sql));
    assert_eq!(site.user_with("ada", newcomer.clone())["userName"], "ada");
    assert_eq!(
        database.rows("SELECT login, hash FROM account"),
        ["ada|sesame", "admin|own"]
    );

    let sql = format!("table: account\ncreate: SELECT 1 WHERE :login <> ''\n{update}");
    let (database, site) = serve(engine, &format!("{SCHEMA}; {admin}"), &mapping(&sql));
    site.post("/Users", &user("ada", newcomer)).error(503);
    assert_eq!(
        database.rows("SELECT login, hash FROM account"),
        ["admin|own"]
    );
}

pub fn a_record_is_found_by_the_key_that_create_returns(engine: Engine) {
    let sql = "table: account\ncreate: INSERT INTO account (login) VALUES (replace(:login, ' ', '_')) RETURNING id";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));

    let created = site.user_with("ada l", json!({ "title": "Clerk", "active": false }));

    assert_eq!(created["userName"], "ada_l");
    assert_eq!(
        database.rows("SELECT login, title, status FROM account"),
        ["ada_l|Clerk|T"]
    );
}

pub fn a_given_create_inherits_nothing_under_a_reused_key(engine: Engine) {
    let schema = SCHEMA.replacen("$KEY", "INTEGER", 1);
    let users = "table: account\ncreate: INSERT INTO account (id, login) SELECT coalesce(max(id), 0) + 1, :login FROM account";
    let (database, site) = serve(engine, &schema, &with_groups(users, "", ""));
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    site.group("Admins", &[&ada, &bob]);
    database.execute("DELETE FROM account WHERE login = 'bob'");

    let eve = site.user("eve");

    assert!(eve.values("groups").is_empty());
    assert_eq!(database.rows("SELECT * FROM seat"), ["1|1"]);
}

pub fn none_refuses_an_operation_and_is_published(engine: Engine) {
    let users = "table: account\ndelete: none\nupdate: { when: status, run: 'UPDATE account SET status = :status WHERE id = :id' }";
    let groups = "create: none, update: none, delete: none";
    let schema = format!("{SCHEMA}; INSERT INTO team (name) VALUES ('Payroll')");
    let (database, site) = serve(engine, &schema, &with_groups(users, groups, ""));
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let team = site.group_named("Payroll");

    site.post("/Groups", &json!({ "displayName": "New" }))
        .error(501)
        .mentioning("create");
    site.patch(&team.path(), &[replace("displayName", "Pay")])
        .error(501)
        .mentioning("displayName");
    site.delete(&team.path()).error(501);
    site.patch(&ada.path(), &[replace("title", "Chief")])
        .error(501)
        .mentioning("title");
    site.change(&team, &[add("members", refs(&[&ada]))]);
    site.change(
        &ada,
        &[replace("title", "Former"), replace("active", false)],
    );
    site.delete(&bob.path()).error(501);

    assert_eq!(
        database.rows("SELECT login, status, title FROM account"),
        ["ada|T|NULL", "bob|T|NULL"]
    );
    assert_eq!(database.rows("SELECT * FROM seat"), ["1|1"]);
    assert_eq!(mutability(&site, "Group", "displayName"), "immutable");
    assert_eq!(mutability(&site, "Group", "members"), "readWrite");
    assert_eq!(mutability(&site, "User", "title"), "immutable");
}

pub fn after_runs_for_each_member_even_when_an_end_is_deleted(engine: Engine) {
    let seats = "after: [
      { on: add, run: 'INSERT INTO session VALUES (:account)' },
      { on: remove, run: 'DELETE FROM session WHERE account = :account' }]";
    let (database, site) = serve(engine, SCHEMA, &with_groups("table: account", "", seats));
    let [ada, bob, eve] = ["ada", "bob", "eve"].map(|name| site.user(name));
    let granted = || database.rows("SELECT * FROM session");

    let team = site.group("Payroll", &[&ada, &bob, &eve]);
    assert_eq!(granted(), ["1", "2", "3"]);
    site.change(
        &team,
        &[remove(&format!("members[value eq \"{}\"]", ada.id()))],
    );
    site.destroy(&bob);
    assert_eq!(granted(), ["3"]);
    site.destroy(&team);
    assert!(granted().is_empty());
}

pub fn a_query_is_filtered_sorted_and_paged_by_the_database(engine: Engine) {
    let sql = "query: SELECT id + 0 AS id, lower(login) AS login, status, title FROM account;
create: none
update: { when: hash, run: 'UPDATE account SET hash = :hash WHERE id = :id' }";
    let rows: Vec<String> = (10..22)
        .map(|number| format!("('U{number}', 'A')"))
        .collect();
    let schema = format!(
        "{SCHEMA}; INSERT INTO account (login, status) VALUES {}",
        rows.join(", ")
    );
    let (_database, site) = serve(engine, &schema, &mapping(sql));

    assert_eq!(site.all_by_cursor("/Users", &[("count", "5")]).len(), 12);
    let filter = ("filter", "userName sw \"u2\" and active eq true");
    let page = site.list(
        "/Users",
        &[filter, ("sortBy", "userName"), ("sortOrder", "descending")],
    );
    assert_eq!(page.texts("userName"), ["u21", "u20"]);

    let path = "/Users?filter=userName eq \"u12\"";
    let explained = site
        .config
        .expect(0, &["explain", Site::TENANT, "GET", path]);
    assert_mentions(&explained, &["lower(login) AS login", "'u12'"]);

    let body = patch_of(&[replace("password", "sesame")]).to_string();
    let explained = site
        .config
        .expect(0, &["explain", Site::TENANT, "PATCH", "/Users/3", &body]);
    assert_mentions(&explained, &["UPDATE account SET hash = '***' WHERE id = "]);
}

pub fn a_query_can_be_read_while_its_table_is_written(engine: Engine) {
    let sql =
        "table: account\nquery: SELECT id, login, status, title FROM account WHERE login <> 'root'";
    let schema = format!("{SCHEMA}; INSERT INTO account (login) VALUES ('root')");
    let (database, site) = serve(engine, &schema, &mapping(sql));

    let ada = site.user_with("ada", json!({ "password": "sesame" }));
    site.patch(&ada.path(), &[replace("title", "x".repeat(21))])
        .error(400)
        .mentioning("title");
    site.change(&ada, &[replace("active", false)]);
    site.get("/Users/1").error(404);
    site.post("/Users", &user("ROOT", json!({}))).error(409);

    assert_eq!(
        database.rows("SELECT login, status, hash FROM account"),
        ["ada|T|sesame", "root|NULL|NULL"]
    );
}

pub fn a_statement_for_the_whole_row_keeps_the_password(engine: Engine) {
    let sql =
        "table: account\nupdate: UPDATE account SET status = :status, hash = :hash WHERE id = :id";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));
    let ada = site.user_with("ada", json!({ "password": "sesame" }));

    site.change(&ada, &[replace("active", false)]);

    assert_eq!(
        database.rows("SELECT status, hash FROM account"),
        ["T|sesame"]
    );
    let body = patch_of(&[replace("active", true)]).to_string();
    let explained = site
        .config
        .expect(0, &["explain", Site::TENANT, "PATCH", "/Users/1", &body]);
    assert!(!explained.contains("sesame"), "{explained}");
}

pub fn a_disabled_newcomer_stays_so_although_a_password_enables(engine: Engine) {
    let sql = "table: account
create: INSERT INTO account (login, status) VALUES (:login, :status)
update:
  - { when: status, run: 'UPDATE account SET status = :status WHERE id = :id' }
  - { when: hash, run: \"UPDATE account SET hash = :hash, status = 'A' WHERE id = :id\" }";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));

    site.user_with("ada", json!({ "password": "sesame", "active": false }));

    assert_eq!(
        database.rows("SELECT status, hash FROM account"),
        ["T|sesame"]
    );
}

pub fn a_statement_that_matches_other_records_is_undone(engine: Engine) {
    let sql = "table: account
update: UPDATE account SET status = :status WHERE id >= :id
delete: DELETE FROM account WHERE id >= :id";
    let (database, site) = serve(engine, SCHEMA, &mapping(sql));
    let [ada, _] = ["ada", "bob"].map(|name| site.user(name));

    site.patch(&ada.path(), &[replace("active", false)])
        .error(503)
        .mentioning("several rows");
    site.delete(&ada.path()).error(503);

    assert_eq!(
        database.rows("SELECT login, status FROM account"),
        ["ada|A", "bob|A"]
    );
}
