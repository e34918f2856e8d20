//! A private Redis. It starts in an instant, so each test has its own.

use redis::{Connection, FromRedisValue, RedisResult};
use tempfile::TempDir;

use super::process::{Process, free_port, program, run, temp_dir};
use super::wait_until;

pub struct Redis {
    process: Option<Process>,
    pub port: u16,
    settings: Vec<String>,
    pub folder: TempDir,
}

impl Redis {
    pub fn private() -> Self {
        Self::with("")
    }

    /// With more of the command line.
    pub fn with(settings: &str) -> Self {
        let settings = settings.split_whitespace().map(str::to_owned).collect();
        let mut server = Self {
            process: None,
            port: free_port(),
            settings,
            folder: temp_dir(),
        };
        std::fs::write(server.folder.path().join("redis.conf"), "").unwrap();
        server.start();
        server
    }

    /// Three masters.
    pub fn cluster() -> [Self; 3] {
        let nodes = [(); 3].map(|()| {
            Self::with(&format!(
                "--cluster-enabled yes --cluster-port {}",
                free_port()
            ))
        });
        let addresses = nodes
            .each_ref()
            .map(|node| format!("127.0.0.1:{}", node.port));
        run(program("redis-cli")
            .args(["--cluster", "create"])
            .args(addresses)
            .arg("--cluster-yes"));
        let is_ready = |node: &Self| {
            node.command::<String>(&["CLUSTER", "INFO"])
                .contains("cluster_state:ok")
        };
        wait_until("the cluster to form", || nodes.iter().all(is_ready));
        nodes
    }

    /// A sentinel, the master that it calls `main`, and that one's replica.
    pub fn sentinel() -> [Self; 3] {
        let master = Self::with("--repl-diskless-sync-delay 0");
        let replica = Self::with(&format!(
            "--repl-diskless-sync-delay 0 --replicaof 127.0.0.1 {}",
            master.port
        ));
        wait_until("the replica to follow", || {
            master.command::<String>(&["INFO"]).contains("state=online")
        });
        let sentinel = Self::with("--sentinel");
        sentinel.command::<()>(&[
            "SENTINEL",
            "MONITOR",
            "main",
            "127.0.0.1",
            &master.port.to_string(),
            "1",
        ]);
        sentinel.command::<()>(&[
            "SENTINEL",
            "SET",
            "main",
            "down-after-milliseconds",
            "1000",
            "failover-timeout",
            "3000",
        ]);
        [sentinel, master, replica]
    }

    /// It comes back with what it held at the last `SAVE`, or else empty.
    pub fn start(&mut self) {
        let mut command = program("redis-server");
        command.current_dir(&self.folder).args([
            "redis.conf",
            "--bind",
            "127.0.0.1",
            "--port",
            &self.port.to_string(),
        ]);
        let process = Process::spawn(
            command
                .args(["--save", "", "--rdbcompression", "no"])
                .args(&self.settings),
            "KILL",
        );
        process.wait_for("Redis to answer", || {
            self.try_command::<String>(&["PING"]).ok()
        });
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn signal(&self, name: &str) {
        self.process.as_ref().unwrap().signal(name);
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn command<T: FromRedisValue>(&self, words: &[&str]) -> T {
        self.try_command(words).unwrap()
    }

    pub fn try_command<T: FromRedisValue>(&self, words: &[&str]) -> RedisResult<T> {
        redis::cmd(words[0])
            .arg(&words[1..])
            .query(&mut self.connect()?)
    }

    /// Every key and value, whatever its type, as text to search.
    pub fn contents(&self) -> String {
        self.command::<()>(&["SAVE"]);
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("dump.rdb")).unwrap())
            .into_owned()
    }

    fn connect(&self) -> RedisResult<Connection> {
        redis::Client::open(self.url())?.get_connection()
    }
}
