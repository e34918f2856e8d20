//! The limit on the number of values in a JSON body.

use crate::served;
use crate::support::{GROUP, Json, json, user};

#[test]
fn millions_of_tiny_values_get_413_on_every_route() {
    let (staff, site) = served();
    let ada = site.user("ada").path();
    let routes = [
        ("POST", "/Users"),
        ("PUT", &ada),
        ("PATCH", &ada),
        ("POST", "/Bulk"),
        ("POST", "/.search"),
    ];
    let elements = ["0,", "[],", "{},", r#""\"","#, r#"{"a":0},"#];
    for ((method, path), element) in routes.into_iter().zip(elements) {
        let list = element.repeat(8_000_000 / element.len());
        let body = format!(r#"{{"userName":"bob","x":[{list}0]}}"#);
        let reply = site.request(method, path).body(body).send();
        reply.error(413).mentioning("JSON values");
    }
    assert_eq!(staff.logins(), ["ada"]);
}

#[test]
fn punctuation_in_a_string_is_no_value() {
    let (_staff, site) = served();
    let text = format!("\\\"{}", ",[".repeat(500_000));
    site.user_with("ada", json!({ "unknown": text }));
}

#[test]
fn a_put_of_100_000_members_is_applied() {
    let (staff, site) = served();
    staff.execute(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000) \
         INSERT INTO person (kind, login, family) SELECT 'E', 'user' || i, 'X' FROM n",
    );
    let member = |n| {
        let id = format!("u-{n}");
        json!({ "value": id, "display": "X", "$ref": format!("Users/{id}"), "type": "User" })
    };
    let members: Json = (1..=100_000).map(member).collect();
    let group = json!({ "schemas": [GROUP], "displayName": "All", "members": members });

    let path = site.group("All", &[]).path();
    let path = format!("{path}?excludedAttributes=members");
    site.put(&path, &group).expect(200);
    let count = staff.row("SELECT CAST(count(*) AS TEXT) FROM team_person");
    assert_eq!(count, "100000");
}

#[test]
fn a_full_bulk_of_the_densest_scim_is_read() {
    let (staff, site) = served();
    let members = vec![json!({ "value": "u-1" }); 500];
    let create = |n| {
        let data = user(&format!("user{n}"), json!({ "unknown": members }));
        json!({ "method": "POST", "path": "/Users", "bulkId": format!("b{n}"), "data": data })
    };
    site.bulk(&(0..1000).map(create).collect::<Vec<_>>());
    assert_eq!(staff.logins().len(), 1000);
}
