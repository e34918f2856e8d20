//! The sending side: other SCIM applications as targets, and a tester of SCIM servers.

mod client;
mod peer;
pub mod probe;
mod target;
mod tree;

pub use client::{Client, Credential};
pub use target::{Action, Finding, SyncPlan, SyncSettings, Target, TargetSettings};
