//! Finds Redis from its URL: a single node, a cluster, or the master that Sentinel names.

use futures_util::future::select_ok;
use percent_encoding::percent_decode_str;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{Client, ErrorKind, Pipeline, RedisResult, TlsCertificates, Value};

const FORM: &str = "expected `redis://[user:password@]host[:port][,host...][/database]`, `rediss://` for TLS, \
                    or `redis+sentinel://host[,host...]/master[/database]`";

#[derive(Clone, PartialEq)]
pub struct Address {
    tls: bool,
    /// With its `@`, and still percent-encoded.
    user: String,
    hosts: Vec<String>,
    /// The name under which the hosts, which are then sentinels, know the master.
    master: Option<String>,
    sentinel_user: String,
    database: String,
    ca: Option<Vec<u8>>,
}

pub enum Link {
    Node(MultiplexedConnection),
    Cluster(ClusterConnection),
    Master {
        node: MultiplexedConnection,
        host: String,
        sentinel: MultiplexedConnection,
        name: String,
    },
}

impl Address {
    pub fn parse(url: &str) -> Result<Self, String> {
        let (scheme, rest) = url.split_once("://").ok_or(FORM)?;
        let (protocol, topology) = scheme.split_once('+').unwrap_or((scheme, ""));
        let (rest, options) = rest.split_once('?').unwrap_or((rest, ""));
        let (user, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        let mut path = rest.split('/').filter(|part| !part.is_empty());
        let hosts = path
            .next()
            .ok_or(FORM)?
            .split(',')
            .map(str::to_owned)
            .collect();
        let master = match (protocol, topology) {
            ("redis" | "rediss", "" | "cluster") => None,
            ("redis" | "rediss", "sentinel") => Some(path.next().ok_or(FORM)?.to_owned()),
            _ => return Err(FORM.into()),
        };
        let (user, database) = (user.to_owned(), path.next().unwrap_or("0").to_owned());
        let mut address = Self {
            tls: protocol == "rediss",
            user,
            hosts,
            master,
            sentinel_user: String::new(),
            database,
            ca: None,
        };
        for option in options.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("sentinel_password", password)) => address.sentinel_user = format!(":{password}@"),
                Some(("ca", path)) => {
                    let path = percent_decode_str(path).decode_utf8_lossy();
                    address.ca =
                        Some(std::fs::read(path.as_ref()).map_err(|error| format!("{path} cannot be read: {error}"))?);
                }
                _ => return Err(
                    "the options of a Redis URL are `ca` and `sentinel_password`; in a password, write `?` as `%3F`"
                        .into(),
                ),
            }
        }
        address
            .hosts
            .iter()
            .try_for_each(|host| address.node(host).map(drop))
            .map_err(|error| format!("{FORM}: {error}"))?;
        Ok(address)
    }

    pub async fn connect(&self) -> RedisResult<Link> {
        let attempts = self
            .hosts
            .iter()
            .map(|host| Box::pin(self.connect_through(host)));
        select_ok(attempts).await.map(|(link, _)| link)
    }

    async fn connect_through(&self, host: &str) -> RedisResult<Link> {
        if let Some(name) = &self.master {
            let port = if host.contains(':') { "" } else { ":26379" };
            let sentinel =
                self.client(&self.url(&self.sentinel_user, &format!("{host}{port}"), "0"))?;
            let mut sentinel = sentinel.get_multiplexed_async_connection().await?;
            let host = ask_for_master(&mut sentinel, name).await?;
            let node = self.node(&host)?.get_multiplexed_async_connection().await?;
            return Ok(Link::Master {
                node,
                host,
                sentinel,
                name: name.clone(),
            });
        }
        let mut node = self.node(host)?.get_multiplexed_async_connection().await?;
        let info: RedisResult<String> = redis::cmd("INFO")
            .arg("cluster")
            .query_async(&mut node)
            .await;
        if !info.is_ok_and(|info| info.contains("cluster_enabled:1")) {
            return Ok(Link::Node(node));
        }
        let mut cluster = ClusterClient::builder([self.url(&self.user, host, "0")]).retries(2);
        if let Some(certificates) = self.certificates() {
            cluster = cluster.certs(certificates);
        }
        cluster
            .build()?
            .get_async_connection()
            .await
            .map(Link::Cluster)
    }

    fn node(&self, host: &str) -> RedisResult<Client> {
        self.client(&self.url(&self.user, host, &self.database))
    }

    fn url(&self, user: &str, host: &str, database: &str) -> String {
        format!(
            "{}://{user}{host}/{database}",
            if self.tls { "rediss" } else { "redis" }
        )
    }

    fn client(&self, url: &str) -> RedisResult<Client> {
        self.certificates().map_or_else(
            || Client::open(url),
            |certificates| Client::build_with_tls(url, certificates),
        )
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.ca.clone().map(|ca| TlsCertificates {
            client_tls: None,
            root_cert: Some(ca),
        })
    }
}

impl Link {
    pub async fn run(&self, commands: &Pipeline) -> RedisResult<Vec<Value>> {
        match self {
            Self::Node(node) | Self::Master { node, .. } => {
                commands.query_async(&mut node.clone()).await
            }
            Self::Cluster(cluster) => commands.query_async(&mut cluster.clone()).await,
        }
    }

    /// A cluster is well only if all its masters are: a key reaches just one.
    pub async fn ping_shards(&self) -> RedisResult<()> {
        let Self::Cluster(cluster) = self else {
            return Ok(());
        };
        redis::cmd("PING").exec_async(&mut cluster.clone()).await
    }

    /// A master that Sentinel has replaced goes on taking writes for some seconds.
    pub async fn is_current(&self) -> bool {
        let Self::Master {
            host,
            sentinel,
            name,
            ..
        } = self
        else {
            return true;
        };
        ask_for_master(&mut sentinel.clone(), name)
            .await
            .is_ok_and(|master| master == *host)
    }
}

async fn ask_for_master(sentinel: &mut MultiplexedConnection, name: &str) -> RedisResult<String> {
    let master: Option<(String, u16)> = redis::cmd("SENTINEL")
        .arg("get-master-addr-by-name")
        .arg(name)
        .query_async(sentinel)
        .await?;
    let (host, port) = master.ok_or((
        ErrorKind::InvalidClientConfig,
        "Sentinel knows no master of this name",
    ))?;
    Ok(if host.contains(':') {
        format!("[{host}]:{port}")
    } else {
        format!("{host}:{port}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_topology_and_refuses_the_rest() {
        let sentinel = Address::parse("redis+sentinel://:p%40ss@a:1,b/main/2?sentinel_password=s")
            .ok()
            .unwrap();
        assert_eq!(
            (sentinel.master.as_deref(), sentinel.hosts.len()),
            (Some("main"), 2)
        );
        assert_eq!(
            sentinel.url(&sentinel.user, "c:3", &sentinel.database),
            "redis://:p%40ss@c:3/2"
        );
        for url in [
            "localhost",
            "http://a",
            "redis://",
            "redis+sentinel://a",
            "redis://a/x",
            "redis://a?tls=1",
        ] {
            assert!(Address::parse(url).is_err(), "{url}");
        }
    }
}
