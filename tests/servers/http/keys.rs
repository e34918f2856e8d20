//! Lists and finds that answer with keys instead of records.

use super::Relayed;
use crate::support::{json, user};

#[test]
fn each_key_of_a_list_or_a_find_is_read_with_get() {
    let api = Relayed::new();
    for login in ["ada", "bob"] {
        api.server
            .post("/users", json!({ "login": login, "title": "Clerk" }));
    }
    api.server.post("/groups", json!({ "users": [2, 99, 1] }));
    let find =
        json!({ "request": "GET /users?login={value}", "keys": "$[*].id", "ignores_case": true });
    let site = api.serve(json!({
        "list": { "request": "GET /groups/1", "keys": "users" },
        "find": { "login": find },
    }));

    // No record has the key 99.
    let page = site.list("/Users", &[]);
    assert_eq!(page.texts("userName"), ["ada", "bob"]);
    assert_eq!(site.user_named("bob")["title"], "Clerk");
    site.post("/Users", &user("ada", json!({}))).error(409);
}

#[test]
fn a_list_of_something_else_than_keys_is_an_error() {
    let api = Relayed::new();
    api.server.post("/users", json!({ "login": "ada" }));
    let site = api.serve(json!({ "list": { "keys": "$" } }));
    site.get("/Users").error(502);
}

#[test]
fn a_keyless_get_gives_the_record_the_key_that_was_asked_for() {
    let api = Relayed::new();
    api.server
        .post("/users", json!({ "data": { "login": "ada" } }));
    let site = api.serve(json!({
        "list": { "keys": "$[*].id" },
        "get": { "select": "data", "keyless": true },
    }));
    assert_eq!(site.user_named("ada").id(), "1");
    site.get("/Users/2").error(404);
}
