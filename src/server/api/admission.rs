//! Whether a request may go on, and as whom. An unknown tenant and a wrong token look the same.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;

use super::{Api, Arrival};
use crate::auth::{Access, AuthError, Principal};
use crate::engine::Caller;
use crate::scim::{Error, ErrorKind};
use crate::store::provisioning_log::SIGN_IN;
use crate::tenant::{Network, Tenant, TenantLookup};

/// Slows down a client that guesses in a loop.
const PENALTY: Duration = Duration::from_millis(250);

/// The nearest address that is not a trusted proxy's. What lies beyond it in the header is that client's own claim.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, proxies: &[Network]) -> IpAddr {
    let lists = headers
        .get_all("x-forwarded-for")
        .into_iter()
        .rev()
        .map(|list| list.to_str().unwrap_or_default());
    let mut hops = lists.flat_map(|list| list.rsplit(',')).map(str::trim);
    let mut address = peer;
    while let Some(hop) = Network::any_contains(proxies, address)
        .then(|| hops.next())
        .flatten()
    {
        // Azure's Application Gateway adds the port.
        address = hop
            .parse()
            .ok()
            .or_else(|| hop.parse().ok().map(|hop: SocketAddr| hop.ip()))
            .unwrap_or(IpAddr::from([0; 4]));
    }
    address
}

pub fn authorization(headers: &HeaderMap) -> &str {
    headers
        .get(AUTHORIZATION)
        .and_then(|value| std::str::from_utf8(value.as_bytes()).ok())
        .unwrap_or_default()
}

impl Api {
    pub(super) fn tenant(&self, name: &str) -> Result<Option<Arc<Tenant>>, Error> {
        // A 401 would put the client's job in quarantine for what is our fault.
        let broken = || {
            ErrorKind::Unavailable { retry_after: 60 }
                .with_detail("This tenant's files have an error; the gateway's log names it.")
        };
        match self.registry.get(name) {
            TenantLookup::Found(tenant) => Ok(Some(tenant)),
            TenantLookup::Unknown => Ok(None),
            TenantLookup::NeverLoaded => Err(broken()),
        }
    }

    pub(super) async fn admit(
        &self,
        arrival: &Arrival,
        name: &str,
        headers: &HeaderMap,
    ) -> Result<(Arc<Tenant>, Principal), Error> {
        let Some(tenant) = self.tenant(name)? else {
            return Err(self
                .deny(arrival, None, AuthError::Refused(String::new()))
                .await);
        };
        match tenant
            .authenticator
            .authenticate(authorization(headers), arrival.address)
            .await
        {
            Ok(principal) => arrival
                .check_network(&tenant, Some(&principal))
                .map(|()| (tenant, principal)),
            Err(denial) => Err(self.deny(arrival, Some(&tenant), denial).await),
        }
    }

    pub(super) async fn deny(
        &self,
        arrival: &Arrival,
        tenant: Option<&Tenant>,
        denial: AuthError,
    ) -> Error {
        let (error, why) = match denial {
            AuthError::Unavailable(why) => (
                ErrorKind::UNAVAILABLE.with_detail("The token cannot be checked just now."),
                why,
            ),
            AuthError::Refused(why) if self.throttle.allows(arrival.address) => (
                ErrorKind::Unauthorized
                    .with_detail("The request needs a valid bearer token for this tenant."),
                why,
            ),
            AuthError::Refused(_) => {
                tokio::time::sleep(PENALTY).await;
                return ErrorKind::RateLimited { retry_after: 1 }
                    .with_detail("Too many sign-ins from this address have failed.");
            }
        };
        if let Some(tenant) = tenant {
            tenant.engine.metrics().count_request(error.kind.status());
            tenant.engine.record_refusal(
                &arrival.caller(None),
                SIGN_IN,
                &error
                    .kind
                    .with_detail(format!("From {}: {why}.", arrival.address)),
            );
        }
        error
    }
}

impl Arrival {
    pub fn caller(&self, principal: Option<&Principal>) -> Caller {
        Caller {
            request_id: self.request_id.clone(),
            credential: principal
                .map(|principal| Arc::clone(&principal.credential))
                .unwrap_or_default(),
            may_write: principal.is_some_and(|principal| principal.access == Access::Write),
            is_dry_run: false,
            recorder: Arc::clone(&self.watch),
        }
    }

    pub fn check_network(
        &self,
        tenant: &Tenant,
        principal: Option<&Principal>,
    ) -> Result<(), Error> {
        if tenant.networks.is_empty() || Network::any_contains(&tenant.networks, self.address) {
            return Ok(());
        }
        let error = ErrorKind::Forbidden.with_detail(format!(
            "This tenant takes no requests from {}.",
            self.address
        ));
        tenant.engine.metrics().count_request(error.kind.status());
        tenant
            .engine
            .record_refusal(&self.caller(principal), SIGN_IN, &error);
        Err(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_are_believed_only_as_far_as_the_proxies_reach() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, client) in [
            ("192.0.2.1", "10.1.1.1", "192.0.2.1"),
            (
                "10.0.0.1",
                "198.51.100.7, 192.0.2.1:4711, 10.0.0.2",
                "192.0.2.1",
            ),
            ("10.0.0.1", "192.0.2.1, junk", "0.0.0.0"),
        ] {
            let headers = HeaderMap::from_iter([(
                "x-forwarded-for".parse().unwrap(),
                forwarded.parse().unwrap(),
            )]);
            assert_eq!(
                client_address(peer.parse().unwrap(), &headers, &proxies).to_string(),
                client
            );
        }
    }
}
