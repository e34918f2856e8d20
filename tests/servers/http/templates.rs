//! Bodies that name lists and unmapped fields, and how each field is cleared.

use super::staff::{StaffApi, example};
use super::{Relayed, writes};
use crate::support::http_relay::{Action, RecordedRequest};
use crate::support::{Config, Json, add, assert_mentions, json, remove, replace, user};

const HOME: &str = r#"emails[type eq "home"]"#;

fn values(values: &[&str]) -> Json {
    values
        .iter()
        .map(|value| json!({ "value": value }))
        .collect()
}

fn last_write(requests: Vec<RecordedRequest>) -> RecordedRequest {
    requests.into_iter().rfind(|it| !it.is_get()).unwrap()
}

#[test]
fn the_manuals_template_loses_nothing_in_an_api_that_replaces_records() {
    let api = StaffApi::with(&[]);
    let work = json!({ "kind": "work", "to": "555" });
    let home = json!({ "kind": "home", "to": "ada@example.org", "added": 17 });
    let mut expected = json!({
        "handle": "ada", "title": "Clerk", "perms": ["basic", "audit"], "desk": { "floor": 3 },
        "contacts": [home, work], "locked": false, "password": "old",
    });
    api.add(expected.clone());
    let site = api.tenant(example("An API that replaces")).serve();
    let ada = site.user_named("ada");

    site.change(&ada, &[replace("active", false)]);
    expected["locked"] = json!(true);
    assert_eq!(api.record("ada"), expected);

    let edits = [
        add("entitlements", values(&["pay"])),
        remove("title"),
        remove(HOME),
    ];
    site.change(&ada, &edits);
    expected["perms"] = json!(["basic", "audit", "pay"]);
    expected["title"] = json!("");
    expected["contacts"] = json!([work]);
    assert_eq!(api.record("ada"), expected);

    site.change(&ada, &[replace("password", "new"), remove("entitlements")]);
    expected["password"] = json!("new");
    expected["perms"] = json!([]);
    assert_eq!(api.record("ada"), expected);
}

#[test]
fn a_list_gets_its_default_only_if_none_was_sent() {
    let api = StaffApi::with(&[]);
    for (name, default) in [("ada", json!("basic")), ("bob", json!(["basic"]))] {
        let rule = json!({ "scim": "entitlements", "backend": "perms", "default": default });
        let site = api.serve(json!({}), &[rule]);
        assert_eq!(site.user(name).values("entitlements"), ["basic"]);
        assert_eq!(api.record(name)["perms"], json!(["basic"]));

        let other = format!("{name}2");
        site.user_with(&other, json!({ "entitlements": values(&["pay"]) }));
        assert_eq!(api.record(&other)["perms"], json!(["pay"]));
    }
}

#[test]
fn a_list_is_sent_in_the_form_that_its_place_needs() {
    for (update, line, body) in [
        (
            json!({ "format": "form", "body": "a=1&p={perms}&b=2" }),
            "",
            "a=1&p=x&p=y%26z&b=2",
        ),
        (
            json!({ "format": "form", "body": "p={perms|comma}" }),
            "",
            "p=x%2Cy%26z",
        ),
        (
            json!({ "body": r#"{"p": "{perms}"}"# }),
            "",
            r#"{"p": "x,y&z"}"#,
        ),
        (
            json!({ "query": { "p": "{perms}" }, "body": "" }),
            "?p=x&p=y%26z",
            "",
        ),
        (
            json!({ "body": r#"{"p": {perms}, "q": "{{}id}"}"# }),
            "",
            r#"{"p": ["x","y&z"], "q": "{id}"}"#,
        ),
    ] {
        let api = Relayed::new();
        api.server
            .post("/users", json!({ "login": "ada", "perms": ["x"] }));
        let rules = json!([
            { "scim": "userName", "backend": "login" },
            { "scim": "entitlements", "backend": "perms" },
        ]);
        let users = json!({ "http": { "path": "/users", "update": update }, "id": "id", "attributes": rules });
        let mapping = json!({ "version": 1, "resources": { "User": users } }).to_string();
        let site = api
            .server
            .tenant(&mapping, json!({ "url": api.relay.url }))
            .serve();

        let ada = site.user_named("ada");
        let change = || site.change(&ada, &[add("entitlements", values(&["y&z"]))]);
        let sent = last_write(api.relay.record(change));
        assert_eq!(sent.line, format!("PATCH /users/1{line}"));
        assert_eq!(sent.text(), body);
    }
}

#[test]
fn a_list_can_have_a_call_of_its_own() {
    let api = StaffApi::with(&[]);
    api.add(json!({ "handle": "ada", "perms": ["basic"], "desk": "3b" }));
    let call = json!({ "request": "PUT /staff/{id}", "body": r#"{"perms": {value}, "desk": {record.desk}}"# });
    let rule = json!({ "scim": "entitlements", "backend": "perms" });
    let site = api.serve(json!({ "set": { "perms": call } }), &[rule]);

    site.change(
        &site.user_named("ada"),
        &[add("entitlements", values(&["pay"]))],
    );
    assert_eq!(
        api.record("ada"),
        json!({ "handle": "ada", "perms": ["basic", "pay"], "desk": "3b" })
    );
}

#[test]
fn labelled_items_are_a_list_of_their_own() {
    let path = "$.contacts[?@.kind=='home']";
    let each = json!({ "scim": "emails", "backend": path, "each": [{ "scim": "value", "backend": "to" }] });
    let plain = json!({ "scim": "emails", "backend": format!("{path}[*].to") });
    for rule in [each, plain] {
        let api = StaffApi::with(&[]);
        let work = json!({ "kind": "work", "to": "555" });
        api.add(json!({ "handle": "ada", "contacts": [{ "kind": "home", "to": "a@x" }, work] }));
        let site = api.serve(json!({}), &[rule]);
        let ada = site.user_named("ada");

        site.change(&ada, &[add("emails", values(&["b@x"]))]);
        let homes = ["a@x", "b@x"].map(|to| json!({ "kind": "home", "to": to }));
        assert_eq!(
            api.record("ada")["contacts"],
            json!([homes[0], work, homes[1]])
        );

        site.change(&ada, &[remove("emails")]);
        assert_eq!(api.record("ada")["contacts"], json!([work]));
    }
}

#[test]
fn each_rule_says_how_its_field_is_cleared() {
    let item = |note: &str| json!({ "k": "t", "v": "Clerk", "note": note });
    let path = "$.items[?@.k=='t'].v";
    for (backend, clear, note, expected) in [
        ("title", json!("empty"), "", json!({ "title": "" })),
        ("title", json!("nil"), "", json!({ "title": null })),
        (path, json!(null), "", json!({ "items": [] })),
        (
            path,
            json!(null),
            "x",
            json!({ "items": [{ "k": "t", "v": null, "note": "x" }] }),
        ),
        (path, json!("drop_item"), "x", json!({ "items": [] })),
        (
            path,
            json!("empty"),
            "",
            json!({ "items": [{ "k": "t", "v": "", "note": "" }] }),
        ),
        (
            path,
            json!("omit"),
            "",
            json!({ "items": [{ "k": "t", "note": "" }] }),
        ),
    ] {
        let api = StaffApi::with(&[]);
        let mut record = json!({ "handle": "ada", "title": "Clerk", "items": [item(note)] });
        api.add(record.clone());
        let site = api.serve(
            json!({}),
            &[json!({ "scim": "title", "backend": backend, "clear": clear })],
        );

        site.change(&site.user_named("ada"), &[remove("title")]);
        record
            .as_object_mut()
            .unwrap()
            .extend(expected.as_object().unwrap().clone());
        assert_eq!(api.record("ada"), record, "{backend} {clear}");
    }
}

#[test]
fn a_field_that_the_create_lacks_follows_in_an_update() {
    let api = StaffApi::with(&[]);
    let http = json!({ "create": { "body": r#"{"handle": {handle}}"# } });
    let site = api.serve(http, &[json!({ "scim": "active", "backend": "enabled" })]);
    site.user_with("ada", json!({ "active": false }));
    assert_eq!(api.record("ada")["enabled"], false);
}

#[test]
fn a_password_that_no_update_carries_is_refused() {
    let api = StaffApi::with(&[]);
    let http =
        json!({ "update": { "request": "PUT /staff/{id}", "body": r#"{"handle": {handle}}"# } });
    let site = api.serve(
        http,
        &[json!({ "scim": "password", "backend": "password" })],
    );
    let ada = site.user_with("ada", json!({ "password": "first" }));
    site.patch(&ada.path(), &[replace("password", "second")])
        .error(501);
}

#[test]
fn a_create_by_put_overwrites_nobody() {
    let api = StaffApi::with(&[]);
    let http = json!({ "create": "PUT /staff/{id}", "except": { "title": "Robot" } });
    let site = api.serve(http, &[json!({ "scim": "title", "backend": "title" })]);
    let robot = json!({ "handle": "ada", "title": "Robot" });
    api.add(robot.clone());
    let requests = api
        .relay
        .record(|| site.post("/Users", &user("ada", json!({}))).error(409));
    assert!(writes(&requests).is_empty());

    // Another program takes the name after the gateway has found it free.
    let url = format!("{}/staff", api.server.url);
    api.relay.intercept(move |request| {
        if !request.is_get() {
            let rival = json!({ "handle": "bob", "title": "Rival" });
            crate::support::client::Request::to("POST", &url)
                .json(&rival)
                .send()
                .expect(201);
        }
        Action::Forward
    });
    site.post("/Users", &user("bob", json!({})))
        .refused(409, "uniqueness");
    assert_eq!(
        api.server.get("/staff"),
        json!([robot, { "handle": "bob", "title": "Rival" }])
    );
}

#[test]
fn check_names_what_a_template_would_erase() {
    let api = StaffApi::with(&[]);
    api.add(json!({ "handle": "ada", "desk": "3b", "contacts": [], "phone": "555", "fax": "" }));
    let check = |mapping: &str| {
        let config = Config::default().tenant("acme", &api.tenant(mapping));
        config.expect(0, &["check", "--live"])
    };
    let mapping = example("An API that replaces");

    assert_mentions(&check(mapping), &["does not send `phone`, which"]);
    let misspelt = check(&mapping.replace("{record.desk}", "{record.dsek}"));
    assert_mentions(
        &misspelt,
        &["`desk`, `phone`", "anything at `{record.dsek}`"],
    );
    let silenced = check(&mapping.replace("renames: true", "omit: [phone]"));
    assert!(!silenced.contains("does not send"), "{silenced}");
}

#[test]
fn a_password_is_sent_only_when_it_is_set_or_cleared() {
    let api = StaffApi::with(&[]);
    api.add(json!({ "handle": "ada", "password": "********" }));
    let site = api.tenant(example("An API that replaces")).serve();
    let ada = site.user_named("ada");
    let password_sent = |edit: Json| {
        let sent = last_write(api.relay.record(|| site.change(&ada, &[edit])));
        let body: Json = serde_json::from_slice(&sent.body).unwrap();
        body.get("password").cloned()
    };

    assert_eq!(password_sent(replace("title", "Clerk")), None);
    assert_eq!(
        password_sent(replace("password", "new")),
        Some(json!("new"))
    );
    assert_eq!(password_sent(remove("password")), Some(Json::Null));
}
