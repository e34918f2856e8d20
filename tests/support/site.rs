//! The usual set-up of a test: one gateway with one tenant, used through its client.

use std::ops::Deref;
use std::sync::Arc;

use super::{Config, Gateway, Scim};

pub struct Site {
    scim: Scim,
    pub gateway: Gateway,
    pub config: Arc<Config>,
    flags: Vec<String>,
}

impl Site {
    pub const TENANT: &str = "acme";

    pub fn start(config: Config, flags: &[&str]) -> Self {
        Self::launch(
            Arc::new(config),
            flags.iter().map(|flag| (*flag).to_owned()).collect(),
        )
    }

    /// Another process with the same files and flags.
    pub fn replica(&self) -> Self {
        Self::launch(self.config.clone(), self.flags.clone())
    }

    /// Kills the process and starts another, on another port.
    pub fn restart(self) -> Self {
        drop(self.gateway);
        Self::launch(self.config, self.flags)
    }

    fn launch(config: Arc<Config>, flags: Vec<String>) -> Self {
        let gateway = Gateway::start(config.serve().args(&flags));
        if flags.is_empty() {
            SITES
                .lock()
                .unwrap()
                .push((gateway.client(Self::TENANT).url, config.path().to_owned()));
        }
        Self {
            scim: gateway.client(Self::TENANT),
            gateway,
            config,
            flags,
        }
    }
}

impl Deref for Site {
    type Target = Scim;

    fn deref(&self) -> &Scim {
        &self.scim
    }
}

static SITES: std::sync::Mutex<Vec<(String, std::path::PathBuf)>> =
    std::sync::Mutex::new(Vec::new());
pub fn compare(request: &reqwest::Request) {
    use std::io::Write;
    if std::env::var("EXPLAIN_DIFF").is_err() || request.method() == "GET" {
        return;
    }
    let url = request.url().to_string();
    let Some((base, folder)) = SITES
        .lock()
        .unwrap()
        .iter()
        .rev()
        .find(|(b, _)| url.starts_with(b))
        .cloned()
    else {
        return;
    };
    let body = String::from_utf8_lossy(
        request
            .body()
            .and_then(|b| b.as_bytes())
            .unwrap_or_default(),
    )
    .into_owned();
    if body.len() > 20000 || body.contains('\0') {
        return;
    }
    let name = std::thread::current().name().unwrap_or_default().to_owned();
    if name.is_empty() {
        return;
    }
    let run = |exe: &str| {
        let mut c = std::process::Command::new(exe);
        c.current_dir(&folder).env_clear().args([
            "explain",
            "acme",
            request.method().as_str(),
            &url[base.len()..],
        ]);
        if !body.is_empty() {
            c.arg(&body);
        }
        String::from_utf8_lossy(&c.output().unwrap().stdout).into_owned()
    };
    let line = serde_json::json!([
        name,
        run("/tmp/w/remote/target/old-scimgate"),
        run(env!("CARGO_BIN_EXE_scimgate"))
    ])
    .to_string()
        + "\n";
    std::fs::OpenOptions::new()
        .create(true)
        .append(true)
        .open("/tmp/w/remote/target/explain.jsonl")
        .unwrap()
        .write_all(line.as_bytes())
        .unwrap();
}
