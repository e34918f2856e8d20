//! Reads and writes a directory as its administrator, through OpenLDAP's command-line clients.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::process::{program, run, temp_dir};
use super::{Json, Tenant, json, merged};

#[derive(Clone)]
pub struct Login {
    pub name: String,
    pub password: String,
}

impl Login {
    pub fn new(name: &str, password: &str) -> Self {
        Self {
            name: name.to_owned(),
            password: password.to_owned(),
        }
    }
}

/// A subtree of a directory. In the DNs and the LDIF that its methods take, `$BASE` stands for
/// `base`.
#[derive(Clone)]
pub struct Tree {
    pub url: String,
    pub base: String,
    /// The file of the CA that signed the server's certificate.
    pub ca: Option<PathBuf>,
    pub admin: Login,
    /// What the gateway binds as.
    pub service: Login,
}

/// The attributes of an entry, with one pair for each value.
#[derive(Debug)]
pub struct Entry(Vec<(String, Vec<u8>)>);

impl Tree {
    /// Returns the `backend` section of a tenant file, with `changes` applied to its settings.
    pub fn backend(&self, changes: Json) -> Json {
        let Login { name, password } = &self.service;
        let mut settings =
            json!({ "url": self.url, "bind_dn": name, "password": password, "base_dn": self.base });
        if let Some(ca) = &self.ca {
            settings["ca"] = fs::read_to_string(ca).unwrap().into();
        }
        json!({ "ldap": merged(settings, changes) })
    }

    pub fn tenant(&self, mapping: &str) -> Tenant {
        Tenant::new(mapping, self.backend(json!({})))
    }

    /// Applies LDIF, whose lines may be indented. A record with no `changetype` is added.
    #[track_caller]
    pub fn apply(&self, ldif: &str) {
        let lines: Vec<&str> = ldif.lines().map(str::trim_start).collect();
        let ldif = self.expand(&lines.join("\n")) + "\n";
        let folder = temp_dir();
        fs::write(folder.path().join("ldif"), ldif).unwrap();

        let mut command = self.client("ldapadd", &self.admin);
        run(command.current_dir(&folder).args(["-f", "ldif"]));
    }

    #[track_caller]
    pub fn set(&self, dn: &str, attribute: &str, values: &[&str]) {
        let values: String = values
            .iter()
            .map(|value| line(attribute, &self.expand(value)))
            .collect();
        self.apply(&format!(
            "dn: {dn}\nchangetype: modify\nreplace: {attribute}\n{values}"
        ));
    }

    /// Returns the entries that match, with their operational attributes.
    #[track_caller]
    pub fn search(&self, filter: &str) -> Vec<Entry> {
        let mut command = self.client("ldapsearch", &self.admin);
        command.args(["-LLL", "-o", "ldif-wrap=no"]);
        command.args(["-b", &self.base, filter, "*", "+"]);

        run(&mut command)
            .split("\n\n")
            .filter(|record| record.starts_with("dn:"))
            .map(Entry::parse)
            .collect()
    }

    /// Returns the entry that matches. There must be exactly one.
    #[track_caller]
    pub fn entry(&self, filter: &str) -> Entry {
        let mut entries = self.search(filter);
        assert_eq!(entries.len(), 1, "{filter} gave {entries:?}");
        entries.remove(0)
    }

    /// Whether the directory accepts this name and password.
    #[track_caller]
    pub fn can_bind(&self, name: &str, password: &str) -> bool {
        const INVALID_CREDENTIALS: i32 = 49;
        // What 389 answers for a locked account.
        const UNWILLING_TO_PERFORM: i32 = 53;
        let status = self.bind(&Login::new(&self.expand(name), password));
        assert!(
            [0, INVALID_CREDENTIALS, UNWILLING_TO_PERFORM].contains(&status),
            "the bind as {name} ended with {status}"
        );
        status == 0
    }

    /// The server's URL without TLS, which a relay needs.
    pub fn plain_url(&self) -> String {
        match self.url.strip_prefix("ldaps://") {
            Some(host) => format!("ldap://{host}:389"),
            None => self.url.clone(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.bind(&self.admin) == 0
    }

    pub fn expand(&self, text: &str) -> String {
        text.replace("$BASE", &self.base)
    }

    /// Tries to bind, and returns the LDAP result code.
    fn bind(&self, login: &Login) -> i32 {
        let mut command = self.client("ldapsearch", login);
        command.args(["-b", "", "-s", "base", "1.1"]);
        command.output().unwrap().status.code().unwrap()
    }

    fn client(&self, name: &str, login: &Login) -> Command {
        let mut command = program(name);
        command.args(["-x", "-H", &self.url]);
        command.args(["-D", &login.name, "-w", &login.password]);
        if let Some(ca) = &self.ca {
            command.env("LDAPTLS_CACERT", ca);
        }
        command
    }
}

impl Entry {
    /// Parses one record of LDIF, in which `name:: value` is in base64.
    fn parse(record: &str) -> Self {
        let mut values = Vec::new();
        for (name, value) in record.lines().filter_map(|line| line.split_once(':')) {
            let bytes = match value.strip_prefix(':') {
                Some(encoded) => BASE64_STANDARD.decode(encoded.trim_start()).unwrap(),
                None => value.trim_start().into(),
            };
            values.push((name.to_owned(), bytes));
        }
        Self(values)
    }

    pub fn bytes(&self, attribute: &str) -> impl Iterator<Item = &[u8]> {
        self.0
            .iter()
            .filter(move |(name, _)| name.eq_ignore_ascii_case(attribute))
            .map(|(_, value)| value.as_slice())
    }

    /// Returns the attribute's values, sorted. The entry's DN is the attribute `dn`.
    pub fn all(&self, attribute: &str) -> Vec<String> {
        super::sorted(
            self.bytes(attribute)
                .map(|value| String::from_utf8_lossy(value).into_owned()),
        )
    }

    pub fn get(&self, attribute: &str) -> Option<String> {
        self.all(attribute).pop()
    }

    #[track_caller]
    pub fn text(&self, attribute: &str) -> String {
        let Ok([value]) = <[String; 1]>::try_from(self.all(attribute)) else {
            panic!("not one {attribute}: {self:?}")
        };
        value
    }
}

/// Returns a line of LDIF. The value is in base64, so it may be any text.
pub fn line(attribute: &str, value: &str) -> String {
    format!("{attribute}:: {}\n", BASE64_STANDARD.encode(value))
}

/// Writes `ca.pem`, and `cert.pem` and `key.pem` for a server at `address`. Returns the path of the
/// first.
pub fn issue_certificate(folder: &Path, address: &str) -> PathBuf {
    let issue = |arguments: &str| {
        let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
        run(program("openssl")
            .current_dir(folder)
            .args(common.split(' '))
            .args(arguments.split(' ')));
    };

    issue("-subj /CN=test-ca -keyout ca.key -out ca.pem");
    issue(&format!(
        "-subj /CN=directory -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem \
         -addext subjectAltName=IP:{address} -addext basicConstraints=CA:FALSE"
    ));
    folder.join("ca.pem")
}
