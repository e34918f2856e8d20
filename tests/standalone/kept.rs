//! Attributes that have no field at all, and are kept in the state store.

use crate::support::{Database, Engine, Json, Resource, Site, add, json, replace};

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

const MAPPING: &str = "
version: 1
resources:
  User:
    sql: { table: account }
    id: account_no
    unmapped: keep
    attributes:
      - { scim: userName, backend: login }
";

fn serve() -> (Database, Site) {
    let database = Engine::Sqlite.database("CREATE TABLE account (account_no $KEY, login TEXT)");
    let site = database.tenant(MAPPING).serve();
    (database, site)
}

fn manager(user: &Resource) -> &Json {
    &user[ENTERPRISE]["manager"]["value"]
}

#[test]
fn a_manager_may_be_given_by_user_name() {
    let (_database, site) = serve();
    let boss = site.user("boss");
    let named_like_an_id = site.user(boss.id());
    let ada = site.user_with(
        "ada",
        json!({ ENTERPRISE: { "manager": { "value": "Boss" } } }),
    );
    assert_eq!(manager(&site.read(&ada)), boss.id());

    for (sent, stored) in [
        (named_like_an_id.id(), named_like_an_id.id()),
        ("boss", boss.id()),
        ("someone elsewhere", "someone elsewhere"),
        (boss.id(), boss.id()),
    ] {
        let changed = site.change(&ada, &[add(&format!("{ENTERPRISE}:manager"), sent)]);
        assert_eq!(manager(&changed), stored, "{sent}");
    }
}

#[test]
fn the_only_element_is_the_primary_one_unless_it_says_otherwise() {
    let (_database, site) = serve();
    for (name, phone, wanted) in [
        ("ada", json!({ "value": "1" }), &["2"][..]),
        (
            "bob",
            json!({ "value": "1", "primary": false }),
            &["1", "2"],
        ),
    ] {
        let user = site.user_with(name, json!({ "phoneNumbers": [phone] }));
        let changed = site.change(
            &user,
            &[replace("phoneNumbers[primary eq true].value", "2")],
        );
        assert_eq!(changed.values("phoneNumbers"), wanted);
    }
}
