//! Groups and their members, checked in the backend itself.

use super::{Fixture, Person};
use crate::support::{GROUP, Resource, Site, add, concurrently, ids, json, refs, remove, replace};

/// Ada is in Payroll; Bob and Cy are not.
fn with_payroll(backend: &dyn Fixture) -> (Site, Resource, [Resource; 3]) {
    let logins = ["ada", "bob", "cy"];
    for login in logins {
        backend.seed(&Person::named(login));
    }
    backend.seed_group("Payroll", &["ada"]);
    let site = backend.tenant().serve();
    let payroll = site.group_named("Payroll");
    let users = logins.map(|login| site.user_named(login));
    (site, payroll, users)
}

pub fn members_are_added_removed_and_replaced(backend: &dyn Fixture) {
    let (site, payroll, [ada, bob, cy]) = with_payroll(backend);
    for (operation, wanted) in [
        (
            add("members", refs(&[&ada, &bob, &cy, &cy])),
            vec![&ada, &bob, &cy],
        ),
        (
            json!({ "op": "Remove", "path": "members", "value": refs(&[&bob]) }),
            vec![&ada, &cy],
        ),
        (
            remove(&format!(r#"members[value eq "{}"]"#, ada.id())),
            vec![&cy],
        ),
        (replace("members", refs(&[&ada, &bob])), vec![&ada, &bob]),
        (remove("members"), vec![]),
    ] {
        // Clients repeat a request whose answer was slow.
        for _ in 0..2 {
            assert_eq!(
                site.change(&payroll, std::slice::from_ref(&operation))
                    .values("members"),
                ids(&wanted)
            );
            let logins: Vec<&str> = wanted.iter().map(|user| user.text("userName")).collect();
            assert_eq!(backend.members("Payroll").unwrap(), logins, "{operation}");
        }
    }
}

pub fn membership_shows_and_filters_from_both_ends(backend: &dyn Fixture) {
    let (site, payroll, [ada, bob, cy]) = with_payroll(backend);
    let sales = site.group("Sales", &[&ada, &bob]);
    assert_eq!(backend.members("Sales").unwrap(), ["ada", "bob"]);
    assert_eq!(
        payroll.elements("members", &["type", "$ref"]),
        [format!("User|{}", ada.text("meta/location"))]
    );
    assert_eq!(
        site.read(&ada).elements("groups", &["display", "type"]),
        ["Payroll|direct", "Sales|direct"]
    );
    for (endpoint, filter, wanted) in [
        (
            "/Groups",
            format!(r#"members eq "{}""#, ada.id()),
            ids(&[&payroll, &sales]),
        ),
        (
            "/Groups",
            format!(r#"members[value eq "{}"]"#, bob.id()),
            ids(&[&sales]),
        ),
        (
            "/Groups",
            format!(r#"not (members.value eq "{}")"#, bob.id()),
            ids(&[&payroll]),
        ),
        (
            "/Groups",
            format!(r#"id eq "{}" and members eq "{}""#, sales.id(), cy.id()),
            ids(&[]),
        ),
        (
            "/Users",
            format!(r#"groups.value eq "{}""#, sales.id()),
            ids(&[&ada, &bob]),
        ),
        (
            "/Users",
            r#"groups.display eq "payroll""#.to_owned(),
            ids(&[&ada]),
        ),
        ("/Users", "not (groups pr)".to_owned(), ids(&[&cy])),
    ] {
        assert_eq!(site.find(endpoint, &filter), wanted, "{filter}");
    }
}

pub fn a_rename_keeps_the_members(backend: &dyn Fixture) {
    let (site, payroll, [ada, ..]) = with_payroll(backend);
    site.change(&payroll, &[replace("displayName", "Wages")]);
    site.change(&ada, &[replace("userName", "augusta")]);
    assert_eq!(backend.members("Payroll"), None);
    assert_eq!(backend.members("Wages").unwrap(), ["augusta"]);
    assert_eq!(site.read(&payroll).values("members"), ids(&[&ada]));
    site.post(
        "/Groups",
        &json!({ "schemas": [GROUP], "displayName": "WAGES" }),
    )
    .refused(409, "uniqueness");
}

pub fn deleting_either_end_removes_the_membership(backend: &dyn Fixture) {
    let (site, payroll, [ada, bob, _]) = with_payroll(backend);
    let sales = site.group("Sales", &[&ada, &bob]);
    site.destroy(&ada);
    assert_eq!(backend.members("Payroll"), Some(Vec::new()));
    assert_eq!(backend.members("Sales").unwrap(), ["bob"]);
    assert_eq!(site.read(&payroll)["members"], json!([]));

    site.destroy(&sales);
    assert_eq!(backend.members("Sales"), None);
    assert_eq!(backend.person("bob"), Some(Person::named("bob")));
    assert_eq!(site.read(&bob).values("groups"), ids(&[]));
}

pub fn racing_member_changes_are_all_applied(backend: &dyn Fixture) {
    let (site, payroll, [ada, bob, cy]) = with_payroll(backend);
    let leave = remove(&format!(r#"members[value eq "{}"]"#, ada.id()));
    let operations = [
        add("members", refs(&[&bob])),
        add("members", refs(&[&cy])),
        leave,
    ];
    concurrently(9, |n| {
        site.patch(&payroll.path(), &operations[n % 3..=n % 3])
            .expect(204)
    });
    assert_eq!(backend.members("Payroll").unwrap(), ["bob", "cy"]);
}

pub fn unknown_members_are_dropped_or_refused(backend: &dyn Fixture) {
    let (site, payroll, [_, bob, cy]) = with_payroll(backend);
    let with_nobody = |user: &Resource| {
        add(
            "members",
            json!([{ "value": "nobody" }, { "value": user.id() }]),
        )
    };
    site.change(&payroll, &[with_nobody(&bob)]);
    site.patch(
        &payroll.path(),
        &[replace("members", json!([{ "value": "nobody" }]))],
    )
    .refused(400, "invalidValue");

    let strict = backend
        .tenant()
        .with(json!({ "compat": { "unknown_references": "reject" } }))
        .serve();
    strict
        .patch(&payroll.path(), &[with_nobody(&cy)])
        .refused(400, "invalidValue")
        .mentioning("members");
    assert_eq!(backend.members("Payroll").unwrap(), ["ada", "bob"]);
}

pub fn a_user_deleted_while_joining_leaves_no_membership(backend: &dyn Fixture) {
    let (site, payroll, _) = with_payroll(backend);
    for round in 0..8 {
        let leaver = site.create(
            "/Users",
            &Person::named(&format!("leaver{round}")).to_scim(),
        );
        concurrently(2, |n| match n {
            0 => site.destroy(&leaver),
            _ => {
                site.patch(&payroll.path(), &[add("members", refs(&[&leaver]))])
                    .expect(204);
            }
        });
    }
    assert_eq!(backend.members("Payroll").unwrap(), ["ada"]);
}
