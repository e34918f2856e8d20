//! Connections to other servers. Nothing here knows SCIM or tenants' mappings.

pub mod net;
pub mod pool;
pub mod redis;
pub mod sql;
