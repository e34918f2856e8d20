//! Members and values as a list in one column.

use super::serve;
use crate::support::{Engine, Json, Resource, add, concurrently, ids, json, refs, remove, replace};

const SCHEMA: &str = "
    CREATE TABLE account (id $KEY, login VARCHAR(20), teams VARCHAR(200), rights VARCHAR(200) NOT NULL);
    CREATE TABLE meta (account INTEGER, k VARCHAR(20), v VARCHAR(200));
    CREATE TABLE team (id $KEY, name VARCHAR(20), people VARCHAR(200))";

fn mapping(related: &str, members: &str) -> String {
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: entitlements, backend: rights, list: json }}
  Group:
    sql: {{ table: team, related: {{ {related} }} }}
    id: id
    attributes:
      - {{ scim: displayName, backend: name }}
      - {{ scim: members, refers_to: User, {members} }}"
    )
}

fn remove_member(member: &Resource) -> Json {
    remove(&format!("members[value eq \"{}\"]", member.id()))
}

pub fn a_group_lists_its_members(engine: Engine) {
    for (format, foreign, both, last) in [
        ("','", "11", "11,1,2", "11"),
        ("json", "[11]", "[11,1,2]", "[11]"),
        (
            "php",
            "a:1:{i:0;i:11;}",
            "a:3:{i:0;i:11;i:1;i:1;i:2;i:2;}",
            "a:1:{i:0;i:11;}",
        ),
    ] {
        let members = format!("backend: people, list: {format}");
        let (database, site) = serve(engine, SCHEMA, &mapping("", &members));
        let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
        let team = site.group("Payroll", &[]);
        database.execute(&format!("UPDATE team SET people = '{foreign}'"));
        assert!(site.read(&ada).values("groups").is_empty());

        site.change(&team, &[add("members", refs(&[&ada, &bob]))]);
        assert_eq!(database.row("SELECT people FROM team"), both);
        assert_eq!(site.read(&team).values("members"), ids(&[&ada, &bob]));
        assert_eq!(
            site.read(&bob).elements("groups", &["display"]),
            ["Payroll"]
        );
        assert_eq!(
            site.find("/Groups", &format!("members eq \"{}\"", ada.id()))
                .len(),
            1
        );
        assert_eq!(
            site.find("/Users", &format!("groups eq \"{}\"", team.id()))
                .len(),
            2
        );

        site.change(&team, &[remove_member(&ada)]);
        site.destroy(&bob);
        assert_eq!(database.row("SELECT people FROM team"), last);
    }
}

pub fn a_user_lists_its_groups_by_name(engine: Engine) {
    let related = "holders: { table: account, key: teams, list: ',', references: name }";
    let (database, site) = serve(engine, SCHEMA, &mapping(related, "backend: holders.id"));
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    database.execute("UPDATE account SET teams = 'Payroll 2, Admins' WHERE login = 'bob'");
    let lists = || database.rows("SELECT login, teams FROM account");

    let team = site.group("Payroll", &[&ada, &bob]);
    assert_eq!(lists(), ["ada|Payroll", "bob|Payroll 2,Admins,Payroll"]);
    assert_eq!(site.read(&ada).values("groups"), ids(&[&team]));

    site.patch(&team.path(), &[replace("displayName", "x,Admins")])
        .error(400);
    site.change(&team, &[replace("displayName", "Pay"), remove_member(&ada)]);
    assert_eq!(lists(), ["ada|NULL", "bob|Payroll 2,Admins,Pay"]);

    site.destroy(&team);
    let admins = site.group("Admins", &[]);
    assert!(site.read(&admins).values("members").is_empty());
    assert_eq!(lists(), ["ada|NULL", "bob|Payroll 2"]);
}

pub fn a_list_in_a_related_row_is_added_when_first_needed(engine: Engine) {
    let related =
        "holders: { table: meta, key: v, list: php_keys, references: name, match: { k: caps } }";
    let (database, site) = serve(
        engine,
        SCHEMA,
        &mapping(related, "backend: holders.account"),
    );
    let ada = site.user("ada");
    database.execute("INSERT INTO meta VALUES (1, 'theme', 'a:1:{s:2:\"g0\";b:1;}')");
    let teams = concurrently(4, |index| site.group(&format!("g{index}"), &[&ada]));

    assert_eq!(site.read(&ada).values("groups").len(), 4);
    for team in &teams[..3] {
        site.change(team, &[remove_member(&ada)]);
    }
    assert_eq!(
        database.row("SELECT v FROM meta WHERE k = 'caps'"),
        "a:1:{s:2:\"g3\";b:1;}"
    );

    site.destroy(&ada);
    assert_eq!(database.rows("SELECT k FROM meta"), ["theme"]);
}

pub fn values_are_listed_and_a_broken_list_is_not_overwritten(engine: Engine) {
    let (database, site) = serve(engine, SCHEMA, &mapping("", "backend: people, list: json"));
    let ada = site.user_with(
        "ada",
        json!({ "entitlements": [{ "value": "read" }, { "value": "é\"" }] }),
    );
    let bob = site.user("bob");

    site.change(&ada, &[remove("entitlements[value eq \"read\"]")]);
    assert_eq!(
        database.rows("SELECT rights FROM account"),
        ["[\"é\\\"\"]", "[]"]
    );
    assert_eq!(site.find("/Users", "entitlements pr").len(), 1);

    database.execute("UPDATE account SET rights = 'all' WHERE login = 'bob'");
    site.patch(
        &bob.path(),
        &[add("entitlements", json!([{ "value": "read" }]))],
    )
    .error(400);
    assert_eq!(
        database.row("SELECT rights FROM account WHERE login = 'bob'"),
        "all"
    );
    let report = site.config.expect(1, &["check", "--live"]);
    assert!(
        report.contains("`account.rights` is not in the format"),
        "{report}"
    );
}

pub fn a_listed_name_is_compared_as_its_column_compares(engine: Engine) {
    let members = "backend: people, list: ',', by: login";
    let (database, site) = serve(engine, SCHEMA, &mapping("", members));
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let team = site.group("Payroll", &[]);
    database.execute("UPDATE team SET people = 'Ada,BOB,eve'");
    let ignores_case = engine == Engine::MariaDb;
    assert_eq!(
        site.read(&bob).values("groups").len(),
        usize::from(ignores_case)
    );

    site.destroy(&ada);
    site.change(&team, &[remove("members")]);

    let left = if ignores_case { "eve" } else { "Ada,BOB,eve" };
    assert_eq!(database.row("SELECT people FROM team"), left);
}

pub fn an_array_keeps_its_quoted_items(engine: Engine) {
    let schema = match engine {
        Engine::Postgres => SCHEMA.replace("rights VARCHAR(200)", "rights TEXT[]"),
        Engine::MariaDb | Engine::Sqlite => SCHEMA.to_owned(),
    };
    let mapping = mapping("", "backend: people, list: ','").replace("list: json", "list: array");
    let (_database, site) = serve(engine, &schema, &mapping);
    let rights = json!([{ "value": "Sales Team" }, { "value": "a,\"b\\" }, { "value": "NULL" }]);
    let ada = site.user_with("ada", json!({ "entitlements": rights }));

    let changed = site.change(&ada, &[remove("entitlements[value eq \"Sales Team\"]")]);

    assert_eq!(changed.values("entitlements"), ["NULL", "a,\"b\\"]);
}
