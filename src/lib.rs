//! scimgate, a multi-tenant SCIM 2.0 gateway. `docs/architecture.md` shows how the modules fit together.
//!
//! This library exists for the binary and the fuzz targets. The product's interfaces are its command line, its
//! files and HTTP.

mod admin;
mod api;
mod auth;
mod backend;
mod cache;
mod cli;
mod config;
mod console;
mod database;
mod engine;
#[cfg(fuzzing)]
pub mod fuzzing;
mod limits;
mod mapping;
mod metrics;
mod moment;
mod net;
mod outbound;
mod pool;
mod provisioning_log;
mod record;
mod scaffold;
mod scim;
mod server;
mod shared;
mod sheet;
mod state;
mod tenant;
mod text;
mod trace;

pub use cli::run;
