//! `docs/conformance.md` cites tests as its evidence, so they must exist.

use std::fs;
use std::path::Path;

use crate::support::process::in_repository;

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) => String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned(),
    }
}

#[test]
fn every_test_that_it_cites_exists() {
    let code = sources(&in_repository("src")) + &sources(&in_repository("tests"));
    let rows = include_str!("../../docs/conformance.md")
        .lines()
        .filter(|line| line.starts_with('|'));
    let quoted = rows.flat_map(|row| row.split('`').skip(1).step_by(2));
    let definitions: Vec<String> = quoted
        .filter_map(|words| match words.split_once("::") {
            Some((_, test)) => Some(format!("fn {test}(")),
            None => words
                .strip_prefix("scenario ")
                .map(|scenario| format!("def {scenario}(")),
        })
        .collect();
    let missing: Vec<&String> = definitions
        .iter()
        .filter(|definition| !code.contains(*definition))
        .collect();
    assert!(!definitions.is_empty() && missing.is_empty(), "{missing:?}");
}
