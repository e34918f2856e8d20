//! A PATCH `remove` takes away what it names: no more and no less.

use crate::served;
use crate::suite::Fixture;
use crate::support::{ENTERPRISE, Json, json, remove};

fn remove_value(path: &str, value: Json) -> Json {
    json!({ "op": "remove", "path": path, "value": value })
}

#[test]
fn a_null_value_does_not_empty_a_group() {
    let (staff, site) = served();
    let ada = site.user("ada");
    let bob = site.user("bob");
    let group = site.group("Payroll", &[&ada, &bob]);

    for path in ["members", r#"members[type eq "User"]"#] {
        site.patch(&group.path(), &[remove_value(path, Json::Null)])
            .refused(400, "invalidValue");
        assert_eq!(staff.members("Payroll").unwrap(), ["ada", "bob"]);
    }

    let only_ada = format!(r#"members[value eq "{}"]"#, ada.id());
    site.change(&group, &[remove_value(&only_ada, Json::Null)]);
    assert_eq!(staff.members("Payroll").unwrap(), ["bob"]);

    site.change(&group, &[remove("members")]);
    assert!(staff.members("Payroll").unwrap().is_empty());
}

#[test]
fn a_remove_with_a_value_takes_only_what_that_names() {
    let (staff, site) = served();
    let boss = site.user("boss");
    let ada = site.user_with(
        "ada",
        json!({
            "name": { "givenName": "Ada", "familyName": "King" },
            "phoneNumbers": [{ "value": "1" }, { "value": "2" }],
            ENTERPRISE: { "department": "Ops", "manager": boss.id() },
        }),
    );

    site.change(
        &ada,
        &[
            remove_value(ENTERPRISE, json!({ "department": "Ops" })),
            remove_value("name", json!({ "givenName": "Ada" })),
            remove_value("phoneNumbers.value", json!("1")),
        ],
    );
    site.patch(&ada.path(), &[remove_value(ENTERPRISE, json!("manager"))])
        .refused(400, "invalidValue");

    let query = "SELECT dept, boss_no, given, family FROM person WHERE login = 'ada'";
    assert_eq!(staff.row(query), "NULL|1|NULL|King");
    assert_eq!(staff.rows("SELECT digits FROM phone"), ["2"]);
}
