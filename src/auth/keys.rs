//! An issuer's public keys: fetched when first needed, refreshed when they are old, and kept through its outages.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Header};
use parking_lot::Mutex;

use super::{AuthError, issuer};
use crate::config::Secret;
use crate::drivers::net::Client;

const MAX_AGE: Duration = Duration::from_secs(300);
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Anyone can send an unknown key id, so those cause twelve fetches a minute at most.
const REFETCHES: Quota = Quota::per_minute(NonZeroU32::MIN.saturating_add(11))
    .allow_burst(NonZeroU32::MIN.saturating_add(1));

/// Where keys come from.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Source {
    Jwks(String),
    /// The URL under which the discovery document is, and the issuer that it must name.
    Discovery {
        base: String,
        issuer: String,
    },
}

/// The key sets in use, so that reloading a tenant during its issuer's outage does not lose the keys.
#[derive(Default)]
pub struct Keyring(Mutex<HashMap<String, Weak<KeySet>>>);

pub struct KeySet {
    tenant: String,
    source: Source,
    client: Client,
    keys: ArcSwapOption<Keys>,
    /// When the last fetch failed, and why, if it did.
    fetching: tokio::sync::Mutex<Option<(Instant, String)>>,
    is_failing: AtomicBool,
    refetches: DefaultDirectRateLimiter,
}

struct Keys {
    all: Vec<(Option<String>, DecodingKey)>,
    fetched: Instant,
}

impl Keyring {
    pub(super) fn key_set(
        &self,
        tenant: &str,
        source: Source,
        ca: Option<&str>,
        proxy: Option<&Secret>,
    ) -> Result<Arc<KeySet>, String> {
        let name = format!("{tenant} {source:?} {ca:?} {:?}", proxy.map(Secret::expose));
        let mut sets = self.0.lock();
        if let Some(known) = sets.get(&name).and_then(Weak::upgrade) {
            return Ok(known);
        }
        let (client, refetches) = (issuer::client(ca, proxy)?, RateLimiter::direct(REFETCHES));
        let set = Arc::new(KeySet {
            tenant: tenant.to_owned(),
            is_failing: false.into(),
            source,
            client,
            keys: ArcSwapOption::empty(),
            fetching: Default::default(),
            refetches,
        });
        sets.retain(|_, set| set.strong_count() > 0);
        sets.insert(name, Arc::downgrade(&set));
        Ok(set)
    }
}

impl KeySet {
    /// The keys that may have signed a token with this header. `suspects_change` if the known ones did not.
    pub async fn candidates(
        self: &Arc<Self>,
        header: &Header,
        suspects_change: bool,
    ) -> Result<Vec<DecodingKey>, AuthError> {
        let seen = self.keys.load_full();
        let known = seen
            .as_ref()
            .map(|keys| keys.matching(header))
            .filter(|keys| !keys.is_empty() && !suspects_change);
        let is_old = seen
            .as_ref()
            .is_none_or(|keys| keys.fetched.elapsed() >= MAX_AGE);
        // In a task of its own, so that a client which hangs up cannot cancel it.
        let refresh = || {
            tokio::spawn(
                Arc::clone(self).refresh_if_due(seen.as_ref().map(|keys| keys.fetched), is_old),
            )
        };
        let failure = match known {
            Some(keys) if !is_old => return Ok(keys),
            // Nobody waits for an issuer that is known to be down.
            Some(keys) if self.is_failing.load(Relaxed) => {
                drop(self.fetching.try_lock().is_ok().then(refresh));
                return Ok(keys);
            }
            _ => refresh()
                .await
                .unwrap_or_else(|error| Some(error.to_string())),
        };
        let found = self
            .keys
            .load_full()
            .map(|keys| keys.matching(header))
            .filter(|keys| !keys.is_empty());
        found.ok_or_else(|| {
            failure.map_or_else(
                || AuthError::Refused("the token's key is not one of its issuer's".into()),
                AuthError::Unavailable,
            )
        })
    }

    /// Gives why the last fetch failed, if it did.
    async fn refresh_if_due(
        self: Arc<Self>,
        seen: Option<Instant>,
        is_old: bool,
    ) -> Option<String> {
        let mut failure = self.fetching.lock().await;
        let is_due = match failure.as_ref() {
            _ if self.keys.load().as_ref().map(|keys| keys.fetched) != seen => false,
            Some((at, _)) => at.elapsed() >= RETRY_AFTER_FAILURE,
            None => is_old || self.refetches.check().is_ok(),
        };
        if is_due {
            *failure = self.refresh().await;
            self.is_failing.store(failure.is_some(), Relaxed);
        }
        failure.as_ref().map(|(_, why)| why.clone())
    }

    /// Gives the failure, if there is one.
    async fn refresh(&self) -> Option<(Instant, String)> {
        let fetched = self.fetch().await.map(|all| {
            self.keys.store(Some(Arc::new(Keys {
                all,
                fetched: Instant::now(),
            })))
        });
        fetched
            .inspect_err(|error| tracing::warn!(tenant = self.tenant, source = ?self.source, error, "an issuer's keys could not be fetched"))
            .err()
            .map(|why| (Instant::now(), why))
    }

    async fn fetch(&self) -> Result<Vec<(Option<String>, DecodingKey)>, String> {
        let client = self.client.get()?;
        let url = match &self.source {
            Source::Jwks(url) => url.clone(),
            Source::Discovery { base, issuer } => {
                let document = issuer::fetch(client.get(format!(
                    "{}/.well-known/openid-configuration",
                    base.trim_end_matches('/')
                )))
                .await?;
                let text = |name| document.get(name).and_then(|value| value.as_str());
                let url = text("jwks_uri").filter(|_| text("issuer") == Some(issuer));
                url.ok_or("the discovery document names another issuer, or no `jwks_uri`")?
                    .to_owned()
            }
        };
        let document = issuer::fetch(client.get(url)).await?;
        let listed = document
            .get("keys")
            .and_then(|keys| keys.as_array())
            .into_iter()
            .flatten();
        // One key of a kind that we do not know must not spoil the others.
        let jwks = listed.filter_map(|key| serde_json::from_value::<Jwk>(key.clone()).ok());
        let signing = jwks.filter(|jwk| {
            jwk.common.public_key_use != Some(PublicKeyUse::Encryption)
                && !matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_))
        });
        let keys: Vec<_> = signing
            .filter_map(|jwk| Some((jwk.common.key_id.clone(), DecodingKey::from_jwk(&jwk).ok()?)))
            .collect();
        if keys.is_empty() {
            Err("the key set has no signing key".into())
        } else {
            Ok(keys)
        }
    }
}

impl Keys {
    fn matching(&self, header: &Header) -> Vec<DecodingKey> {
        let named = self
            .all
            .iter()
            .filter(|(id, _)| header.kid.is_none() || id.is_none() || *id == header.kid);
        named
            .filter(|(_, key)| key.family() == header.alg.family())
            .map(|(_, key)| key.clone())
            .collect()
    }
}
