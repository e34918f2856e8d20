//! `check --live` notices the mistakes that let a member, or a protected account, go unseen.

use super::canned::{canned, ok, people, slice};
use crate::support::{Config, Json, Tenant, assert_mentions, json, merged};

const PAGED: &str = "GET /teams/{id}/members?page={page}";

/// Checks a mapping for an API of 52 users, who are keyed by login. All but the last are in the
/// second team, whose members come in pages of 30.
#[track_caller]
fn check(user_http: Json, links: Json, code: i32) -> String {
    let mut users = people(52);
    for user in &mut users[..51] {
        user["teams"] = json!([2]);
        user["team_names"] = json!(["Staff"]);
    }
    let teams = [
        json!({ "id": 1, "name": "Empty" }),
        json!({ "id": 2, "name": "Staff" }),
    ];
    let api = canned(move |request| {
        let start = request.number("page").unwrap_or(1).saturating_sub(1) * 30;
        match request.url.path() {
            "/users" => ok(users.clone().into()),
            "/teams" => ok(json!(teams)),
            "/teams/1/members" => ok(json!([])),
            "/teams/2/members" | "/sessions" => ok(slice(&users[..51], start, 30).into()),
            _ => {
                let user = request.record("/users/", &users, "login");
                ok(user.or(request.record("/teams/", &teams, "id"))?.clone())
            }
        }
    });

    let writes = match links.get("on_member") {
        Some(_) => json!({}),
        None => {
            json!({ "add": "PUT /teams/{id}/{member}", "remove": "DELETE /teams/{id}/{member}" })
        }
    };
    let mapping = json!({ "version": 1, "resources": {
        "User": {
            "http": merged(json!({ "path": "/users" }), user_http),
            "id": "login",
            "attributes": [{ "scim": "userName", "backend": "login" }],
        },
        "Group": {
            "http": { "path": "/teams", "links": { "members": merged(writes, links) } },
            "id": "id",
            "attributes": [
                { "scim": "displayName", "backend": "name" },
                { "scim": "members", "backend": "members", "refers_to": "User" },
            ],
        },
    } });
    let tenant = Tenant::new(&mapping.to_string(), json!({ "http": { "url": api.url } }));
    let config = Config::default().tenant("acme", &tenant);
    config.expect(code, &["check", "--live"])
}

fn list(request: &str, select: &str) -> Json {
    json!({ "list": { "request": request, "select": select } })
}

fn right_list() -> Json {
    list(PAGED, "$[*].login")
}

fn of_member(select: &str) -> Json {
    let errors = json!([{ "is": "empty", "lacks": select }]);
    json!({ "of_member": { "request": "GET /users/{member}", "select": select, "errors": errors } })
}

#[test]
fn right_reads_give_no_finding() {
    let links = merged(right_list(), of_member("teams"));
    let report = check(json!({ "except": { "login": "root" } }), links, 0);
    for text in ["`members`", "`except`", "renamed"] {
        assert!(!report.contains(text), "{report}");
    }
}

#[test]
fn a_read_of_only_the_first_page_is_an_error() {
    let report = check(json!({}), list("GET /teams/{id}/members", "$[*].login"), 1);
    assert_mentions(
        &report,
        &["the `list` of `members` gives 30 records", "`page`"],
    );

    let read = json!({ "request": "GET /sessions?user={id}", "select": "$[*].id" });
    let delete =
        json!([{ "for_each": read, "request": "DELETE /sessions/{item}" }, "DELETE /users/{id}"]);
    let report = check(json!({ "delete": delete }), right_list(), 1);
    assert_mentions(&report, &["a `for_each` gives 30 records"]);
}

#[test]
fn values_that_are_not_keys_are_an_error() {
    let report = check(json!({}), list(PAGED, "$[*].id"), 1);
    assert_mentions(&report, &["none is the `login` of a User"]);
    for links in [
        of_member("team_names"),
        json!({ "on_member": "team_names" }),
    ] {
        assert_mentions(
            &check(json!({}), links, 1),
            &["none is the `id` of a Group"],
        );
    }
}

#[test]
fn the_two_directions_must_agree() {
    let report = check(json!({}), merged(right_list(), of_member("team_names")), 1);
    assert_mentions(
        &report,
        &["the `of_member` of `members` lacks a membership"],
    );
}

#[test]
fn a_list_that_is_left_out_when_empty_needs_a_rule() {
    let links = json!({ "of_member": { "request": "GET /users/{member}", "select": "teams" } });
    assert_mentions(
        &check(json!({}), links, 1),
        &["fails for a listed record", "`is: empty`"],
    );
}

#[test]
fn a_misspelt_exception_and_a_key_that_can_change_are_warned_of() {
    let http = json!({ "except": { "logn": "user0" }, "renames": true });
    assert_mentions(
        &check(http, right_list(), 0),
        &["has `logn`, so `except` protects none", "consider `id: id`"],
    );
}
