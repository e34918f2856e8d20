//! OneLogin's own names for the standard schemas and for a manager's id.

use crate::served;
use crate::support::{json, replace};

const CORE: &str = "urn:scim:schemas:core:2.0";
const ENTERPRISE: &str = "urn:scim:schemas:extension:enterprise:2.0";

#[test]
fn its_urns_and_manager_id_are_understood() {
    let (staff, site) = served();
    let bob = site.user("bob");
    let cy = site.user("cy");
    let stored = || staff.row("SELECT title, dept, boss_no FROM person WHERE login = 'ada'");

    let body = json!({
        "schemas": [CORE, ENTERPRISE],
        "userName": "ada",
        "title": "Clerk",
        ENTERPRISE: { "department": "Ops", "manager": { "managerId": bob.id(), "displayName": "Bob" } },
    });
    let ada = site.create("/Users", &body);
    assert_eq!(stored(), "Clerk|Ops|1");

    site.change(
        &ada,
        &[
            replace(&format!("{CORE}:title"), "Chief"),
            replace(&format!("{ENTERPRISE}:User:department"), "HR"),
            replace(&format!("{ENTERPRISE}:manager.managerId"), cy.id()),
        ],
    );
    assert_eq!(stored(), "Chief|HR|2");

    site.change(
        &ada,
        &[replace(
            "manager",
            json!({ "value": bob.id(), "managerId": "7" }),
        )],
    );
    assert_eq!(stored(), "Chief|HR|1");
}
