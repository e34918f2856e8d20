//! `scimgate probe`.

use super::{App, summary};
use crate::support::http_relay::respond;
use crate::support::{Config, Json, TOKEN, assert_mentions};

fn probe(code: i32, url: &str, flags: &[&str]) -> String {
    let output = Config::default()
        .scimgate("probe")
        .args([url, "--token", TOKEN])
        .args(flags)
        .output()
        .unwrap();
    let [results, notes] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{results}{notes}");
    assert!(
        notes.starts_with("This creates") && !results.contains(TOKEN),
        "{notes}"
    );
    results
}

#[test]
fn scimgate_passes_as_every_client_and_is_left_as_it_was() {
    let app = App::scimgate();
    let bystander = app.user("bystander");
    for profile in ["rfc", "entra", "okta"] {
        assert_mentions(
            &probe(0, &app.url, &["--profile", profile]),
            &[" 0 failed, 0 skipped"],
        );
    }
    assert_eq!(
        (summary(&app), app.read(&bystander).version()),
        (vec!["bystander".to_owned()], bystander.version())
    );
}

#[test]
fn scim2_server_follows_the_rfc_and_refuses_entras_forms() {
    let app = App::scim2_server();
    probe(0, &app.url, &[]);
    let report: Json = probe(1, &app.url, &["--profile", "entra", "--json"])
        .parse()
        .unwrap();
    let failed: Vec<&Json> = report["checks"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["outcome"] == "failed")
        .collect();
    assert_eq!(
        Vec::from_iter(failed.iter().map(|check| check["name"].as_str().unwrap())),
        [
            "Replace a missing phone number",
            "Set the manager",
            "Remove one member by value"
        ]
    );
    assert_mentions(
        &failed[0].to_string(),
        &["PATCH /Users/", "noTarget", "expects it to be made"],
    );
    assert_eq!(summary(&app), [""; 0]);
}

#[test]
fn a_write_that_is_only_acknowledged_fails_with_its_evidence() {
    let app = App::scimgate();
    app.relay
        .intercept_next(1, r#""value":false"#, respond(204, "", ""));
    let xml = probe(1, &app.url, &["--junit"]);
    let document = roxmltree::Document::parse(&xml).unwrap();
    assert_eq!(document.root_element().attribute("failures"), Some("1"));
    let failure = document
        .descendants()
        .find(|node| node.has_tag_name("failure"))
        .unwrap();
    assert_mentions(
        failure.text().unwrap(),
        &[
            "`active` reads back as true, not false",
            "RFC 7643",
            "> PATCH /Users/",
            "< 204",
        ],
    );
}

#[test]
fn it_touches_no_resource_that_a_server_passes_off_as_new() {
    let app = App::scimgate();
    app.relay.intercept_next(
        9,
        "POST",
        respond(201, "", app.user("bystander").to_string()),
    );
    assert!(
        app.writes(|| probe(1, &app.url, &[]))
            .iter()
            .all(|line| line.starts_with("POST"))
    );
}

#[test]
fn it_cannot_run_without_a_server_or_a_good_token() {
    let app = App::scimgate();
    probe(2, &app.url.replace("acme", "other"), &[]);
    probe(2, &app.relay.url, &[]);
    probe(
        2,
        &format!("http://127.0.0.1:{}", crate::support::process::free_port()),
        &[],
    );
}
