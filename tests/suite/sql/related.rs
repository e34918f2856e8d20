//! Resources that span tables.

use super::{accounts, serve};
use crate::suite::{Fixture, Person};
use crate::support::{
    Database, Engine, Json, Site, Staff, add, ids, json, refs, remove, replace, user,
};

pub fn only_the_rows_that_differ_are_written(engine: Engine) {
    let staff = Staff::on(engine);
    staff.seed(&Person {
        phones: vec!["1".into(), "2".into(), "3".into()],
        ..Person::named("ada")
    });
    staff.seed_group("Payroll", &["ada"]);
    staff.execute("INSERT INTO phone VALUES (1, 'X', '3', 'outside where')");
    let site = staff.tenant().serve();
    let ada = site.user_named("ada");
    let bob = site.user("bob");
    let phones = || staff.rows("SELECT digits, kind, note FROM phone");
    assert_eq!(ada.values("phoneNumbers"), ["1", "2", "3"]);

    let wanted = [("1", "work"), ("2", "mobile"), ("4", "mobile")];
    let wanted = wanted.map(|(value, kind)| json!({ "value": value, "type": kind }));
    site.change(&ada, &[replace("phoneNumbers", wanted)]);
    assert_eq!(
        phones(),
        ["1|W|seeded", "2|M|seeded", "3|X|outside where", "4|M|NULL"]
    );
    site.change(&ada, &[remove("phoneNumbers")]);
    assert_eq!(phones(), ["3|X|outside where"]);
    assert_eq!(site.find("/Users", "phoneNumbers pr"), ids(&[]));

    site.change(
        &site.group_named("Payroll"),
        &[replace("members", refs(&[&bob, &ada]))],
    );
    assert_eq!(
        staff.rows("SELECT person_no, note FROM team_person"),
        ["1|seeded", "2|NULL"]
    );
}

/// `desk` has at most one row for an account, and `privilege` any number.
fn with_side_tables(engine: Engine) -> (Database, Site) {
    let schema = "
        CREATE TABLE account (account_no $KEY, login VARCHAR(40), main_role VARCHAR(40));
        CREATE TABLE desk (
            account_no INTEGER PRIMARY KEY REFERENCES account (account_no),
            title VARCHAR(40), city VARCHAR(40), note VARCHAR(40)
        );
        CREATE TABLE privilege (
            account_no INTEGER NOT NULL REFERENCES account (account_no), kind CHAR(1) NOT NULL,
            name VARCHAR(40) NOT NULL, label VARCHAR(40), CONSTRAINT policy_17 CHECK (name <> 'forbidden')
        );
        CREATE TABLE payslip (account_no INTEGER NOT NULL REFERENCES account (account_no))";
    let mapping = r#"
version: 1
resources:
  User:
    sql:
      table: account
      related:
        desk: { table: desk, key: account_no }
        roles: { table: privilege, key: account_no, where: kind = 'R' }
        rights: { table: privilege, key: account_no, where: kind = 'E' }
    id: account_no
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: desk.title }
      - { scim: 'addresses[type eq "work"].locality', backend: desk.city }
      - scim: roles
        backend: roles
        each: [{ scim: value, backend: name }, { scim: display, backend: label }, { backend: kind, constant: R }]
      - scim: entitlements
        backend: rights
        each: [{ scim: value, backend: name }, { backend: kind, constant: E }]"#;
    serve(engine, schema, mapping)
}

const SIDE_TABLES: [&str; 3] = ["account", "desk", "privilege"];

fn role(name: &str) -> Json {
    json!([{ "value": name }])
}

pub fn a_one_to_one_row_is_made_when_first_needed(engine: Engine) {
    let (database, site) = with_side_tables(engine);
    let ada = site.user("ada");
    let bob = site.user_with("bob", json!({ "title": "Chief" }));
    assert_eq!(database.rows("SELECT * FROM desk"), ["2|Chief|NULL|NULL"]);
    assert_eq!(
        site.find("/Users", r#"not (title eq "chief")"#),
        ids(&[&ada])
    );
    assert_eq!(
        site.list("/Users", &[("sortBy", "title")])
            .texts("userName"),
        ["bob", "ada"]
    );

    site.change(&ada, &[add("title", "Clerk")]);
    database.execute("UPDATE desk SET note = 'not yours'");
    site.change(
        &ada,
        &[
            add(r#"addresses[type eq "work"].locality"#, "Turku"),
            remove("title"),
        ],
    );
    site.destroy(&bob);
    assert_eq!(
        database.rows("SELECT * FROM desk"),
        ["1|NULL|Turku|not yours"]
    );
}

pub fn a_failure_in_a_related_table_rolls_everything_back(engine: Engine) {
    let (database, site) = with_side_tables(engine);
    let ada = site.user_with("ada", json!({ "title": "Clerk", "roles": role("Auditor") }));
    let before = database.dump(&SIDE_TABLES);
    let changes = [
        replace("userName", "augusta"),
        replace("title", "Chief"),
        replace("roles", role("forbidden")),
    ];
    for reply in [
        site.patch(&ada.path(), &changes),
        site.post(
            "/Users",
            &user(
                "bob",
                json!({ "title": "Chief", "roles": role("forbidden") }),
            ),
        ),
    ] {
        assert!(
            !reply
                .refused(400, "invalidValue")
                .text
                .contains("policy_17"),
            "the database's words reached the client"
        );
    }
    site.gateway.logged(&["policy_17"]);
    assert_eq!(database.dump(&SIDE_TABLES), before);
}

pub fn a_delete_that_a_foreign_key_forbids_changes_nothing(engine: Engine) {
    let (database, site) = with_side_tables(engine);
    let ada = site.user_with("ada", json!({ "title": "Clerk", "roles": role("Auditor") }));
    database.execute("INSERT INTO payslip VALUES (1)");
    let before = database.dump(&SIDE_TABLES);
    site.delete(&ada.path()).error(409);
    assert_eq!(database.dump(&SIDE_TABLES), before);
}

pub fn roles_arrive_in_each_of_entras_forms(engine: Engine) {
    let (database, site) = with_side_tables(engine);
    let held = || database.rows("SELECT kind, name, label FROM privilege");
    let wrapped = |name: &str| {
        role(&json!({ "id": "06b07648", "value": name, "displayName": name }).to_string())
    };

    // AppRoleAssignmentsComplex only adds.
    let first = json!([
        {
            "primary": false,
            "type": "WindowsAzureActiveDirectoryRole",
            "displayName": "A",
            "value": "Admin",
        },
    ]);
    let ada = site.user_with(
        "ada",
        json!({ "roles": first, "entitlements": role("Parking") }),
    );
    site.change(&ada, &[add("roles", wrapped("Auditor"))]);
    assert_eq!(held(), ["E|Parking|NULL", "R|Admin|A", "R|Auditor|Auditor"]);
    assert_eq!(
        site.find(
            "/Users",
            r#"roles eq "auditor" and not (roles eq "Parking")"#
        ),
        ids(&[&ada])
    );

    // AssertiveAppRoleAssignmentsComplex sends the whole set.
    site.change(
        &ada,
        &[replace(
            "roles",
            json!([{ "primary": false, "display": "R", "value": "Reader" }]),
        )],
    );
    assert_eq!(held(), ["E|Parking|NULL", "R|Reader|R"]);

    // SingleAppRoleAssignment suits one column.
    let mapping = &accounts(
        "account_no",
        r#"
      - { scim: userName, backend: login }
      - { scim: 'roles[primary eq "True"].value', backend: main_role }"#,
    );
    let single = database.tenant(mapping).serve();
    let main_role = || database.row("SELECT main_role FROM account WHERE login = 'bob'");
    let bob = single.user_with(
        "bob",
        json!({ "roles": [{ "primary": "True", "value": "Admin" }] }),
    );
    assert_eq!(main_role(), "Admin");
    single.change(&bob, &[add("roles", wrapped("Auditor"))]);
    assert_eq!(main_role(), "Auditor");
    let bob = single.change(
        &bob,
        &[replace(r#"roles[primary eq "True"].value"#, "Reader")],
    );
    assert_eq!(
        bob["roles"],
        json!([{ "value": "Reader", "primary": true }])
    );
}

/// The group has more members than old versions of SQLite allow parameters in a statement.
pub fn a_large_group_is_written_and_read_whole(engine: Engine) {
    const MEMBERS: usize = 2500;
    let (staff, site) = Staff::served(engine);
    let people: Vec<String> = (1..=MEMBERS)
        .map(|n| format!("('E', 'user{n}', 'King')"))
        .collect();
    staff.execute(&format!(
        "INSERT INTO person (kind, login, family) VALUES {}",
        people.join(", ")
    ));
    let everyone: Json = (1..=MEMBERS)
        .map(|n| json!({ "value": format!("u-{n}") }))
        .collect();
    let all = site.change(&site.group("All", &[]), &[add("members", everyone)]);
    assert_eq!(all.values("members").len(), MEMBERS);
    assert_eq!(
        staff.row("SELECT count(*) FROM team_person"),
        MEMBERS.to_string()
    );
    assert_eq!(
        site.all_by_cursor("/Users", &[("count", "1000"), ("attributes", "id")])
            .len(),
        MEMBERS
    );
    site.change(&all, &[replace("members", json!([{ "value": "u-7" }]))]);
    assert_eq!(staff.row("SELECT person_no FROM team_person"), "7");
}
