//! Elements of multi-valued attributes, where the backend has a fixed place for each or does not
//! store which is primary.

use crate::served;
use crate::support::{Database, Engine, Site, add, json, remove, replace};

const PRIMARY_ROLE: &str = "roles[primary eq true].value";
const PRIMARY_PHONE: &str = "phoneNumbers[primary eq true].value";

fn serve(unmapped: &str, role_path: &str) -> (Database, Site) {
    let database = Engine::Sqlite.database(
        "CREATE TABLE account (
            account_no $KEY, login TEXT, role TEXT, email TEXT, phone TEXT, mobile TEXT, city TEXT
        )",
    );
    let mapping = format!(
        r#"
version: 1
resources:
  User:
    sql: {{ table: account }}
    id: account_no
    unmapped: {unmapped}
    attributes:
      - {{ scim: userName, backend: login }}
      - {{ scim: '{role_path}', backend: role }}
      - {{ scim: 'emails[type eq "work"].value', backend: email, primary: true }}
      - {{ scim: 'phoneNumbers[type eq "work"].value', backend: phone }}
      - {{ scim: 'phoneNumbers[type eq "mobile"].value', backend: mobile }}
      - {{ scim: 'addresses[type eq "work"].locality', backend: city }}"#
    );
    let site = database.tenant(&mapping).serve();
    (database, site)
}

#[test]
fn entras_add_of_a_single_role_replaces_the_old_one() {
    let typed_role = r#"roles[type eq "WindowsAzureActiveDirectoryRole"].value"#;
    for unmapped in ["keep", "ignore"] {
        for role_path in [PRIMARY_ROLE, typed_role] {
            let (database, site) = serve(unmapped, role_path);
            let admin = json!({ "primary": true, "type": "WindowsAzureActiveDirectoryRole", "value": "Admin" });
            let ada = site.user_with("ada", json!({ "roles": [admin] }));

            for role in ["Clerk", "Guest"] {
                let wrapped = json!({ "id": "1", "value": role, "displayName": role }).to_string();
                site.change(&ada, &[add("roles", json!([{ "value": wrapped }]))]);
                assert_eq!(database.row("SELECT role FROM account"), role);
                assert_eq!(site.read(&ada).values("roles"), [role]);
            }
        }
    }
}

#[test]
fn a_role_that_was_kept_beside_the_slot_can_take_it_over() {
    let (database, site) = serve("keep", PRIMARY_ROLE);
    let ada = site.user_with(
        "ada",
        json!({ "roles": [{ "primary": true, "value": "Admin" }] }),
    );

    site.change(
        &ada,
        &[add(
            "roles",
            json!([{ "primary": false, "value": "Clerk" }]),
        )],
    );
    assert_eq!(database.row("SELECT role FROM account"), "Admin");

    site.change(&ada, &[add("roles", json!([{ "value": "Clerk" }]))]);
    assert_eq!(database.row("SELECT role FROM account"), "Clerk");
    assert_eq!(site.read(&ada).values("roles"), ["Clerk"]);
}

#[test]
fn a_changed_primary_email_leaves_no_old_one() {
    let (database, site) = serve("keep", PRIMARY_ROLE);
    let created = [
        json!({ "value": "old@x", "type": "work", "primary": true }),
        json!({ "value": "old@x", "type": "work" }),
        json!({ "value": "old@x", "primary": true }),
    ];
    let changes = [
        add(
            "emails",
            json!([{ "value": "new@x", "type": "work", "primary": true }]),
        ),
        add("emails", json!([{ "value": "new@x", "primary": true }])),
        replace(r#"emails[type eq "work"].value"#, "new@x"),
        replace("emails[primary eq true].value", "new@x"),
    ];
    for email in &created {
        for change in &changes {
            let emails = json!([email, { "value": "private@x", "type": "home" }]);
            let ada = site.user_with("ada", json!({ "emails": emails }));
            site.change(&ada, std::slice::from_ref(change));

            let case = format!("{email} and {change}");
            assert_eq!(database.row("SELECT email FROM account"), "new@x", "{case}");
            assert_eq!(
                site.read(&ada).values("emails"),
                ["new@x", "private@x"],
                "{case}"
            );
            site.destroy(&ada);
        }
    }
}

#[test]
fn an_added_email_that_is_not_primary_is_kept_beside_the_old_one() {
    let (database, site) = serve("keep", PRIMARY_ROLE);
    let ada = site.user_with(
        "ada",
        json!({ "emails": [{ "value": "a@x", "type": "work" }] }),
    );
    site.change(
        &ada,
        &[add("emails", json!([{ "value": "b@x", "type": "work" }]))],
    );
    assert_eq!(database.row("SELECT email FROM account"), "a@x");
    assert_eq!(site.read(&ada).values("emails"), ["a@x", "b@x"]);
}

#[test]
fn an_address_without_a_type_goes_into_the_only_slot() {
    for unmapped in ["keep", "ignore"] {
        let (database, site) = serve(unmapped, PRIMARY_ROLE);
        let ada = site.user_with("ada", json!({ "addresses": [{ "locality": "Turku" }] }));
        assert_eq!(database.row("SELECT city FROM account"), "Turku");

        site.change(
            &ada,
            &[replace(r#"addresses[type eq "work"].locality"#, "Ghent")],
        );
        assert_eq!(database.row("SELECT city FROM account"), "Ghent");
        assert_eq!(
            site.read(&ada).elements("addresses", &["locality"]),
            ["Ghent"]
        );
    }
}

#[test]
fn the_only_phone_in_a_slot_is_the_primary_one() {
    for unmapped in ["keep", "ignore"] {
        let (database, site) = serve(unmapped, PRIMARY_ROLE);
        let ada = site.user_with(
            "ada",
            json!({ "phoneNumbers": [{ "value": "1", "type": "work" }] }),
        );
        site.change(&ada, &[replace(PRIMARY_PHONE, "2")]);
        assert_eq!(database.row("SELECT phone, mobile FROM account"), "2|NULL");
        assert_eq!(site.read(&ada).values("phoneNumbers"), ["2"]);
    }
}

#[test]
fn a_primary_that_is_not_stored_is_never_guessed_or_added() {
    let (staff, site) = served();
    let phones = json!([{ "value": "1", "type": "work", "primary": true }, { "value": "2", "type": "mobile" }]);
    let ada = site.user_with("ada", json!({ "phoneNumbers": phones }));

    site.change(&ada, &[replace(PRIMARY_PHONE, "1")]);
    for change in [replace(PRIMARY_PHONE, "3"), remove(PRIMARY_PHONE)] {
        site.patch(&ada.path(), &[change]).refused(400, "noTarget");
    }
    site.change(
        &ada,
        &[replace(PRIMARY_PHONE, "3"), replace("active", false)],
    );
    assert_eq!(staff.row("SELECT status FROM person"), "T");
    assert_eq!(staff.rows("SELECT digits FROM phone"), ["1", "2"]);

    site.change(&ada, &[remove(r#"phoneNumbers[type eq "mobile"]"#)]);
    site.change(&ada, &[remove(PRIMARY_PHONE)]);
    assert!(staff.rows("SELECT digits FROM phone").is_empty());
}
