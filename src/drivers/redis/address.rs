//! Parses a Redis URL, and makes clients for the servers that it names.

use percent_encoding::percent_decode_str;
use redis::cluster::ClusterClient;
use redis::{Client, RedisResult, TlsCertificates};

const EXPECTED_FORM: &str = "expected `redis://[user:password@]host[:port][,host...][/database]`, \
                             `rediss://` for TLS, \
                             or `redis+sentinel://host[,host...]/master[/database]`";
const EXPECTED_OPTIONS: &str = "the options of a Redis URL are `ca` and `sentinel_password`; \
                                in a password, write `?` as `%3F`";
const SENTINEL_PORT: u16 = 26379;
const CLUSTER_RETRIES: u32 = 2;

#[derive(Clone, PartialEq)]
pub struct Address {
    /// Data nodes, or sentinels if `master_name` is set.
    pub hosts: Vec<String>,
    /// The name under which the sentinels know the master.
    pub master_name: Option<String>,
    uses_tls: bool,
    /// `user:password@`, still percent-encoded, or empty.
    userinfo: String,
    /// The same, for the sentinels.
    sentinel_userinfo: String,
    database: String,
    /// PEM certificates to trust instead of the host's.
    ca: Option<Vec<u8>>,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self, String> {
        let (scheme, rest) = url.split_once("://").ok_or(EXPECTED_FORM)?;
        let (protocol, topology) = scheme.split_once('+').unwrap_or((scheme, ""));
        let (rest, options) = rest.split_once('?').unwrap_or((rest, ""));
        let hosts_start = rest.rfind('@').map_or(0, |at| at + 1);
        let (userinfo, rest) = rest.split_at(hosts_start);

        let mut segments = rest.split('/').filter(|segment| !segment.is_empty());
        let hosts = segments.next().ok_or(EXPECTED_FORM)?;
        let master_name = match (protocol, topology) {
            ("redis" | "rediss", "" | "cluster") => None,
            ("redis" | "rediss", "sentinel") => Some(segments.next().ok_or(EXPECTED_FORM)?),
            _ => return Err(EXPECTED_FORM.into()),
        };
        let database = segments.next().unwrap_or("0");

        let mut address = Self {
            hosts: hosts.split(',').map(str::to_owned).collect(),
            master_name: master_name.map(str::to_owned),
            uses_tls: protocol == "rediss",
            userinfo: userinfo.to_owned(),
            sentinel_userinfo: String::new(),
            database: database.to_owned(),
            ca: None,
        };
        for option in options.split('&').filter(|option| !option.is_empty()) {
            address.set_option(option)?;
        }

        // Making a client validates the rest of its URL, without connecting.
        for host in &address.hosts {
            address
                .node_client(host)
                .map_err(|error| format!("{EXPECTED_FORM}: {error}"))?;
        }
        Ok(address)
    }

    fn set_option(&mut self, option: &str) -> Result<(), String> {
        match option.split_once('=') {
            Some(("sentinel_password", password)) => {
                self.sentinel_userinfo = format!(":{password}@");
            }
            Some(("ca", path)) => {
                let path = percent_decode_str(path).decode_utf8_lossy();
                let pem = std::fs::read(path.as_ref())
                    .map_err(|error| format!("{path} cannot be read: {error}"))?;
                self.ca = Some(pem);
            }
            _ => return Err(EXPECTED_OPTIONS.into()),
        }
        Ok(())
    }

    pub fn node_client(&self, host: &str) -> RedisResult<Client> {
        self.client(&self.url(&self.userinfo, host, &self.database))
    }

    pub fn sentinel_client(&self, host: &str) -> RedisResult<Client> {
        let host = if host.contains(':') {
            host.to_owned()
        } else {
            format!("{host}:{SENTINEL_PORT}")
        };
        self.client(&self.url(&self.sentinel_userinfo, &host, "0"))
    }

    pub fn cluster_client(&self, host: &str) -> RedisResult<ClusterClient> {
        let url = self.url(&self.userinfo, host, "0");
        let mut builder = ClusterClient::builder([url]).retries(CLUSTER_RETRIES);
        if let Some(certificates) = self.certificates() {
            builder = builder.certs(certificates);
        }
        builder.build()
    }

    fn url(&self, userinfo: &str, host: &str, database: &str) -> String {
        let scheme = if self.uses_tls { "rediss" } else { "redis" };
        format!("{scheme}://{userinfo}{host}/{database}")
    }

    fn client(&self, url: &str) -> RedisResult<Client> {
        match self.certificates() {
            Some(certificates) => Client::build_with_tls(url, certificates),
            None => Client::open(url),
        }
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.ca.clone().map(|ca| TlsCertificates {
            client_tls: None,
            root_cert: Some(ca),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentinel_url_gives_its_password_and_database_to_the_master() {
        let url = "redis+sentinel://:p%40ss@a:1,b/main/2?sentinel_password=s";
        let address = Address::parse(url).unwrap();

        assert_eq!(address.master_name.as_deref(), Some("main"));
        assert_eq!(address.hosts.len(), 2);
        assert_eq!(
            address.url(&address.userinfo, "c:3", &address.database),
            "redis://:p%40ss@c:3/2"
        );
    }

    #[test]
    fn malformed_urls_are_refused() {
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
