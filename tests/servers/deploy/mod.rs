//! `deploy/`, as far as it can be checked without a cluster.

mod chart;
mod monitoring;
mod pod;
mod rollout;
mod systemd;

use std::process::Command;

use crate::support::process::{Process, free_port, in_repository, program, run, temp_dir};
use crate::support::{Config, Gateway, Json, TOKEN, json, replace};

const ONE: &[&str] = &["one-replica"];
const THREE: &[&str] = &["one-replica", "three-replicas"];

/// Lints and renders the chart, with `values` laid over files of `deploy/values`.
fn helm(layers: &[&str], values: &Json, flags: &[&str]) -> Result<String, String> {
    let folder = Config::default();
    folder.write("values.json", &values.to_string());
    let mut command = program("python3");
    command
        .arg("-B")
        .arg(in_repository("deploy/render.py"))
        .args(flags);
    command.args(
        layers
            .iter()
            .map(|name| in_repository(&format!("deploy/values/{name}.yaml"))),
    );
    let output = command
        .arg(folder.path().join("values.json"))
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() {
        Ok(text(output.stdout))
    } else {
        Err(text(output.stderr))
    }
}

fn objects(layers: &[&str], values: &Json) -> Vec<Json> {
    serde_json::from_str(
        &helm(layers, values, &["--json"]).unwrap_or_else(|message| panic!("{message}")),
    )
    .unwrap()
}

#[track_caller]
fn only<'a>(objects: &'a [Json], kind: &str) -> &'a Json {
    objects
        .iter()
        .find(|object| object["kind"] == kind)
        .unwrap_or_else(|| panic!("no {kind}"))
}

fn read(path: &str) -> String {
    std::fs::read_to_string(in_repository(path)).unwrap()
}

#[test]
fn the_dockerfile_lints() {
    run(program("hadolint")
        .args(["--failure-threshold", "style"])
        .arg(in_repository("deploy/Dockerfile")));
}

#[test]
fn the_compose_files_directory_and_tenant_work_together() {
    let data = temp_dir();
    let config = Config::default();
    let port = free_port();
    let url = format!("ldap://127.0.0.1:{port}");
    let mut start = Command::new(in_repository("deploy/compose/start-slapd"));
    let slapd = Process::spawn(
        start
            .arg(in_repository("tests/estate/legacy"))
            .arg(data.path())
            .arg(&url),
        "KILL",
    );
    slapd.wait_for("slapd to listen", || {
        std::net::TcpStream::connect(("127.0.0.1", port)).ok()
    });
    config.write(
        "tenants/corp.yaml",
        &read("deploy/compose/tenants/corp.yaml"),
    );
    let gateway = Gateway::start(config.serve().env("LDAP_URL", url).env("SCIM_TOKEN", TOKEN));
    let scim = gateway.client("corp");
    assert_eq!(
        scim.change(&scim.user("ada"), &[replace("active", false)])["active"],
        json!(false)
    );
}
