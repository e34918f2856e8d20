//! `init` takes an API's writes from its OpenAPI document, and drafts none that could lose data.

use std::sync::Arc;

use parking_lot::Mutex;

use super::canned::{Request, canned, ok, people};
use super::{Drafted, init};
use crate::support::http_relay::{Action, HttpRelay, respond};
use crate::support::{
    Config, Json, Site, add, assert_mentions, json, merged, refs, remove, replace, user,
};

/// A wrapped body, a required constant and password, and calls of their own for a disable and for
/// members.
const VERSION_3: &str = r##"
openapi: 3.0.3
servers: [{ url: "https://api.example.com/v1" }]
paths:
  /users:
    get: {}
    post:
      requestBody:
        content:
          application/json:
            schema:
              properties:
                user: { $ref: "#/components/schemas/NewUser" }
  /users/{userId}:
    get: {}
    patch:
      requestBody:
        content:
          application/json:
            schema:
              properties:
                user: { $ref: "#/components/schemas/User" }
  /users/{userId}/disable: { post: {} }
  /users/{userId}/enable: { post: {} }
  /teams: { get: {} }
  /teams/{teamId}: { get: {} }
  /teams/{teamId}/members: { get: {} }
  /teams/{teamId}/members/{userId}: { put: {}, delete: {} }
components:
  schemas:
    User:
      properties:
        email: { type: string }
        enabled: { type: boolean, readOnly: true }
    NewUser:
      allOf:
        - $ref: "#/components/schemas/User"
        - required: [login, kind, password]
          properties:
            login: { type: string }
            kind: { type: string, enum: ["1"] }
            password: { type: string, writeOnly: true }
"##;

struct State {
    users: Vec<Json>,
    members: Vec<u64>,
    created: Json,
}

impl State {
    fn answer(&mut self, request: &Request) -> Option<Action> {
        let path = request.url.path().strip_prefix("/v1/")?;
        let steps = Vec::from_iter(path.split('/'));
        let team = json!({ "id": 1, "name": "Staff" });
        match (request.method.as_str(), steps.as_slice()) {
            ("GET", ["openapi.yaml"]) => Some(respond(200, "", VERSION_3)),
            ("GET", ["users"]) => ok(self.users.clone().into()),
            ("POST", ["users"]) => {
                self.created = request.body["user"].clone();
                let user = json!({ "id": 99, "login": self.created["login"], "enabled": true });
                self.users.push(user.clone());
                ok(user)
            }
            ("GET", ["teams"]) => ok(json!([team])),
            ("GET", ["teams", "1"]) => ok(team),
            ("GET", ["teams", "1", "members"]) => ok(json!({ "members": self.members })),
            (method, ["teams", "1", "members", id]) => {
                let id: u64 = id.parse().ok()?;
                self.members.retain(|member| *member != id);
                self.members.extend((method == "PUT").then_some(id));
                ok(json!({}))
            }
            (method, ["users", id, action @ ..]) => {
                let id: u64 = id.parse().ok()?;
                let user = self.users.iter_mut().find(|user| user["id"] == id)?;
                match (method, action) {
                    ("GET", []) => {}
                    ("PATCH", []) => user["email"] = request.body["user"]["email"].clone(),
                    ("POST", [action]) => user["enabled"] = json!(*action == "enable"),
                    _ => return None,
                }
                ok(user.clone())
            }
            _ => None,
        }
    }
}

#[test]
fn a_published_document_gives_the_writes() {
    let state = Arc::new(Mutex::new(State {
        users: people(4),
        members: vec![7],
        created: Json::Null,
    }));
    let shared = state.clone();
    let api = canned(move |request| shared.lock().answer(request));
    let drafted = init(&["--backend", &format!("{}/v1/users", api.url)]);
    assert_mentions(
        &drafted.output,
        &["from /v1/openapi.yaml", "`delete: none`"],
    );

    let scim = &drafted.scim;
    let ada = scim.user("ada");
    let created = state.lock().created.clone();
    assert_eq!(created["kind"], "1");
    assert_eq!(created["password"].as_str().unwrap().len(), 32);

    let email = json!([{ "type": "work", "value": "ada@example.com" }]);
    scim.change(&ada, &[replace("emails", email)]);
    scim.change(&ada, &[replace("active", false)]);
    let stored = state.lock().users[4].clone();
    assert_eq!(
        (&stored["email"], &stored["enabled"]),
        (&json!("ada@example.com"), &json!(false))
    );

    let team = scim.group_named("Staff");
    scim.change(&team, &[remove("members"), add("members", refs(&[&ada]))]);
    assert_eq!(state.lock().members, [99]);
}

/// An API whose only update is a PUT, which takes the fields of `people` and these. A create
/// requires a `desk`.
fn init_with_put(more_properties: Json) -> (HttpRelay, Drafted) {
    let mut users = people(4);
    let api = canned(move |request| {
        if request.url.path() == "/users" {
            return ok(users.clone().into());
        }
        let user = request.record("/users/", &users, "id")?.clone();
        if request.method == "PUT" {
            *users.iter_mut().find(|it| **it == user)? = request.body.clone();
        }
        ok(user)
    });

    let body = |schema: Json| json!({ "parameters": [{ "in": "body", "name": "user", "schema": schema }] });
    let properties = merged(
        json!({ "login": {}, "email": {}, "enabled": {} }),
        more_properties,
    );
    let new_user = json!({ "required": ["desk"], "properties": { "login": {}, "desk": {} } });
    let document = json!({
        "swagger": "2.0",
        "paths": {
            "/users": { "get": {}, "post": body(new_user) },
            "/users/{id}": { "get": {}, "put": body(json!({ "$ref": "#/definitions/User" })) },
        },
        "definitions": { "User": { "properties": properties } },
    });
    let config = Config::default();
    config.write("swagger.json", &document.to_string());
    let url = format!("{}/users", api.url);
    let output = config.expect(
        0,
        &[
            "init",
            Site::TENANT,
            "--backend",
            &url,
            "--openapi",
            "swagger.json",
        ],
    );
    (api, Drafted::serve(config, output))
}

#[test]
fn a_put_is_drafted_if_reads_show_all_that_it_takes() {
    let (_api, drafted) = init_with_put(json!({}));
    drafted.disable("user1");
    let stored = drafted.scim.user_named("user1");
    assert_eq!(stored["active"], false);
    assert_eq!(stored.values("emails"), ["1@example.com"]);

    drafted
        .scim
        .post("/Users", &user("new", json!({})))
        .error(501);
    assert_mentions(drafted.undecided(), &["it requires `desk`"]);
}

#[test]
fn a_put_that_could_wipe_a_password_is_left_to_decide() {
    let (api, drafted) = init_with_put(json!({ "password": {} }));
    assert_mentions(
        drafted.undecided(),
        &["`update: none`", "reads do not show `password`"],
    );
    let requests = api.record(|| {
        let path = drafted.scim.user_named("user1").path();
        assert!(
            drafted
                .scim
                .patch(&path, &[replace("active", false)])
                .status
                >= 400
        );
    });
    assert!(requests.iter().all(|request| request.is_get()));
}

#[test]
fn a_document_at_another_origin_gets_no_credentials() {
    let api = canned(|_| ok(people(4).into()));
    let other = canned(|_| ok(json!({ "openapi": "3.1.0", "paths": { "/pets": { "get": {} } } })));
    let url = format!("{}/users?api_key=k3y", api.url);
    let document = format!("{}/openapi.json", other.url);

    let requests = other.record(|| {
        let arguments = [
            "init",
            "acme",
            "--backend",
            &url,
            "-H",
            "X-Key: k3y",
            "--openapi",
            &document,
        ];
        let output = Config::default().expect(1, &arguments);
        assert_mentions(&output, &["has no path that ends in /users"]);
    });
    assert_eq!(requests.len(), 1);
    assert!(!format!("{requests:?}").contains("k3y"));
}
