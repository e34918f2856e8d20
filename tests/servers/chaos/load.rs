//! Clients that read and write through two replicas, and check each answer against what was
//! acknowledged before.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::client::Request;
use crate::support::{
    Json, Reply, Resource, ScimClient, Site, add, concurrently, json, patch_of, replace, user,
    wait_for,
};

/// Attributes that each have one writer, which counts upward. They belong to the same user, so a
/// lost update shows.
pub const COUNTERS: [&str; 2] = ["title", "displayName"];

/// What one client thread does.
#[derive(Clone, Copy)]
pub enum Role {
    /// Increments the attribute at this index of `COUNTERS`.
    Counter(usize),
    /// Creates users and adds them to the group. All joiners use the same names.
    Joiner,
    Reader,
}

pub const ROLES: [Role; 5] = [
    Role::Counter(0),
    Role::Counter(1),
    Role::Joiner,
    Role::Joiner,
    Role::Reader,
];

pub struct Replicas {
    pub sites: RwLock<[Site; 2]>,
    /// Incremented before and after each kill, so it is odd while a replica is being replaced.
    pub kills: AtomicUsize,
    pub should_stop: AtomicBool,
}

/// The clients of one tenant.
pub struct Load<'a> {
    replicas: &'a Replicas,
    tenant: &'static str,
    /// The user who holds the counters.
    subject: Resource,
    group: Resource,
    /// The last acknowledged value of each counter.
    pub counted: [AtomicUsize; 2],
    /// The ids of the users whose membership was acknowledged.
    pub joined: Mutex<Vec<String>>,
    /// The name of each create that was answered with 201.
    pub created: Mutex<Vec<String>>,
    reads: AtomicUsize,
}

impl<'a> Load<'a> {
    pub fn new(replicas: &'a Replicas, tenant: &'static str) -> Self {
        let scim = replicas.sites.read()[0].gateway.client(tenant);
        Self {
            replicas,
            tenant,
            subject: scim.user_with("subject", json!({ "title": "0", "displayName": "0" })),
            group: scim.group("Joiners", &[]),
            counted: Default::default(),
            joined: Mutex::default(),
            created: Mutex::default(),
            reads: AtomicUsize::default(),
        }
    }

    /// The rounds that the slowest role has completed.
    pub fn progress(&self) -> usize {
        let [first, second] = self.counter_values();
        let joins = self.joined.lock().len();
        first.min(second).min(joins).min(self.reads.load(SeqCst))
    }

    pub fn counter_values(&self) -> [usize; 2] {
        self.counted.each_ref().map(|count| count.load(SeqCst))
    }

    /// Runs one client until the test is over.
    pub fn run(&self, role: Role, seed: u64) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut round = 0;
        while !self.replicas.should_stop.load(SeqCst) {
            round += 1;
            match role {
                Role::Counter(counter) => self.count(counter, round, &mut random),
                Role::Joiner => self.join(round, &mut random),
                Role::Reader => self.read(&mut random),
            }

            // Writers pause for longer, so that some reads are served from the cache.
            let max_pause = if matches!(role, Role::Reader) {
                20
            } else {
                300
            };
            sleep(Duration::from_millis(random.random_range(0..max_pause)));
        }
    }

    /// Sends a request to any replica, and retries after a 429, a 503 or a kill, as a client does.
    fn send_with_retries(
        &self,
        random: &mut StdRng,
        request: impl Fn(&ScimClient) -> Request,
    ) -> Reply {
        wait_for("an answer", || {
            let kills = self.replicas.kills.load(SeqCst);
            let replica = random.random_range(0..2);
            let scim = self.replicas.sites.read()[replica]
                .gateway
                .client(self.tenant);

            match request(&scim).try_send() {
                Ok(reply) if [429, 503].contains(&reply.status) => {
                    assert!(!reply.header("retry-after").is_empty());
                }
                Ok(reply) => return Some(reply),
                Err(error) => {
                    let overlaps_kill = kills % 2 == 1 || kills != self.replicas.kills.load(SeqCst);
                    assert!(overlaps_kill, "{error}");
                }
            }
            sleep(Duration::from_millis(50));
            None
        })
    }

    fn get(&self, random: &mut StdRng, path: &str) -> Reply {
        self.send_with_retries(random, |scim| scim.request("GET", path))
            .expect(200)
    }

    fn patch(&self, random: &mut StdRng, resource: &Resource, operation: Json) -> Reply {
        let body = patch_of(&[operation]);
        self.send_with_retries(random, |scim| {
            scim.request("PATCH", &resource.path()).json(&body)
        })
    }

    fn count(&self, counter: usize, value: usize, random: &mut StdRng) {
        let operation = replace(COUNTERS[counter], value.to_string());
        self.patch(random, &self.subject, operation).expect(200);
        self.counted[counter].store(value, SeqCst);
        self.read(random);
    }

    fn join(&self, round: usize, random: &mut StdRng) {
        let tenant = self.tenant;
        let name = format!("joiner{round}");
        self.race_to_create(&name, random.random());

        let page = self
            .get(random, &format!("/Users?filter=userName+eq+%22{name}%22"))
            .page();
        assert!(page.total <= 1, "{tenant}: a duplicate account for {name}");
        let joiner = page.only();

        let operation = add("members", json!([{ "value": joiner.id() }]));
        self.patch(random, &self.group, operation).expect(204);
        self.joined.lock().push(joiner.id().to_owned());

        let groups = self.get(random, &joiner.path()).resource().values("groups");
        assert_eq!(
            groups,
            [self.group.id()],
            "{tenant}: a stale read of {name}'s groups"
        );
    }

    /// Sends two creates of one name at the same moment, which often reach different replicas.
    fn race_to_create(&self, name: &str, seed: u64) {
        let spellings = [name.to_owned(), name.to_uppercase()];
        let replies = concurrently(2, |n| {
            let mut random = StdRng::seed_from_u64(seed ^ n as u64);
            let body = user(&spellings[n], json!({}));
            self.send_with_retries(&mut random, |scim| {
                scim.request("POST", "/Users").json(&body)
            })
        });

        for reply in replies {
            if reply.status == 201 {
                self.created.lock().push(name.to_owned());
            } else {
                reply.refused(409, "uniqueness");
            }
        }
    }

    fn read(&self, random: &mut StdRng) {
        let tenant = self.tenant;
        let acknowledged = self.counter_values();
        let last_joiner = self.joined.lock().last().cloned();

        let subject = self.get(random, &self.subject.path()).resource();
        for (counter, minimum) in COUNTERS.into_iter().zip(acknowledged) {
            let value: usize = subject.text(counter).parse().unwrap();
            assert!(
                value >= minimum,
                "{tenant}: a stale read or a lost update: {counter} is {value} after {minimum}"
            );
        }

        let members = self
            .get(random, &self.group.path())
            .resource()
            .values("members");
        assert!(
            last_joiner.is_none_or(|id| members.contains(&id)),
            "{tenant}: a stale read of the group"
        );
        self.reads.fetch_add(1, SeqCst);
    }
}
