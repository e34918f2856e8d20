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
