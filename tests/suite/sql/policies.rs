//! Mapping options beyond one column for each attribute: hashes, `on_delete`, `unmapped`,
//! expressions and custom schemas.

use argon2::password_hash::PasswordVerifier;
use aws_lc_rs::digest;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{accounts, serve};
use crate::suite::{Fixture, Person};
use crate::support::{Config, Engine, Site, Staff, add, ids, json, remove, replace, user};

fn is_salted_sha(
    hash: &str,
    scheme: &str,
    algorithm: &'static digest::Algorithm,
    password: &str,
) -> bool {
    let bytes = STANDARD.decode(hash.strip_prefix(scheme).unwrap()).unwrap();
    let (sum, salt) = bytes.split_at(algorithm.output_len());
    !salt.is_empty()
        && digest::digest(algorithm, &[password.as_bytes(), salt].concat()).as_ref() == sum
}

pub fn passwords_are_stored_as_hashes_that_verify(engine: Engine) {
    const PASSWORD: &str = "Correct horse ø";
    let schema = "CREATE TABLE account (account_no $KEY, login TEXT, a TEXT, b TEXT, c TEXT, d TEXT, e TEXT)";
    let mapping = &accounts(
        "account_no",
        "
      - { scim: userName, backend: login }
      - { scim: password, backend: a, format: bcrypt }
      - { scim: password, backend: b, format: argon2 }
      - { scim: password, backend: c, format: ssha }
      - { scim: password, backend: d, format: ssha256 }
      - { scim: password, backend: e, format: ssha512 }",
    );
    let (database, site) = serve(engine, schema, mapping);
    let ada = site.change(&site.user("ada"), &[replace("password", PASSWORD)]);
    assert_eq!(ada.keys(), ["id", "meta", "schemas", "userName"]);
    let stored = database.row("SELECT a, b, c, d, e FROM account");
    let hashes: Vec<&str> = stored.split('|').collect();
    assert!(bcrypt::verify(PASSWORD, hashes[0]).unwrap());
    argon2::Argon2::default()
        .verify_password(PASSWORD.as_bytes(), hashes[1])
        .unwrap();
    assert!(is_salted_sha(
        hashes[2],
        "{SSHA}",
        &digest::SHA1_FOR_LEGACY_USE_ONLY,
        PASSWORD
    ));
    assert!(is_salted_sha(
        hashes[3],
        "{SSHA256}",
        &digest::SHA256,
        PASSWORD
    ));
    assert!(is_salted_sha(
        hashes[4],
        "{SSHA512}",
        &digest::SHA512,
        PASSWORD
    ));

    site.put(&ada.path(), &user("augusta", json!({})))
        .expect(200);
    site.patch(&ada.path(), &[replace("password", "x".repeat(73))])
        .refused(400, "invalidValue")
        .mentioning("password");
    assert_eq!(database.row("SELECT a, b, c, d, e FROM account"), stored);
}

pub fn on_delete_disable_hides_the_row_and_revives_it(engine: Engine) {
    let staff = Staff::on(engine);
    let seeded = Person {
        external_id: Some("e-1".into()),
        ..Person::named("ada")
    };
    staff.seed(&seeded);
    staff.seed(&Person {
        active: false,
        ..Person::named("merely-disabled")
    });
    staff.seed_group("Payroll", &["ada"]);
    let site = staff.tenant_where_users_have("on_delete: disable").serve();
    let ada = site.user_named("ada");
    site.destroy(&ada);
    assert_eq!(
        staff.person("ada"),
        Some(Person {
            active: false,
            ..seeded.clone()
        })
    );

    let site = site.restart();
    site.get(&ada.path()).error(404);
    site.patch(&ada.path(), &[replace("active", true)])
        .error(404);
    site.delete(&ada.path()).error(404);
    assert_eq!(
        site.list("/Users", &[]).only()["userName"],
        "merely-disabled"
    );
    assert_eq!(site.find("/Users", r#"userName eq "ada""#), ids(&[]));
    assert_eq!(site.group_named("Payroll")["members"], json!([]));
    site.post("/Users", &user("merely-disabled", json!({})))
        .refused(409, "uniqueness");

    for newcomer in [json!({}), json!({ "externalId": "e-2" })] {
        site.post("/Users", &user("ada", newcomer))
            .refused(409, "uniqueness")
            .mentioning("deleted account");
    }

    let wanted = Person {
        login: "Ada".into(),
        title: None,
        ..seeded
    };
    let revived = site.create("/Users", &wanted.to_scim());
    assert_eq!(staff.person("Ada"), Some(wanted));
    assert_eq!(staff.logins(), ["Ada", "merely-disabled"]);
    assert_ne!(revived.id(), ada.id());
    assert_eq!(
        site.read(&revived).values("groups"),
        ids(&[]),
        "a newcomer must not inherit access"
    );
    site.get(&ada.path()).error(404);
}

/// A 204 would tell the client that a leaver is locked out while the account still works.
pub fn on_delete_disable_fails_if_a_trigger_keeps_the_row_active(engine: Engine) {
    let staff = Staff::on(engine);
    staff.seed(&Person::named("ada"));
    staff.execute(match engine {
        Engine::Postgres => {
            "CREATE FUNCTION keep_active() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN NEW.status := 'A'; RETURN NEW; END $$;
             CREATE TRIGGER keep_active BEFORE UPDATE ON person
                 FOR EACH ROW EXECUTE FUNCTION keep_active()"
        }
        Engine::MariaDb => {
            "CREATE TRIGGER keep_active BEFORE UPDATE ON person FOR EACH ROW SET NEW.status = 'A'"
        }
        Engine::Sqlite => {
            "CREATE TRIGGER keep_active AFTER UPDATE OF status ON person
                 BEGIN UPDATE person SET status = 'A' WHERE person_no = NEW.person_no; END"
        }
    });
    let site = staff.tenant_where_users_have("on_delete: disable").serve();
    let ada = site.user_named("ada");

    site.delete(&ada.path())
        .try_later(503)
        .mentioning("still active");

    // The user is not hidden, so the client can try again.
    assert_eq!(site.read(&ada)["active"], true);
    staff.execute(match engine {
        Engine::Postgres => "DROP TRIGGER keep_active ON person",
        Engine::MariaDb | Engine::Sqlite => "DROP TRIGGER keep_active",
    });
    site.destroy(&ada);
    assert!(!staff.person("ada").unwrap().active);
}

pub fn unmapped_data_is_dropped_and_logged_by_default(engine: Engine) {
    let (_staff, site) = Staff::served(engine);
    let ada = site.user_with("ada", json!({ "nickName": "Addy" }));
    assert_eq!(
        [ada.get("nickName"), site.read(&ada).get("nickName")],
        [None, None]
    );
    site.gateway.logged(&["nickName"]);
}

pub fn unmapped_reject_names_the_attribute(engine: Engine) {
    let staff = Staff::on(engine);
    let site = staff.tenant_where_users_have("unmapped: reject").serve();
    let ada = site.user_with(
        "ada",
        json!({ "title": "Clerk", "nickName": null, "roles": [] }),
    );
    let before = staff.dump_all();
    for (name, value) in [
        ("nickName", json!("Addy")),
        (
            "emails",
            json!([{ "type": "home", "value": "ada@example.org" }]),
        ),
        (
            "phoneNumbers",
            json!([{ "type": "pager", "value": "555 0100" }]),
        ),
    ] {
        site.post("/Users", &user("bob", json!({ name: value })))
            .refused(400, "invalidValue")
            .mentioning(name);
        site.patch(&ada.path(), &[remove("title"), add(name, value)])
            .refused(400, "invalidValue")
            .mentioning(name);
    }
    assert_eq!(staff.dump_all(), before);
}

pub fn unmapped_keep_returns_and_filters_what_no_column_holds(engine: Engine) {
    let staff = Staff::on(engine);
    let site = staff
        .tenant_where_users_have("unmapped: keep")
        .uncached()
        .serve();
    let emails = json!([
        { "type": "work", "value": "ada@example.com" },
        { "type": "home", "value": "ada@example.org" },
    ]);
    let ada = site.user_with("ada", json!({ "nickName": "Addy", "emails": emails }));
    let bob = site.user("bob");
    assert_eq!(
        staff.person("ada").unwrap().email.unwrap(),
        "ada@example.com"
    );

    let site = site.restart();
    staff.execute("UPDATE person SET email = 'king@example.com' WHERE login = 'ada'");
    assert_eq!(site.read(&ada)["nickName"], "Addy");
    assert_eq!(
        site.read(&ada).values("emails"),
        ["ada@example.org", "king@example.com"]
    );
    for (filter, wanted) in [
        (r#"nickName eq "ADDY""#, &ada),
        (r#"emails ew ".org""#, &ada),
        ("not (nickName pr)", &bob),
    ] {
        assert_eq!(site.find("/Users", filter), ids(&[wanted]), "{filter}");
    }
    site.destroy(&ada);
    assert_eq!(site.user("ada").get("nickName"), None);
}

pub fn computed_attributes_are_written_read_and_filtered(engine: Engine) {
    let schema = "CREATE TABLE account (account_no $KEY, login TEXT, given TEXT, family TEXT, sort_name TEXT)";
    let mapping = &accounts(
        "account_no",
        r#"
      - scim: userName
        backend: login
        write: 'ToUpper(Word([userName], 1, "@"))'
        read: 'Append(ToLower([login]), "@example.com")'
      - { scim: name.givenName, backend: given }
      - { scim: name.familyName, backend: family }
      - { scim: name.formatted, read: 'Join(" ", [given], [family])' }
      - { backend: sort_name, write: 'Join(", ", [name.familyName], [name.givenName])' }"#,
    );
    let (database, site) = serve(engine, schema, mapping);
    let ada = site.user_with(
        "ada@example.com",
        json!({ "name": { "givenName": "Ada", "familyName": "King" } }),
    );
    site.user("bob@example.com");
    let row = || database.row("SELECT login, sort_name FROM account WHERE account_no = 1");
    assert_eq!(row(), "ADA|King, Ada");
    assert_eq!(
        site.find("/Users", r#"name.formatted co "a k""#),
        ids(&[&ada])
    );
    assert_eq!(
        site.find("/Users", r#"userName eq "ada@example.org""#),
        ids(&[])
    );

    database.execute("UPDATE account SET sort_name = 'by hand'");
    site.change(&ada, &[replace("userName", "augusta@example.com")]);
    assert_eq!(row(), "AUGUSTA|by hand");
    assert_eq!(
        site.change(&ada, &[replace("name.familyName", "Noel")])["name"]["formatted"],
        "Ada Noel"
    );
    assert_eq!(row(), "AUGUSTA|Noel, Ada");

    // With a scan limit of 1, only a lookup by the computed column can answer.
    let tight = database
        .tenant(mapping)
        .with(json!({ "limits": { "scan": 1 } }))
        .serve();
    assert_eq!(tight.user_named("Augusta@example.com").id(), ada.id());
}

pub fn custom_schemas_need_no_code(engine: Engine) {
    const DEVICE: &str = "urn:example:scim:Device";
    const BADGE: &str = "urn:ietf:params:scim:schemas:extension:Site:2.0:User";
    let database = engine.database(
        "CREATE TABLE account (account_no $KEY, login TEXT, badge TEXT);
         CREATE TABLE device (
             device_no $KEY, serial_no TEXT, model TEXT, unlock_code TEXT, owner_no INTEGER REFERENCES account (account_no)
         );
         CREATE TABLE device_tag (device_no INTEGER, tag TEXT)",
    );
    let config = Config::default().tenant(
        Site::TENANT,
        &database.tenant(include_str!("../../fixtures/devices.yaml")),
    );
    config.write(
        "mappings/schemas/device.json",
        include_str!("../../fixtures/device.json"),
    );
    let site = Site::start(config, &[]);
    assert_eq!(
        site.get("/ResourceTypes/Device").expect(200).json()["schema"],
        DEVICE
    );
    assert_eq!(
        site.get(&format!("/Schemas/{BADGE}")).expect(200).json()["attributes"][0]["name"],
        "badge"
    );

    // Entra leaves the extension's URN out of `schemas`.
    let ada = site.user_with("ada", json!({ BADGE: { "badge": "B-7" } }));
    assert!(ada["schemas"].as_array().unwrap().contains(&json!(BADGE)));
    assert_eq!(
        site.find("/Users", &format!(r#"{BADGE}:badge eq "b-7""#)),
        ids(&[&ada])
    );

    let body = json!({
        "schemas": [DEVICE], "serialNumber": "ab1", "unlockCode": "0000", "tags": ["red", "spare"], "owner": { "value": ada.id() }
    });
    let laptop = site.create("/Devices", &body);
    assert_ne!(laptop.id(), ada.id());
    assert_eq!(laptop["owner"]["$ref"], ada["meta"]["location"]);
    site.change(
        &laptop,
        &[add("model", "T14"), remove(r#"tags[value eq "spare"]"#)],
    );
    assert_eq!(
        database.dump(&["device", "device_tag"]),
        ["device|1|ab1|T14|0000|1", "device_tag|1|red"]
    );

    // `returned`, `required`, `uniqueness`, `caseExact` and `mutability`, in that order.
    assert_eq!(laptop.get("unlockCode"), None);
    assert_eq!(
        site.query(&laptop.path(), &[("attributes", "unlockCode")])
            .json()["unlockCode"],
        "0000"
    );
    site.post("/Devices", &json!({ "schemas": [DEVICE] }))
        .refused(400, "invalidValue")
        .mentioning("serialNumber");
    site.post("/Devices", &body)
        .refused(409, "uniqueness")
        .mentioning("serialNumber");
    assert_eq!(site.find("/Devices", r#"serialNumber eq "AB1""#), ids(&[]));
    site.create(
        "/Devices",
        &json!({ "schemas": [DEVICE], "serialNumber": "AB1" }),
    );
    site.patch(&laptop.path(), &[replace("serialNumber", "cd2")])
        .refused(400, "mutability");

    site.destroy(&ada);
    assert_eq!(site.read(&laptop).get("owner"), None);
}
