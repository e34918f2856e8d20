//! Writes that an API accepts and does not carry out.

use super::staff::StaffApi;
use crate::support::client::Request;
use crate::support::http_relay::{Action, respond};
use crate::support::{Json, json, remove, replace, user};

#[test]
fn keep_shows_no_value_that_the_api_ignored() {
    let api = StaffApi::with(&["ignore"]);
    let rules = [
        json!({ "scim": "name.givenName", "backend": "title" }),
        json!({ "scim": "name.familyName", "backend": "last", "write": "ToUpper([name.familyName])" }),
        json!({ "scim": "ims", "backend": "perms" }),
    ];
    let site = api.serve(json!({}), &rules);
    let ims = json!([{ "value": "old" }]);
    let ada = site.user_with("ada", json!({ "name": { "givenName": "Ada" }, "ims": ims }));

    let name = json!({ "givenName": "Augusta", "familyName": "King", "middleName": "A." });
    let answer = site.change(&ada, &[replace("name", name), remove("ims")]);
    for shown in [answer, site.read(&ada)] {
        assert_eq!(
            shown["name"],
            json!({ "givenName": "Ada", "familyName": "King", "middleName": "A." })
        );
        assert_eq!(shown.values("ims"), ["old"]);
    }
    site.gateway.logged(&["dropped", "ims"]);
}

#[test]
fn an_entitlement_that_the_api_keeps_is_an_error() {
    let api = StaffApi::with(&["ignore"]);
    let site = api.serve(
        json!({}),
        &[json!({ "scim": "entitlements", "backend": "perms" })],
    );
    let ada = site.user_with("ada", json!({ "entitlements": [{ "value": "admin" }] }));
    for edit in [
        remove("entitlements"),
        replace("entitlements", json!([{ "value": "basic" }])),
    ] {
        site.patch(&ada.path(), &[edit]).error(503);
    }
}

#[test]
fn a_role_in_a_slot_or_an_unread_status_that_the_api_keeps_is_an_error() {
    let slot = json!({ "scim": "roles[primary eq true].value", "backend": "title" });
    let status =
        json!({ "backend": "title", "write": r#"IIF([active] = "False", "off", "admin")"# });
    for (rule, edit) in [
        (&slot, remove("roles")),
        (&slot, replace("roles[primary eq true].value", "guest")),
        (&status, replace("active", false)),
    ] {
        let api = StaffApi::with(&["ignore"]);
        api.add(json!({ "handle": "ada", "title": "admin" }));
        let site = api.serve(json!({}), std::slice::from_ref(rule));
        site.patch(&site.user_named("ada").path(), &[edit])
            .error(503);
    }
}

fn title_and_password() -> [Json; 2] {
    ["title", "password"].map(|name| json!({ "scim": name, "backend": name }))
}

#[test]
fn a_password_is_not_taken_for_stored_because_the_other_values_are() {
    let api = StaffApi::with(&[]);
    api.add(json!({ "handle": "ada" }));
    let site = api.serve(
        json!({ "create": "PUT /staff/{id}" }),
        &title_and_password(),
    );
    let ada = site.user_named("ada");

    // The API stores all but the password, and fails.
    let url = api.server.url.clone();
    api.relay.intercept(move |request| {
        let Some(path) = request.line.strip_prefix("PUT ") else {
            return Action::Forward;
        };
        let mut record: Json = serde_json::from_slice(&request.body).unwrap();
        if record.as_object_mut().unwrap().remove("password").is_none() {
            return Action::Forward;
        }
        Request::to("PUT", &format!("{url}{path}"))
            .json(&record)
            .send();
        respond(500, "", "")
    });

    let edits = [replace("title", "Clerk"), replace("password", "secret")];
    site.patch(&ada.path(), &edits).error(503);
    site.post("/Users", &user("bob", json!({ "password": "secret" })))
        .error(503);
    assert_eq!(api.server.get("/staff").as_array().unwrap().len(), 1);
}

#[test]
fn a_broken_document_does_not_pass_the_error_rules() {
    let api = StaffApi::with(&[]);
    let errors = json!([{ "is": "failed", "at": "ok", "equals": "false" }]);
    let site = api.serve(json!({ "errors": errors }), &title_and_password());
    let ada = site.user("ada");
    for (answer, status) in [("Notice: x\n{\"ok\": false}", 503), ("OK", 200)] {
        api.relay.intercept_writes(respond(200, "", answer));
        assert_eq!(
            site.patch(&ada.path(), &[replace("password", "secret")])
                .status,
            status
        );
    }
}

#[test]
fn a_false_result_of_json_rpc_is_a_failure() {
    let api = StaffApi::with(&[]);
    let site = api.serve(json!({}), &title_and_password());
    let ada = site.user("ada");
    let answer = r#"{"jsonrpc": "2.0", "id": 1, "result": false}"#;
    api.relay.intercept_writes(respond(200, "", answer));
    site.patch(&ada.path(), &[replace("password", "secret")])
        .error(503);
}

#[test]
fn a_soap_fault_is_a_failure_in_plain_xml_too() {
    let api = StaffApi::with(&[]);
    api.relay.intercept(|request| match request.is_get() {
        true => respond(200, "", "<user><handle>ada</handle></user>"),
        false => respond(
            200,
            "",
            "<Envelope><Body><Fault><faultcode>Client</faultcode></Fault></Body></Envelope>",
        ),
    });
    let write = json!({ "body": "<user>{record}</user>" });
    let http = json!({ "format": "xml", "create": write, "update": write });
    let site = api.serve(http, &title_and_password());
    site.patch("/Users/ada", &[replace("password", "secret")])
        .refused(400, "invalidValue");
}

#[test]
fn a_password_that_may_be_stored_is_not_called_invalid() {
    let api = StaffApi::with(&[]);
    let site = api.serve(json!({}), &title_and_password());
    let ada = site.user("ada");

    // The second write is the password again, which a password history refuses.
    let mut writes = 0;
    api.relay.intercept(move |request| {
        writes += usize::from(!request.is_get());
        match writes {
            1 if !request.is_get() => Action::DropResponse,
            2 if !request.is_get() => respond(400, "", "{}"),
            _ => Action::Forward,
        }
    });
    let edits = [replace("title", "Clerk"), replace("password", "secret")];
    site.patch(&ada.path(), &edits).error(503);
}
