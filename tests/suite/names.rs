//! After a 409, a lookup finds the holder, however the name is spelled.

use super::{Fixture, Person};
use crate::support::{GROUP, Site, concurrently, ids, json, replace, sorted};

/// Checks that a create of `name` is refused, and that a lookup of it finds just the user `held`.
#[track_caller]
pub fn assert_held_by(site: &Site, name: &str, held: &str) {
    println!("{name:?} beside {held:?}");
    let refusal = site
        .post("/Users", &Person::named(name).to_scim())
        .refused(409, "uniqueness");
    assert!(!refusal.json()["detail"].to_string().contains("hidden"));

    let filter = format!("userName eq {}", json!(name));
    let page = site.list("/Users", &[("filter", &filter)]);
    assert_eq!(page.texts("userName"), [held]);
}

pub fn every_spelling_of_a_name_leads_to_its_holder(backend: &dyn Fixture) {
    backend.seed(&Person::named("ida van dam"));
    backend.seed(&Person::named("bob"));
    let site = backend.tenant().serve();
    let bob = site.user_named("bob");
    let before = backend.snapshot();
    for name in [
        "ida van dam ",
        "  Ida van dam",
        "ida van   dam",
        "ida\u{A0}van dam\u{A0}",
        "\u{130}da van dam",
        "I\u{307}da van dam",
        "\u{FF49}da van dam",
    ] {
        assert_held_by(&site, name, "ida van dam");
        site.patch(&bob.path(), &[replace("userName", name)])
            .refused(409, "uniqueness");
        let others = format!("userName ne {}", json!(name));
        assert_eq!(site.find("/Users", &others), ids(&[&bob]));
    }
    assert_eq!(backend.snapshot(), before);
    assert_eq!(
        site.find("/Users", r#"userName eq "ida vandam ""#),
        ids(&[])
    );
}

pub fn a_name_that_is_stored_in_the_other_form_is_found(backend: &dyn Fixture) {
    let pairs = [
        ("ren\u{E9}e", "RENE\u{301}E"),
        ("Zoe\u{308}", "zo\u{EB}"),
        ("\u{438}\u{306}\u{43E}", "\u{419}\u{41E}"),
        ("j\u{F6}\u{A0}berg", "j\u{F6} berg"),
    ];
    for (held, _) in pairs {
        backend.seed(&Person::named(held));
    }
    let site = backend.tenant().serve();
    let before = backend.snapshot();
    for (held, name) in pairs {
        assert_held_by(&site, name, held);
    }
    assert_eq!(backend.snapshot(), before);
}

pub fn a_user_may_take_another_spelling_of_its_own_name(backend: &dyn Fixture) {
    backend.seed(&Person::named("rene\u{301}e"));
    let site = backend.tenant().serve();
    let user = site.user_named("ren\u{E9}e");
    site.change(&user, &[replace("userName", "ren\u{E9}e")]);
    assert!(backend.person("ren\u{E9}e").is_some());
}

pub fn racing_creates_in_several_spellings_make_one_record(backend: &dyn Fixture) {
    let site = backend.tenant().serve();
    let spellings = [
        "zo\u{EB} li",
        "zoe\u{308} li",
        "zo\u{EB}  li",
        "zo\u{EB}\u{A0}li",
    ];
    let statuses = concurrently(8, |n| {
        site.post("/Users", &Person::named(spellings[n % 4]).to_scim())
            .status
    });
    assert_eq!(sorted(statuses), [201, 409, 409, 409, 409, 409, 409, 409]);
    let stored = spellings.iter().filter_map(|name| backend.person(name));
    assert_eq!(stored.count(), 1);
}

pub fn every_spelling_of_a_group_name_leads_to_its_holder(backend: &dyn Fixture) {
    backend.seed(&Person::named("ada"));
    backend.seed_group("Cafe\u{301} staff", &["ada"]);
    backend.seed_group("Payroll", &["ada"]);
    let site = backend.tenant().serve();
    let payroll = site.group_named("Payroll");
    let before = backend.snapshot();
    for name in ["Caf\u{E9} staff", "caf\u{E9}  staff "] {
        site.post(
            "/Groups",
            &json!({ "schemas": [GROUP], "displayName": name }),
        )
        .refused(409, "uniqueness");
        site.patch(&payroll.path(), &[replace("displayName", name)])
            .refused(409, "uniqueness");
        assert_eq!(site.group_named(name)["displayName"], "Cafe\u{301} staff");
    }
    assert_eq!(backend.snapshot(), before);
}

pub fn a_holder_outside_the_scope_is_said_to_be_hidden(backend: &dyn Fixture) {
    backend.seed_outsider("batch-runner");
    backend.seed(&Person::named("bob"));
    let site = backend.tenant().serve();
    let bob = site.user_named("bob");
    let before = backend.snapshot();
    for name in ["batch-runner", "Batch-Runner", "batch-runner "] {
        site.post("/Users", &Person::named(name).to_scim())
            .refused(409, "uniqueness")
            .mentioning("hidden");
        site.patch(&bob.path(), &[replace("userName", name)])
            .refused(409, "uniqueness")
            .mentioning("hidden");
    }
    assert_eq!(backend.snapshot(), before);
}
