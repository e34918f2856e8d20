//! A seeded model test: random requests, direct edits of the backend, and injected faults.
//!
//! After every step, no acknowledged leaver is active, and nobody holds a right that was not given
//! to them. A person is known by their given name, which nobody else ever has. Logins are few, so
//! they are reused all the time.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::suite::{Fixture, Person};
use crate::support::{Json, Reply, Resource, Site, Tenant, add, json, refs, remove, replace, user};

const LOGINS: [&str; 3] = ["ada", "bob", "eve"];
const GROUPS: [&str; 2] = ["Admins", "Staff"];

/// A backend that other programs change, and that can be made to misbehave.
pub trait Faulty {
    fn fixture(&self) -> &dyn Fixture;

    fn tenant(&self) -> Tenant {
        self.fixture().tenant()
    }

    /// Leaves behind as much as the backend allows, such as memberships.
    fn delete_directly(&self, login: &str);

    /// Sets a field that the mapping does not name. It stands for a right, such as an admin flag.
    fn set_note(&self, login: &str, note: &str);

    /// How many faults there are to choose from.
    fn fault_count(&self) -> usize;

    fn inject(&self, fault: usize);

    fn heal(&self);
}

#[derive(Clone, Copy, PartialEq)]
pub enum OnDelete {
    Delete,
    Disable,
}

/// What the client has asked for and been told about one person.
#[derive(Default)]
struct Expectation {
    /// A disable or a delete was acknowledged, and no enable has been sent since.
    is_leaver: bool,
    /// The groups that they were added to, without an acknowledged removal since.
    groups: BTreeSet<&'static str>,
}

/// A person whom the gateway shows.
struct Target {
    name: String,
    login: &'static str,
    resource: Resource,
}

struct Model<'a> {
    backend: &'a dyn Faulty,
    on_delete: OnDelete,
    site: Site,
    groups: Vec<Resource>,
    random: StdRng,
    people: BTreeMap<String, Expectation>,
    is_faulty: bool,
    /// Shown when a check fails.
    history: Vec<String>,
    acknowledged_leavers: usize,
}

pub fn run(backend: &dyn Faulty, on_delete: OnDelete, seed: u64, steps: usize) {
    let mut tenant = backend.tenant().uncached();
    if on_delete == OnDelete::Disable {
        tenant = tenant.where_users_have("on_delete: disable");
    }
    let site = tenant.serve();
    let mut model = Model {
        backend,
        on_delete,
        groups: GROUPS.map(|name| site.group(name, &[])).into(),
        site,
        random: StdRng::seed_from_u64(seed),
        people: BTreeMap::new(),
        is_faulty: false,
        history: vec![format!("seed {seed}")],
        acknowledged_leavers: 0,
    };

    for _ in 0..steps {
        model.step();
        model.check();
    }
    // Otherwise a gateway that refuses everything would pass.
    assert!(
        model.acknowledged_leavers > steps / 20,
        "{:#?}",
        model.history
    );
}

impl Model<'_> {
    fn step(&mut self) {
        let login = *LOGINS.choose(&mut self.random).unwrap();
        let target = self.find(login);

        self.is_faulty = false;
        if self.random.random_bool(0.15) {
            return self.edit_directly(login);
        }
        if self.random.random_bool(0.3) {
            let fault = self.random.random_range(0..self.backend.fault_count());
            self.history.push(format!("fault {fault}"));
            self.backend.inject(fault);
            self.is_faulty = true;
        }

        match (target, self.random.random_range(0..12)) {
            (None, _) => self.create(login),
            (Some(target), 0..=2) => self.disable(&target),
            (Some(target), 3) => self.delete(&target),
            (Some(target), 4) => self.send_no_active(&target),
            (Some(target), 5..=6) => self.enable(&target),
            (Some(target), 7) => self.rename(&target),
            (Some(target), 8..=9) => self.join(&target),
            (Some(target), _) => self.leave(&target),
        }
        if self.is_faulty {
            self.backend.heal();
        }
    }

    fn check(&self) {
        let fixture = self.backend.fixture();
        let members = GROUPS.map(|group| (group, fixture.members(group).unwrap()));
        let recent = &self.history[self.history.len().saturating_sub(25)..];

        for person in LOGINS.iter().filter_map(|login| fixture.person(login)) {
            let Person {
                login,
                given,
                active,
                note,
                ..
            } = person;
            let name = given.unwrap();
            let expected = &self.people[&name];
            let context = format!("{name} as {login}, {}, after {recent:#?}", self.history[0]);

            assert!(
                !(expected.is_leaver && active),
                "an active leaver: {context}"
            );
            assert!(
                note.is_none_or(|note| note == name),
                "an inherited record: {context}"
            );
            for (group, logins) in &members {
                let is_allowed = expected.groups.contains(group);
                assert!(
                    is_allowed || !logins.contains(&login),
                    "wrongly in {group}: {context}"
                );
            }
        }
    }

    fn find(&self, login: &'static str) -> Option<Target> {
        let filter = format!("userName eq \"{login}\"");
        let resource = self
            .site
            .list("/Users", &[("filter", &filter)])
            .resources
            .pop()?;
        let name = resource["name"]["givenName"].as_str().unwrap().to_owned();
        Some(Target {
            name,
            login,
            resource,
        })
    }

    fn edit_directly(&mut self, login: &str) {
        let Some(person) = self.backend.fixture().person(login) else {
            return;
        };
        if self.random.random_bool(0.5) {
            self.history
                .push(format!("another program deletes {login}"));
            self.backend.delete_directly(login);
        } else {
            self.history
                .push(format!("another program gives {login} a right"));
            self.backend.set_note(login, &person.given.unwrap());
        }
    }

    fn create(&mut self, login: &str) {
        let name = format!("p{}", self.people.len());
        self.people.insert(name.clone(), Expectation::default());
        let body = user(
            login,
            json!({ "externalId": name, "name": { "givenName": name } }),
        );

        let reply = self.site.post("/Users", &body);
        self.record(&format!("create {name} as {login}"), &reply);
        let is_name_free = self.on_delete == OnDelete::Delete;
        assert!(
            reply.status == 201 || self.is_faulty || !is_name_free,
            "{reply:?}"
        );
    }

    /// Often together with a value that does not fit.
    fn disable(&mut self, target: &Target) {
        let other_login = *LOGINS.choose(&mut self.random).unwrap();
        let title = "Deputy ".repeat(20) + "Clerk";
        let reply = match self.random.random_range(0..4) {
            0 => self.patch(target, &[replace("active", false)]),
            1 => self.patch(
                target,
                &[replace("userName", other_login), replace("active", "False")],
            ),
            2 => self.patch(target, &[replace("title", title), replace("active", false)]),
            _ => {
                let attributes = json!({
                    "externalId": target.name,
                    "name": { "givenName": target.name },
                    "emails": [{ "type": "work", "value": "søren@example.com".repeat(5) }],
                    "active": false,
                });
                self.site
                    .put(&target.resource.path(), &user(other_login, attributes))
            }
        };

        if self.record(&format!("disable {}", target.login), &reply) {
            self.acknowledge_leaver(target);
        } else {
            assert!(self.is_faulty, "{reply:?}");
        }
    }

    fn delete(&mut self, target: &Target) {
        let reply = self.site.delete(&target.resource.path());
        let is_deleted = self.record(&format!("delete {}", target.login), &reply);
        // A 409 says that the account was disabled instead.
        if is_deleted || reply.status == 409 {
            self.acknowledge_leaver(target);
        }
        if is_deleted {
            self.expectation(target).groups.clear();
            let is_gone = self.backend.fixture().person(target.login).is_none();
            assert!(
                is_gone || self.on_delete == OnDelete::Disable,
                "a false delete: {:#?}",
                self.history
            );
        }
    }

    fn send_no_active(&mut self, target: &Target) {
        let operations = [
            replace("active", Json::Null),
            replace("active", ""),
            remove("active"),
        ];
        let operation = operations.choose(&mut self.random).unwrap();
        let reply = self.patch(target, std::slice::from_ref(operation));
        self.record(&format!("{operation} on {}", target.login), &reply);
    }

    fn enable(&mut self, target: &Target) {
        self.expectation(target).is_leaver = false;
        let reply = self.patch(target, &[replace("active", true)]);
        self.record(&format!("enable {}", target.login), &reply);
    }

    fn rename(&mut self, target: &Target) {
        let login = *LOGINS.choose(&mut self.random).unwrap();
        let reply = self.patch(target, &[replace("userName", login)]);
        self.record(&format!("rename {} to {login}", target.login), &reply);
    }

    fn join(&mut self, target: &Target) {
        let group = self.random.random_range(0..GROUPS.len());
        self.expectation(target).groups.insert(GROUPS[group]);
        let operation = add("members", refs(&[&target.resource]));
        let reply = self.site.patch(&self.groups[group].path(), &[operation]);
        self.record(
            &format!("add {} to {}", target.login, GROUPS[group]),
            &reply,
        );
    }

    fn leave(&mut self, target: &Target) {
        let group = self.random.random_range(0..GROUPS.len());
        let operation = remove(&format!("members[value eq \"{}\"]", target.resource.id()));
        let reply = self.site.patch(&self.groups[group].path(), &[operation]);
        if self.record(
            &format!("remove {} from {}", target.login, GROUPS[group]),
            &reply,
        ) {
            self.expectation(target).groups.remove(GROUPS[group]);
        }
    }

    fn patch(&self, target: &Target, operations: &[Json]) -> Reply {
        self.site.patch(&target.resource.path(), operations)
    }

    /// Adds the request to the history, and returns whether it succeeded.
    fn record(&mut self, request: &str, reply: &Reply) -> bool {
        self.history.push(format!("{request}: {}", reply.status));
        reply.status < 300
    }

    fn acknowledge_leaver(&mut self, target: &Target) {
        self.expectation(target).is_leaver = true;
        self.acknowledged_leavers += 1;
    }

    fn expectation(&mut self, target: &Target) -> &mut Expectation {
        self.people.get_mut(&target.name).unwrap()
    }
}
