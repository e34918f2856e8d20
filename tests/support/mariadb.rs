//! A MariaDB server that the tests start on loopback.
//!
//! If `MYSQLD` is the path of MySQL's own server, that is started in its place.

use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use super::process::{Process, free_port, is_root, program, run, temp_dir};
use super::{Database, Engine};

/// MySQL's own `root` may connect only through the socket.
const MYSQL_ACCOUNT: &str = "CREATE USER root@'127.0.0.1';
GRANT ALL ON *.* TO root@'127.0.0.1' WITH GRANT OPTION;
";

pub fn is_mysql() -> bool {
    std::env::var_os("MYSQLD").is_some()
}

pub struct MariaDb {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
    options: Vec<String>,
}

impl MariaDb {
    /// The server that is shared by all tests that do not need to stop it.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<MariaDb> = LazyLock::new(MariaDb::private);
        &SHARED
    }

    /// Starts a server for one test.
    pub fn private() -> Self {
        Self::with_options(&[])
    }

    pub fn with_options(options: &[&str]) -> Self {
        let mut server = Self {
            process: None,
            port: free_port(),
            folder: temp_dir(),
            options: options.iter().map(|option| (*option).to_owned()).collect(),
        };
        if is_mysql() {
            let script = server.folder.path().join("init.sql");
            std::fs::write(&script, MYSQL_ACCOUNT).unwrap();
            let mut command = server.command("mysqld");
            command.args(["--initialize-insecure", "--init-file"]);
            run(command.arg(script));
        } else {
            run(server
                .command("mariadb-install-db")
                .args(["--skip-test-db", "--auth-root-authentication-method=normal"]));
        }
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
            // Far from UTC, so that tests notice a timestamp taken in the server's zone.
            "--default-time-zone=+09:00",
            // The mode of old installations, which truncates long text without an error.
            "--sql-mode=",
        ]);
        command.args(&self.options);
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("MariaDB to accept connections", || {
            Database::connect(Engine::MariaDb, &self.url()).ok()
        });
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Creates a database whose collation ignores letter case, accents and trailing spaces. SCIM
    /// filters must not inherit that.
    pub fn database(&self, schema: &str) -> Database {
        Database::connect(Engine::MariaDb, &self.url())
            .unwrap()
            .sibling("COLLATE utf8mb4_general_ci", schema)
    }

    fn url(&self) -> String {
        format!("mysql://root@127.0.0.1:{}/mysql", self.port)
    }

    fn command(&self, name: &str) -> Command {
        let mut command = std::env::var_os("MYSQLD").map_or_else(|| program(name), Command::new);
        let folder = self.folder.path().display();
        command.args([
            "--no-defaults",
            &format!("--datadir={folder}/data"),
            &format!("--tmpdir={folder}"),
        ]);
        command.arg("--innodb-flush-log-at-trx-commit=2");
        if is_mysql() {
            command.args(["--loose-mysqlx=OFF", "--sync-binlog=0"]);
        } else {
            command.args(["--innodb-log-file-size=8M", "--debug-no-sync"]);
        }
        if is_root() {
            command.arg("--user=root");
        }
        command
    }
}
