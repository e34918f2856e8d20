//! The ready SOAP mapping on spyne, which validates every request against the service's schema.

use super::{items, text};
use crate::suite::{Capabilities, Fixture, INJECTED_FAILURE, Person};
use crate::support::http_relay::{Action, HttpRelay, respond};
use crate::support::web::WebServer;
use crate::support::{Json, Tenant, json, merged, replace, sorted, user};

const READY: &str = include_str!("../../../mappings/soap.yaml");

pub struct Soap {
    server: WebServer,
    version: &'static str,
}

impl Soap {
    pub fn new(version: &'static str) -> Self {
        Self {
            server: WebServer::spyne(version),
            version,
        }
    }

    fn tenant_with(&self, settings: Json) -> Tenant {
        let mapping = READY
            .replace("soap11", &format!("soap{}", self.version))
            .replace("clear: omit", "clear: omit\n      except: { unit: robots }");
        let wsse =
            json!({ "user": "gateway", "password": "s3cret<&>", "digest": self.version == "12" });
        self.server.tenant(
            &mapping,
            merged(json!({ "auth": { "wsse": wsse } }), settings),
        )
    }

    /// Adds a record to the service's state, and returns its id.
    fn put(&self, table: &str, record: Json) -> String {
        let mut state = self.server.get("/state");
        let id = format!("seeded1{}", state[table].as_object().unwrap().len());
        state[table][&id] = merged(record, json!({ "id": id }));
        self.server
            .request("PUT", "/state", Some(&state))
            .send()
            .expect(200);
        id
    }

    fn add(&self, person: &Person, unit: &str) -> String {
        let phones: Json = person
            .phones
            .iter()
            .map(|number| json!({ "kind": "work", "number": number }))
            .collect();
        let record = json!({
            "login": person.login, "first": person.given, "last": person.family, "title": person.title,
            "mail": person.email, "phones": phones, "enabled": person.active, "note": person.note, "unit": unit,
        });
        self.put("users", record)
    }

    fn find(&self, table: &str, field: &str, value: &str) -> Option<Json> {
        self.server.get("/state")[table]
            .as_object()
            .unwrap()
            .values()
            .find(|record| record[field] == value)
            .cloned()
    }

    fn login_of(&self, id: String) -> String {
        self.find("users", "id", &id)
            .and_then(|record| text(&record["login"]))
            .unwrap_or(id)
    }
}

/// Whether the text of a request names an operation that writes.
fn names_a_write(text: &str) -> bool {
    ![
        "getUser",
        "findUsers",
        "listUsers",
        "listRoles",
        "listMembers",
    ]
    .iter()
    .any(|read| text.contains(read))
}

impl Fixture for Soap {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: true,
            external_ids: false,
            several_phones: true,
        }
    }

    fn tenant(&self) -> Tenant {
        self.tenant_with(json!({}))
    }

    fn seed(&self, person: &Person) {
        self.add(person, "staff");
    }

    fn person(&self, login: &str) -> Option<Person> {
        let record = self.find("users", "login", login)?;
        Some(Person {
            login: login.to_owned(),
            external_id: None,
            given: text(&record["first"]),
            family: text(&record["last"]),
            title: text(&record["title"]),
            email: text(&record["mail"]),
            phones: sorted(
                items(&record["phones"])
                    .iter()
                    .filter_map(|phone| text(&phone["number"])),
            ),
            active: record["enabled"] == true,
            manager: text(&record["manager"]).map(|id| self.login_of(id)),
            note: text(&record["note"]),
        })
    }

    fn snapshot(&self) -> Vec<String> {
        vec![self.server.get("/state").to_string()]
    }

    fn is_write(&self, call: &str) -> bool {
        call.starts_with("POST") && names_a_write(call)
    }

    fn tenant_whose_second_write_fails(&self) -> Tenant {
        let fault = format!(
            "<Envelope xmlns='http://schemas.xmlsoap.org/soap/envelope/'><Body><Fault>\
             <faultcode xmlns=''>Client</faultcode>\
             <faultstring xmlns=''>{INJECTED_FAILURE}</faultstring>\
             </Fault></Body></Envelope>"
        );
        let relay = HttpRelay::to(&self.server.url);
        relay.intercept_second_write(
            |request| names_a_write(&request.text()),
            respond(500, "", fault),
        );
        self.tenant_with(json!({ "url": relay.url }))
    }

    fn seed_outsider(&self, login: &str) -> String {
        self.add(&Person::named(login), "robots")
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        let members: Json = logins
            .iter()
            .map(|login| self.find("users", "login", login).unwrap()["id"].clone())
            .collect();
        self.put("roles", json!({ "name": name, "members": members }));
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        let role = self.find("roles", "name", group)?;
        Some(sorted(
            items(&role["members"])
                .iter()
                .filter_map(text)
                .map(|id| self.login_of(id)),
        ))
    }
}

mod version_11 {
    backend_suite!(
        crate::http::soap::Soap::new("11");
        users, rollback, explain, queries, scope, managers, groups
    );
}

mod version_12 {
    backend_suite!(crate::http::soap::Soap::new("12"); explain, managers, groups);
}

#[test]
fn a_fault_in_a_later_call_undoes_the_earlier_ones() {
    for version in ["11", "12"] {
        let service = Soap::new(version);
        let site = service.tenant().serve();
        let refusal = site.post(
            "/Users",
            &user("ada", json!({ "active": false, "password": "s<hort" })),
        );
        refusal
            .refused(400, "invalidValue")
            .mentioning("`password`");
        assert_eq!(service.person("ada"), None);

        // The patch enables, because one that disables is applied even if a part of it fails.
        let before = Person {
            active: false,
            ..Person::named("ada")
        };
        service.seed(&before);
        let operations = [
            replace("title", "Chief"),
            replace("active", true),
            replace("password", "s<hort"),
        ];
        site.patch(&site.user_named("ada").path(), &operations)
            .refused(400, "invalidValue");
        assert_eq!(service.person("ada"), Some(before));
        assert!(
            site.gateway
                .logged(&["WeakPassword"])
                .to_string()
                .contains("***")
        );
        assert!(!site.gateway.process.output().contains("hort is"));
    }
}

#[test]
fn a_create_goes_on_after_its_answer_is_lost() {
    let service = Soap::new("11");
    let relay = HttpRelay::to(&service.server.url);
    let site = service.tenant_with(json!({ "url": relay.url })).serve();
    relay.intercept_next(1, "<createUser>", Action::DropResponse);
    let requests = relay
        .record(|| site.user_with("ada", json!({ "active": false, "password": "Long-enough" })));
    assert_eq!(
        requests
            .iter()
            .filter(|request| request.header("soapaction") == "\"createUser\"")
            .count(),
        1
    );
    let record = service.find("users", "login", "ada").unwrap();
    assert_eq!(
        (&record["enabled"], &record["password"]),
        (&json!(false), &json!("Long-enough"))
    );
}

#[test]
fn a_wrong_password_or_a_character_that_xml_lacks_is_named() {
    let service = Soap::new("11");
    let wrong = service
        .tenant_with(json!({ "auth": { "wsse": { "user": "gateway", "password": "wrong" } } }));
    wrong
        .serve()
        .get("/Users")
        .try_later(503)
        .mentioning("credentials");
    let refusal = service
        .tenant()
        .serve()
        .post("/Users", &user("ada", json!({ "title": "a\u{FFFF}" })));
    refusal.refused(400, "invalidValue").mentioning("`title`");
}
