//! One resource type at the target: finding, reading and writing its accounts.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::difference::{self, Difference, Wanted};
use super::plan::{EXTERNAL_ID, Plan};
use super::settings::UpdateMethod;
use super::{Blame, Setback, Target};
use crate::mapping::ResourceMapping;
use crate::outbound::client::{self, Reply, Request, path_of};
use crate::outbound::peer::{DISCOVERY, Peer};
use crate::outbound::tree;
use crate::scim::Json;
use crate::store::state::Account;
use crate::text::excerpt;

/// How long a target's description of itself is believed.
const MEMORY: Duration = Duration::from_secs(600);
/// The same, if it failed to give some of it.
const SHORT_MEMORY: Duration = Duration::from_secs(10);
const PAGE: usize = 100;
/// Of a target that ignores filters.
const MAX_PAGES: usize = 2000;

#[derive(Default)]
pub struct Acquaintance(Mutex<Option<(Arc<Peer>, Instant)>>);

pub struct Remote<'a> {
    pub target: &'a Target,
    pub plan: &'a Plan,
    pub resource: &'a ResourceMapping,
    pub peer: Arc<Peer>,
    /// The gateways before this one that the change has passed.
    pub via: &'a str,
    pub endpoint: String,
}

impl Target {
    /// `None` if the target has no such resource type.
    pub(super) async fn remote<'a>(
        &'a self,
        plan: &'a Plan,
    ) -> Result<Option<Remote<'a>>, Setback> {
        let (peer, resource) = (
            self.peer().await?,
            &self.engine.mapping().resources[plan.kind],
        );
        let own = &resource.resource_type;
        let endpoint = peer.endpoint(&own.name, &own.core().urn, &own.endpoint);
        Ok(endpoint.map(|endpoint| Remote {
            target: self,
            plan,
            resource,
            peer,
            endpoint,
            via: "",
        }))
    }

    /// Asks what any working target can answer.
    pub(super) async fn test(&self) -> Result<(), Setback> {
        for plan in &self.plans {
            if let Some(remote) = self.remote(plan).await? {
                return self
                    .demand(&Request::get(&remote.endpoint).with("count", 1))
                    .await
                    .map(drop);
            }
        }
        Ok(())
    }

    async fn peer(&self) -> Result<Arc<Peer>, Setback> {
        let mut known = self.peer.0.lock().await;
        if let Some((peer, _)) = known.as_ref().filter(|(_, until)| Instant::now() < *until) {
            return Ok(Arc::clone(peer));
        }
        let (mut replies, mut memory) = ([None, None, None], MEMORY);
        for (reply, endpoint) in replies.iter_mut().zip(DISCOVERY) {
            *reply = match self.demand(&Request::get(endpoint)).await {
                Err(setback) if [401, 408, 429, 502, 503, 504].contains(&setback.status) => {
                    return Err(setback);
                }
                outcome => outcome
                    .inspect_err(|it| {
                        memory = if it.status == 500 {
                            SHORT_MEMORY
                        } else {
                            memory
                        }
                    })
                    .ok(),
            };
        }
        Ok(Arc::clone(
            &known
                .insert((
                    Arc::new(Peer::new(replies.each_ref().map(Option::as_ref))),
                    Instant::now() + memory,
                ))
                .0,
        ))
    }

    /// Any reply but a success is a setback.
    async fn demand(&self, request: &Request) -> Result<Reply, Setback> {
        let unreached = |why| {
            Setback::new(
                Blame::Unclear,
                503,
                format!("The target cannot be reached: {why}."),
            )
        };
        let reply = self.client.send(request).await.map_err(unreached)?;
        let blame = match reply.status {
            200..300 => return Ok(reply),
            429 => Blame::Circumstances,
            400 | 409..=422 | super::ECHO => Blame::Resource,
            _ => Blame::Unclear,
        };
        let mut detail = self.client.scrub(&reply.detail()).await;
        if let Some(password) = request
            .body
            .as_ref()
            .and_then(|body| tree::text(body, "password"))
        {
            detail = detail.replace(&password, "***");
        }
        let reason = format!(
            "{} /{} gave {}: {}",
            request.method,
            request.path,
            reply.status,
            excerpt(&detail)
        );
        // A redirect is not followed, and is a failure too.
        let status = if reply.status < 400 {
            502
        } else {
            reply.status
        };
        Err(Setback {
            retry_after: crate::drivers::net::retry_after(&reply.headers),
            ..Setback::new(blame, status, reason)
        })
    }
}

impl Remote<'_> {
    pub fn core(&self) -> &str {
        &self.resource.resource_type.core().urn
    }

    pub fn patches(&self) -> bool {
        self.target
            .update
            .map_or(self.peer.supports("patch") == Some(true), |it| {
                it == UpdateMethod::Patch
            })
    }

    pub async fn read(&self, id: &str) -> Result<Option<Json>, Setback> {
        let request = Request::get(&path_of(&self.endpoint, id));
        let mut account = match self.target.demand(&request).await {
            Err(setback) if setback.status == 404 => return Ok(None),
            reply => reply?.body,
        };
        if client::id_of(&account).is_none() {
            return Err(garbled(&request, "a resource"));
        }
        // Some show members only when asked.
        for path in self
            .resource
            .memberships()
            .map(|index| self.resource.resource_type.name_of(index, None))
        {
            if tree::get(&account, &path).is_none() {
                match self
                    .target
                    .demand(&request.clone().with("attributes", &path))
                    .await
                {
                    Ok(reply) => {
                        tree::set(&mut account, &path, tree::get(&reply.body, &path).cloned())
                    }
                    Err(setback) if setback.blame == Blame::Resource => {}
                    Err(setback) => return Err(setback),
                }
            }
        }
        Ok(Some(account))
    }

    /// The one account whose matching attribute has this value.
    pub async fn find(&self, name: &str) -> Result<Option<Json>, Setback> {
        let mut first = Request::get(&self.endpoint).with("count", PAGE);
        if self.peer.supports("filter") != Some(false) {
            first = first.with("filter", self.plan.filter_for(self.resource, name));
        }
        let (mut seen, mut ids) = (0, std::collections::BTreeSet::new());
        for page in 1.. {
            let request = first.clone().with("startIndex", seen + 1);
            let reply = self.target.demand(&request).await?;
            let total = reply
                .total()
                .filter(|_| page <= MAX_PAGES)
                .ok_or_else(|| garbled(&request, "a list that ends"))?;
            let named = reply
                .resources()
                .iter()
                .filter(|account| self.plan.is_named(self.resource, account, name));
            ids.extend(named.filter_map(client::id_of));
            seen += reply.resources().len();
            if seen >= total || reply.resources().is_empty() {
                break;
            }
        }
        match Vec::from_iter(ids).as_slice() {
            [] => Ok(None),
            // A listing may show less than the resource holds.
            [id] => self.read(id).await,
            _ => Err(Setback::new(
                Blame::Resource,
                409,
                "Several of the target's accounts match it.",
            )),
        }
    }

    pub async fn create(&self, account: Json) -> Result<Json, Setback> {
        let request = Request::post(&self.endpoint, account);
        let account = self.write(request.clone()).await?.body;
        client::id_of(&account)
            .map(|_| account)
            .ok_or_else(|| garbled(&request, "a resource"))
    }

    /// Gives the account as it is afterwards.
    pub async fn mend(
        &self,
        id: &str,
        held: &Json,
        difference: &Difference<'_>,
    ) -> Result<Json, Setback> {
        let path = path_of(&self.endpoint, id);
        let if_match =
            tree::text(held, "meta.version").filter(|_| self.peer.supports("etag") == Some(true));
        let requests = match self.patches() {
            true => difference.patches(&path),
            false => vec![Request {
                if_match,
                ..Request::put(&path, difference.mended())
            }],
        };
        for request in requests {
            self.write(request).await?;
        }
        // Not the write's own answer, which may be an echo. Some hide an account once it is disabled.
        Ok(self.read(id).await?.unwrap_or_else(|| difference.mended()))
    }

    /// A target that never shows members is told of each that it may have.
    pub async fn remove_unseen(
        &self,
        id: &str,
        held: &Json,
        wanted: &Wanted<'_>,
    ) -> Result<(), Setback> {
        for roll in wanted
            .lists
            .iter()
            .filter(|it| self.patches() && tree::get(held, &it.reference.path).is_none())
        {
            for member in &roll.unwanted {
                let operation = difference::removal(&roll.reference.path, member);
                match self
                    .write(Request::patch(
                        &path_of(&self.endpoint, id),
                        vec![operation],
                    ))
                    .await
                {
                    // It was no member.
                    Err(setback) if [400, 404].contains(&setback.status) => {}
                    outcome => drop(outcome?),
                }
            }
        }
        Ok(())
    }

    pub async fn delete(&self, id: &str) -> Result<(), Setback> {
        self.write(Request::delete(&path_of(&self.endpoint, id)))
            .await
            .map(drop)
    }

    /// Whether this is still the account that we made or adopted. A target may give a deleted account's id to another.
    pub fn is_ours(&self, account: &Account, held: &Json) -> bool {
        tree::text(held, EXTERNAL_ID).as_ref() == Some(&account.key.id)
            || self.plan.is_named(self.resource, held, &account.name)
    }

    async fn write(&self, request: Request) -> Result<Reply, Setback> {
        let via = format!("{} {}", self.via, self.target.engine.notifier().signature);
        self.target
            .demand(&Request {
                via: Some(via.trim().to_owned()),
                ..request
            })
            .await
    }
}

fn garbled(request: &Request, wanted: &str) -> Setback {
    Setback::new(
        Blame::Unclear,
        502,
        format!(
            "{} /{} did not give {wanted}.",
            request.method, request.path
        ),
    )
}
