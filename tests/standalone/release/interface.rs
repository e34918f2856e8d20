//! Commands, flags, environment variables, routes and metrics.

use std::collections::BTreeSet;
use std::fs;

use regex::Regex;

use super::assert_superset;
use crate::suite::release::fixture_path;
use crate::support::client::Request;
use crate::support::{
    Config, Gateway, Staff, TOKEN, USER, json, message, replace, user, wait_until,
};
use crate::{served, served_with};

/// Each series without its prefix, and its labels. A label with a value must have that value.
const METRICS: [(&str, &[&str]); 21] = [
    ("requests_total", &["tenant", r#"status="201""#]),
    (
        "request_duration_seconds_bucket",
        &["tenant", r#"access="read""#, "le"],
    ),
    (
        "request_duration_seconds_sum",
        &["tenant", r#"access="write""#],
    ),
    ("request_duration_seconds_count", &["tenant", "access"]),
    ("backend_calls_total", &["tenant"]),
    ("backend_seconds_total", &["tenant"]),
    ("backend_errors_total", &["tenant"]),
    ("backend_queue", &["tenant"]),
    ("circuit_open", &["tenant"]),
    ("cache_lookups_total", &["tenant", r#"result="hit""#]),
    ("cache_lookups_total", &["tenant", r#"result="miss""#]),
    ("rate_limited_total", &["tenant"]),
    ("tenant_loaded", &["tenant"]),
    ("tenant_files_valid", &["tenant"]),
    ("reload_failures_total", &["tenant"]),
    (
        "credential_expiry_timestamp_seconds",
        &["tenant", "credential"],
    ),
    ("target_pending", &["tenant", "target"]),
    ("target_parked", &["tenant", "target"]),
    ("target_sync_stopped", &["tenant", "target"]),
    ("log_entries_lost_total", &[]),
    ("build_info", &["version"]),
];

/// The flags in a help text, each also with its short form, variable and possible values.
fn help_terms(help: &str) -> BTreeSet<String> {
    let entry = Regex::new(r"^ +(?:(-\w), )?(--[\w-]+)( <)?|^  [<\[][A-Z]").unwrap();
    let note = Regex::new(r"\[(env|possible values): ([^\]=]+)").unwrap();
    let mut terms = BTreeSet::new();
    let mut flag = "argument";
    for line in help.lines() {
        if let Some(found) = entry.captures(line) {
            flag = found.get(2).map_or("argument", |long| long.as_str());
            terms.insert(flag.to_owned());
            terms.extend(
                found
                    .get(1)
                    .map(|short| format!("{flag} or {}", short.as_str())),
            );
            terms.extend(found.get(3).map(|_| format!("{flag} takes a value")));
        }
        for found in note.captures_iter(line) {
            terms.extend(
                found[2]
                    .split(", ")
                    .map(|value| format!("{flag} {}: {value}", &found[1])),
            );
        }
    }
    terms
}

#[test]
fn commands_keep_their_flags_and_variables() {
    let files: Vec<_> = fs::read_dir(fixture_path("help")).unwrap().collect();
    assert_eq!(files.len(), 12);
    for file in files {
        let path = file.unwrap().path();
        let command = path.file_stem().unwrap().to_str().unwrap();
        let current = Config::default().expect(0, &[command, "-h"]);
        let released = fs::read_to_string(&path).unwrap();
        assert_superset(command, &help_terms(&current), &help_terms(&released));
    }
}

#[test]
fn scimgate_log_sets_the_level() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let gateway = Gateway::start(config.serve().env("SCIMGATE_LOG", "trace"));
    gateway.client("acme").user("ada");
    assert_eq!(gateway.logged(&["INSERT"])["level"], "TRACE");
}

#[test]
fn routes_answer() {
    let staff = Staff::sqlite();
    let client = json!({ "client_id": "app", "client_secret": TOKEN });
    let auth = json!([{ "token": { "secret": TOKEN } }, { "client": client }]);
    let site = staff
        .tenant()
        .with(json!({ "auth": auth }))
        .serve_with(&["--admin-token", TOKEN]);
    let ada = site.user("ada");
    let team = site.group("Team", &[]);

    let schema = format!("/Schemas/{}", USER);
    let discovery = [
        "/ServiceProviderConfig",
        "/ResourceTypes",
        "/ResourceTypes/User",
        "/Schemas",
        &schema,
    ];
    for path in discovery
        .into_iter()
        .chain(["/Users", "/Groups", &ada.path(), &team.path()])
    {
        assert_eq!(site.get(path).status, 200, "{path}");
    }
    for path in ["/.search", "/Users/.search", "/Groups/.search"] {
        assert_eq!(
            site.post(path, &message("SearchRequest", json!({}))).status,
            200,
            "{path}"
        );
    }
    site.put(&ada.path(), &user("ada", json!({}))).expect(200);
    site.change(&ada, &[replace("title", "Chief")]);
    let results = site.bulk(&[json!({ "method": "DELETE", "path": team.path() })]);
    assert_eq!(results[0]["status"], "204");
    site.destroy(&ada);

    Request::to("POST", &format!("{}/acme/oauth/token", site.gateway.origin))
        .body(format!(
            "grant_type=client_credentials&client_id=app&client_secret={TOKEN}"
        ))
        .header("content-type", "application/x-www-form-urlencoded")
        .send()
        .expect(200);
    for path in ["/healthz", "/readyz", "/metrics", "/console/sign-in"] {
        let reply = Request::to("GET", &format!("{}{path}", site.gateway.admin)).send();
        assert_eq!(reply.status, 200, "{path}");
    }
}

#[test]
fn metrics_keep_their_names_and_labels() {
    let (_wiki, target) = served();
    let (_staff, site) = served_with(json!({
        "auth": [{ "token": { "name": "tests", "secret": TOKEN, "expires": "2999-01-01T00:00:00Z" } }],
        "targets": [{ "name": "wiki", "url": target.url, "auth": { "bearer": TOKEN } }],
    }));
    site.read(&site.user("ada"));
    wait_until("the request to be counted", || {
        site.gateway
            .admin_page("/metrics")
            .contains(r#"status="200""#)
    });

    let text = site.gateway.admin_page("/metrics");
    let series = Regex::new(r"(?m)^scimgate_(\w+)(?:\{(.*)\})? ").unwrap();
    for (name, labels) in METRICS {
        let exists = series.captures_iter(&text).any(|found| {
            let pairs = found.get(2).map_or("", |pairs| pairs.as_str());
            let has = |label: &&str| {
                pairs
                    .split(',')
                    .any(|pair| pair == *label || pair.starts_with(&format!("{label}=")))
            };
            &found[1] == name && labels.iter().all(has)
        });
        assert!(exists, "no {name} with {labels:?} in:\n{text}");
    }
}
