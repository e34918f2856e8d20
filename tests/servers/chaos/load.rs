//! Clients that write and read over two replicas, and know what they were promised.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::client::Request;
use crate::support::{
    Json, Reply, Resource, Scim, Site, add, json, patch_of, replace, user, wait_for,
};

/// Each has one writer, which counts upward in it. They share a user, so a lost update shows.
pub const COUNTERS: [&str; 2] = ["title", "displayName"];

pub struct Replicas {
    pub sites: RwLock<[Site; 2]>,
    /// While one is being killed, a connection may fail.
    pub kills: AtomicUsize,
    pub is_over: AtomicBool,
}

/// One tenant's clients.
pub struct Load<'a> {
    replicas: &'a Replicas,
    tenant: &'static str,
    subject: Resource,
    group: Resource,
    /// The last value of each counter that was acknowledged.
    pub counted: [AtomicUsize; 2],
    /// The ids of those whose joining was acknowledged.
    pub joined: Mutex<Vec<String>>,
    /// Each name for which a create was answered with 201.
    pub created: Mutex<Vec<String>>,
    pub reads: AtomicUsize,
}

impl<'a> Load<'a> {
    pub fn new(replicas: &'a Replicas, tenant: &'static str) -> Self {
        let scim = replicas.sites.read()[0].gateway.client(tenant);
        let subject = scim.user_with("subject", json!({ "title": "0", "displayName": "0" }));
        let (counted, joined, created, reads) = Default::default();
        Self {
            replicas,
            tenant,
            group: scim.group("Joiners", &[]),
            subject,
            counted,
            joined,
            created,
            reads,
        }
    }

    /// Grows only while every kind of client gets answers.
    pub fn progress(&self) -> usize {
        self.counted
            .iter()
            .chain([&self.reads])
            .map(|count| count.load(SeqCst))
            .chain([self.joined.lock().len()])
            .min()
            .unwrap()
    }

    /// Two counters, two clients that create the same users, and a reader.
    pub fn run(&self, role: usize, seed: u64) {
        let mut random = StdRng::seed_from_u64(seed + role as u64);
        for round in (1..).take_while(|_| !self.replicas.is_over.load(SeqCst)) {
            match role {
                0 | 1 => self.count(role, round, &mut random),
                2 | 3 => self.join(round, &mut random),
                _ => self.read(&mut random),
            }
            // Writers rest, so that reads are served from the cache too.
            std::thread::sleep(Duration::from_millis(
                random.random_range(0..if role < 4 { 300 } else { 20 }),
            ));
        }
    }

    /// As a client does: on any replica, until the answer is not "later".
    fn insist(&self, random: &mut StdRng, request: impl Fn(&Scim) -> Request) -> Reply {
        wait_for("an answer", || {
            let kills = self.replicas.kills.load(SeqCst);
            let scim = self.replicas.sites.read()[random.random_range(0..2)]
                .gateway
                .client(self.tenant);
            match request(&scim).try_send() {
                Ok(reply) if [429, 503].contains(&reply.status) => {
                    assert!(!reply.header("retry-after").is_empty());
                }
                Ok(reply) => return Some(reply),
                Err(error) => assert!(
                    kills % 2 == 1 || kills != self.replicas.kills.load(SeqCst),
                    "{error}"
                ),
            }
            std::thread::sleep(Duration::from_millis(50));
            None
        })
    }

    fn patch(&self, random: &mut StdRng, resource: &Resource, operation: Json) -> Reply {
        self.insist(random, |scim| {
            scim.request("PATCH", &resource.path())
                .json(&patch_of(std::slice::from_ref(&operation)))
        })
    }

    fn count(&self, counter: usize, value: usize, random: &mut StdRng) {
        self.patch(
            random,
            &self.subject,
            replace(COUNTERS[counter], value.to_string()),
        )
        .expect(200);
        self.counted[counter].store(value, SeqCst);
        self.read(random);
    }

    fn join(&self, round: usize, random: &mut StdRng) {
        let name = format!("joiner{round}");
        let body = user(
            &if random.random() {
                name.to_uppercase()
            } else {
                name.clone()
            },
            json!({}),
        );
        match self.insist(random, |scim| scim.request("POST", "/Users").json(&body)) {
            reply if reply.status == 201 => self.created.lock().push(name.clone()),
            reply => drop(reply.refused(409, "uniqueness")),
        }
        let found = self
            .insist(random, |scim| {
                scim.request("GET", &format!("/Users?filter=userName+eq+%22{name}%22"))
            })
            .page()
            .only();
        self.patch(
            random,
            &self.group,
            add("members", json!([{ "value": found.id() }])),
        )
        .expect(204);
        self.joined.lock().push(found.id().to_owned());
        let groups = self
            .insist(random, |scim| scim.request("GET", &found.path()))
            .expect(200)
            .resource()
            .values("groups");
        assert_eq!(
            groups,
            [self.group.id()],
            "{}: a stale view of {name}'s groups",
            self.tenant
        );
    }

    fn read(&self, random: &mut StdRng) {
        let (floors, joined) = (
            self.counted.each_ref().map(|count| count.load(SeqCst)),
            self.joined.lock().last().cloned(),
        );
        let subject = self
            .insist(random, |scim| scim.request("GET", &self.subject.path()))
            .expect(200)
            .resource();
        for (counter, floor) in COUNTERS.into_iter().zip(floors) {
            assert!(
                subject.text(counter).parse::<usize>().unwrap() >= floor,
                "{}: {floor} was acknowledged, and then came {subject:?}",
                self.tenant
            );
        }
        let members = self
            .insist(random, |scim| scim.request("GET", &self.group.path()))
            .expect(200)
            .resource()
            .values("members");
        assert!(
            joined.is_none_or(|id| members.contains(&id)),
            "{}: a stale view of the group",
            self.tenant
        );
        self.reads.fetch_add(1, SeqCst);
    }
}
