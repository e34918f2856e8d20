//! Who has access, judged by the backend alone.

mod backends;
mod model;
mod postgres;

use crate::ldap::fixture::Directory;
use crate::memory::Memory;
use crate::support::{Engine, Staff};
use backends::FaultyDirectory;
use model::OnDelete;

#[test]
fn the_model_holds_in_memory() {
    for seed in 0..4 {
        model::run(&Memory::new(seed % 2 == 0), OnDelete::Delete, seed, 300);
    }
    model::run(&Memory::new(true), OnDelete::Disable, 4, 300);
}

#[test]
fn the_model_holds_on_postgres() {
    model::run(&Staff::on(Engine::Postgres), OnDelete::Delete, 5, 250);
    model::run(&Staff::on(Engine::Postgres), OnDelete::Disable, 6, 250);
}

#[test]
fn the_model_holds_with_own_sql() {
    model::run(
        &Staff::with_own_sql(Engine::Postgres),
        OnDelete::Delete,
        8,
        250,
    );
    model::run(
        &Staff::with_own_sql(Engine::Postgres),
        OnDelete::Disable,
        9,
        250,
    );
}

#[test]
fn the_model_holds_on_openldap() {
    let directory = FaultyDirectory::new(Directory::without_overlays());
    model::run(&directory, OnDelete::Delete, 7, 150);
}
