//! A reference from one user to another.

use super::{Fixture, Person};
use crate::support::{ENTERPRISE, Resource, Site, add, concurrently, ids, json, remove, replace};

fn with_ada_under_a_boss(backend: &dyn Fixture) -> (Site, Resource, Resource) {
    backend.seed(&Person::named("ada"));
    backend.seed(&Person::named("boss"));
    let site = backend.tenant().serve();
    let boss = site.user_named("boss");
    let ada = site.change(
        &site.user_named("ada"),
        &[add(&format!("{ENTERPRISE}:manager"), boss.id())],
    );
    (site, ada, boss)
}

pub fn a_manager_is_set_found_and_cleared(backend: &dyn Fixture) {
    let (site, ada, boss) = with_ada_under_a_boss(backend);
    assert_eq!(ada[ENTERPRISE]["manager"]["value"], boss.id());
    assert_eq!(ada[ENTERPRISE]["manager"]["$ref"], boss["meta"]["location"]);

    site.change(&boss, &[replace("userName", "chief")]);
    assert_eq!(
        backend.person("ada"),
        Some(Person {
            manager: Some("chief".into()),
            ..Person::named("ada")
        })
    );
    assert_eq!(
        site.find("/Users", &format!(r#"manager eq "{}""#, boss.id())),
        ids(&[&ada])
    );
    assert_eq!(site.find("/Users", "not (manager pr)"), ids(&[&boss]));

    site.change(&ada, &[remove(&format!("{ENTERPRISE}:manager"))]);
    assert_eq!(backend.person("ada"), Some(Person::named("ada")));
}

pub fn deleting_a_manager_clears_the_references(backend: &dyn Fixture) {
    let (site, ada, boss) = with_ada_under_a_boss(backend);
    site.change(&boss, &[add("manager", json!({ "value": boss.id() }))]);
    site.destroy(&boss);
    assert_eq!(backend.person("ada"), Some(Person::named("ada")));
    assert_eq!(site.read(&ada)[ENTERPRISE].get("manager"), None);
}

/// Each write locks its own record and needs the other, so a wrong lock order would deadlock.
pub fn users_can_name_each_other_at_the_same_moment(backend: &dyn Fixture) {
    let (site, ada, boss) = with_ada_under_a_boss(backend);
    let pair = [ada, boss];
    for _ in 0..3 {
        for user in &pair {
            site.change(user, &[remove("manager")]);
        }
        concurrently(2, |n| {
            site.patch(&pair[n].path(), &[add("manager", pair[1 - n].id())])
                .expect(200)
        });
        assert_eq!(
            ["ada", "boss"].map(|login| backend.person(login).unwrap().manager.unwrap()),
            ["boss", "ada"]
        );
    }
}
