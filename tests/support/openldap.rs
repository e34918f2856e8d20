//! An OpenLDAP server, configured like the tenant `corp` of `tests/estate`. It starts quickly, so
//! each test has its own.

use std::fs;
use std::ops::Deref;

use tempfile::TempDir;

use super::ldap::{Login, Tree, issue_certificate};
use super::process::{Process, free_port, program, run, temp_dir};

/// How a server differs from the one in `tests/estate`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Setup {
    /// Leaves out memberof and refint, so links can dangle. The password policy stays.
    pub without_overlays: bool,
    /// Leaves out `ppolicy_default`. The overlay and the policy's entry stay.
    pub without_default_policy: bool,
    /// Offers StartTLS and LDAPS.
    pub tls: bool,
    /// Applies the limit of 500 entries to the service account's paged searches too.
    pub size_limited: bool,
    /// Extra lines for the database section of `slapd.conf`.
    pub directives: &'static str,
}

pub struct OpenLdap {
    process: Option<Process>,
    tree: Tree,
    /// Listened on only with `Setup::tls`.
    pub ldaps_url: String,
    folder: TempDir,
}

impl OpenLdap {
    /// The mapping of the tenant `corp`.
    pub const MAPPING: &str = include_str!("../estate/mappings/corp.yaml");

    pub fn private() -> Self {
        Self::with(Setup::default())
    }

    pub fn without_overlays() -> Self {
        Self::with(Setup {
            without_overlays: true,
            ..Setup::default()
        })
    }

    pub fn with(setup: Setup) -> Self {
        let folder = temp_dir();
        let tree = Tree {
            url: format!("ldap://127.0.0.1:{}", free_port()),
            base: "dc=example,dc=com".into(),
            ca: setup
                .tls
                .then(|| issue_certificate(folder.path(), "127.0.0.1")),
            admin: Login::new("cn=root,dc=example,dc=com", "root-secret"),
            service: Login::new("uid=svc,dc=example,dc=com", "svc-secret"),
        };
        let configuration =
            configuration(setup, &tree.admin).replace("$DIR", folder.path().to_str().unwrap());
        fs::write(folder.path().join("slapd.conf"), configuration).unwrap();
        let mut server = Self {
            process: None,
            tree,
            ldaps_url: format!("ldaps://127.0.0.1:{}", free_port()),
            folder,
        };
        server.load(include_str!("../estate/legacy/corp.ldif"));
        server
    }

    /// Adds entries with `slapadd`, which is fast and bypasses the overlays, and restarts the
    /// server.
    pub fn load(&mut self, ldif: &str) {
        self.stop();
        fs::write(self.folder.path().join("load.ldif"), self.expand(ldif)).unwrap();
        run(program("slapadd").current_dir(&self.folder).args([
            "-q",
            "-f",
            "slapd.conf",
            "-l",
            "load.ldif",
        ]));
        self.start();
    }

    /// Starts the server, on the same port and with the same data as before.
    pub fn start(&mut self) {
        let urls = if self.ca.is_some() {
            format!("{} {}", self.url, self.ldaps_url)
        } else {
            self.url.clone()
        };
        let mut command = program("slapd");
        command
            .current_dir(&self.folder)
            .args(["-f", "slapd.conf", "-d", "none", "-h", &urls]);
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("OpenLDAP to answer", || self.is_up().then_some(()));
        self.process = Some(process);
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Sends a signal. After `STOP`, the server accepts connections and never answers.
    pub fn signal(&self, name: &str) {
        self.process.as_ref().unwrap().signal(name);
    }
}

impl Deref for OpenLdap {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.tree
    }
}

/// Returns the `slapd.conf` of `tests/estate`, adapted to `setup`.
fn configuration(setup: Setup, admin: &Login) -> String {
    let mut configuration = String::new();
    for line in include_str!("../estate/legacy/slapd.conf").lines() {
        let is_overlay = !line.starts_with("moduleload")
            && (line.contains("memberof") || line.contains("refint"));
        let lifts_size_limit = line.starts_with("limits");
        if (setup.without_overlays && is_overlay) || (setup.size_limited && lifts_size_limit) {
            continue;
        }
        if setup.without_default_policy && line.starts_with("ppolicy_default") {
            continue;
        }
        configuration += line;
        configuration += "\n";
    }

    let mut global = "include /etc/ldap/schema/nis.schema\n".to_owned();
    if setup.tls {
        global += "TLSCertificateFile $DIR/cert.pem\nTLSCertificateKeyFile $DIR/key.pem\n";
    }
    let root_password = format!("\nrootpw {}\naccess to * by dn", admin.password);

    configuration
        .replace("pidfile", &format!("{global}pidfile"))
        .replace("dbnosync", &format!("dbnosync\n{}", setup.directives))
        .replace("\naccess to * by dn", &root_password)
}
