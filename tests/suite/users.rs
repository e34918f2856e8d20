//! Creating, changing and deleting users, checked in the backend itself.

use super::{Fixture, Person};
use crate::support::{
    Resource, Site, add, concurrently, ids, json, patch_of, remove, replace, sorted, user,
};

/// Adds Ada to the backend directly, and starts a gateway.
fn with_ada(backend: &dyn Fixture) -> (Site, Resource) {
    backend.seed(&Person::named("ada"));
    let site = backend.tenant().serve();
    let ada = site.user_named("ada");
    (site, ada)
}

pub fn a_create_reaches_the_backend(backend: &dyn Fixture) {
    let site = backend.tenant().serve();
    let ada = Person {
        note: None,
        ..Person::named("ada")
    };
    let created = site.create("/Users", &ada.to_scim());
    assert_eq!(backend.person("ada"), Some(ada));
    assert_eq!(site.read(&created), created);
}

pub fn a_record_of_another_program_is_shown(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    assert_eq!(
        [
            ada.text("name/givenName"),
            ada.text("name/familyName"),
            ada.text("title")
        ],
        ["Ada", "King", "Clerk"]
    );
    assert_eq!(ada["active"], true);
    assert_eq!(
        ada.elements("emails", &["type", "value"]),
        ["work|ada@example.com"]
    );
    assert_eq!(
        ada.elements("phoneNumbers", &["type", "value"]),
        ["work|555 0100"]
    );
    assert!(!ada.to_string().contains("not yours"));
    assert_eq!(site.read(&ada), ada);
}

pub fn a_patch_changes_only_what_it_names(backend: &dyn Fixture) {
    backend.seed(&Person::named("bystander"));
    let (site, ada) = with_ada(backend);
    let email = r#"emails[type eq "work"].value"#;
    site.change(
        &ada,
        &[
            replace("title", "Chief"),
            remove("name.givenName"),
            replace(email, "king@example.com"),
        ],
    );
    let title = Some("Chief".into());
    let email = Some("king@example.com".into());
    assert_eq!(
        backend.person("ada"),
        Some(Person {
            title,
            given: None,
            email,
            ..Person::named("ada")
        })
    );
    assert_eq!(
        backend.person("bystander"),
        Some(Person::named("bystander"))
    );
}

pub fn a_put_clears_what_it_omits_and_spares_unmapped_fields(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    let wanted = Person {
        title: None,
        phones: Vec::new(),
        given: Some("Augusta".into()),
        ..Person::named("ada")
    };
    let mut document = wanted.to_scim();
    document
        .as_object_mut()
        .unwrap()
        .retain(|name, _| name != "title" && name != "phoneNumbers");
    let answered = site.put(&ada.path(), &document).expect(200).resource();
    assert_eq!(backend.person("ada"), Some(wanted));
    assert_eq!(site.read(&ada), answered);
}

pub fn disabling_keeps_the_user_findable(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    for (sent, active) in [("False", false), ("True", true)] {
        assert_eq!(
            site.change(&ada, &[replace("active", sent)])["active"],
            active
        );
        assert_eq!(
            backend.person("ada"),
            Some(Person {
                active,
                ..Person::named("ada")
            })
        );
        assert_eq!(
            site.find(
                "/Users",
                &format!(r#"userName eq "ada" and active eq {active}"#)
            ),
            ids(&[&ada])
        );
    }
}

pub fn a_rename_keeps_the_id(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    for name in ["augusta", "Augusta"] {
        assert_eq!(
            site.change(&ada, &[replace("userName", name)])["userName"],
            name
        );
        assert_eq!(backend.person(name), Some(Person::named(name)));
        assert_eq!(site.user_named(name).id(), ada.id());
    }
    assert_eq!(backend.person("ada"), None);
    assert_ne!(
        site.create("/Users", &Person::named("ada").to_scim()).id(),
        ada.id()
    );
}

pub fn a_delete_removes_the_record_and_retires_the_id(backend: &dyn Fixture) {
    backend.seed(&Person::named("bystander"));
    let (site, ada) = with_ada(backend);
    site.destroy(&ada);
    assert_eq!(backend.person("ada"), None);
    assert_eq!(
        backend.person("bystander"),
        Some(Person::named("bystander"))
    );
    assert_ne!(
        site.create("/Users", &Person::named("ada").to_scim()).id(),
        ada.id()
    );
    site.get(&ada.path()).error(404);
    site.delete(&ada.path()).error(404);
}

pub fn a_duplicate_name_is_refused_in_any_letter_case(backend: &dyn Fixture) {
    backend.seed(&Person::named("åsa"));
    let (site, ada) = with_ada(backend);
    let before = backend.snapshot();
    for name in ["åsa", "åSA", "ÅSA"] {
        site.post("/Users", &Person::named(name).to_scim())
            .refused(409, "uniqueness")
            .mentioning("userName");
        site.patch(&ada.path(), &[replace("userName", name)])
            .refused(409, "uniqueness")
            .mentioning("userName");
    }
    assert_eq!(backend.snapshot(), before);

    // Letters whose case not every backend knows.
    for [first, second] in [["λόγος", "ΛΌΓΟΣ"], ["GROẞ", "groß"], ["ᲒᲘᲝ", "გიო"]]
    {
        let created = site.create("/Users", &Person::named(first).to_scim());
        assert_eq!(
            [first, second].map(|name| site.user_named(name).id().to_owned()),
            [created.id(); 2]
        );
        site.post("/Users", &Person::named(second).to_scim())
            .refused(409, "uniqueness");
    }
}

pub fn racing_creates_make_one_record(backend: &dyn Fixture) {
    let site = backend.tenant().serve();
    let spellings = ["ada", "ADA", "Ada", "aDa"];
    let statuses = concurrently(8, |n| {
        site.post("/Users", &Person::named(spellings[n % 4]).to_scim())
            .status
    });
    assert_eq!(sorted(statuses), [201, 409, 409, 409, 409, 409, 409, 409]);
    assert_eq!(site.list("/Users", &[]).total, 1);
}

pub fn racing_patches_are_all_applied(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    let paths = ["title", "name.givenName", "name.familyName"];
    concurrently(paths.len(), |n| {
        site.patch(&ada.path(), &[replace(paths[n], "New")])
            .expect(200)
    });
    let [title, given, family] = paths.map(|_| Some("New".to_owned()));
    assert_eq!(
        backend.person("ada"),
        Some(Person {
            title,
            given,
            family,
            ..Person::named("ada")
        })
    );
}

/// Each writer checks the version and then writes. Without a lock around both, several would win.
pub fn of_racing_patches_on_one_version_exactly_one_wins(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    for round in 0..3 {
        let current = site.read(&ada);
        let title = |writer: usize| format!("Title {round}.{writer}");

        let statuses = concurrently(6, |writer| {
            site.request("PATCH", &ada.path())
                .header("if-match", current.version())
                .json(&patch_of(&[replace("title", title(writer))]))
                .send()
                .status
        });

        assert_eq!(sorted(statuses.clone()), [200, 412, 412, 412, 412, 412]);
        let winner = statuses.iter().position(|status| *status == 200).unwrap();
        assert_eq!(backend.person("ada").unwrap().title, Some(title(winner)));
    }
}

/// The bad operation is refused before any write. See `rollback` for a failure after one.
pub fn an_invalid_patch_changes_nothing(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    let before = backend.snapshot();
    for (bad, scim_type) in [
        (remove("userName"), "mutability"),
        (add("active", "maybe"), "invalidValue"),
    ] {
        site.patch(
            &ada.path(),
            &[replace("title", "Chief"), remove("phoneNumbers"), bad],
        )
        .refused(400, scim_type);
    }
    assert_eq!(backend.snapshot(), before);
    assert_eq!(site.read(&ada), ada);
}

pub fn awkward_text_stays_text(backend: &dyn Fixture) {
    let site = backend.tenant().serve();
    for text in [
        "o'brien\"; --",
        "#Røe, A=B",
        "a*)(b\\",
        "100%_x",
        "李+&<b>",
        "? $1 :name",
        "../a/b",
        "😀",
    ] {
        let person = Person {
            title: Some(text.into()),
            note: None,
            ..Person::named(text)
        };
        let created = site.create("/Users", &person.to_scim());
        assert_eq!(backend.person(text), Some(person));
        assert_eq!(site.user_named(text), created);
    }
}

pub fn an_unknown_id_is_404(backend: &dyn Fixture) {
    let (site, ada) = with_ada(backend);
    let before = backend.snapshot();
    // A database that converts text to numbers loosely would find Ada by most of these.
    let near_misses = ["x", ".0", "%20", "%00", "9999999999999999999999"]
        .map(|tail| format!("{}{tail}", ada.id()));
    for id in near_misses.into_iter().chain([
        uuid::Uuid::new_v4().to_string(),
        ada.id().replacen('1', "01", 1) + "0",
    ]) {
        let path = format!("/Users/{id}");
        site.get(&path).error(404);
        site.put(&path, &user("other", json!({}))).error(404);
        site.patch(&path, &[replace("title", "Chief")]).error(404);
        site.delete(&path).error(404);
        assert_eq!(site.find("/Users", &format!(r#"id eq "{id}""#)), ids(&[]));
    }
    assert_eq!(backend.snapshot(), before);
}
