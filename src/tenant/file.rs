//! A tenant file as it is written. The comments here are what editors show, through its JSON Schema.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::str::FromStr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::auth::{Credential, TokenSettings};
use crate::backend::{self, BackendLimits};
use crate::config::{FormatVersion, Interval, Located, Size};
use crate::engine::{Compat, RequestLimits};
use crate::store::limits::RateLimit;

/// One tenant: its legacy system, and who may provision it.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TenantFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    /// The name of a file in `mappings/`, or of a ready mapping.
    pub mapping: Located<String>,
    pub backend: Located<backend::Settings>,
    /// Any of these may admit a request.
    #[serde(default)]
    pub auth: Vec<Located<Credential>>,
    /// Tokens that sign in to the console, for this tenant alone.
    #[serde(default)]
    pub console: Vec<Located<TokenSettings>>,
    /// If given, requests from other addresses are refused.
    #[serde(default)]
    pub networks: Vec<Network>,
    #[serde(default)]
    pub rate_limit: RateLimit,
    #[serde(default)]
    pub cache: CacheSettings,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub compat: Compat,
    #[serde(default)]
    pub log: crate::store::provisioning_log::Settings,
    /// SCIM applications that are kept in step with this tenant.
    #[serde(default)]
    pub targets: Vec<Located<crate::outbound::TargetSettings>>,
    #[serde(default)]
    pub sync: crate::outbound::SyncSettings,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct CacheSettings {
    /// How long a change made directly in the backend may go unseen. By default 30s; `0s` turns the cache off.
    pub ttl: Interval,
}

impl Default for CacheSettings {
    fn default() -> Self {
        Self {
            ttl: Interval::seconds(30),
        }
    }
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Limits {
    /// The largest request body. By default 8MiB.
    body: Option<Size>,
    /// The most resources in a page. By default 1000.
    page: Option<NonZeroU32>,
    /// The most records that the gateway examines for a filter that the backend cannot do. By default 200000.
    scan: Option<NonZeroU32>,
    /// The most operations in a bulk request. By default 1000.
    bulk_operations: Option<NonZeroU32>,
    /// Requests that use the backend at once, on each replica. By default 10.
    concurrency: Option<NonZeroU32>,
    /// Requests that may wait for the backend, on each replica. By default 256.
    queue: Option<u32>,
    /// For each backend call, and for each wait. By default 10s.
    timeout: Option<Located<Interval>>,
}

fn or(limit: Option<NonZeroU32>, default: usize) -> usize {
    limit.map_or(default, |limit| limit.get() as usize)
}

impl Limits {
    pub fn request_limits(&self, compat: Compat) -> RequestLimits {
        RequestLimits {
            compat,
            body_size: self.body.map_or(8 << 20, |size| size.0),
            page_size: or(self.page, 1000),
            scan_size: or(self.scan, 200_000),
            bulk_operations: or(self.bulk_operations, 1000),
        }
    }

    pub fn backend_limits(&self) -> Result<BackendLimits, crate::config::Diagnostic> {
        if let Some(timeout) = self.timeout.as_ref().filter(|timeout| timeout.0.is_zero()) {
            return Err((
                timeout.position,
                "`timeout` must be longer than nothing".to_owned(),
            ));
        }
        let timeout = self.timeout.as_deref().unwrap_or(&Interval::seconds(10)).0;
        Ok(BackendLimits {
            concurrency: or(self.concurrency, 10),
            queue: self.queue.map_or(256, |queue| queue as usize),
            timeout,
        })
    }
}

/// An address, or a range of them such as `10.0.0.0/8`.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct Network(#[schemars(with = "String")] IpNet);

impl Network {
    pub fn any_holds(networks: &[Self], address: IpAddr) -> bool {
        networks
            .iter()
            .any(|network| network.0.contains(&address.to_canonical()))
    }
}

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let network = text
            .trim()
            .parse()
            .ok()
            .or_else(|| text.trim().parse::<IpAddr>().ok().map(IpNet::from));
        network
            .map(Self)
            .ok_or("expected an address, or a range such as `10.0.0.0/8`")
    }
}

impl TryFrom<String> for Network {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
