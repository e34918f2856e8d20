//! A private MariaDB.

use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use super::process::{Process, free_port, is_root, program, run, temp_dir};
use super::{Database, Engine};

pub struct MariaDb {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

impl MariaDb {
    /// The server of every test that does not need to stop it.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<MariaDb> = LazyLock::new(MariaDb::private);
        &SHARED
    }

    pub fn private() -> Self {
        let mut server = Self {
            process: None,
            port: free_port(),
            folder: temp_dir(),
        };
        run(server
            .command("mariadb-install-db")
            .args(["--skip-test-db", "--auth-root-authentication-method=normal"]));
        server.start();
        server
    }

    pub fn start(&mut self) {
        let mut command = self.command("mariadbd");
        command.arg(format!("--port={}", self.port)).args([
            "--bind-address=127.0.0.1",
            "--socket=socket",
            "--skip-name-resolve",
            "--max-connections=400",
            // Far from UTC, so that a timestamp taken in the server's zone shows.
            "--default-time-zone=+09:00",
            // As old installations run: text that is too long is cut short without an error.
            "--sql-mode=",
        ]);
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("MariaDB to accept connections", || {
            Database::connect(Engine::MariaDb, &self.url()).ok()
        });
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Its collation ignores letter case, accents and trailing spaces, none of which a filter may
    /// inherit.
    pub fn database(&self, schema: &str) -> Database {
        Database::connect(Engine::MariaDb, &self.url())
            .unwrap()
            .sibling("COLLATE utf8mb4_general_ci", schema)
    }

    fn url(&self) -> String {
        format!("mysql://root@127.0.0.1:{}/mysql", self.port)
    }

    fn command(&self, name: &str) -> Command {
        let mut command = program(name);
        let folder = self.folder.path().display();
        command.args([
            "--no-defaults",
            &format!("--datadir={folder}/data"),
            &format!("--tmpdir={folder}"),
        ]);
        command.args([
            "--innodb-log-file-size=8M",
            "--innodb-flush-log-at-trx-commit=2",
            "--debug-no-sync",
        ]);
        command.args(is_root().then_some("--user=root"));
        command
    }
}
