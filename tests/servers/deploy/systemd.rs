//! The systemd unit. systemd checks its text, and its command lines run here without systemd.

use std::process::Command;

use super::read;
use crate::support::process::{program, run};
use crate::support::{Config, Gateway, Staff, json, wait_until};

/// A file of `deploy/systemd`, with a folder as its root and the built binary as the installed one.
fn localised(name: &str, root: &Config) -> String {
    let mut text = read(&format!("deploy/systemd/{name}"));
    for folder in ["/etc/scimgate", "/var/lib/scimgate"] {
        text = text.replace(folder, &format!("{}{folder}", root.path().display()));
    }
    text.replace("/usr/local/bin/scimgate", env!("CARGO_BIN_EXE_scimgate"))
        .replace(":8080", ":0")
        .replace(":9090", ":0")
}

fn assignments(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    lines.filter_map(|line| line.split_once('='))
}

/// The command under a key of the unit, with the variables of its `EnvironmentFile`.
fn command(unit: &str, key: &str) -> Command {
    let value_of = |key: &str| assignments(unit).find(|(name, _)| *name == key).unwrap().1;
    let variables = std::fs::read_to_string(value_of("EnvironmentFile")).unwrap();

    let mut words = value_of(key).split(' ');
    let mut command = Command::new(words.next().unwrap());
    command
        .args(words)
        .current_dir(value_of("WorkingDirectory"));
    command.env_clear().envs(assignments(&variables));
    command
}

#[test]
fn systemd_accepts_the_unit_and_rates_it_as_confined() {
    let root = Config::default();
    root.write("scimgate.service", &localised("scimgate.service", &root));
    let path = root.path().join("scimgate.service");

    // An unknown key is only printed, and does not fail the command.
    let verified = program("systemd-analyze")
        .arg("verify")
        .arg(&path)
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&verified.stderr);
    assert!(
        verified.status.success() && !printed.contains("scimgate.service"),
        "{printed}"
    );
    // The scale goes from 0 to 100.
    run(program("systemd-analyze")
        .args(["security", "--offline=true", "--threshold=20"])
        .arg(&path));
}

#[test]
fn the_units_commands_check_start_reload_and_stop_the_gateway() {
    let root = Config::default();
    let staff = Staff::sqlite();
    let tenant = staff.tenant_where_users_have("unmapped: keep");
    let install = |name: &str| {
        let files = Config::default().tenant(name, &tenant);
        for folder in ["mappings", "tenants"] {
            let path = format!("{folder}/{name}.yaml");
            root.write(&format!("etc/scimgate/{path}"), &files.read(&path));
        }
    };
    install("acme");
    root.write(
        "etc/scimgate/scimgate.env",
        &localised("scimgate.env", &root),
    );
    std::fs::create_dir_all(root.path().join("var/lib/scimgate")).unwrap();
    let unit = localised("scimgate.service", &root);

    run(&mut command(&unit, "ExecStartPre"));
    let gateway = Gateway::start(&mut command(&unit, "ExecStart"));
    gateway
        .client("acme")
        .user_with("ada", json!({ "nickName": "kept" }));
    assert!(root.path().join("var/lib/scimgate/state.db").exists());

    install("second");
    let running = unit.replace("$MAINPID", &gateway.process.id().to_string());
    run(&mut command(&running, "ExecReload"));
    wait_until("the new tenant", || {
        gateway.client("second").get("/Users").status == 200
    });

    gateway.process.signal("TERM");
    assert!(gateway.process.wait().success());
}
