//! The backend suite on json-server, with memberships held in each of the three ways.

use super::{items, text};
use crate::suite::{Capabilities, Fixture, INJECTED_FAILURE, Person};
use crate::support::http_relay::{HttpRelay, respond};
use crate::support::web::WebServer;
use crate::support::{Json, Tenant, json, sorted};

const READY: &str = include_str!("../../../mappings/json-server.yaml");

/// Memberships as records of the collection `seats`.
const SEAT_CALLS: &str = r#"{ users: {
        list: { request: "GET /seats?team={id}", select: "$[*].user" },
        add: { request: POST /seats, body: '{"id": "{id}-{member}", "team": {id}, "user": {member}}' },
        remove: "DELETE /seats/{id}-{member}" } }"#;

#[derive(Clone, Copy, PartialEq)]
pub enum MemberStorage {
    OnGroup,
    OnUser,
    ByCalls,
}

pub struct JsonServer(WebServer, MemberStorage);

impl JsonServer {
    pub fn new(held: MemberStorage) -> Self {
        Self(WebServer::json_server(), held)
    }

    fn mapping(&self) -> String {
        let links = match self.1 {
            MemberStorage::OnGroup => "{}",
            MemberStorage::OnUser => "{ users: { on_member: 'teams[*].id' } }",
            MemberStorage::ByCalls => SEAT_CALLS,
        };
        READY
            .replace(
                "path: /users",
                "path: /users\n      except: { kind: robot }",
            )
            .replace(
                "path: /groups",
                &format!("path: /groups\n      links: {links}"),
            )
            .replace("    unmapped: keep\n", "")
    }

    fn add(&self, person: &Person, kind: &str) -> Json {
        let phones: Json = person
            .phones
            .iter()
            .map(|number| json!({ "kind": "work", "number": number }))
            .collect();
        // The note is nested, where a careless partial update would lose it.
        let name = json!({ "first": person.given, "last": person.family, "note": person.note });
        let record = json!({
            "login": person.login, "externalId": person.external_id, "name": name, "title": person.title,
            "email": person.email, "phones": phones, "enabled": person.active, "kind": kind,
        });
        self.0.post("/users", record)["id"].clone()
    }

    fn find(&self, collection: &str, field: &str, value: &Json) -> Option<Json> {
        items(&self.0.get(collection))
            .into_iter()
            .find(|record| record[field] == *value)
    }

    /// A key that dangles stays a key, and so shows.
    fn name_of(&self, collection: &str, field: &str, id: &Json) -> String {
        self.find(collection, "id", id)
            .and_then(|record| text(&record[field]))
            .unwrap_or_else(|| id.to_string())
    }
}

impl Fixture for JsonServer {
    fn is_write(&self, call: &str) -> bool {
        !call.starts_with("GET")
    }

    fn tenant_whose_second_write_fails(&self) -> Tenant {
        let relay = HttpRelay::to(&self.0.url);
        let refusal = respond(422, "", INJECTED_FAILURE);
        relay.intercept_second_write(|request| !request.is_get(), refusal);

        // `enabled` gets a call of its own. Otherwise one call would make the whole change.
        let set =
            r#"set: { enabled: { request: "PATCH /users/{id}", body: '{"enabled": {value}}' } }"#;
        let mapping = self
            .mapping()
            .replace("path: /users", &format!("path: /users\n      {set}"));
        self.0.tenant(&mapping, json!({ "url": relay.url }))
    }
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: true,
            external_ids: true,
            several_phones: true,
        }
    }

    fn tenant(&self) -> Tenant {
        self.0.tenant(&self.mapping(), json!({}))
    }

    fn seed(&self, person: &Person) {
        self.add(person, "staff");
    }

    fn person(&self, login: &str) -> Option<Person> {
        let record = self.find("/users", "login", &login.into())?;
        Some(Person {
            login: login.to_owned(),
            external_id: text(&record["externalId"]),
            given: text(&record["name"]["first"]),
            family: text(&record["name"]["last"]),
            title: text(&record["title"]),
            email: text(&record["email"]),
            phones: sorted(
                items(&record["phones"])
                    .iter()
                    .filter_map(|phone| text(&phone["number"])),
            ),
            active: record["enabled"].as_bool().unwrap(),
            manager: Some(&record["manager"])
                .filter(|id| !id.is_null())
                .map(|id| self.name_of("/users", "login", id)),
            note: text(&record["name"]["note"]),
        })
    }

    fn snapshot(&self) -> Vec<String> {
        vec![self.0.get("/db").to_string()]
    }

    fn seed_outsider(&self, login: &str) -> String {
        self.add(&Person::named(login), "robot").to_string()
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        let users: Vec<Json> = logins
            .iter()
            .map(|login| self.find("/users", "login", &(*login).into()).unwrap()["id"].clone())
            .collect();
        let own = if self.1 == MemberStorage::OnGroup {
            users.clone()
        } else {
            Vec::new()
        };
        let team = self
            .0
            .post("/groups", json!({ "name": name, "users": own }))["id"]
            .clone();
        for user in users {
            match self.1 {
                MemberStorage::OnGroup => {}
                MemberStorage::OnUser => {
                    let teams = json!({ "teams": [{ "id": team }] });
                    self.0
                        .request("PATCH", &format!("/users/{user}"), Some(&teams))
                        .send()
                        .expect(200);
                }
                MemberStorage::ByCalls => drop(self.0.post(
                    "/seats",
                    json!({ "id": format!("{team}-{user}"), "team": team, "user": user }),
                )),
            }
        }
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        let group = self.find("/groups", "name", &group.into())?;
        let claims = |user: &Json| items(&user["teams"]).contains(&json!({ "id": group["id"] }));
        let users = (items(&group["users"]).into_iter())
            .chain(
                items(&self.0.get("/users"))
                    .into_iter()
                    .filter(claims)
                    .map(|user| user["id"].clone()),
            )
            .chain(
                items(&self.0.get(&format!("/seats?team={}", group["id"])))
                    .into_iter()
                    .map(|seat| seat["user"].clone()),
            );
        let groups = items(&group["groups"])
            .into_iter()
            .map(|id| self.name_of("/groups", "name", &id));
        Some(sorted(
            users
                .map(|id| self.name_of("/users", "login", &id))
                .chain(groups),
        ))
    }
}

mod on_group {
    backend_suite!(crate::http::json_server::JsonServer::new(crate::http::json_server::MemberStorage::OnGroup); users, rollback, explain, queries, scope, managers, groups, nested_groups);
}

mod on_user {
    backend_suite!(crate::http::json_server::JsonServer::new(crate::http::json_server::MemberStorage::OnUser); explain, scope, groups);
}

mod by_calls {
    backend_suite!(crate::http::json_server::JsonServer::new(crate::http::json_server::MemberStorage::ByCalls); explain, scope, groups);
}

#[test]
fn a_group_whose_number_is_used_again_inherits_no_members() {
    for held in [MemberStorage::OnUser, MemberStorage::ByCalls] {
        let backend = JsonServer::new(held);
        let site = backend.tenant().serve();
        let admins = site.group("Admins", &[&site.user("ada")]);
        site.destroy(&admins);
        assert_ne!(site.group("Interns", &[]).id(), admins.id());
        assert_eq!(
            backend.find("/groups", "id", &1.into()).unwrap()["name"],
            "Interns"
        );
        assert_eq!(backend.members("Interns"), Some(Vec::new()));
    }
}

#[test]
fn groups_that_one_user_joins_at_once_all_keep_it() {
    let backend = JsonServer::new(MemberStorage::OnUser);
    let site = backend.tenant().serve();
    let ada = site.user("ada");
    crate::support::concurrently(6, |n| site.group(&format!("Team {n}"), &[&ada]));
    assert_eq!(site.read(&ada).values("groups").len(), 6);
}
