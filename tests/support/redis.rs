//! A Redis server. It starts quickly, so each test has its own.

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

    /// Starts a server with these extra command-line arguments.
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

    /// Starts a cluster of three masters.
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

    /// Starts a sentinel, the master that it monitors as `main`, and a replica, and returns them in
    /// that order.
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

    /// Starts the server with the data of its last `SAVE`, if there was one.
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

    /// Returns every key and value, of any type, as text to search.
    pub fn contents(&self) -> String {
        self.command::<()>(&["SAVE"]);
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("dump.rdb")).unwrap())
            .into_owned()
    }

    fn connect(&self) -> RedisResult<Connection> {
        redis::Client::open(self.url())?.get_connection()
    }
}
