//! Fetches and caches a target's discovery documents, and finds each resource type's endpoint in them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Target;
use super::error::DeliveryError;
use super::projection::Projection;
use super::transport::invalid_response;
use crate::outbound::client::Request;
use crate::outbound::discovery::{DISCOVERY_ENDPOINTS, Discovery};

const TTL: Duration = Duration::from_secs(600);
/// Used instead if what the documents lack may be back soon.
const SHORT_TTL: Duration = Duration::from_secs(10);
/// These say nothing about whether an endpoint exists.
const INCONCLUSIVE_STATUSES: [u16; 6] = [401, 408, 429, 502, 503, 504];

#[derive(Default)]
pub struct DiscoveryCache(Mutex<Option<CachedDiscovery>>);

struct CachedDiscovery {
    discovery: Arc<Discovery>,
    expires: Instant,
}

struct Fetched {
    discovery: Discovery,
    lacks_document: bool,
    /// A document is missing, and the target itself did not say that it has none.
    is_doubtful: bool,
}

impl Target {
    /// The target's discovery documents, fetched again if the cached ones have expired.
    pub(super) async fn discover(&self) -> Result<Arc<Discovery>, DeliveryError> {
        // The lock is held during the fetch, so that concurrent deliveries share it.
        let mut cache = self.discovery.0.lock().await;
        if let Some(cached) = cache.as_ref()
            && Instant::now() < cached.expires
        {
            return Ok(Arc::clone(&cached.discovery));
        }

        let mut fetched = self.fetch_discovery().await?;
        if fetched.lacks_document {
            // A proxy may have answered for a target that was down. So ask again, once the target is seen to be up.
            if let Err(error) = self.list_one_account(&fetched.discovery).await
                && (error.status == 404 || INCONCLUSIVE_STATUSES.contains(&error.status))
            {
                return Err(error);
            }
            fetched = self.fetch_discovery().await?;
        }

        let discovery = Arc::new(fetched.discovery);
        let mut projections = self.projections.iter();
        let lacks_type = projections.any(|it| self.advertised_endpoint(&discovery, it).is_none());
        let ttl = if fetched.is_doubtful || lacks_type {
            SHORT_TTL
        } else {
            TTL
        };
        *cache = Some(CachedDiscovery {
            discovery: Arc::clone(&discovery),
            expires: Instant::now() + ttl,
        });
        Ok(discovery)
    }

    /// The endpoint of a resource type, or `None` if the target does not have the type.
    ///
    /// A target that holds our accounts of a type has that type, even while its `/ResourceTypes` lacks it.
    pub(super) async fn endpoint(
        &self,
        discovery: &Discovery,
        projection: &Projection,
    ) -> Result<Option<String>, DeliveryError> {
        if let Some(endpoint) = self.advertised_endpoint(discovery, projection) {
            return Ok(Some(endpoint));
        }
        if !self.outbox.has_accounts(self.type_name(projection)).await? {
            return Ok(None);
        }
        Ok(self.advertised_endpoint(&Discovery::default(), projection))
    }

    /// Lists one account, which any working target can do.
    pub(super) async fn check_health(&self) -> Result<(), DeliveryError> {
        let discovery = self.discover().await?;
        self.list_one_account(&discovery).await
    }

    async fn list_one_account(&self, discovery: &Discovery) -> Result<(), DeliveryError> {
        for projection in &self.projections {
            let Some(endpoint) = self.endpoint(discovery, projection).await? else {
                continue;
            };
            let request = Request::get(&endpoint).param("count", 1);
            return match self.send(&request).await?.total_results() {
                Some(_) => Ok(()),
                None => Err(invalid_response(&request, "a list")),
            };
        }
        Ok(())
    }

    fn advertised_endpoint(
        &self,
        discovery: &Discovery,
        projection: &Projection,
    ) -> Option<String> {
        let ours = &self.resource_mapping(projection).resource_type;
        discovery.endpoint(&ours.name, &ours.core().urn, &ours.endpoint)
    }

    async fn fetch_discovery(&self) -> Result<Fetched, DeliveryError> {
        let mut responses = [None, None, None];
        let mut is_doubtful = false;
        for (response, endpoint) in responses.iter_mut().zip(DISCOVERY_ENDPOINTS) {
            match self.send(&Request::get(endpoint)).await {
                // A body that is not JSON is some web page.
                Ok(document) if document.body.is_string() => is_doubtful = true,
                Ok(document) => *response = Some(document),
                Err(error) if INCONCLUSIVE_STATUSES.contains(&error.status) => return Err(error),
                Err(error) => is_doubtful |= error.status == 500 || !error.is_scim_error,
            }
        }
        Ok(Fetched {
            lacks_document: responses.iter().any(Option::is_none),
            is_doubtful,
            discovery: Discovery::new(responses),
        })
    }
}
