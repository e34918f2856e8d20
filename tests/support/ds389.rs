//! A 389 Directory Server with the package's own default configuration. It starts in about a
//! second, so each test has its own.

use std::fs;
use std::ops::Deref;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::ldap::{Login, Tree, issue_certificate};
use super::process::{Process, free_port, program, run, temp_dir};

const TEMPLATE: &str = "/usr/share/dirsrv/data/template-dse.ldif";

/// The suffix, the two OUs, and the service account with the rights that the manual lists.
const ENTRIES: &str = r#"
    dn: cn=userRoot,cn=ldbm database,cn=plugins,cn=config
    objectClass: extensibleObject
    objectClass: nsBackendInstance
    nsslapd-suffix: $BASE

    dn: cn="$BASE",cn=mapping tree,cn=config
    objectClass: extensibleObject
    objectClass: nsMappingTree
    cn: $BASE
    nsslapd-state: backend
    nsslapd-backend: userRoot

    dn: $BASE
    objectClass: domain

    dn: uid=svc,$BASE
    objectClass: account
    objectClass: simpleSecurityObject
    userPassword: svc-secret
    nsSizeLimit: -1
    nsLookThroughLimit: -1

    dn: ou=people,$BASE
    objectClass: organizationalUnit
    aci: (targetattr="*")(version 3.0; acl "scimgate"; allow (read, search, compare, write, add, delete) userdn="ldap:///uid=svc,$BASE";)

    dn: ou=groups,$BASE
    objectClass: organizationalUnit
    aci: (targetattr="*")(version 3.0; acl "scimgate"; allow (read, search, compare, write, add, delete) userdn="ldap:///uid=svc,$BASE";)
"#;

pub struct Ds389 {
    _process: Process,
    /// Reached through LDAPS.
    tree: Tree,
    /// Without TLS, unless the client asks for StartTLS.
    pub ldap_url: String,
    folder: TempDir,
}

impl Ds389 {
    pub fn private() -> Self {
        Self::with_plugins(&[])
    }

    /// Switches plugins on or off. Each is named by its `cn`, such as `MemberOf Plugin`.
    pub fn with_plugins(plugins: &[(&str, bool)]) -> Self {
        let folder = temp_dir();
        let [port, secure_port] = [(); 2].map(|()| free_port());
        let tree = Tree {
            url: format!("ldaps://127.0.0.1:{secure_port}"),
            base: "dc=example,dc=com".into(),
            ca: Some(issue_certificate(folder.path(), "127.0.0.1")),
            admin: Login::new("cn=Directory Manager", "root-secret"),
            service: Login::new("uid=svc,dc=example,dc=com", "svc-secret"),
        };
        import_certificate(folder.path());
        for name in ["schema", "db"] {
            fs::create_dir(folder.path().join(name)).unwrap();
        }
        for (installed, copy) in [
            ("config/certmap.conf", "certmap.conf"),
            ("config/slapd-collations.conf", "slapd-collations.conf"),
            ("schema/99user.ldif", "schema/99user.ldif"),
        ] {
            let installed = Path::new("/etc/dirsrv").join(installed);
            fs::copy(installed, folder.path().join(copy)).unwrap();
        }

        let mut configuration = configuration(folder.path(), &tree, port, secure_port);
        for (name, is_on) in plugins {
            switch_plugin(&mut configuration, name, *is_on);
        }
        fs::write(folder.path().join("dse.ldif"), configuration).unwrap();

        // With `-d`, the server stays in the foreground.
        let mut command = program("ns-slapd");
        command.args(["-d", "0", "-D"]).arg(folder.path());
        command.arg("-i").arg(folder.path().join("pid"));
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("389 to answer", || tree.is_up().then_some(()));
        tree.apply(ENTRIES);

        Self {
            _process: process,
            tree,
            ldap_url: format!("ldap://127.0.0.1:{port}"),
            folder,
        }
    }
}

/// The server is killed, so it leaves the semaphore that it names after its folder.
impl Drop for Ds389 {
    fn drop(&mut self) {
        let name = self.folder.path().file_name().unwrap().display();
        let _ = fs::remove_file(format!("/dev/shm/sem.{name}.stats"));
    }
}

impl Deref for Ds389 {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.tree
    }
}

/// The server takes its certificate from an NSS database.
fn import_certificate(folder: &Path) {
    let run_in_folder = |name: &str, arguments: &str| {
        run(program(name).current_dir(folder).args(arguments.split(' ')));
    };
    run_in_folder(
        "openssl",
        "pkcs12 -export -in cert.pem -inkey key.pem -certfile ca.pem -name Server-Cert \
         -passout pass:secret -out server.p12",
    );
    run_in_folder("certutil", "-N -d . --empty-password");
    run_in_folder("pk12util", "-i server.p12 -d . -W secret");
}

/// Fills in the package's template as `dscreate` does, but with every path inside `folder`.
fn configuration(folder: &Path, tree: &Tree, port: u16, secure_port: u16) -> String {
    let folder = folder.to_str().unwrap();
    let user = run(program("id").arg("-un"));
    let hash = BASE64_STANDARD.encode(Sha256::digest(&tree.admin.password));
    let listeners = format!(
        "{port}\nnsslapd-listenhost: 127.0.0.1\nnsslapd-secureport: {secure_port}\n\
         nsslapd-securelistenhost: 127.0.0.1\nnsslapd-security: on"
    );
    let values = [
        ("schema_dir", format!("{folder}/schema")),
        ("db_dir", format!("{folder}/db")),
        ("db_home_dir", format!("{folder}/db")),
        ("db_lib", "bdb".into()),
        ("fqdn", "localhost".into()),
        ("ds_port", listeners),
        ("ds_user", user.trim().into()),
        ("ds_suffix", tree.base.clone()),
        ("rootdn", tree.admin.name.clone()),
        ("ds_passwd", format!("{{SHA256}}{hash}")),
        ("ldapi", format!("{folder}/ldapi")),
        ("ldapi_enabled", "off".into()),
        ("ldapi_autobind", "off".into()),
    ];

    let mut text = fs::read_to_string(TEMPLATE).unwrap();
    for (name, value) in values {
        text = text.replace(&format!("%{name}%"), &value);
    }
    for name in "lock tmp cert ldif bak run inst log config".split(' ') {
        text = text.replace(&format!("%{name}_dir%"), folder);
    }
    text
}

fn switch_plugin(configuration: &mut String, name: &str, is_on: bool) {
    const KEY: &str = "nsslapd-pluginenabled: ";
    let lower_case = configuration.to_ascii_lowercase();
    let dn = format!("dn: cn={},cn=plugins", name.to_ascii_lowercase());
    let entry = lower_case.find(&dn).unwrap();
    let start = entry + lower_case[entry..].find(KEY).unwrap() + KEY.len();
    let end = start + lower_case[start..].find('\n').unwrap();
    configuration.replace_range(start..end, if is_on { "on" } else { "off" });
}
