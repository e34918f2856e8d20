//! `bulkId` references: where they count, and what is left when a cycle of them fails.

use crate::bulk::{post_user, statuses};
use crate::served;
use crate::support::{ENTERPRISE, Json, add, json, patch_of, replace};

fn post_user_under(name: &str, boss: &str) -> Json {
    post_user(
        name,
        json!({ ENTERPRISE: { "manager": { "value": format!("bulkId:{boss}") } } }),
    )
}

#[test]
fn text_that_looks_like_a_reference_stays_text() {
    let (staff, site) = served();
    let changes = patch_of(&[
        replace("displayName", "bulkId:nobody"),
        add("manager", "bulkId:ada"),
    ]);
    let results = site.bulk(&[
        post_user(
            "ada",
            json!({ "title": "bulkId:ada", "emails": [{ "value": "bulkId:bob" }] }),
        ),
        post_user("bob", json!({})),
        json!({ "method": "PATCH", "path": "/Users/bulkId:bob", "data": changes }),
        post_user_under("cy", "bob"),
    ]);
    assert_eq!(statuses(&results), ["201", "201", "200", "201"]);
    assert_eq!(
        staff.rows("SELECT login, title, email, shown_as, boss_no FROM person"),
        [
            "ada|bulkId:ada|bulkId:bob|NULL|NULL",
            "bob|NULL|NULL|bulkId:nobody|1",
            "cy|NULL|NULL|NULL|2"
        ]
    );
}

/// Lets a user be created with a manager, but not be given one later.
const NO_LATER_MANAGER: &str = "
    CREATE TRIGGER no_later_manager BEFORE UPDATE ON person WHEN new.boss_no IS NOT NULL
    BEGIN SELECT RAISE(ABORT, 'no'); END";

#[test]
fn a_cycle_that_cannot_be_closed_leaves_nothing_that_refers_to_it() {
    let (staff, site) = served();
    let payroll = site.group("Payroll", &[]);
    staff.execute(NO_LATER_MANAGER);

    let join = patch_of(&[add(
        "members",
        json!([{ "value": "bulkId:ada" }, { "value": "bulkId:bob" }]),
    )]);
    let results = site.bulk(&[
        json!({ "method": "PATCH", "path": payroll.path(), "data": join }),
        post_user_under("cy", "bob"),
        post_user_under("ada", "bob"),
        post_user_under("bob", "ada"),
        post_user("dee", json!({})),
    ]);
    let successes: Vec<bool> = statuses(&results)
        .iter()
        .map(|it| it.starts_with('2'))
        .collect();
    assert_eq!(successes, [false, false, false, false, true]);
    assert_eq!(staff.logins(), ["dee"]);
}

#[test]
fn a_resource_that_cannot_be_deleted_again_is_reported() {
    let (staff, site) = served();
    staff.execute(NO_LATER_MANAGER);
    staff.execute(
        "CREATE TRIGGER no_delete BEFORE DELETE ON person BEGIN SELECT RAISE(ABORT, 'no'); END",
    );

    let results = site.bulk(&[post_user_under("ada", "ada")]);
    assert_eq!(staff.logins(), ["ada"]);
    assert_eq!(statuses(&results), ["500"]);
    assert_eq!(
        results[0]["location"],
        site.user_named("ada")["meta"]["location"]
    );
    let detail = results[0]["response"]["detail"].as_str().unwrap();
    assert!(detail.contains("still exists"), "{detail}");
}
