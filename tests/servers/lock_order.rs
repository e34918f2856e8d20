//! Pairs of writes that each come to need a lock that the other holds.
//!
//! LDAP and HTTP backends have no deadlock detection, so only the gateway's lock order keeps such a
//! pair from waiting out the timeout. A relay holds each write at the point where it has its first
//! lock.

use std::thread::scope;

use crate::support::http_relay::HttpRelay;
use crate::support::ldap_relay::{ENTRY, LdapRelay};
use crate::support::openldap::OpenLdap;
use crate::support::pause::Pause;
use crate::support::web::WebServer;
use crate::support::{Reply, Site, Tenant, json, replace, user};

/// The timeout is how long a deadlock takes to show as a 503.
fn serve(tenant: Tenant) -> Site {
    tenant
        .uncached()
        .with(json!({ "limits": { "timeout": "20s" } }))
        .serve()
}

/// Starts `first` and then `second`, holds each at its first backend read, and resumes both.
fn interleave(
    pause_next_read: impl Fn() -> Pause,
    first: impl FnOnce() -> Reply + Send,
    second: impl FnOnce() -> Reply + Send,
) -> [Reply; 2] {
    scope(|scope| {
        let first_pause = pause_next_read();
        let first = scope.spawn(first);
        first_pause.wait_until_reached();

        let second_pause = pause_next_read();
        let second = scope.spawn(second);
        second_pause.wait_until_reached();

        first_pause.resume();
        second_pause.resume();
        [first.join().unwrap(), second.join().unwrap()]
    })
}

/// The update locks the record and then needs the name. The create locks the name and then needs
/// the record that has it, to see whether that is a deleted user to revive.
#[test]
fn a_create_and_an_update_of_one_name_do_not_deadlock() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let mapping = OpenLdap::MAPPING.replacen("unmapped: keep", "on_delete: disable", 1);
    let backend = server.backend(json!({ "url": relay.url }));
    let site = serve(Tenant::new(&mapping, backend));
    let ada = site.user("ada");

    let [update, create] = interleave(
        || relay.pause_next(ENTRY),
        || site.patch(&ada.path(), &[replace("userName", "Ada")]),
        || site.post("/Users", &user("ada", json!({}))),
    );

    assert_eq!([update.status, create.status], [200, 409]);
    assert_eq!(server.entry("(uid=ada)").text("uid"), "Ada");
}

/// The login is the key, so a rename must update the links to the user. json-server cannot change
/// its own `id`, so writes address a record by `row`, which is a copy of it.
const KEYED_BY_LOGIN: &str = r#"
version: 1
resources:
  User:
    http:
      list: GET /users
      update: PATCH /users/{row}?login={id}
      delete: DELETE /users/{row}?login={id}
      renames: true
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: row }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }"#;

/// The rename locks Ada's record and then needs the lock on links. The delete of her manager takes
/// the lock on links and then needs Ada's record, to clear the reference.
#[test]
fn a_rename_and_a_delete_of_the_manager_do_not_deadlock() {
    let server = WebServer::json_server();
    server.post("/users", json!({ "row": "1", "login": "boss" }));
    server.post(
        "/users",
        json!({ "row": "2", "login": "ada", "manager": "boss" }),
    );
    let relay = HttpRelay::to(&server.url);
    let site = serve(server.tenant(KEYED_BY_LOGIN, json!({ "url": relay.url })));
    let ada = site.user_named("ada");
    let boss = site.user_named("boss");

    let [rename, delete] = interleave(
        || relay.pause_next("GET /users"),
        || site.patch(&ada.path(), &[replace("userName", "augusta")]),
        || site.delete(&boss.path()),
    );

    assert_eq!([rename.status, delete.status], [200, 204]);
    assert_eq!(
        server.get("/users"),
        json!([{ "id": 2, "row": "2", "login": "augusta", "manager": null }])
    );
}

/// The control for the test above: without the race, the mapping serves both writes.
#[test]
fn a_rename_updates_the_links_to_the_old_key() {
    let server = WebServer::json_server();
    server.post("/users", json!({ "row": "1", "login": "boss" }));
    server.post(
        "/users",
        json!({ "row": "2", "login": "ada", "manager": "boss" }),
    );
    let site = serve(server.tenant(KEYED_BY_LOGIN, json!({})));

    let boss = site.change(&site.user_named("boss"), &[replace("userName", "chief")]);
    assert_eq!(server.get("/users/2")["manager"], "chief");

    site.destroy(&boss);
    assert_eq!(
        server.get("/users"),
        json!([{ "id": 2, "row": "2", "login": "ada", "manager": null }])
    );
}
