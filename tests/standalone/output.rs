//! Standard output that is not read, is closed, or cannot be written.

use std::fs::{self, File};
use std::process::Command;

use crate::served;
use crate::support::process::{Process, run};
use crate::support::{Config, Gateway, Json, Staff, assert_mentions, json, user, wait_until};

/// Starts a gateway whose output goes through a pipe to `cat`, which the test can stop.
fn serve_through_pipe(config: &Config) -> (Gateway, Process) {
    let pipe = config.path().join("pipe");
    run(Command::new("mkfifo").arg(&pipe));
    let serve = config.serve();
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", r#"exec "$0" "$@" >pipe 2>&1"#]);
    shell.arg(serve.get_program()).args(serve.get_args());
    let process = Process::spawn(shell.current_dir(config.path()).env_clear(), "KILL");
    let reader = Process::spawn(Command::new("cat").arg(pipe), "KILL");

    let listening: Json = reader.wait_for("the gateway to listen", || {
        let output = reader.output();
        let line = output.lines().find(|line| line.contains("listening"))?;
        line.parse().ok()
    });
    let url = |field: &str| format!("http://{}", listening[field].as_str().unwrap());
    let gateway = Gateway {
        process,
        origin: url("scim"),
        admin: url("admin"),
    };
    (gateway, reader)
}

/// Creates users whose entries take 100 kB each, which is more than a pipe holds.
fn create_users(gateway: &Gateway, count: usize) {
    for n in 0..count {
        let body = user(
            &format!("user{n}"),
            json!({ "nickName": "x".repeat(100_000) }),
        );
        gateway.client("acme").create("/Users", &body);
    }
}

fn config_that_logs_values(staff: &Staff) -> Config {
    let tenant = staff.tenant_where_users_have("unmapped: keep");
    let tenant = tenant.with(json!({ "log": { "values": true } }));
    Config::default().tenant("acme", &tenant)
}

#[test]
fn without_a_reader_lines_are_dropped_and_entries_still_stored() {
    let staff = Staff::sqlite();
    let config = config_that_logs_values(&staff);
    let (gateway, reader) = serve_through_pipe(&config);
    reader.signal("STOP");

    create_users(&gateway, 120);
    assert!(gateway.metric("log_lines_dropped_total") > Some(0));
    gateway.process.signal("TERM");
    assert!(gateway.process.wait().success());
    let stored = config.expect(0, &["log", "--since", "1h"]);
    assert_eq!(stored.lines().count(), 120);
}

#[test]
fn queued_lines_are_written_before_the_exit() {
    let staff = Staff::sqlite();
    let config = config_that_logs_values(&staff);
    let (gateway, reader) = serve_through_pipe(&config);
    reader.signal("STOP");

    create_users(&gateway, 40);
    gateway.process.signal("TERM");
    reader.signal("CONT");
    reader.wait();
    assert_eq!(reader.output().matches(r#""action":"create""#).count(), 40);
    assert_mentions(&reader.output(), &["shutting down"]);
}

#[test]
fn a_full_disk_fails_a_command_and_a_closed_pipe_does_not() {
    let (_staff, site) = served();
    site.user("ada");
    wait_until("the entry", || {
        site.config.run(&["log"]).1.contains("201 create")
    });

    let commands: [&[&str]; 4] = [
        &["log"],
        &["log", "--csv"],
        &["log", "--follow"],
        &["token"],
    ];
    for arguments in commands {
        let mut command = site.config.scimgate(arguments[0]);
        command.args(&arguments[1..]);
        let errors = site.config.path().join("errors");
        command.stderr(File::create(&errors).unwrap());

        let full = File::options().write(true).open("/dev/full").unwrap();
        assert_eq!(command.stdout(full).status().unwrap().code(), Some(1));
        assert_mentions(&fs::read_to_string(errors).unwrap(), &["cannot be written"]);

        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert!(command.stdout(writer).status().unwrap().success());
    }
}
