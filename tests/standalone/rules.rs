//! Rules that limit what is written or shown: `apply`, `Redact`, and Entra's ways to ignore a flow.

use crate::suite::Fixture;
use crate::support::{
    Site, Staff, add, assert_mentions, json, patch_of, refs, remove, replace, user,
};

/// Serves the staff database, with one piece of its mapping replaced.
fn serve_with(piece: &str, replacement: &str) -> (Staff, Site) {
    assert!(Staff::MAPPING.contains(piece));
    let staff = Staff::sqlite();
    let site = staff
        .0
        .tenant(&Staff::MAPPING.replace(piece, replacement))
        .serve();
    (staff, site)
}

#[test]
fn each_rule_for_members_has_its_own_apply() {
    let users = "people.person_no, refers_to: User";
    let (staff, site) = serve_with(users, &format!("{users}, apply: create"));
    let ada = site.user("ada");
    let bob = site.user("bob");
    let inner = site.group("Inner", &[]);
    let outer = site.group("Outer", &[&ada, &inner]);
    let remove_member = |id: &str| remove(&format!(r#"members[value eq "{id}"]"#));

    site.change(&outer, &[remove_member(inner.id())]);
    assert_eq!(staff.members("Outer").unwrap(), ["ada"]);

    site.change(&outer, &[add("members", refs(&[&bob]))]);
    site.patch(&outer.path(), &[remove_member(ada.id())])
        .refused(400, "mutability");
    assert_eq!(staff.members("Outer").unwrap(), ["ada"]);
}

#[test]
fn redact_under_each_hides_the_values_of_rows() {
    let digits = "backend: digits";
    let (_staff, site) = serve_with(digits, &format!("{digits}, write: 'Redact([value])'"));
    let ada = site.user_with("ada", json!({ "phoneNumbers": [{ "value": "555-0101" }] }));

    let body = patch_of(&[replace("phoneNumbers.value", "555-0102")]).to_string();
    let shown = site
        .config
        .expect(0, &["explain", "acme", "PATCH", &ada.path(), &body]);
    assert_mentions(&shown, &[r#"UPDATE "phone""#]);
    let mut statements = shown.lines().filter(|line| line.contains(r#""phone""#));
    assert!(statements.all(|line| !line.contains("555-010")), "{shown}");
}

#[test]
fn ignore_attribute_flow_leaves_the_field_as_it_is() {
    let title = "backend: title";
    let write = r#"IIF([title] = "TBD", IgnoreAttributeFlow, [title])"#;
    let (staff, site) = serve_with(title, &format!("{title}, write: '{write}'"));
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));

    site.change(
        &ada,
        &[replace("title", "TBD"), replace("displayName", "Ada")],
    );
    assert_eq!(staff.row("SELECT title, shown_as FROM person"), "Clerk|Ada");
}

#[test]
fn ignore_object_flow_refuses_all_but_a_disable() {
    let kind = "{ backend: kind, constant: E }";
    let write = r#"IIF([active], IIF([title] = "Temp", IgnoreObjectFlow, "in"), IgnoreObjectFlow)"#;
    let (staff, site) = serve_with(
        kind,
        &format!("{kind}\n      - {{ backend: note, write: '{write}' }}"),
    );

    site.post("/Users", &user("bob", json!({ "title": "Temp" })))
        .refused(400, "invalidValue")
        .mentioning("IgnoreObjectFlow");
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));
    site.patch(&ada.path(), &[replace("title", "Temp")])
        .refused(400, "invalidValue");
    assert_eq!(
        staff.rows("SELECT login, title, status FROM person"),
        ["ada|Clerk|A"]
    );

    site.change(&ada, &[replace("active", false)]);
    assert_eq!(staff.row("SELECT status FROM person"), "T");
}
