//! A private Redis. It starts in an instant, so each test has its own.

use redis::{Connection, FromRedisValue, RedisResult};
use tempfile::TempDir;

use super::process::{Process, free_port, program, scratch};

pub struct Redis {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

impl Redis {
    pub fn private() -> Self {
        let mut server = Self { process: None, port: free_port(), folder: scratch() };
        server.start();
        server
    }

    /// It comes back with what it held at the last `SAVE`, or else empty.
    pub fn start(&mut self) {
        let mut command = program("redis-server");
        command.current_dir(&self.folder).args(["--bind", "127.0.0.1", "--port", &self.port.to_string()]);
        let process = Process::spawn(command.args(["--save", "", "--rdbcompression", "no"]), "KILL");
        process.wait_for("Redis to answer", || redis::cmd("DBSIZE").exec(&mut self.connect().ok()?).ok());
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn command<T: FromRedisValue>(&self, words: &[&str]) -> T {
        redis::cmd(words[0]).arg(&words[1..]).query(&mut self.connect().unwrap()).unwrap()
    }

    /// Every key and value, whatever its type, as text to search.
    pub fn contents(&self) -> String {
        self.command::<()>(&["SAVE"]);
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("dump.rdb")).unwrap()).into_owned()
    }

    fn connect(&self) -> RedisResult<Connection> {
        redis::Client::open(self.url())?.get_connection()
    }
}
