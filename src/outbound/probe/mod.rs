//! Tests a SCIM server the way a client would use it.

mod connection;
mod dialect;
mod groups;
mod report;
mod users;

use std::time::Duration;

use serde_json::json;

pub use dialect::Profile;
pub use report::Report;

use super::client::{Client, Reply, Request, id_of, path_of};
use super::peer::{Access, Peer};
use super::tree;
use crate::scim::Json;
use report::{Check, Exchange, Outcome};

const USER: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
const GROUP: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";
const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
/// After a 429.
const ATTEMPTS: usize = 4;

pub struct Probe {
    client: Client,
    profile: Profile,
    /// In the name of each resource that this run makes.
    pub tag: String,
    peer: Peer,
    /// The only resources that are ever changed or deleted.
    made: Vec<String>,
    /// Creates whose answer is not known: the endpoint, and a filter that finds the resource.
    unanswered: Vec<(String, String)>,
    /// Of the present check.
    exchanges: Vec<Exchange>,
    report: Report,
}

/// Why a check did not pass.
enum Stop {
    Broken(String),
    Skipped(String),
}

type Step<T = ()> = Result<T, Stop>;

/// A resource that this run has made.
#[derive(Clone)]
struct Made {
    id: String,
    path: String,
    sent: Json,
}

fn ensure(holds: bool, otherwise: impl FnOnce() -> String) -> Step {
    if holds {
        Ok(())
    } else {
        Err(Stop::Broken(otherwise()))
    }
}

fn needing<T>(earlier: Option<T>) -> Step<T> {
    earlier.ok_or_else(|| Stop::Skipped("an earlier step did not work".to_owned()))
}

fn equality(path: &str, value: &str) -> String {
    format!("{path} eq {}", Json::from(value))
}

impl Probe {
    pub fn new(client: Client, profile: Profile) -> Self {
        Self {
            report: Report::new(client.address(), profile),
            tag: format!("probe{}", hex::encode(rand::random::<[u8; 4]>())),
            peer: Peer::default(),
            made: Vec::new(),
            unanswered: Vec::new(),
            exchanges: Vec::new(),
            client,
            profile,
        }
    }

    /// An error means that no check could be made. `finish` must follow either way.
    pub async fn run(&mut self) -> Result<(), String> {
        self.connect().await?;
        let users = self.users().await;
        self.groups(&users).await;
        self.departure(users[0].as_ref()).await;
        Ok(())
    }

    /// Removes what was made, groups first. What cannot be deleted is disabled, and reported.
    pub async fn finish(mut self) -> Report {
        for (endpoint, filter) in std::mem::take(&mut self.unanswered) {
            if let Ok(reply) = self
                .send(Request::get(&endpoint).with("filter", filter))
                .await
            {
                reply
                    .resources()
                    .iter()
                    .for_each(|resource| drop(self.own(&endpoint, resource)));
            }
        }
        while let Some(path) = self.made.pop() {
            if !self
                .send(Request::delete(&path))
                .await
                .is_ok_and(|reply| reply.is_success() || reply.status == 404)
            {
                let _ = self
                    .send(Request::patch(
                        &path,
                        vec![json!({ "op": "replace", "value": { "active": false } })],
                    ))
                    .await;
                self.report.left_behind.push(path);
            }
        }
        self.report
    }

    async fn check<T>(
        &mut self,
        name: &str,
        rule: &str,
        test: impl AsyncFnOnce(&mut Self) -> Step<T>,
    ) -> Option<T> {
        self.exchanges.clear();
        let (outcome, detail, value) = match test(self).await {
            Ok(value) => (Outcome::Passed, String::new(), Some(value)),
            Err(Stop::Skipped(why)) => (Outcome::Skipped, why, None),
            Err(Stop::Broken(why)) => (Outcome::Failed, why, None),
        };
        let exchanges = if outcome == Outcome::Failed {
            std::mem::take(&mut self.exchanges)
        } else {
            Vec::new()
        };
        self.report.checks.push(Check {
            name: name.to_owned(),
            rule: rule.to_owned(),
            outcome,
            detail,
            exchanges,
        });
        value
    }

    async fn send(&mut self, request: Request) -> Step<Reply> {
        let mut outcome = self.client.send(&request).await;
        for _ in 1..ATTEMPTS {
            let Some(reply) = outcome.as_ref().ok().filter(|reply| reply.status == 429) else {
                break;
            };
            let pause =
                crate::drivers::net::retry_after(&reply.headers).unwrap_or(Duration::from_secs(2));
            tokio::time::sleep(pause.min(Duration::from_secs(60))).await;
            outcome = self.client.send(&request).await;
        }
        let response = match &outcome {
            Ok(reply) => format!(
                "{} {}",
                reply.status,
                reply
                    .body
                    .as_str()
                    .map_or_else(|| reply.body.to_string(), str::to_owned)
            ),
            Err(why) => format!("none: {why}"),
        };
        self.exchanges
            .push(Exchange::new(&request, &self.client.scrub(&response).await));
        outcome.map_err(|why| Stop::Broken(format!("no answer: {why}")))
    }

    async fn expect(&mut self, request: Request, statuses: &[u16]) -> Step<Reply> {
        let reply = self.send(request).await?;
        let wanted = || Vec::from_iter(statuses.iter().map(u16::to_string)).join(" or ");
        ensure(statuses.contains(&reply.status), || {
            format!("the status is {}, not {}", reply.status, wanted())
        })?;
        Ok(reply)
    }

    fn endpoint(&self, name: &str, core: &str) -> Step<String> {
        let usual = format!("{name}s");
        // Entra and Okta never ask.
        let endpoint = self.peer.endpoint(name, core, &usual).map(|own| {
            if self.profile == Profile::Rfc {
                own
            } else {
                usual
            }
        });
        endpoint.ok_or_else(|| Stop::Skipped(format!("the server has no resource type {name}")))
    }

    fn takes(&self, core: &str, path: &str) -> bool {
        self.peer.access(core, path) == Access::Always
    }

    fn needs(&self, core: &str, path: &str) -> Step {
        self.takes(core, path)
            .then_some(())
            .ok_or_else(|| Stop::Skipped(format!("the server's schema has no writable `{path}`")))
    }

    /// Whatever the status: a server that should have refused may have made something.
    async fn post(
        &mut self,
        endpoint: &str,
        key: &str,
        body: &Json,
    ) -> Step<(Reply, Option<Made>)> {
        self.unanswered.push((
            endpoint.to_owned(),
            equality(key, &tree::text(body, key).unwrap_or_default()),
        ));
        let reply = self.send(Request::post(endpoint, body.clone())).await?;
        let made = self.own(endpoint, &reply.body).map(|(id, path)| Made {
            id,
            path,
            sent: body.clone(),
        });
        self.unanswered
            .pop_if(|_| made.is_some() || (400..500).contains(&reply.status));
        Ok((reply, made))
    }

    async fn create(&mut self, endpoint: &str, key: &str, body: &Json) -> Step<(Reply, Made)> {
        let (reply, made) = self.post(endpoint, key, body).await?;
        ensure(reply.status == 201, || {
            format!("the status is {}, not 201", reply.status)
        })?;
        Ok((
            reply,
            made.ok_or_else(|| {
                Stop::Broken("the answer is not the new resource with an `id`".to_owned())
            })?,
        ))
    }

    /// A resource is ours only if its own name has this run's tag.
    fn own(&mut self, endpoint: &str, resource: &Json) -> Option<(String, String)> {
        let is_tagged = |key: &&str| {
            tree::text(resource, key).is_some_and(|name| name.to_lowercase().contains(&self.tag))
        };
        let id = id_of(resource).filter(|_| ["userName", "displayName"].iter().any(is_tagged))?;
        let path = path_of(endpoint, &id);
        if !self.made.contains(&path) {
            self.made.push(path.clone());
        }
        Some((id, path))
    }

    async fn read(&mut self, made: &Made) -> Step<Json> {
        Ok(self.expect(Request::get(&made.path), &[200]).await?.body)
    }

    async fn patch(&mut self, made: &Made, operations: Vec<Json>) -> Step {
        if self.profile == Profile::Rfc && self.peer.supports("patch") == Some(false) {
            return Err(Stop::Skipped(
                "the server does not advertise PATCH".to_owned(),
            ));
        }
        self.expect(Request::patch(&made.path, operations), &[200, 204])
            .await
            .map(drop)
    }

    /// Reads the resource, and compares these of its attributes. Null stands for none.
    async fn verify(&mut self, made: &Made, values: &[(&str, Json)]) -> Step {
        let held = self.read(made).await?;
        let differences = values.iter().filter_map(|(path, sent)| {
            let own = tree::get(&held, path).unwrap_or(&Json::Null);
            (!covers(own, sent)).then(|| format!("`{path}` reads back as {own}, not {sent}"))
        });
        let differences: Vec<String> = differences.collect();
        ensure(differences.is_empty(), || differences.join("; "))
    }

    /// That the filter finds this resource and no other, or with none that it finds nothing.
    async fn finds(&mut self, request: Request, made: Option<&Made>) -> Step<Reply> {
        if self.profile == Profile::Rfc && self.peer.supports("filter") == Some(false) {
            return Err(Stop::Skipped(
                "the server does not advertise filters".to_owned(),
            ));
        }
        let reply = self.expect(request, &[200]).await?;
        let (found, wanted) = (
            Vec::from_iter(reply.resources().iter().filter_map(id_of)),
            Vec::from_iter(made.map(|it| it.id.clone())),
        );
        ensure(found == wanted, || {
            format!(
                "it found {} resources, and should find just {wanted:?}",
                found.len()
            )
        })?;
        let total = tree::get(&reply.body, "totalResults").and_then(Json::as_u64);
        ensure(total == Some(wanted.len() as u64), || {
            format!("`totalResults` is not the number {}", wanted.len())
        })?;
        Ok(reply)
    }

    async fn delete(&mut self, made: &Made) -> Step {
        self.expect(Request::delete(&made.path), &[204]).await?;
        self.expect(Request::get(&made.path), &[404]).await?;
        self.made.retain(|path| *path != made.path);
        Ok(())
    }
}

/// Whether all that was sent is held. A server may add to it.
fn covers(held: &Json, sent: &Json) -> bool {
    match sent {
        Json::Object(members) => members.iter().all(|(name, sent)| {
            covers(
                held.as_object()
                    .and_then(|it| crate::scim::input::member(it, name))
                    .unwrap_or(&Json::Null),
                sent,
            )
        }),
        Json::Array(elements) => elements.iter().all(|sent| {
            held.as_array()
                .into_iter()
                .flatten()
                .any(|held| covers(held, sent))
        }),
        Json::Null => crate::scim::input::is_blank(held),
        simple => held == simple,
    }
}
