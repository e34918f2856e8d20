//! A change of members that takes a further call about the member alone.

use super::{Relayed, items};
use crate::support::http_relay::respond;
use crate::support::{add, json, refs, remove};

const MAPPING: &str = r#"
version: 1
resources:
  User:
    http: { path: /users }
    id: id
    attributes:
      - { scim: userName, backend: login }
  Group:
    http:
      path: /groups
      links:
        members:
          list: { request: "GET /seats?team={id}", select: "$[*].user" }
          add: { request: POST /seats, body: '{"id": "{id}-{member}", "team": {id}, "user": {member}}' }
          remove:
            - DELETE /seats/{id}-{member}
            - { request: "PATCH /users/{member}", body: '{"signed_out": true}' }
    id: id
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
"#;

#[test]
fn the_further_call_is_sent_and_its_failure_is_reported() {
    let api = Relayed::new();
    let tenant = api.server.tenant(MAPPING, json!({ "url": api.relay.url }));
    let site = tenant.uncached().serve();
    let ada = site.user("ada");
    let team = site.group("Team", &[&ada]);

    api.relay
        .intercept_next(1, "PATCH /users", respond(500, "", ""));
    site.patch(&team.path(), &[remove("members")]).error(503);
    assert!(api.users()[0]["signed_out"].is_null());

    site.change(&team, &[add("members", refs(&[&ada]))]);
    site.change(&team, &[remove("members")]);
    assert_eq!(api.users()[0]["signed_out"], true);
    assert!(items(&api.server.get("/seats")).is_empty());
}
