//! Keys of a mapping's rules, where several rules or a related table share one attribute.

use crate::suite::Fixture;
use crate::support::{Site, Staff, add, refs, remove};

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
