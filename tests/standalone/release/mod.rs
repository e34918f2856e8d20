//! Programs written against release fcdc1ea keep working, and what it stored opens without loss.
//!
//! Later versions may add to anything here, but not remove or rename.

mod cursors;
mod files;
mod interface;
mod output;

use std::collections::BTreeSet;

use crate::suite::release::assert_store_opens_without_loss;
use crate::support::Engine;

#[test]
fn a_sqlite_store_of_format_3_opens_without_loss() {
    assert_store_opens_without_loss(Engine::Sqlite, "sqlite");
}

#[track_caller]
fn assert_superset(what: &str, current: &BTreeSet<String>, released: &BTreeSet<String>) {
    assert!(!released.is_empty(), "nothing is recorded for {what}");
    let missing: Vec<&String> = released.difference(current).collect();
    assert!(missing.is_empty(), "{what} has lost {missing:#?}");
}
