//! An issuer's public keys. They are fetched when first needed, refreshed when they are stale, and
//! kept while the issuer is down.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Header};
use parking_lot::Mutex;
use serde_json::Value;

use super::AuthError;
use super::issuer::{self, JsonObject};
use crate::config::Secret;
use crate::drivers::net::Client;

/// Keys that are older than this are stale.
const MAX_AGE: Duration = Duration::from_secs(300);
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Limits the fetches of keys that are not stale yet, which anyone can cause by sending a token
/// with an unknown key id.
const EARLY_REFRESH_QUOTA: Quota =
    Quota::per_minute(NonZeroU32::new(12).unwrap()).allow_burst(NonZeroU32::new(2).unwrap());

/// Where an issuer's keys are fetched from.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum KeySource {
    /// The URL of a JSON Web Key Set.
    Jwks(String),
    /// The key set that an OpenID Connect discovery document points to.
    Discovery {
        /// The URL that `/.well-known/openid-configuration` is appended to.
        base: String,
        /// The document must name one of these issuers.
        issuers: Vec<String>,
    },
}

/// Whether [`KeySet::candidates`] may answer from the cached keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Refresh {
    /// Fetch only if the cached keys are stale, or none of them matches.
    IfNeeded,
    /// The cached keys did not verify the token, so fetch if the rate limit allows it.
    Requested,
}

/// All key sets in use. A reloaded tenant gets its previous key sets from here, so a reload while
/// the issuer is down does not lose the keys.
#[derive(Default)]
pub struct Keyring(Mutex<HashMap<String, Weak<KeySet>>>);

/// The cached keys of one issuer.
pub struct KeySet {
    tenant: String,
    source: KeySource,
    http_client: Client,
    cached: ArcSwapOption<CachedKeys>,
    /// Set if the last fetch failed. The lock is held during a fetch, so only one runs at a time.
    last_failure: tokio::sync::Mutex<Option<FetchFailure>>,
    /// Whether `last_failure` is set. This can be read while a fetch holds the lock.
    is_failing: AtomicBool,
    early_refreshes: DefaultDirectRateLimiter,
}

struct CachedKeys {
    keys: Vec<PublicKey>,
    /// The issuer that the discovery document named, if the keys were found through one.
    issuer: Option<String>,
    fetched_at: Instant,
}

struct PublicKey {
    id: Option<String>,
    key: DecodingKey,
}

struct FetchFailure {
    at: Instant,
    reason: String,
}

impl Keyring {
    /// Returns the key set with these settings, and creates it if none is in use.
    pub(super) fn key_set(
        &self,
        tenant: &str,
        source: KeySource,
        ca: Option<&str>,
        proxy: Option<&Secret>,
    ) -> Result<Arc<KeySet>, String> {
        let name = format!("{tenant} {source:?} {ca:?} {:?}", proxy.map(Secret::expose));
        let mut key_sets = self.0.lock();
        if let Some(key_set) = key_sets.get(&name).and_then(Weak::upgrade) {
            return Ok(key_set);
        }

        let key_set = Arc::new(KeySet {
            tenant: tenant.to_owned(),
            source,
            http_client: issuer::http_client(ca, proxy)?,
            cached: ArcSwapOption::empty(),
            last_failure: tokio::sync::Mutex::new(None),
            is_failing: AtomicBool::new(false),
            early_refreshes: RateLimiter::direct(EARLY_REFRESH_QUOTA),
        });

        key_sets.retain(|_, key_set| key_set.strong_count() > 0);
        key_sets.insert(name, Arc::downgrade(&key_set));
        Ok(key_set)
    }
}

impl KeySet {
    /// Whether the discovery document says that these keys belong to another issuer than `issuer`.
    pub fn belongs_to_other_than(&self, issuer: &str) -> bool {
        let cached = self.cached.load();
        let discovered = cached.as_ref().and_then(|cached| cached.issuer.as_deref());
        discovered.is_some_and(|discovered| discovered != issuer)
    }

    /// Returns the keys that may have signed a token with this header. There is at least one.
    pub async fn candidates(
        self: &Arc<Self>,
        header: &Header,
        refresh: Refresh,
    ) -> Result<Vec<DecodingKey>, AuthError> {
        let cached = self.cached.load_full();
        let fetched_at = cached.as_ref().map(|cached| cached.fetched_at);
        let keys = matching_keys(cached.as_deref(), header);

        if !keys.is_empty() && refresh == Refresh::IfNeeded {
            if !is_stale(fetched_at) {
                return Ok(keys);
            }
            // Do not wait for an issuer that is known to be down. Use the stale keys, and retry in
            // the background unless a fetch is already running.
            if self.is_failing.load(Ordering::Relaxed) {
                let is_idle = self.last_failure.try_lock().is_ok();
                if is_idle {
                    tokio::spawn(Arc::clone(self).refresh_if_due(fetched_at));
                }
                return Ok(keys);
            }
        }

        // The fetch has a task of its own, so that a client that disconnects cannot cancel it.
        let task = tokio::spawn(Arc::clone(self).refresh_if_due(fetched_at));
        let result = task.await.unwrap_or_else(|error| Err(error.to_string()));

        let keys = matching_keys(self.cached.load_full().as_deref(), header);
        if !keys.is_empty() {
            return Ok(keys);
        }
        Err(match result {
            Ok(()) => AuthError::Refused("the token's key is not one of its issuer's".into()),
            Err(reason) => AuthError::Unavailable(reason),
        })
    }

    /// Fetches the keys unless that would be too soon, and returns the result of the latest fetch.
    /// `seen_fetched_at` identifies the keys that the caller found insufficient.
    async fn refresh_if_due(
        self: Arc<Self>,
        seen_fetched_at: Option<Instant>,
    ) -> Result<(), String> {
        let mut last_failure = self.last_failure.lock().await;

        if self.is_refresh_due(seen_fetched_at, last_failure.as_ref()) {
            *last_failure = self.refresh().await.err();
            self.is_failing
                .store(last_failure.is_some(), Ordering::Relaxed);
        }

        match last_failure.as_ref() {
            Some(failure) => Err(failure.reason.clone()),
            None => Ok(()),
        }
    }

    fn is_refresh_due(
        &self,
        seen_fetched_at: Option<Instant>,
        last_failure: Option<&FetchFailure>,
    ) -> bool {
        let fetched_at = self.cached.load().as_ref().map(|cached| cached.fetched_at);
        if fetched_at != seen_fetched_at {
            // Another request refreshed the keys while this one waited for the lock.
            return false;
        }

        match last_failure {
            Some(failure) => failure.at.elapsed() >= RETRY_AFTER_FAILURE,
            None => is_stale(fetched_at) || self.early_refreshes.check().is_ok(),
        }
    }

    /// Fetches the keys and caches them. After a failure the old keys stay.
    async fn refresh(&self) -> Result<(), FetchFailure> {
        match self.fetch_keys().await {
            Ok(cached) => {
                self.cached.store(Some(Arc::new(cached)));
                Ok(())
            }
            Err(reason) => {
                tracing::warn!(
                    tenant = self.tenant,
                    source = ?self.source,
                    error = reason,
                    "an issuer's keys could not be fetched"
                );
                let at = Instant::now();
                Err(FetchFailure { at, reason })
            }
        }
    }

    async fn fetch_keys(&self) -> Result<CachedKeys, String> {
        let (url, issuer) = match &self.source {
            KeySource::Jwks(url) => (url.clone(), None),
            KeySource::Discovery { base, issuers } => {
                let (url, issuer) = self.discover(base, issuers).await?;
                (url, Some(issuer))
            }
        };
        let document = self.get(&url).await?;

        // A key of an unknown kind is skipped, so that the others can still be used.
        let keys: Vec<PublicKey> = match document.get("keys") {
            Some(Value::Array(keys)) => keys.iter().filter_map(PublicKey::from_jwk).collect(),
            _ => Vec::new(),
        };
        if keys.is_empty() {
            return Err("the key set has no signing key".into());
        }
        Ok(CachedKeys {
            keys,
            issuer,
            fetched_at: Instant::now(),
        })
    }

    /// Returns the URL of the keys, and the one of `issuers` that they belong to.
    async fn discover(&self, base: &str, issuers: &[String]) -> Result<(String, String), String> {
        let base = base.trim_end_matches('/');
        let url = format!("{base}/.well-known/openid-configuration");
        let document = self.get(&url).await?;

        let member = |name| document.get(name).and_then(Value::as_str);
        let issuer = issuers
            .iter()
            .find(|it| member("issuer") == Some(it.as_str()));
        match (member("jwks_uri"), issuer) {
            (Some(jwks_url), Some(issuer)) => Ok((jwks_url.to_owned(), issuer.clone())),
            _ => Err("the discovery document names another issuer, or no `jwks_uri`".into()),
        }
    }

    async fn get(&self, url: &str) -> Result<JsonObject, String> {
        let request = self.http_client.get()?.get(url);
        let result = issuer::fetch(request).await;
        result.map_err(|error| error.to_string())
    }
}

/// Keys that were never fetched count as stale.
fn is_stale(fetched_at: Option<Instant>) -> bool {
    fetched_at.is_none_or(|fetched_at| fetched_at.elapsed() >= MAX_AGE)
}

fn matching_keys(cached: Option<&CachedKeys>, header: &Header) -> Vec<DecodingKey> {
    let Some(cached) = cached else {
        return Vec::new();
    };
    let matching = cached.keys.iter().filter(|key| key.matches(header));
    matching.map(|public| public.key.clone()).collect()
}

impl PublicKey {
    /// Returns `None` unless the JWK is an asymmetric key for signatures, of a kind that we know.
    fn from_jwk(json: &Value) -> Option<Self> {
        let jwk: Jwk = serde_json::from_value(json.clone()).ok()?;

        let is_for_encryption = jwk.common.public_key_use == Some(PublicKeyUse::Encryption);
        let is_symmetric = matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_));
        if is_for_encryption || is_symmetric {
            return None;
        }

        Some(Self {
            key: DecodingKey::from_jwk(&jwk).ok()?,
            id: jwk.common.key_id,
        })
    }

    /// Whether this key may have signed a token with this header. The key ids are compared only if
    /// both sides have one.
    fn matches(&self, header: &Header) -> bool {
        let id_matches = header.kid.is_none() || self.id.is_none() || self.id == header.kid;
        id_matches && self.key.family() == header.alg.family()
    }
}
