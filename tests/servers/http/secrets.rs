//! Values under `Redact` stay out of the log.

use super::Relayed;
use crate::support::http_relay::{Action, respond};
use crate::support::{json, replace};

const MAPPING: &str = r#"
version: 1
resources:
  User:
    http:
      path: /users
      set:
        enabled: { request: "PATCH /users/{id}?switch", body: '{"enabled": {value}}' }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: enabled }
      - { scim: title, backend: title, read: "[title]", write: "Redact([title])" }
"#;

#[test]
fn a_failed_undo_logs_neither_the_old_value_nor_the_new() {
    let api = Relayed::new();
    let site = api
        .server
        .tenant(MAPPING, json!({ "url": api.relay.url }))
        .serve();
    let ada = site.user_with("ada", json!({ "title": "Codebreaker", "active": false }));

    let mut writes = 0;
    api.relay.intercept(move |request| {
        writes += usize::from(!request.is_get());
        match writes {
            _ if request.is_get() => Action::Forward,
            1 => Action::Forward,
            2 => respond(400, "", "no"),
            _ => respond(400, "", "cannot turn Spymaster into Codebreaker"),
        }
    });
    let operations = [replace("title", "Spymaster"), replace("active", true)];
    site.patch(&ada.path(), &operations).error(400);
    assert_eq!(api.users()[0]["title"], "Spymaster");

    site.gateway.logged(&["undoing it failed", "title"]);
    let log = site.gateway.process.output();
    assert!(
        !log.contains("Codebreaker") && !log.contains("Spymaster"),
        "{log}"
    );
}
