//! How databases are really run: behind poolers, with failover and TLS, in old encodings, and with
//! settings of their own.

mod encodings;
mod failover;
mod indexes;
mod mysql_settings;
mod poolers;
mod tls;

use crate::support::{Json, Tenant, json};

/// For a table `account` with `id`, `login` and `enabled`.
const ACCOUNTS: &str = "
  User:
    sql: { table: account }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: enabled, values: { Y: true, N: false }, default: true }";

const ACCOUNT_TABLE: &str =
    "CREATE TABLE account (id $KEY, login VARCHAR(40) UNIQUE, enabled CHAR(1))";

fn backend_at(url: &str) -> Json {
    json!({ "sql": { "url": url } })
}

fn accounts_at(url: &str) -> Tenant {
    let mapping = format!("version: 1\nresources:{ACCOUNTS}");
    Tenant::new(&mapping, backend_at(url)).uncached()
}
