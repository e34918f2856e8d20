//! Leases: locks between replicas, which expire unless their holder renews them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::cannot_lock;
use crate::drivers::redis::{Redis, tenant_key};
use crate::engine::error::EngineError;
use crate::store::state::TenantStore;

/// How long the leases of a replica that died stay taken.
pub const LEASE_TERM: Duration = Duration::from_secs(6);

const ACQUIRE_SCRIPT: &str = "\
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1";

const RELEASE_SCRIPT: &str = "\
for _, key in ipairs(KEYS) do
  if redis.call('GET', key) == ARGV[1] then redis.call('DEL', key) end
end";

/// Where one tenant's leases are kept.
pub enum LeaseStore {
    State(TenantStore),
    Redis { redis: Arc<Redis>, tenant: String },
}

/// The name under which a lock's lease is stored. Replicas of different releases must agree on it.
pub fn lease_name(lock_name: &str) -> String {
    let digest = xxhash_rust::xxh3::xxh3_128(lock_name.as_bytes());
    format!("turn:{digest:032x}")
}

impl LeaseStore {
    /// Redis can lose a lease, so the state store is preferred wherever all replicas must be using
    /// the same one. With neither a shared store nor Redis there is one replica, and no leases.
    pub fn choose(
        tenant: &str,
        tenant_store: &TenantStore,
        needs_state_store: bool,
        redis: Option<&Arc<Redis>>,
    ) -> Option<Self> {
        if tenant_store.is_shared() || (needs_state_store && redis.is_some()) {
            return Some(Self::State(tenant_store.clone()));
        }
        Some(Self::Redis {
            redis: Arc::clone(redis?),
            tenant: tenant.to_owned(),
        })
    }

    /// Takes or renews the leases in one round trip. Returns those that no other holder has.
    pub async fn try_acquire(
        &self,
        names: &[String],
        holder: &str,
    ) -> Result<HashSet<String>, EngineError> {
        match self {
            Self::State(store) => Ok(store.acquire_leases(names, holder, LEASE_TERM).await?),
            Self::Redis { redis, tenant } => {
                // After a restart or a failover, a lease that Redis has forgotten may still be in use.
                redis.wait_out_failover().await;

                let mut commands = redis::pipe();
                for name in names {
                    commands.cmd("EVAL").arg(ACQUIRE_SCRIPT);
                    commands.arg(1).arg(tenant_key(tenant, name));
                    commands.arg(holder).arg(LEASE_TERM.as_secs() * 1000);
                }
                let replies = redis.run(&commands).await.ok_or_else(cannot_lock)?;
                let acquired = names
                    .iter()
                    .zip(replies)
                    .filter(|(_, reply)| *reply == redis::Value::Int(1));
                Ok(acquired.map(|(name, _)| name.clone()).collect())
            }
        }
    }

    /// A failure is ignored, since a lease that is not released expires.
    pub async fn release(&self, names: &[String], holder: &str) {
        match self {
            Self::State(store) => {
                let _ = store.release_leases(names, holder).await;
            }
            Self::Redis { redis, tenant } => {
                let keys: Vec<String> = names.iter().map(|name| tenant_key(tenant, name)).collect();
                let mut commands = redis::pipe();
                commands.cmd("EVAL").arg(RELEASE_SCRIPT);
                commands.arg(keys.len()).arg(keys).arg(holder);
                redis.run(&commands).await;
            }
        }
    }
}
