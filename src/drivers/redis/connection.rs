//! A connection to a single Redis node, to a cluster, or to the master that Sentinel names.

use std::collections::HashMap;

use futures_util::future::select_ok;
use redis::aio::MultiplexedConnection;
use redis::cluster_async::ClusterConnection;
use redis::{ErrorKind, Pipeline, RedisResult, Value};

use super::address::Address;

pub enum Connection {
    Node(MultiplexedConnection),
    Cluster(ClusterConnection),
    Sentinel {
        master: MultiplexedConnection,
        master_host: String,
        master_name: String,
        sentinel: MultiplexedConnection,
    },
}

impl Connection {
    /// Tries all of the address's hosts at once, and keeps the first connection that succeeds.
    pub async fn open(address: &Address) -> RedisResult<Self> {
        let attempts = address
            .hosts
            .iter()
            .map(|host| Box::pin(Self::open_through(address, host)));
        let (connection, _) = select_ok(attempts).await?;
        Ok(connection)
    }

    async fn open_through(address: &Address, host: &str) -> RedisResult<Self> {
        if let Some(master_name) = &address.master_name {
            return Self::open_through_sentinel(address, host, master_name).await;
        }

        let client = address.node_client(host)?;
        let mut node = client.get_multiplexed_async_connection().await?;
        if !is_cluster_node(&mut node).await {
            return Ok(Self::Node(node));
        }
        let cluster = address.cluster_client(host)?.get_async_connection().await?;
        Ok(Self::Cluster(cluster))
    }

    async fn open_through_sentinel(
        address: &Address,
        host: &str,
        master_name: &str,
    ) -> RedisResult<Self> {
        let client = address.sentinel_client(host)?;
        let mut sentinel = client.get_multiplexed_async_connection().await?;
        let master_host = find_master(&mut sentinel, master_name).await?;

        let client = address.node_client(&master_host)?;
        Ok(Self::Sentinel {
            master: client.get_multiplexed_async_connection().await?,
            master_host,
            master_name: master_name.to_owned(),
            sentinel,
        })
    }

    pub async fn run(&self, commands: &Pipeline) -> RedisResult<Vec<Value>> {
        match self {
            Self::Node(node) | Self::Sentinel { master: node, .. } => {
                commands.query_async(&mut node.clone()).await
            }
            Self::Cluster(cluster) => commands.query_async(&mut cluster.clone()).await,
        }
    }

    /// Pings every master of a cluster. The heartbeat's key is on only one of them.
    pub async fn ping_shards(&self) -> RedisResult<()> {
        let Self::Cluster(cluster) = self else {
            return Ok(());
        };
        redis::cmd("PING").exec_async(&mut cluster.clone()).await
    }

    /// Whether Sentinel still names this master. One that was replaced goes on accepting writes for
    /// some seconds, so no command would fail.
    pub async fn is_current(&self) -> bool {
        let Self::Sentinel {
            master_host,
            master_name,
            sentinel,
            ..
        } = self
        else {
            return true;
        };
        let current = find_master(&mut sentinel.clone(), master_name).await;
        current.is_ok_and(|host| host == *master_host)
    }
}

/// An ACL without `@dangerous` refuses `INFO`. None can refuse `HELLO`, but some proxies lack it.
async fn is_cluster_node(node: &mut MultiplexedConnection) -> bool {
    let info: RedisResult<String> = redis::cmd("INFO").arg("cluster").query_async(node).await;
    if let Ok(info) = info {
        return info.contains("cluster_enabled:1");
    }

    // 2 is the version of the protocol that the connection already speaks.
    let hello: RedisResult<HashMap<String, Value>> =
        redis::cmd("HELLO").arg(2).query_async(node).await;
    let cluster_mode = Value::BulkString(b"cluster".to_vec());
    hello.is_ok_and(|fields| fields.get("mode") == Some(&cluster_mode))
}

/// Asks a sentinel for the master's `host:port`.
async fn find_master(sentinel: &mut MultiplexedConnection, name: &str) -> RedisResult<String> {
    let master: Option<(String, u16)> = redis::cmd("SENTINEL")
        .arg("get-master-addr-by-name")
        .arg(name)
        .query_async(sentinel)
        .await?;
    let Some((host, port)) = master else {
        let message = "Sentinel knows no master of this name";
        return Err((ErrorKind::InvalidClientConfig, message).into());
    };

    let is_ipv6 = host.contains(':');
    if is_ipv6 {
        Ok(format!("[{host}]:{port}"))
    } else {
        Ok(format!("{host}:{port}"))
    }
}
