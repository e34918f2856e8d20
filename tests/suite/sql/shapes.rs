//! Unusual tables and `where` conditions, as legacy databases have them.

use super::serve;
use crate::support::{Database, Engine, Site, add, ids, json, refs, remove, replace, user};

fn with_an_awkward_condition(engine: Engine) -> (Database, Site) {
    let schema = "
        CREATE TABLE account (account_no $KEY, login VARCHAR(20) UNIQUE, kind VARCHAR(20));
        INSERT INTO account (login, kind) VALUES ('ada', 'staff 1'), ('bob', '? $1 {}'), ('robot', 'service')";
    let mapping = "
version: 1
resources:
  User:
    sql:
      table: account
      where: account.kind LIKE 'staff%' OR kind = '? $1 {}' -- so says the manual
    id: account_no
    attributes:
      - { scim: userName, backend: login }
      - { scim: userType, backend: kind }";
    serve(engine, schema, mapping)
}

pub fn a_condition_may_contain_any_sql(engine: Engine) {
    let (database, site) = with_an_awkward_condition(engine);
    assert_eq!(site.list("/Users", &[]).texts("userName"), ["ada", "bob"]);
    site.change(&site.user_named("bob"), &[replace("userName", "robert")]);
    assert_eq!(
        database.rows("SELECT login FROM account"),
        ["ada", "robert", "robot"]
    );
    let namesake = user("robot", json!({ "userType": "staff" }));
    site.post("/Users", &namesake)
        .refused(409, "uniqueness")
        .mentioning("userName");
}

pub fn a_row_may_leave_the_condition_but_is_never_made_outside_it(engine: Engine) {
    let (database, site) = with_an_awkward_condition(engine);
    // The client could never see it, and would make another on each retry.
    site.post("/Users", &user("cy", json!({ "userType": "service" })))
        .error(503)
        .mentioning("`constant`");
    let ada = site.user_named("ada");
    site.patch(&ada.path(), &[replace("userType", "former")])
        .expect(200);
    site.get(&ada.path()).error(404);
    assert_eq!(
        database.rows("SELECT login, kind FROM account"),
        ["ada|former", "bob|? $1 {}", "robot|service"]
    );
}

const MEMBERS: &str = "
version: 1
resources:
  User:
    sql: { table: account }
    id: account_no
    attributes: [{ scim: userName, backend: login }]
  Group:
    sql: { table: dept, related: { people: { table: TABLE, key: dept_no } } }
    id: dept_no
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: people.account_no, refers_to: User }";

fn with_members_in(engine: Engine, table: &str, rows: &str) -> (Database, Site) {
    let schema = format!(
        "CREATE TABLE dept (dept_no $KEY, name TEXT);
         CREATE TABLE account (account_no $KEY, login TEXT, dept_no INTEGER REFERENCES dept (dept_no));
         CREATE TABLE seat (dept_no VARCHAR(10), account_no VARCHAR(10));
         INSERT INTO dept (name) VALUES ('Sales'), ('Ops');
         INSERT INTO account (login) VALUES ('ada'), ('bob');
         {rows}"
    );
    serve(engine, &schema, &MEMBERS.replace("TABLE", table))
}

pub fn members_can_be_a_column_of_the_users_own_table(engine: Engine) {
    let (database, site) = with_members_in(engine, "account", "UPDATE account SET dept_no = 1");
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_named(name));
    let [sales, ops] = ["Sales", "Ops"].map(|name| site.group_named(name));
    let seats = || database.rows("SELECT login, dept_no FROM account");
    site.change(&ops, &[add("members", refs(&[&bob]))]);
    assert_eq!(seats(), ["ada|1", "bob|2"]);
    assert_eq!(site.read(&ada).values("groups"), ids(&[&sales]));
    site.change(&sales, &[remove("members")]);
    site.destroy(&ops);
    assert_eq!(seats(), ["ada|NULL", "bob|NULL"]);
    site.destroy(&ada);
    assert_eq!(seats(), ["bob|NULL"]);
}

pub fn a_link_table_may_have_other_types_and_stray_rows(engine: Engine) {
    let rows =
        "INSERT INTO seat VALUES ('1', '1'), ('1', '1'), ('1', '99'), ('1', 'n/a'), ('1', NULL)";
    let (database, site) = with_members_in(engine, "seat", rows);
    let sales = site.group_named("Sales");
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_named(name));
    assert_eq!(sales.values("members"), ids(&[&ada]));
    site.change(&sales, &[replace("members", refs(&[&bob]))]);
    assert_eq!(
        database.rows("SELECT account_no FROM seat"),
        ["2", "99", "NULL", "n/a"]
    );
    site.destroy(&bob);
    assert_eq!(
        database.rows("SELECT account_no FROM seat"),
        ["99", "NULL", "n/a"]
    );
}

pub fn a_key_that_the_database_finds_in_another_spelling_is_removed_too(engine: Engine) {
    let (prelude, text) = match engine {
        Engine::Postgres => ("CREATE EXTENSION citext;", "citext"),
        Engine::MariaDb => ("", "VARCHAR(20) COLLATE latin1_swedish_ci"),
        Engine::Sqlite => ("", "VARCHAR(20) COLLATE NOCASE"),
    };
    let schema = format!(
        "{prelude} CREATE TABLE account (login {text} PRIMARY KEY); CREATE TABLE team (team_no $KEY, name TEXT);
         CREATE TABLE seat (team_no INTEGER, login {text}); CREATE TABLE role (login {text}, code TEXT);
         INSERT INTO account VALUES ('ADA'), ('BOB'), ('CY'); INSERT INTO team (name) VALUES ('Admins');
         INSERT INTO seat VALUES (1, 'ada'), (1, 'bob'), (1, 'cy'); INSERT INTO role VALUES ('ada', 'Root')"
    );
    let mapping = "
version: 1
resources:
  User:
    sql: { table: account, related: { roles: { table: role, key: login } } }
    id: login
    attributes: [{ scim: userName, backend: login }, { scim: roles, backend: roles.code }]
  Group:
    sql: { table: team, related: { seats: { table: seat, key: team_no } } }
    id: team_no
    attributes: [{ scim: displayName, backend: name }, { scim: members, backend: seats.login, refers_to: User }]";
    let (database, site) = serve(engine, &schema, mapping);
    let admins = site.group_named("Admins");
    let [ada, bob, cy] = ["ADA", "BOB", "CY"].map(|name| site.user_named(name));
    assert_eq!(admins.values("members"), ids(&[&ada, &bob, &cy]));
    // Entra's path for a single role, although no column says which is primary.
    site.change(
        &ada,
        &[replace(r#"roles[primary eq "True"].value"#, "Clerk")],
    );
    assert_eq!(database.rows("SELECT code FROM role"), ["Clerk"]);
    site.change(
        &admins,
        &[remove(&format!(r#"members[value eq "{}"]"#, ada.id()))],
    );
    site.destroy(&bob);
    site.change(&cy, &[replace("userName", "cyril")]);
    assert_eq!(database.rows("SELECT login FROM seat"), ["cyril"]);
}

pub fn deleting_a_department_spares_staff_outside_the_condition(engine: Engine) {
    let rows = "UPDATE account SET dept_no = 2";
    let (database, _) = with_members_in(engine, "account", rows);
    let mapping = MEMBERS.replace("TABLE", "account").replace(
        "{ table: account }",
        "{ table: account, where: login <> 'bob' }",
    );
    let site = database.tenant(&mapping).serve();
    let ops = site.group_named("Ops");
    site.change(&ops, &[remove("members")]);
    site.delete(&ops.path()).error(409);
    assert_eq!(
        database.rows("SELECT login, dept_no FROM account"),
        ["ada|NULL", "bob|2"]
    );
}

pub fn a_constraint_violation_blames_the_request_or_the_mapping(engine: Engine) {
    let schema = "
        CREATE TABLE dept (dept_no INTEGER PRIMARY KEY);
        CREATE TABLE account (account_no $KEY, login TEXT, dept_no INTEGER, site TEXT NOT NULL,
                              FOREIGN KEY (dept_no) REFERENCES dept (dept_no));
        INSERT INTO account (login, site) VALUES ('ada', 'HQ')";
    let rules = " [{ scim: userName, backend: login }, { scim: 'enterprise:department', backend: dept_no }]";
    let (_database, site) = serve(engine, schema, &super::accounts("account_no", rules));
    let refusal = site.patch(&site.user_named("ada").path(), &[add("department", "99")]);
    refusal
        .refused(400, "invalidValue")
        .mentioning("department");
    site.post("/Users", &user("bob", json!({})))
        .try_later(503)
        .mentioning("no rule writes");
}

pub fn a_revived_row_inherits_no_flags(engine: Engine) {
    let schema =
        "CREATE TABLE account (account_no $KEY, login TEXT, flags INTEGER, kind TEXT, ext TEXT)";
    let rules = "
      - { scim: userName, backend: login }
      - { scim: externalId, backend: ext }
      - { scim: active, backend: flags, bit: 1 }
      - { scim: title, backend: flags, bit: 4, values: { 1: Admin, 0: Clerk } }
      - { scim: userType, backend: kind, values: { X: Executive }, otherwise: Employee }
    on_delete: disable";
    let (database, site) = serve(engine, schema, &super::accounts("account_no", rules));
    site.destroy(&site.user_with(
        "ada",
        json!({ "externalId": "e-1", "active": true, "title": "Admin", "userType": "Executive" }),
    ));
    site.user_with("ADA", json!({ "externalId": "e-1" }));
    assert_eq!(
        database.row("SELECT login, flags, kind FROM account"),
        "ADA|1|NULL"
    );
}
