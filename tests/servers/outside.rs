//! Judges that share no code with the gateway: the acceptance scenarios, scim2-tester and scim-sanity.

use std::fs;

use crate::support::gateway::Demo;
use crate::support::process::{in_repository, program, run};
use crate::support::{Config, Engine, Gateway, Json, Scim, TOKEN};

/// Runs `judge` on the tenant `hr` of `tests/estate`, with `settings` added to its file.
fn on_hr(settings: &str, judge: fn(&Scim)) {
    let estate = |path: &str| fs::read_to_string(in_repository("tests/estate").join(path)).unwrap();
    let database = Engine::Postgres.database(&estate("legacy/hr.sql"));
    let config = Config::default();
    config.write("mappings/hr.yaml", &estate("mappings/hr.yaml"));
    config.write("tenants/hr.yaml", &(estate("tenants/hr.yaml") + settings));
    let theirs =
        || ["emp_master", "sec_grant"].map(|table| database.rows(&format!("SELECT * FROM {table} WHERE emp_no <= 2")));
    let before = theirs();
    let gateway = Gateway::start(config.serve().env("HR_DATABASE_URL", &database.url).env("HR_TOKEN", TOKEN));
    judge(&gateway.client("hr"));
    assert_eq!(theirs(), before);
}

fn scenarios(scim: &Scim) {
    run(program("python3")
        .arg("-B")
        .arg(in_repository("tests/acceptance/scenarios.py"))
        .args([&scim.url, &scim.token]));
}

/// It exits 1 on any error, deviation or skip.
fn scim2_tester(scim: &Scim) {
    let header = format!("Authorization: Bearer {}", scim.token);
    let report = run(program("scim2").env("SCIM_CLI_HEADERS", header).args(["--url", &scim.url, "test"]));
    assert!(report.contains("SUCCESS"), "{report}");
}

/// It wants a body after every PATCH, so it needs a tenant with `group_patch: resource`.
fn scim_sanity(scim: &Scim) {
    let flags = ["--strict", "--json-output", "--i-accept-side-effects"];
    let report = run(program("scim-sanity").args(["probe", &scim.url, "--token", &scim.token]).args(flags));
    let summary = serde_json::from_str::<Json>(&report).unwrap()["summary"].clone();
    // Its three other checks are of a draft extension for agents.
    assert_eq!([&summary["passed"], &summary["total"]], [28, 31], "{report}");
}

#[test]
fn hr_passes_the_scenarios() {
    on_hr("", scenarios);
}

#[test]
fn hr_passes_scim2_tester() {
    on_hr("", scim2_tester);
}

#[test]
fn hr_passes_scim_sanity() {
    on_hr("compat: { group_patch: resource }\n", scim_sanity);
}

#[test]
fn the_demo_passes_the_scenarios() {
    scenarios(&Demo::start(&[]).scim);
}

#[test]
fn the_demo_passes_scim2_tester() {
    scim2_tester(&Demo::start(&[]).scim);
}

#[test]
fn the_demo_passes_scim_sanity() {
    scim_sanity(&Demo::start(&["--group-patch", "resource"]).scim);
}
