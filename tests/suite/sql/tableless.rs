//! Resources that have no table of their own: distinct names, or a list in the mapping.

use super::serve;
use crate::support::{Engine, Site, add, ids, json, refs, remove, replace, sorted};

fn schema(account: &str) -> String {
    format!(
        "CREATE TABLE account (id $KEY, login VARCHAR(20));
         CREATE TABLE authority (role VARCHAR(20) NOT NULL, account INTEGER {account})"
    )
}

fn mapping(sql: &str) -> String {
    format!(
        "
version: 1
resources:
  User:
    sql: {{ table: account }}
    id: id
    attributes:
      - {{ scim: userName, backend: login }}
  Group:
    sql: {{ {sql}, related: {{ holders: {{ table: authority, key: role }} }} }}
    id: role
    attributes:
      - {{ scim: displayName, backend: role }}
      - {{ scim: members, backend: holders.account, refers_to: User }}"
    )
}

fn groups(site: &Site) -> Vec<String> {
    sorted(site.list("/Groups", &[]).texts("displayName"))
}

pub fn a_fixed_list_of_groups_takes_members(engine: Engine) {
    let (database, site) = serve(
        engine,
        &schema("NOT NULL"),
        &mapping("names: [admin, \"o'brien é\"]"),
    );
    let ada = site.user("ada");
    database.execute("INSERT INTO authority VALUES ('other', 1)");
    let team = site.group_named("O'Brien É");

    site.change(&team, &[add("members", refs(&[&ada]))]);

    assert_eq!(groups(&site), ["admin", "o'brien é"]);
    assert_eq!(site.read(&ada).values("groups"), ids(&[&team]));
    site.post("/Groups", &json!({ "displayName": "new" }))
        .error(501);
    site.patch(&team.path(), &[replace("displayName", "new")])
        .error(501);
    site.delete(&team.path()).error(501);
    site.change(&team, &[remove("members")]);
    assert_eq!(database.rows("SELECT * FROM authority"), ["other|1"]);
}

pub fn a_distinct_name_outlives_its_last_member(engine: Engine) {
    let (database, site) = serve(
        engine,
        &schema(""),
        &mapping("table: authority, distinct: true"),
    );
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    database
        .execute("INSERT INTO authority VALUES ('audit', 1), ('audit', 2), ('ops', 2), ('pay', 1)");
    let pay = site.group_named("pay");

    let empty = site.group("empty", &[]);
    site.change(&pay, &[remove("members")]);
    site.destroy(&bob);
    assert_eq!(groups(&site), ["audit", "empty", "ops", "pay"]);

    site.change(&empty, &[add("members", refs(&[&ada]))]);
    let renamed = site.change(&empty, &[replace("displayName", "full")]);
    assert_eq!(site.read(&renamed).values("members"), ids(&[&ada]));
    site.destroy(&pay);
    site.destroy(&site.group_named("audit"));
    assert_eq!(
        database.rows("SELECT * FROM authority"),
        ["full|1", "full|NULL", "ops|NULL"]
    );
}

pub fn a_name_that_cannot_stand_alone_needs_a_member(engine: Engine) {
    let sql = "table: authority, distinct: true, names: [admin]";
    let (database, site) = serve(
        engine,
        &schema("NOT NULL REFERENCES account (id)"),
        &mapping(sql),
    );
    let ada = site.user("ada");

    site.post("/Groups", &json!({ "displayName": "empty" }))
        .error(501)
        .mentioning("member");
    site.group("ops", &[&ada]);
    site.delete(&site.group_named("admin").path()).error(501);

    assert_eq!(groups(&site), ["admin", "ops"]);
    assert_eq!(database.rows("SELECT * FROM authority"), ["ops|1"]);
}
