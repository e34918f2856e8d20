//! `init` finds an API's groups, and where it holds their members.

use super::canned::{canned, ok, people, slice};
use super::{Drafted, init};
use crate::support::web::WebServer;
use crate::support::{Json, add, assert_mentions, json, merged, refs, remove};

/// json-server with three users, of whom the first has these further fields, and one group.
fn init_with(first_user: Json, group: Json) -> (WebServer, Drafted) {
    let server = WebServer::json_server();
    let mut users = people(3);
    users[0] = merged(users[0].clone(), first_user);
    for user in users {
        server.post("/users", user);
    }
    server.post("/groups", group);
    let drafted = init(&["--backend", &format!("{}/users", server.url)]);
    (server, drafted)
}

/// Takes `user0` out of the group, and puts `user1` in.
fn swap_member(drafted: &Drafted) {
    let scim = &drafted.scim;
    let group = scim.group_named("Staff");
    let leaver = scim.user_named("user0");
    assert_eq!(group.values("members"), [leaver.id()]);
    let joiner = scim.user_named("user1");
    scim.change(
        &group,
        &[remove("members"), add("members", refs(&[&joiner]))],
    );
}

#[test]
fn members_in_the_group() {
    let (server, drafted) = init_with(json!({}), json!({ "name": "Staff", "memberIds": [7] }));
    swap_member(&drafted);
    assert_eq!(server.get("/groups/1")["memberIds"], json!([10]));
}

#[test]
fn groups_in_the_user() {
    let (server, drafted) = init_with(json!({ "groups": [1] }), json!({ "name": "Staff" }));
    swap_member(&drafted);
    assert_eq!(server.get("/users/7")["groups"], json!([]));
    assert_eq!(server.get("/users/10")["groups"], json!([1]));
}

#[test]
fn a_call_that_removes_a_member_is_never_guessed() {
    let users = people(4);
    let team = json!({ "id": 1, "name": "Staff" });
    let api = canned(move |request| match request.url.path() {
        "/users" => ok(users.clone().into()),
        "/teams" => ok(json!([team])),
        "/teams/1" => ok(team.clone()),
        "/teams/1/members" => ok(json!([{ "id": 7, "user_id": 13 }])),
        _ => ok(request.record("/users/", &users, "id")?.clone()),
    });
    let drafted = init(&["--backend", &format!("{}/users", api.url)]);
    assert_mentions(drafted.undecided(), &["The members of /teams"]);
    assert_mentions(&drafted.mapping(), &["#  Group:", "select: '$[*].user_id'"]);
    drafted.scim.get("/Groups").expect(404);
}

#[test]
fn a_paged_list_of_members_is_read_whole() {
    let users = people(40);
    let keys = Vec::from_iter(users.iter().map(|user| user["id"].clone()));
    let team = json!({ "id": 1, "name": "Staff" });
    let document = json!({ "openapi": "3.0.0", "paths": {
        "/users": { "get": {} },
        "/teams/{id}/members/{user}": { "put": {}, "delete": {} },
    } });
    let api = canned(move |request| match request.url.path() {
        "/openapi.json" => ok(document.clone()),
        "/users" => ok(users.clone().into()),
        "/teams" => ok(json!([team])),
        "/teams/1" => ok(team.clone()),
        "/teams/1/members" => ok(slice(&keys, request.number("offset").unwrap_or(0), 15).into()),
        _ => ok(request.record("/users/", &users, "id")?.clone()),
    });
    // The root of the API does for its list of users.
    let drafted = init(&["--backend", &api.url]);
    assert_eq!(
        drafted.scim.group_named("Staff").values("members").len(),
        40
    );
}
