//! Outsiders: records that are in the backend but outside the tenant's scope.

use super::{Fixture, Person};
use crate::support::{add, ids, json, remove, replace};

pub fn an_outsider_is_never_shown_or_changed(backend: &dyn Fixture) {
    let id = backend.seed_outsider("robot");
    backend.seed(&Person::named("ada"));
    let site = backend.tenant().serve();
    let path = format!("/Users/{id}");
    let before = backend.snapshot();
    assert_eq!(site.list("/Users", &[]).only()["userName"], "ada");
    for filter in [
        r#"userName eq "robot""#,
        r#"not (userName eq "ada")"#,
        &format!(r#"id eq "{id}""#),
    ] {
        assert_eq!(site.find("/Users", filter), ids(&[]), "{filter}");
    }
    // Without brackets around the tenant's condition, `or` would escape it.
    assert_eq!(
        site.find("/Users", r#"userName eq "ada" or userName eq "robot""#)
            .len(),
        1
    );
    site.get(&path).error(404);
    site.put(&path, &Person::named("robot").to_scim())
        .error(404);
    site.patch(&path, &[replace("title", "Chief")]).error(404);
    site.delete(&path).error(404);
    assert_eq!(backend.snapshot(), before);
}

pub fn an_outsider_in_a_group_is_neither_shown_nor_removed(backend: &dyn Fixture) {
    let robot = backend.seed_outsider("robot");
    let visitor = backend.seed_outsider("visitor");
    backend.seed(&Person::named("ada"));
    backend.seed_group("Payroll", &["ada", "robot"]);
    let site = backend.tenant().serve();
    let payroll = site.group_named("Payroll");
    assert_eq!(payroll.values("members"), ids(&[&site.user_named("ada")]));
    assert_eq!(
        site.find("/Groups", &format!(r#"members eq "{robot}""#)),
        ids(&[])
    );

    site.change(&payroll, &[add("members", json!([{ "value": visitor }]))]);
    site.change(
        &payroll,
        &[remove(&format!(r#"members[value eq "{robot}"]"#))],
    );
    assert_eq!(backend.members("Payroll").unwrap(), ["ada", "robot"]);

    assert_eq!(
        site.change(&payroll, &[remove("members")])["members"],
        json!([])
    );
    assert_eq!(backend.members("Payroll").unwrap(), ["robot"]);
    assert_eq!(site.find("/Groups", "members pr"), ids(&[]));
}
