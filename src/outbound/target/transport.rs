//! Sends requests to a target, turns its refusals into [`DeliveryError`]s, and caches its discovery documents.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Target;
use super::error::{Cause, DeliveryError, LOOP_DETECTED};
use crate::drivers::net;
use crate::outbound::client::{Request, Response};
use crate::outbound::discovery::{DISCOVERY_ENDPOINTS, Discovery};
use crate::outbound::untyped;
use crate::text::excerpt;

const DISCOVERY_TTL: Duration = Duration::from_secs(600);
/// Used instead if a discovery endpoint answered 500, since it may recover soon.
const PARTIAL_DISCOVERY_TTL: Duration = Duration::from_secs(10);
/// These say nothing about whether a discovery endpoint exists. Any other failure means that it does not.
const INCONCLUSIVE_STATUSES: [u16; 6] = [401, 408, 429, 502, 503, 504];

#[derive(Default)]
pub struct DiscoveryCache(Mutex<Option<CachedDiscovery>>);

struct CachedDiscovery {
    discovery: Arc<Discovery>,
    expires: Instant,
}

impl Target {
    /// Sends a request. Any status but 2xx is an error.
    pub(super) async fn send(&self, request: &Request) -> Result<Response, DeliveryError> {
        let response = self.client.send(request).await.map_err(|reason| {
            let reason = format!("The target cannot be reached: {reason}.");
            DeliveryError::new(Cause::Unknown, 503, reason)
        })?;
        if response.is_success() {
            return Ok(response);
        }
        Err(self.classify_failure(request, &response).await)
    }

    async fn classify_failure(&self, request: &Request, response: &Response) -> DeliveryError {
        let cause = match response.status {
            429 => Cause::Environment,
            400 | 409..=422 | LOOP_DETECTED => Cause::Resource,
            _ => Cause::Unknown,
        };
        // Redirects are not followed, and are reported as a bad gateway.
        let status = if response.status < 400 {
            502
        } else {
            response.status
        };

        let mut detail = self.client.redact(&response.detail()).await;
        if let Some(body) = &request.body
            && let Some(password) = untyped::text(body, "password")
        {
            detail = detail.replace(&password, "***");
        }
        let reason = format!(
            "{} /{} gave {}: {}",
            request.method,
            request.path,
            response.status,
            excerpt(&detail)
        );

        DeliveryError {
            reason,
            status,
            cause,
            retry_after: net::retry_after(&response.headers),
        }
    }

    /// The target's discovery documents, fetched again if the cached ones have expired.
    pub(super) async fn discover(&self) -> Result<Arc<Discovery>, DeliveryError> {
        // The lock is held during the fetch, so that concurrent deliveries share it.
        let mut cache = self.discovery.0.lock().await;
        if let Some(cached) = cache.as_ref()
            && Instant::now() < cached.expires
        {
            return Ok(Arc::clone(&cached.discovery));
        }

        let mut responses = [None, None, None];
        let mut ttl = DISCOVERY_TTL;
        for (response, endpoint) in responses.iter_mut().zip(DISCOVERY_ENDPOINTS) {
            match self.send(&Request::get(endpoint)).await {
                Ok(document) => *response = Some(document),
                Err(error) if INCONCLUSIVE_STATUSES.contains(&error.status) => return Err(error),
                Err(error) if error.status == 500 => ttl = PARTIAL_DISCOVERY_TTL,
                Err(_) => {}
            }
        }

        let discovery = Arc::new(Discovery::new(responses));
        *cache = Some(CachedDiscovery {
            discovery: Arc::clone(&discovery),
            expires: Instant::now() + ttl,
        });
        Ok(discovery)
    }
}
