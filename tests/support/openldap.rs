//! A private OpenLDAP, set up as `tests/estate` has it for `corp`. It starts in an instant, so each
//! test has its own.

use std::fs;
use std::ops::Deref;

use tempfile::TempDir;

use super::ldap::{Login, Tree, issue_certificate};
use super::process::{Process, free_port, program, run, temp_dir};

/// How a server differs from the estate's.
#[derive(Debug, Clone, Copy, Default)]
pub struct Setup {
    /// Neither memberof nor refint, so the server lets links dangle. The password policy stays.
    pub without_overlays: bool,
    /// Offers StartTLS and LDAPS.
    pub tls: bool,
    /// The limit of 500 entries holds for the service account's paged searches too.
    pub size_limited: bool,
    /// Further lines of `slapd.conf`, for the database. They come before its own.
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
    /// The estate's mapping for it.
    pub const MAPPING: &str = include_str!("../estate/mappings/corp.yaml");

    pub fn private() -> Self {
        Self::with(Setup::default())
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

    /// Adds entries past the overlays, which is fast, and restarts.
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

    /// It comes back on its port, with what it held.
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

    /// Such as `STOP`, for a server that accepts connections and never answers.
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

fn configuration(setup: Setup, admin: &Login) -> String {
    let is_dropped = |line: &&str| {
        setup.without_overlays
            && !line.starts_with("moduleload")
            && (line.contains("memberof") || line.contains("refint"))
            || setup.size_limited && line.starts_with("limits")
    };
    let lines: Vec<&str> = include_str!("../estate/legacy/slapd.conf")
        .lines()
        .filter(|line| !is_dropped(line))
        .collect();
    let tls = if setup.tls {
        "TLSCertificateFile $DIR/cert.pem\nTLSCertificateKeyFile $DIR/key.pem\n"
    } else {
        ""
    };
    lines
        .join("\n")
        .replace(
            "pidfile",
            &format!("include /etc/ldap/schema/nis.schema\n{tls}pidfile"),
        )
        .replace("dbnosync", &format!("dbnosync\n{}", setup.directives))
        .replace(
            "\naccess to * by dn",
            &format!("\nrootpw {}\naccess to * by dn", admin.password),
        )
        + "\n"
}
