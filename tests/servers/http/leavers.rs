//! Disables that take a password away, or take several calls.

use super::staff::{StaffApi, example};
use crate::support::http_relay::{Action, respond};
use crate::support::{Json, json, replace};

fn password_rules() -> [Json; 2] {
    let rule = json!({
        "scim": "active", "backend": "password",
        "read": "IsPresent([password])", "write": r#"IIF([active], [password], "")"#,
    });
    [rule, json!({ "scim": "title", "backend": "title" })]
}

#[test]
fn a_rule_that_takes_the_password_runs_for_a_disable() {
    let api = StaffApi::with(&[]);
    let site = api.serve(json!({}), &password_rules());
    let ada = site.user_with("ada", json!({ "active": true, "password": "first" }));

    site.change(&ada, &[replace("title", "Clerk")]);
    assert_eq!(api.record("ada")["password"], "first");
    assert_eq!(
        site.change(&ada, &[replace("active", false)])["active"],
        false
    );
    assert_eq!(api.record("ada")["password"], Json::Null);

    site.change(&ada, &[replace("password", "while disabled")]);
    site.patch(&ada.path(), &[replace("active", true)])
        .refused(400, "invalidValue");
    let answer = site.change(&ada, &[replace("active", true), replace("title", "Chief")]);
    assert_eq!(
        (&answer["active"], &answer["title"]),
        (&json!(false), &json!("Chief"))
    );
    assert_eq!(api.record("ada")["password"], Json::Null);

    site.change(
        &ada,
        &[replace("active", true), replace("password", "second")],
    );
    assert_eq!(api.record("ada")["password"], "second");
}

#[test]
fn a_disable_clears_a_password_that_is_never_read() {
    let api = StaffApi::with(&[]);
    let rules = [
        json!({ "scim": "active", "backend": "enabled" }),
        json!({ "backend": "password", "write": r#"IIF([active], [password], "")"# }),
    ];
    let site = api.serve(json!({ "update": { "request": "PUT /staff/{id}", "send": "changes", "include": "handle" } }), &rules);
    let ada = site.user_with("ada", json!({ "active": true, "password": "first" }));
    site.change(&ada, &[replace("active", false)]);
    assert_eq!(
        api.record("ada"),
        json!({ "handle": "ada", "enabled": false, "password": null })
    );
}

#[test]
fn a_disable_of_several_calls_is_never_undone_and_can_be_repeated() {
    for failure in [
        respond(500, "", "no"),
        Action::DropRequest,
        respond(404, "", "{}"),
    ] {
        let api = StaffApi::with(&[]);
        let site = api.tenant(example("A disable of several calls")).serve();
        let ada = site.user_with("ada", json!({ "active": true }));
        for id in ["t1", "t2"] {
            api.server.post("/staff/ada/tokens", json!({ "id": id }));
        }

        api.relay.intercept_next(1, "tokens/t2", failure);
        assert!(site.patch(&ada.path(), &[replace("active", false)]).status >= 500);
        assert_eq!(api.record("ada")["locked"], true);
        assert_eq!(api.record("ada/tokens"), json!([{ "id": "t2" }]));

        site.change(&ada, &[replace("active", false)]);
        assert_eq!(api.record("ada/tokens"), json!([]));
    }
}

#[test]
fn a_later_call_of_an_update_is_not_confirmed_by_what_the_first_one_did() {
    let api = StaffApi::with(&[]);
    let sign_out = json!({ "request": "DELETE /staff/{id}/tokens/t1", "body": "" });
    let http = json!({ "update": ["PUT /staff/{id}", sign_out] });
    let site = api.serve(http, &[json!({ "scim": "active", "backend": "enabled" })]);
    let ada = site.user_with("ada", json!({ "active": true }));

    api.relay
        .intercept_next(1, "tokens/t1", respond(500, "", "no"));
    site.patch(&ada.path(), &[replace("active", false)])
        .error(503);
    assert_eq!(api.record("ada")["enabled"], false);

    api.server.post("/staff/ada/tokens", json!({ "id": "t1" }));
    site.change(&ada, &[replace("active", false)]);
    assert_eq!(api.record("ada/tokens"), json!([]));
}
