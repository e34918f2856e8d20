//! A part of a directory, seen as its administrator would see it: through OpenLDAP's own client
//! programs.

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

/// In the names and the LDIF that its methods take, `$BASE` stands for `base`.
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

#[derive(Debug)]
pub struct Entry(Vec<(String, Vec<u8>)>);

impl Tree {
    /// The `backend` of a tenant file, with `changes` laid over its settings.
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

    /// A record with no `changetype` is added.
    #[track_caller]
    pub fn apply(&self, ldif: &str) {
        let folder = temp_dir();
        let lines: Vec<&str> = ldif.lines().map(str::trim_start).collect();
        fs::write(
            folder.path().join("ldif"),
            self.expand(&lines.join("\n")) + "\n",
        )
        .unwrap();
        run(self
            .client("ldapadd", &self.admin)
            .current_dir(&folder)
            .args(["-f", "ldif"]));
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

    /// With their operational attributes.
    #[track_caller]
    pub fn search(&self, filter: &str) -> Vec<Entry> {
        let mut command = self.client("ldapsearch", &self.admin);
        let ldif = run(command.args([
            "-LLL",
            "-o",
            "ldif-wrap=no",
            "-b",
            &self.base,
            filter,
            "*",
            "+",
        ]));
        let attribute = |line: &str| match line.split_once(':')? {
            (name, coded) if coded.starts_with(':') => {
                Some((name.into(), BASE64_STANDARD.decode(&coded[2..]).ok()?))
            }
            (name, plain) => Some((name.into(), plain.trim_start().into())),
        };
        let records = ldif
            .split("\n\n")
            .filter(|record| record.starts_with("dn:"));
        records
            .map(|record| Entry(record.lines().filter_map(attribute).collect()))
            .collect()
    }

    /// The one entry that must match.
    #[track_caller]
    pub fn entry(&self, filter: &str) -> Entry {
        let mut entries = self.search(filter);
        assert_eq!(entries.len(), 1, "{filter} gave {entries:?}");
        entries.remove(0)
    }

    /// Whether someone can sign in.
    #[track_caller]
    pub fn can_bind(&self, name: &str, password: &str) -> bool {
        const INVALID_CREDENTIALS: i32 = 49;
        let status = self.bind(&Login::new(&self.expand(name), password));
        assert!(
            [0, INVALID_CREDENTIALS].contains(&status),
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

    fn bind(&self, login: &Login) -> i32 {
        self.client("ldapsearch", login)
            .args(["-b", "", "-s", "base", "1.1"])
            .output()
            .unwrap()
            .status
            .code()
            .unwrap()
    }

    fn client(&self, name: &str, login: &Login) -> Command {
        let mut command = program(name);
        command.args([
            "-x",
            "-H",
            &self.url,
            "-D",
            &login.name,
            "-w",
            &login.password,
        ]);
        command.envs(self.ca.iter().map(|ca| ("LDAPTLS_CACERT", ca)));
        command
    }
}

impl Entry {
    pub fn bytes(&self, attribute: &str) -> impl Iterator<Item = &[u8]> {
        self.0
            .iter()
            .filter(move |(name, _)| name.eq_ignore_ascii_case(attribute))
            .map(|(_, value)| value.as_slice())
    }

    /// Sorted. The entry's name is the attribute `dn`.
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

/// A line of LDIF for any value.
pub fn line(attribute: &str, value: &str) -> String {
    format!("{attribute}:: {}\n", BASE64_STANDARD.encode(value))
}

/// Writes `ca.pem`, and `cert.pem` and `key.pem` for a server at `address`. Returns the path of the
/// first.
pub fn issue_certificate(folder: &Path, address: &str) -> PathBuf {
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
    let server = format!("-addext subjectAltName=IP:{address} -addext basicConstraints=CA:FALSE");
    for rest in [
        "-subj /CN=test-ca -keyout ca.key -out ca.pem",
        &format!(
            "-subj /CN=directory -CA ca.pem -CAkey ca.key {server} -keyout key.pem -out cert.pem"
        ),
    ] {
        run(program("openssl")
            .current_dir(folder)
            .args(new.split(' '))
            .args(rest.split(' ')));
    }
    folder.join("ca.pem")
}
