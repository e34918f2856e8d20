//! Groups within groups.

use super::{Fixture, Person};
use crate::support::{Resource, Site, add, ids, refs};

/// Ada is in Inner, which is in Middle, which is in Outer.
fn with_a_chain(backend: &dyn Fixture) -> (Site, Resource, [Resource; 3]) {
    backend.seed(&Person::named("ada"));
    let site = backend.tenant().serve();
    let ada = site.user_named("ada");
    let inner = site.group("Inner", &[&ada]);
    let middle = site.group("Middle", &[&inner]);
    let outer = site.group("Outer", &[&middle]);
    (site, ada, [inner, middle, outer])
}

fn groups_of(site: &Site, user: &Resource) -> Vec<String> {
    site.read(user).elements("groups", &["display", "type"])
}

pub fn groups_are_direct_or_indirect(backend: &dyn Fixture) {
    let (site, ada, [_, middle, outer]) = with_a_chain(backend);
    assert_eq!(backend.members("Outer").unwrap(), ["Middle"]);
    assert_eq!(
        outer.elements("members", &["type", "$ref"]),
        [format!("Group|{}", middle.text("meta/location"))]
    );
    assert_eq!(
        groups_of(&site, &ada),
        ["Inner|direct", "Middle|indirect", "Outer|indirect"]
    );
    assert_eq!(
        site.find("/Users", &format!(r#"groups.value eq "{}""#, outer.id())),
        ids(&[&ada])
    );

    site.change(&outer, &[add("members", refs(&[&ada]))]);
    assert_eq!(
        groups_of(&site, &ada),
        ["Inner|direct", "Middle|indirect", "Outer|direct"]
    );

    site.destroy(&middle);
    assert_eq!(backend.members("Outer").unwrap(), ["ada"]);
    assert_eq!(groups_of(&site, &ada), ["Inner|direct", "Outer|direct"]);
}

pub fn a_cycle_lists_each_group_once(backend: &dyn Fixture) {
    let (site, ada, [inner, _, outer]) = with_a_chain(backend);
    site.change(&inner, &[add("members", refs(&[&outer]))]);
    assert_eq!(backend.members("Inner").unwrap(), ["Outer", "ada"]);
    assert_eq!(
        groups_of(&site, &ada),
        ["Inner|direct", "Middle|indirect", "Outer|indirect"]
    );
    site.destroy(&inner);
    assert_eq!(groups_of(&site, &ada), ids(&[]));
}
