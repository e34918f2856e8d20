//! What the tests of applications with a web API share.

use std::collections::BTreeMap;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::applications::script::Script;
use crate::support::ScimClient;
use crate::support::process::{Process, free_port, in_repository, program, temp_dir};

/// A server on loopback, and the script that uses it.
pub struct WebApplication {
    pub script: Script,
    port: u16,
    server: Option<Process>,
    folder: TempDir,
}

impl WebApplication {
    /// Starts `tests/applications/NAME_client.py`, which may then configure the server.
    pub fn prepare(name: &str) -> Self {
        let folder = temp_dir();
        let port = free_port();
        let script = in_repository(&format!("tests/applications/{name}_client.py"));

        let mut python = python_program("python3");
        python.arg("-B").arg(script).arg(folder.path());
        Self {
            script: Script::start(python.arg(port.to_string())),
            port,
            server: None,
            folder,
        }
    }

    /// Runs the server in `folder()`, and waits until it listens.
    pub fn start(&mut self, command: &mut Command) {
        let server = Process::spawn(command.current_dir(&self.folder), "KILL");
        server.wait_for("the server to listen", || {
            TcpStream::connect(("127.0.0.1", self.port)).ok()
        });
        self.server = Some(server);
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// Calls a function of the script that has no result.
    #[track_caller]
    pub fn run(&self, call: &[&str]) {
        self.script.call(call)
    }
}

/// A program that `tests/applications/requirements.txt` installs.
pub fn python_program(name: &str) -> Command {
    let path = in_repository("target/test-applications/python/bin").join(name);
    assert!(
        path.is_file(),
        "`{name}` is not installed; `tests/run --applications` installs it"
    );
    Command::new(path)
}

/// Runs a script of `tests/acceptance`, of which exactly the `unsupported` scenarios must fail.
/// Each is given with a part of its failure's message.
#[track_caller]
pub fn assert_passes_except(scim: &ScimClient, script: &str, unsupported: &[(&str, &str)]) {
    let mut python = program("python3");
    python.arg("-B");
    python.arg(in_repository("tests/acceptance").join(script));
    let output = python.args([&scim.url, &scim.token]).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);

    let summary = format!(" passed, {} failed\n", unsupported.len());
    assert!(report.ends_with(&summary), "{report}");
    let failures: BTreeMap<&str, &str> = report
        .lines()
        .filter_map(|line| line.strip_prefix("FAIL ")?.split_once(": "))
        .collect();
    for (name, reason) in unsupported {
        let fails_so = failures.get(name).is_some_and(|it| it.contains(reason));
        assert!(fails_so, "{name} does not fail with `{reason}`:\n{report}");
    }
}
