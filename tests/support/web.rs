//! Third-party web servers. Each test starts its own.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::client::Request;
use super::process::{Process, free_port, in_repository, program, run, temp_dir};
use super::{Json, Tenant, json, merged};

pub struct WebServer {
    pub url: String,
    process: Option<Process>,
    command: Command,
    pub folder: TempDir,
}

impl WebServer {
    /// Starts json-server with empty collections.
    pub fn json_server() -> Self {
        Self::start(|folder, port| {
            fs::write(
                folder.path().join("db.json"),
                r#"{"users": [], "groups": [], "seats": []}"#,
            )
            .unwrap();
            let mut command = program("json-server");
            command.args([
                "--quiet",
                "--no-gzip",
                "--host",
                "127.0.0.1",
                "--port",
                port,
                "db.json",
            ]);
            command
        })
    }

    /// Starts Glewlwyd, whose users may have these extra properties.
    pub fn glewlwyd(properties: &[&str]) -> Self {
        Self::start(|folder, port| {
            let single_value = json!({ "multiple": false, "read": true, "write": true });
            let format: Json = properties
                .iter()
                .map(|name| (*name, single_value.clone()))
                .collect();
            let parameters = json!({
                "use-glewlwyd-connection": true,
                "pbkdf2-iterations": 1000,
                "data-format": format,
            });
            run(program("sqlite3").current_dir(folder).arg("g.db").args([
                "PRAGMA synchronous = OFF",
                ".read /usr/share/dbconfig-common/data/glewlwyd/install/sqlite3",
                &format!("UPDATE g_user_module_instance SET gumi_parameters = '{parameters}'"),
                "PRAGMA journal_mode = WAL",
            ]));
            let settings = include_str!("../fixtures/glewlwyd.conf").replace("$PORT", port);
            fs::write(folder.path().join("g.conf"), settings).unwrap();
            let mut command = program("glewlwyd");
            command.args(["-c", "g.conf"]);
            command
        })
    }

    /// Starts the SOAP service. `version` is `11` or `12`.
    pub fn spyne(version: &str) -> Self {
        Self::start(|_, port| {
            let mut command = program("python3");
            command
                .arg("-B")
                .arg(in_repository("tests/fixtures/soap_service.py"))
                .args([port, version]);
            command
        })
    }

    /// Starts Django's admin site, where `gateway` has this password.
    pub fn django(password: &str) -> Self {
        Self::start(|_, port| {
            let mut command = program("python");
            command.arg(in_repository("tests/fixtures/django_site.py"));
            command.args([port, password]);
            command
        })
    }

    /// PyPI's scim2-server, which holds everything in memory under `/v2`.
    pub fn scim2_server() -> Self {
        Self::start(|_, port| {
            let mut command = program("scim2-server");
            command.args([
                "--hostname",
                "127.0.0.1",
                "--port",
                port,
                "--bearer-token",
                super::TOKEN,
            ]);
            command
        })
    }

    /// Starts a Node.js script, which gets the port and `arguments`. It may import what
    /// `tests/package.json` lists.
    pub fn node(script: &str, arguments: &[&str]) -> Self {
        Self::start(|_, port| {
            let mut command = program("node");
            command
                .args(["--input-type=module", "--eval", script, port])
                .args(arguments);
            command.current_dir(in_repository("target/test-tools"));
            command
        })
    }

    fn start(prepare: impl FnOnce(&TempDir, &str) -> Command) -> Self {
        let folder = temp_dir();
        let port = free_port();
        let mut command = prepare(&folder, &port.to_string());
        if command.get_current_dir().is_none() {
            command.current_dir(&folder);
        }
        let mut server = Self {
            url: format!("http://127.0.0.1:{port}"),
            process: None,
            command,
            folder,
        };
        server.restart();
        server
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Starts the server again, on the same port.
    pub fn restart(&mut self) {
        self.stop();
        let process = Process::spawn(&mut self.command, "KILL");
        process.wait_for("the server to listen", || {
            std::net::TcpStream::connect(&self.url["http://".len()..]).ok()
        });
        self.process = Some(process);
    }

    /// npm's oidc-provider, whose tokens last this many seconds.
    pub fn oidc_provider(lifetime: &str) -> Self {
        Self::node(include_str!("../fixtures/oidc_provider.js"), &[lifetime])
    }

    /// Returns a tenant for this server, with `settings` added to its `http` section.
    pub fn tenant(&self, mapping: &str, settings: Json) -> Tenant {
        Tenant::new(
            mapping,
            json!({ "http": merged(json!({ "url": self.url }), settings) }),
        )
    }

    pub fn request(&self, method: &str, path: &str, body: Option<&Json>) -> Request {
        let request = Request::to(method, &format!("{}{path}", self.url));
        match body {
            Some(body) => request
                .json(body)
                .header("content-type", "application/json"),
            None => request,
        }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Json {
        self.request("GET", path, None).send().expect(200).json()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Json) -> Json {
        self.request("POST", path, Some(&body))
            .send()
            .expect(201)
            .json()
    }
}
