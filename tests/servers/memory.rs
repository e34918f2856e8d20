//! The backend suite on the in-memory backend, which the engine's unit tests rely on.
//!
//! It needs no server, but the feature `memory-backend`, which `server-tests` turns on.

use std::fs::File;
use std::io::{Seek, Write};

use tempfile::NamedTempFile;

use crate::suite::{Capabilities, Fixture, Person};
use crate::support::{Json, Tenant, json, sorted};

const MAPPING: &str = r#"
version: 1
resources:
  User:
    memory: {}
    id: key
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: external_id }
      - { scim: active, backend: enabled, default: true }
      - { scim: name.givenName, backend: given }
      - { scim: name.familyName, backend: family }
      - { scim: title, backend: title }
      - { scim: 'emails[type eq "work"].value', backend: email, primary: true }
      - { scim: 'phoneNumbers[type eq "work"].value', backend: phone }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }
  Group:
    memory: {}
    id: key
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: [User, Group] }
"#;

pub struct Memory {
    file: NamedTempFile,
    /// Whether it has the capabilities of a REST API rather than those of a database.
    is_like_an_api: bool,
}

impl Memory {
    pub fn new(is_like_an_api: bool) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        let data = json!({ "tables": { "User": {}, "Group": {} }, "last_key": 0 });
        write!(file, "{data}").unwrap();
        Self {
            file,
            is_like_an_api,
        }
    }

    /// Takes the same file lock as the gateway.
    pub fn edit<T>(&self, access: impl FnOnce(&mut Json) -> T) -> T {
        let mut options = File::options();
        let mut file = options.read(true).write(true).open(&self.file).unwrap();
        file.lock().unwrap();
        let mut data = serde_json::from_reader(&file).unwrap();

        let result = access(&mut data);

        file.set_len(0).unwrap();
        file.rewind().unwrap();
        file.write_all(data.to_string().as_bytes()).unwrap();
        result
    }

    fn tables(&self) -> Json {
        self.edit(|data| data["tables"].clone())
    }

    fn insert(&self, table: &str, mut entry: Json) {
        self.edit(|data| {
            let key = data["last_key"].as_u64().unwrap() + 1;
            data["last_key"] = key.into();
            entry["key"] = json!([key.to_string()]);
            data["tables"][table][key.to_string()] = entry;
        });
    }

    pub fn find(&self, table: &str, field: &str, value: &str) -> Option<Json> {
        let tables = self.tables();
        let mut entries = tables[table].as_object().unwrap().values();
        entries.find(|entry| entry[field][0] == value).cloned()
    }

    /// The login or group name behind each link. A link that leads nowhere is returned as it is.
    fn names(&self, links: &Json) -> Vec<String> {
        let tables = self.tables();
        let name = |link: &Json| {
            let link = link.as_str().unwrap();
            let (table, key) = link.split_once('/').unwrap();
            let entry = &tables[table][key];
            let name = first(&entry["login"]).or(first(&entry["name"]));
            name.unwrap_or_else(|| link.to_owned())
        };
        sorted(links.as_array().into_iter().flatten().map(name))
    }
}

fn first(values: &Json) -> Option<String> {
    values[0].as_str().map(str::to_owned)
}

impl Fixture for Memory {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: false,
            external_ids: true,
            several_phones: false,
        }
    }

    fn tenant(&self) -> Tenant {
        let settings = json!({
            "file": self.file.path(),
            "reuses_keys": self.is_like_an_api,
            "leaves_links": self.is_like_an_api,
            "lacks_row_locks": true,
        });
        Tenant::new(MAPPING, json!({ "memory": settings }))
    }

    fn seed(&self, person: &Person) {
        let entry = json!({
            "login": [person.login],
            "external_id": person.external_id.as_slice(),
            "enabled": [person.active.to_string()],
            "given": person.given.as_slice(),
            "family": person.family.as_slice(),
            "title": person.title.as_slice(),
            "email": person.email.as_slice(),
            "phone": person.phones,
            "note": person.note.as_slice(),
        });
        self.insert("User", entry);
    }

    fn person(&self, login: &str) -> Option<Person> {
        let entry = self.find("User", "login", login)?;
        Some(Person {
            login: login.to_owned(),
            external_id: first(&entry["external_id"]),
            given: first(&entry["given"]),
            family: first(&entry["family"]),
            title: first(&entry["title"]),
            email: first(&entry["email"]),
            phones: Vec::from_iter(first(&entry["phone"])),
            active: entry["enabled"][0] == "true",
            manager: self.names(&entry["manager"]).pop(),
            note: first(&entry["note"]),
        })
    }

    fn snapshot(&self) -> Vec<String> {
        let mut tables = self.tables();
        tables.sort_all_objects();
        vec![tables.to_string()]
    }

    fn is_write(&self, call: &str) -> bool {
        let verbs = ["create ", "update ", "delete "];
        verbs.iter().any(|verb| call.starts_with(verb))
    }

    fn tenant_whose_second_write_fails(&self) -> Tenant {
        let fault = json!({ "call": { "update": "title" }, "failure": "refused", "times": 1 });
        self.edit(|data| data["faults"] = json!([fault]));
        self.tenant()
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        let link = |login: &&str| {
            let user = self.find("User", "login", login).unwrap();
            format!("User/{}", first(&user["key"]).unwrap())
        };
        let members: Vec<String> = logins.iter().map(link).collect();
        self.insert("Group", json!({ "name": [name], "members": members }));
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        let entry = self.find("Group", "name", group)?;
        Some(self.names(&entry["members"]))
    }
}

mod like_a_database {
    backend_suite!(
        crate::memory::Memory::new(false);
        users, rollback, explain, queries, managers, groups, nested_groups
    );
}

mod like_an_api {
    backend_suite!(crate::memory::Memory::new(true); users, managers, groups);
}
