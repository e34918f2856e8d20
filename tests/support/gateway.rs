//! The built binary, and the files that it is started with.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::client::Request;
use super::process::{Process, temp_dir};
use super::{Json, ScimClient, Site, json, merged};

/// The bearer token of every `Tenant` that does not replace its `auth`.
pub const TOKEN: &str = "test-token-7c1f0b9e5a2d48c3b6e1f4a7d0c9b8e2";

const ANY_PORTS: [&str; 4] = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];

/// A tenant file and its mapping.
#[derive(Clone)]
pub struct Tenant {
    mapping: String,
    settings: Json,
}

impl Tenant {
    pub fn new(mapping: &str, backend: Json) -> Self {
        let settings = json!({
            "version": 1,
            "backend": backend,
            "auth": [{ "token": { "name": "tests", "secret": TOKEN } }],
            "rate_limit": { "per_second": 100_000, "burst": 100_000 },
            // Longer than any test, so that no missed invalidation is hidden by expiry.
            "cache": { "ttl": "600s" },
            "limits": { "timeout": "60s" },
        });
        Self {
            mapping: mapping.to_owned(),
            settings,
        }
    }

    /// Adds a key to the mapping of `User`, such as `unmapped: keep`.
    pub fn where_users_have(self, key: &str) -> Self {
        let mapping = self
            .mapping
            .replace("  User:\n", &format!("  User:\n    {key}\n"));
        Self { mapping, ..self }
    }

    /// Replaces top-level keys of the tenant file.
    pub fn with(self, settings: Json) -> Self {
        Self {
            settings: merged(self.settings, settings),
            ..self
        }
    }

    /// Turns the cache off, for a test that changes the backend directly.
    pub fn uncached(self) -> Self {
        self.with(json!({ "cache": { "ttl": "0s" } }))
    }

    pub fn serve(&self) -> Site {
        self.serve_with(&[])
    }

    pub fn serve_with(&self, flags: &[&str]) -> Site {
        Site::start(Config::default().tenant(Site::TENANT, self), flags)
    }
}

/// A folder for `--config`. It is also the gateway's working directory, so the default state file
/// is created in it.
pub struct Config(TempDir);

impl Default for Config {
    fn default() -> Self {
        Self(temp_dir())
    }
}

impl Config {
    pub fn tenant(self, name: &str, tenant: &Tenant) -> Self {
        // JSON is YAML.
        let settings = merged(
            json!({ "version": 1, "mapping": name }),
            tenant.settings.clone(),
        );
        self.write(&format!("tenants/{name}.yaml"), &format!("{settings:#}"));
        self.write(&format!("mappings/{name}.yaml"), &tenant.mapping);
        self
    }

    pub fn write(&self, path: &str, text: &str) {
        let path = self.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Returns the command `scimgate serve` for this folder, not yet started.
    pub fn serve(&self) -> Command {
        let mut command = self.scimgate("serve");
        command.arg("--config").arg(self.path()).args(ANY_PORTS);
        command
    }

    /// Runs a command to its end. Returns its exit code and all of its output.
    pub fn run(&self, arguments: &[&str]) -> (i32, String) {
        let output = self
            .scimgate(arguments[0])
            .args(&arguments[1..])
            .output()
            .unwrap();
        let code = output.status.code().unwrap();
        let printed = [output.stdout, output.stderr].concat();
        (code, String::from_utf8_lossy(&printed).into_owned())
    }

    /// Runs a command that must exit with `code`, and returns its output.
    #[track_caller]
    pub fn expect(&self, code: i32, arguments: &[&str]) -> String {
        let (status, output) = self.run(arguments);
        assert_eq!(status, code, "{arguments:?} printed:\n{output}");
        output
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path().join(path)).unwrap()
    }

    /// Returns a command that runs the binary in this folder, without the developer's environment
    /// variables.
    pub fn scimgate(&self, subcommand: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_scimgate"));
        command.arg(subcommand).current_dir(self.path()).env_clear();

        // A killed gateway cannot remove its temporary files, so they go in a folder that the
        // test removes.
        command.env("TMPDIR", self.path());
        if let Some(pattern) = std::env::var_os("LLVM_PROFILE_FILE") {
            command.env("LLVM_PROFILE_FILE", pattern);
        }
        command
    }
}

pub struct Gateway {
    pub process: Process,
    /// `http://address` of the SCIM listener.
    pub origin: String,
    /// `http://address` of the admin listener.
    pub admin: String,
}

impl Gateway {
    /// Starts the gateway, and waits until it listens.
    pub fn start(command: &mut Command) -> Self {
        let process = Process::spawn(command, "KILL");
        let listening = log_line(&process, "listening", |line| line["message"] == "listening");
        let [origin, admin] =
            ["scim", "admin"].map(|field| format!("http://{}", listening[field].as_str().unwrap()));
        Self {
            process,
            origin,
            admin,
        }
    }

    pub fn client(&self, tenant: &str) -> ScimClient {
        ScimClient::new(&format!("{}/{tenant}/scim/v2", self.origin), TOKEN)
    }

    /// Returns the body of a page on the admin listener, which must answer 200.
    #[track_caller]
    pub fn admin_page(&self, path: &str) -> String {
        let url = format!("{}{path}", self.admin);
        Request::to("GET", &url).send().expect(200).text
    }

    /// Returns the value of the first series that starts with `series`, given without `scimgate_`.
    pub fn metric(&self, series: &str) -> Option<usize> {
        let prefix = format!("scimgate_{series}");
        let page = self.admin_page("/metrics");
        let line = page.lines().find(|line| line.starts_with(&prefix))?;
        line.rsplit(' ').next()?.parse().ok()
    }

    pub fn log(&self) -> Vec<Json> {
        log(&self.process)
    }

    /// Waits for a log line that contains all of `parts`. A line may be written after its response.
    #[track_caller]
    pub fn logged(&self, parts: &[&str]) -> Json {
        let has_all = |line: &Json| parts.iter().all(|part| line.to_string().contains(part));
        log_line(
            &self.process,
            &format!("a log line with {parts:?}"),
            has_all,
        )
    }
}

fn log(process: &Process) -> Vec<Json> {
    process
        .output()
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

#[track_caller]
fn log_line(process: &Process, what: &str, matches: impl Fn(&Json) -> bool) -> Json {
    process.wait_for(what, || log(process).into_iter().find(&matches))
}

/// `scimgate demo`, and a client made from what it printed.
pub struct Demo {
    pub process: Process,
    pub scim: ScimClient,
    _folder: Config,
}

impl Demo {
    pub fn start(flags: &[&str]) -> Self {
        let folder = Config::default();
        let process = Process::spawn(folder.scimgate("demo").args(ANY_PORTS).args(flags), "KILL");
        let scim = ScimClient::new(
            &printed(&process, "Tenant URL:"),
            &printed(&process, "Secret token:"),
        );
        Self {
            process,
            scim,
            _folder: folder,
        }
    }
}

/// Waits for a whole line that starts with `label`, and returns the rest of it.
#[track_caller]
pub fn printed(process: &Process, label: &str) -> String {
    process.wait_for(label, || {
        let output = process.output();
        let mut whole_lines = output
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        whole_lines.find_map(|line| Some(line.trim().strip_prefix(label)?.trim().to_owned()))
    })
}
