//! Creating, reading, replacing and patching (RFC 7644 §3.3 to §3.6 and §3.9).

use crate::support::{
    ENTERPRISE, Engine, GROUP, Staff, USER, add, ids, json, merged, patch_of, refs, remove,
    replace, user,
};
use crate::{served, served_with};

#[test]
fn a_create_answers_with_the_resource_its_location_and_its_version() {
    let (_staff, site) = served();
    let ignored = json!({
        "id": "mine",
        "meta": { "created": "1999-01-01T00:00:00Z" },
        "groups": [{ "value": "g-1" }],
    });
    let reply = site.post("/Users", &user("ada", ignored)).expect(201);
    let ada = reply.resource();
    assert_eq!([ada.id(), ada.text("meta/resourceType")], ["u-1", "User"]);
    assert_eq!(
        [reply.header("location"), ada.text("meta/location")],
        [&format!("{}/Users/u-1", site.url); 2]
    );
    assert_eq!(reply.header("etag"), ada.version());
    assert!(
        reply
            .header("content-type")
            .starts_with("application/scim+json")
    );
    assert_eq!(ada["meta"]["created"], ada["meta"]["lastModified"]);
    assert_eq!(ada["active"], true, "the rule's default");
    assert_eq!(ada.keys(), ["active", "id", "meta", "schemas", "userName"]);
}

#[test]
fn schemas_lists_an_extension_only_while_it_has_data() {
    let (_staff, site) = served();
    let ada = site.user_with("ada", json!({ ENTERPRISE: { "department": "Ops" } }));
    assert_eq!(ada["schemas"], json!([USER, ENTERPRISE]));
    assert_eq!(
        site.change(&ada, &[remove(ENTERPRISE)])["schemas"],
        json!([USER])
    );
}

#[test]
fn an_id_is_valid_only_for_its_own_resource_type() {
    let (_staff, site) = served();
    let ada = site.user("ada");
    let payroll = site.group("Payroll", &[]);
    assert_ne!(ada.id(), payroll.id());
    site.get(&format!("/Groups/{}", ada.id())).error(404);
    site.delete(&format!("/Users/{}", payroll.id())).error(404);
}

#[test]
fn attributes_and_excluded_attributes_shape_every_answer() {
    let (_staff, site) = served();
    let body = json!({
        "title": "Clerk",
        "name": { "givenName": "Ada", "familyName": "King" },
        ENTERPRISE: { "department": "Ops" },
    });
    let ada = site
        .post("/Users?attributes=title", &user("ada", body.clone()))
        .expect(201)
        .resource();
    let path = format!("/Users/{}", ada.id());
    for shown in [
        ada,
        site.get(&format!("{path}?attributes=TITLE,password"))
            .resource(),
        site.list("/Users", &[("attributes", &format!("{USER}:title"))])
            .only(),
        site.put(&format!("{path}?attributes=title"), &user("ada", body))
            .resource(),
        site.patch(
            &format!("{path}?attributes=title"),
            &[replace("title", "Chief")],
        )
        .resource(),
    ] {
        assert_eq!(shown.keys(), ["id", "schemas", "title"]);
    }
    let shown = site
        .query(
            &path,
            &[(
                "excludedAttributes",
                &format!("id,meta,name.givenName,{ENTERPRISE}"),
            )],
        )
        .resource();
    assert_eq!(
        shown.keys(),
        ["active", "id", "name", "schemas", "title", "userName"]
    );
    assert_eq!(shown["name"], json!({ "familyName": "King" }));
}

#[test]
fn excluded_members_are_not_even_loaded() {
    let (staff, site) = served_with(json!({ "cache": { "ttl": "0s" } }));
    let payroll = site.group("Payroll", &[&site.user("ada")]);
    staff.execute("DROP TABLE team_person");
    let without_members = [("excludedAttributes", "members")];
    assert_eq!(
        site.query(&payroll.path(), &without_members)
            .expect(200)
            .json()
            .get("members"),
        None
    );
    assert_eq!(
        site.list("/Groups", &without_members).only().get("members"),
        None
    );
}

#[test]
fn a_put_that_omits_members_or_active_leaves_them() {
    let (_staff, site) = served();
    let ada = site.user_with("ada", json!({ "active": false }));
    let payroll = site.group("Payroll", &[&ada]);
    assert_eq!(
        site.put(&ada.path(), &user("ada", json!({}))).resource()["active"],
        false
    );
    let renamed = json!({ "schemas": [GROUP], "displayName": "Wages" });
    assert_eq!(
        site.put(&payroll.path(), &renamed)
            .resource()
            .values("members"),
        ids(&[&ada])
    );
    assert_eq!(
        site.put(&payroll.path(), &merged(renamed, json!({ "members": [] })))
            .resource()["members"],
        json!([])
    );
}

#[test]
fn patch_operations_apply_in_order_to_every_kind_of_path() {
    let (staff, site) = served();
    let phone = |value: &str, kind: &str| json!({ "value": value, "type": kind });
    let ada = site.user_with(
        "ada",
        json!({ "name": { "givenName": "Ada" }, "phoneNumbers": [phone("1", "work")] }),
    );
    let ada = site.change(
        &ada,
        &[
            json!({ "op": "add", "value": { "title": "Clerk", "name": { "familyName": "King" } } }),
            replace("title", "Chief"),
            add(
                "phoneNumbers",
                json!([phone("1", "work"), phone("2", "work"), phone("3", "mobile")]),
            ),
            replace(r#"phoneNumbers[type eq "mobile"].value"#, "4"),
            remove(r#"phoneNumbers[type eq "work" and not (value eq "2")]"#),
            add(&format!("{ENTERPRISE}:department"), "Ops"),
        ],
    );
    assert_eq!(
        ada.elements("phoneNumbers", &["type", "value"]),
        ["mobile|4", "work|2"]
    );
    assert_eq!(
        staff.row("SELECT given, family, title, dept FROM person"),
        "Ada|King|Chief|Ops"
    );
    site.change(&ada, &[replace("title", ""), replace("name", json!(null))]);
    assert_eq!(
        staff.row("SELECT given, family, title FROM person"),
        "NULL|?|NULL"
    );
}

#[test]
fn a_group_patch_answers_with_a_body_only_when_asked() {
    for (group_patch, query, status) in [
        ("empty", "", 204),
        ("empty", "?attributes=members", 200),
        ("resource", "", 200),
    ] {
        let (_staff, site) = served_with(json!({ "compat": { "group_patch": group_patch } }));
        let ada = site.user("ada");
        let bob = site.user("bob");
        let path = site.group("Payroll", &[&ada]).path() + query;
        let reply = site
            .request("PATCH", &path)
            .json(&patch_of(&[add("members", refs(&[&bob]))]))
            .send()
            .expect(status);
        match status {
            204 => assert_eq!(reply.text, ""),
            _ => assert_eq!(reply.resource().values("members"), ids(&[&ada, &bob])),
        }
    }
}

#[test]
fn a_password_is_never_returned_or_logged() {
    const PASSWORD: &str = "Hunter2-hunter2";
    let (staff, site) = served();
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    let hash = staff.row("SELECT secret FROM person");
    let filter = format!(r#"password eq "{PASSWORD}""#);
    let replies = [
        site.patch(&ada.path(), &[replace("password", PASSWORD)])
            .expect(200),
        site.query(&ada.path(), &[("attributes", "password")])
            .expect(200),
        site.query("/Users", &[("filter", &filter)]).expect(403),
        site.patch(
            &ada.path(),
            &[replace("password", json!([PASSWORD, PASSWORD]))],
        )
        .expect(400),
    ];
    site.gateway.logged(&[replies[3].header("x-request-id")]);
    let seen = format!("{ada:?} {replies:?} {}", site.gateway.process.output());
    assert!(
        hash.starts_with("{SSHA256}") && !seen.contains("{SSHA256}") && !seen.contains(PASSWORD),
        "{seen}"
    );
}

#[test]
fn an_id_is_not_reused_although_sqlite_reuses_the_rowid() {
    let database = Engine::Sqlite.database(&Staff::SCHEMA.replace("$KEY", "INTEGER PRIMARY KEY"));
    let site = database.tenant(Staff::MAPPING).serve();
    let ada = site.user("ada");
    site.destroy(&ada);
    assert_ne!(site.user("bob").id(), ada.id());
    assert_eq!(database.row("SELECT person_no FROM person"), "1");
    site.get(&ada.path()).error(404);
}
