//! The limit on the elements of one attribute.

use crate::served;
use crate::support::{GROUP, Json, add, json, replace, user};

const LIMIT: usize = 10_000;

fn phones(numbers: std::ops::Range<usize>) -> Json {
    numbers
        .map(|number| json!({ "value": number.to_string() }))
        .collect()
}

#[test]
fn no_request_takes_an_attribute_past_the_limit() {
    let (staff, site) = served();
    let too_many = user("ada", json!({ "phoneNumbers": phones(0..LIMIT + 1) }));
    site.post("/Users", &too_many)
        .refused(400, "invalidValue")
        .mentioning("10000");

    let ada = site.user_with("ada", json!({ "phoneNumbers": phones(0..1) }));
    site.put(&ada.path(), &too_many)
        .refused(400, "invalidValue");
    let one_too_many = add("phoneNumbers", phones(1..LIMIT + 1));
    site.patch(&ada.path(), std::slice::from_ref(&one_too_many))
        .refused(400, "invalidValue");

    site.change(&ada, &[one_too_many, replace("active", false)]);
    assert_eq!(staff.row("SELECT status FROM person"), "T");
    assert_eq!(staff.rows("SELECT digits FROM phone"), ["0"]);
}

#[test]
fn members_have_no_such_limit() {
    let (staff, site) = served();
    let count = LIMIT + 1;
    staff.execute(&format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})
         INSERT INTO person (kind, login, family) SELECT 'E', 'user' || n, '?' FROM numbers"
    ));
    let group = site.group("Everyone", &[]);
    let members: Json = (1..=count)
        .map(|n| json!({ "value": format!("u-{n}") }))
        .collect();

    let body = json!({ "schemas": [GROUP], "displayName": "Everyone", "members": members });
    site.put(&group.path(), &body).expect(200);
    assert_eq!(staff.rows("SELECT person_no FROM team_person").len(), count);
}
