//! A PostgreSQL server that the tests start on loopback.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use super::process::{Process, free_port, is_root, program, run, temp_dir};
use super::{Database, Engine};

/// The user that the server runs as if the tests run as root, which PostgreSQL refuses.
pub const NOBODY: u32 = 65_534;

pub struct Postgres {
    process: Option<Process>,
    pub port: u16,
    folder: TempDir,
}

impl Postgres {
    /// The server that is shared by all tests that do not need to stop it.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(Postgres::private);
        &SHARED
    }

    /// Starts a server for one test.
    pub fn private() -> Self {
        let mut server = Self {
            process: None,
            port: free_port(),
            folder: temp_dir(),
        };
        if is_root() {
            std::os::unix::fs::chown(&server.folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        run(server.command("initdb").args([
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C.UTF-8",
            "-N",
        ]));
        server.start();
        server
    }

    pub fn start(&mut self) {
        let port = format!("port={}", self.port);
        let settings = [
            &port,
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            "fsync=off",
            "max_connections=400",
            // Far from UTC, so that tests notice a timestamp taken in the server's zone.
            "timezone=Asia/Tokyo",
        ];
        let mut command = self.command("postgres");
        for setting in settings {
            command.args(["-c", setting]);
        }

        let process = Process::spawn(&mut command, "QUIT");
        process.wait_for("PostgreSQL to accept connections", || {
            Database::connect(Engine::Postgres, &self.url()).ok()
        });
        self.process = Some(process);
    }

    /// Restarts the server with TLS. `folder` has `cert.pem` and `key.pem`.
    pub fn use_tls(&mut self, folder: &Path) {
        for (from, to) in [("cert.pem", "server.crt"), ("key.pem", "server.key")] {
            let path = self.folder.path().join("data").join(to);
            std::fs::copy(folder.join(from), &path).unwrap();
            if is_root() {
                std::os::unix::fs::chown(&path, Some(NOBODY), Some(NOBODY)).unwrap();
            }
        }
        self.database("ALTER SYSTEM SET ssl = on");
        self.stop();
        self.start();
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn database(&self, schema: &str) -> Database {
        Database::connect(Engine::Postgres, &self.url())
            .unwrap()
            .sibling("", schema)
    }

    fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    fn command(&self, name: &str) -> Command {
        let mut command = program(name);
        command.current_dir(&self.folder).args(["-D", "data"]);
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}
