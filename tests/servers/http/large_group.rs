//! A large change of members, with a state store that is some way off.

use std::time::Duration;

use super::items;
use crate::support::tcp_relay::TcpRelay;
use crate::support::web::WebServer;
use crate::support::{Engine, Json, add, json};

const MEMBERS: usize = 3000;

const MAPPING: &str = r#"
version: 1
resources:
  User:
    http: { path: /users }
    id: { backend: id, reused: false }
    attributes:
      - { scim: userName, backend: login }
  Group:
    http:
      path: /teams
      links:
        members:
          list: GET /teams/{id}/members
          add: PUT /teams/{id}/members/{member}
          remove: DELETE /teams/{id}/members/{member}
    id: { backend: id, reused: false }
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
"#;

#[test]
fn adding_thousands_of_members_takes_few_round_trips_to_the_state_store() {
    let script = include_str!("../../fixtures/teams_api.js");
    let api = WebServer::node(script, &[&MEMBERS.to_string()]);
    let state = Engine::Postgres.database("");
    let mut url = url::Url::parse(&state.url).unwrap();
    let relay = TcpRelay::with_delay(url.port().unwrap(), Duration::from_millis(2));
    url.set_port(Some(relay.port)).unwrap();

    let site = api
        .tenant(MAPPING, json!({}))
        .serve_with(&["--state", url.as_str()]);
    let team = site.group_named("Everyone");
    let members: Json = site
        .all_by_cursor("/Users", &[("count", "1000"), ("attributes", "userName")])
        .iter()
        .map(|user| json!({ "value": user.id() }))
        .collect();

    let round_trips = relay.record(|| {
        site.patch(&team.path(), &[add("members", members)])
            .expect(204)
    });
    assert_eq!(items(&api.get("/teams/t/members")).len(), MEMBERS);
    assert!(round_trips.len() < MEMBERS / 10, "{}", round_trips.len());
}
