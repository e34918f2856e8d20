#![allow(dead_code)]
mod config;
mod mapping;
mod moment;
mod record;
mod scim;
mod text;
