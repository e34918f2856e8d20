//! A PgBouncer in front of the shared PostgreSQL server.

use std::fs;
use std::net::TcpStream;
use std::os::unix::process::CommandExt;

use tempfile::TempDir;

use super::Database;
use super::postgres::{NOBODY, Postgres};
use super::process::{Process, free_port, is_root, program, run, temp_dir};

pub struct PgBouncer {
    _process: Process,
    port: u16,
    _folder: TempDir,
}

impl PgBouncer {
    /// `settings` are lines of its configuration. Beside them it has only an address and an account.
    pub fn start(settings: &str) -> Self {
        let folder = temp_dir();
        let port = free_port();
        let server_port = Postgres::shared().port;
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={server_port}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = trust\nauth_file = users.txt\n{settings}\n"
        );
        fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();
        fs::write(folder.path().join("users.txt"), "\"postgres\" \"\"\n").unwrap();

        let mut command = program("pgbouncer");
        command.current_dir(&folder).arg("pgbouncer.ini");
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("PgBouncer to listen", || {
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
        Self {
            _process: process,
            port,
            _folder: folder,
        }
    }

    /// The database's URL through this pooler.
    pub fn url(&self, database: &Database) -> String {
        let mut url = url::Url::parse(&database.url).unwrap();
        url.set_port(Some(self.port)).unwrap();
        url.into()
    }

    /// Runs a query as another client of the pool, and returns its rows as `a|b`.
    pub fn query(&self, database: &Database, query: &str) -> String {
        let output = run(program("psql").args(["-XAtc", query, &self.url(database)]));
        output.trim().to_owned()
    }
}
