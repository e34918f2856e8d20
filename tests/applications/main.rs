//! The ready mappings of the applications that are slow to install, each judged by the
//! application's own code. `tests/run --applications` installs those and runs these.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test fails by panicking"
)]

#[allow(
    dead_code,
    unused_imports,
    reason = "each test binary uses a part of it"
)]
#[path = "../support/mod.rs"]
mod support;

#[macro_use]
#[path = "../servers/applications"]
mod applications {
    #[macro_use]
    pub mod scenario;
    pub mod script;
}

mod jupyterhub;
mod mediawiki;
mod rabbitmq;
mod redmine;
mod synapse;
mod web;
mod zabbix;
