//! Samba as an Active Directory domain controller. Provisioning a domain is slow, so the tests
//! share one, and each gets an OU.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use base64::prelude::{BASE64_STANDARD, Engine};
use tempfile::TempDir;

use super::ldap::{Login, Tree, issue_certificate};
use super::process::{Process, is_root, program, run, temp_dir};

const DELEGATED: &str = "OU=Tests,DC=corp,DC=test";
const USER_CLASS: &str = "bf967aba-0de6-11d0-a285-00aa003049e2";
const GROUP_CLASS: &str = "bf967a9c-0de6-11d0-a285-00aa003049e2";
const RESET_PASSWORD: &str = "00299570-246d-11d0-a768-00aa006e0529";

pub struct Samba {
    _process: Process,
    /// The whole domain.
    pub domain: Tree,
    /// The path of its `smb.conf`.
    configuration: String,
    _folder: TempDir,
}

impl Samba {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Samba> = LazyLock::new(Samba::start);
        &SHARED
    }

    /// Creates an OU in which the service account may manage users and groups. Account names and
    /// principal names are unique in the whole domain, so no two tests may use the same one.
    pub fn new_ou() -> Tree {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let base = format!("OU=t{},{DELEGATED}", COUNT.fetch_add(1, Ordering::Relaxed));
        let tree = Tree {
            base,
            ..Self::shared().domain.clone()
        };
        tree.apply("dn: $BASE\nobjectClass: organizationalUnit");
        tree
    }

    /// Gives the service account the right Delete subtree on the users in an OU.
    pub fn allow_tree_delete(tree: &Tree) {
        let samba = Self::shared();
        let sid = service_sid(&samba.domain);
        let right = format!("(OA;CIIO;DT;;{USER_CLASS};{sid})");
        run(program("samba-tool")
            .args(["dsacl", "set", "-s", &samba.configuration])
            .args(["--objectdn", &tree.base, "--sddl", &right]));
    }

    fn start() -> Self {
        assert!(is_root(), "a domain controller needs root; use tests/run");

        // Samba's ports are fixed, so it gets a loopback address of its own.
        let [a, b, c] = [(); 3].map(|()| rand::random_range(2..255));
        let address = format!("127.{a}.{b}.{c}");
        let folder = temp_dir();
        let domain = Tree {
            url: format!("ldaps://{address}"),
            base: "DC=corp,DC=test".into(),
            ca: Some(issue_certificate(folder.path(), &address)),
            admin: Login::new("Administrator@corp.test", "Adm1n-Passw0rd"),
            service: Login::new("scimgate@corp.test", "Serv1ce-Passw0rd"),
        };
        let configuration = provision(folder.path(), &address, &domain.admin.password);

        let mut command = program("samba");
        command.args(["-s", &configuration, "-M", "single"]);
        command.args(["-F", "--no-process-group", "--debug-stdout"]);
        command.arg("--option=old password allowed period=0");
        // Allows binds without TLS, as Windows does by default.
        command.arg("--option=ldap server require strong auth=no");
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("Samba to answer", || domain.is_up().then_some(()));

        create_service_account(&domain);
        delegate_rights(&domain, &configuration);
        Self {
            _process: process,
            domain,
            configuration,
            _folder: folder,
        }
    }
}

/// Provisions a domain in `folder`, and returns the path of its `smb.conf`.
fn provision(folder: &Path, address: &str, admin_password: &str) -> String {
    fs::create_dir(folder.join("run")).unwrap();
    fs::write(folder.join("empty.conf"), "").unwrap();

    let folder = folder.display();
    let options = [
        format!("interfaces={address}/8"),
        "bind interfaces only=yes".into(),
        "server services=ldap".into(),
        "ldb:nosync=true".into(),
        format!("pid directory={folder}/run"),
        format!("ncalrpc dir={folder}/run/ncalrpc"),
        format!("log file={folder}/log"),
        format!("tls keyfile={folder}/key.pem"),
        format!("tls certfile={folder}/cert.pem"),
        format!("tls cafile={folder}/ca.pem"),
    ];
    run(program("samba-tool")
        .args(["domain", "provision", "-s", &format!("{folder}/empty.conf")])
        .arg(format!("--targetdir={folder}"))
        .args(["--realm=CORP.TEST", "--domain=CORP", "--host-name=dc1"])
        .args(["--server-role=dc", "--dns-backend=NONE"])
        .args(["--host-ip", address, "--host-ip6=::1"])
        .args(["--adminpass", admin_password])
        .args(options.map(|option| format!("--option={option}"))));

    format!("{folder}/etc/smb.conf")
}

fn create_service_account(domain: &Tree) {
    // Active Directory takes a password in quotes, as UTF-16.
    let password: Vec<u8> = format!("\"{}\"", domain.service.password)
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    domain.apply(&format!(
        "dn: {DELEGATED}
         objectClass: organizationalUnit

         dn: CN=scimgate,CN=Users,$BASE
         objectClass: user
         sAMAccountName: scimgate
         userAccountControl: 512
         unicodePwd:: {}",
        BASE64_STANDARD.encode(password)
    ));
}

/// Gives the service account the rights that the manual lists for Active Directory, and no others.
fn delegate_rights(domain: &Tree, configuration: &str) {
    let sid = service_sid(domain);

    // In SDDL: create and delete children of the class, and read, write and delete them.
    let manage = |class| format!("(OA;CI;CCDC;{class};;{sid})(OA;CIIO;RPWPSD;;{class};{sid})");
    let reset_password = format!("(OA;CIIO;CR;{RESET_PASSWORD};{USER_CLASS};{sid})");
    let rights = [manage(USER_CLASS), manage(GROUP_CLASS), reset_password].concat();

    run(program("samba-tool")
        .args(["dsacl", "set", "-s", configuration])
        .args(["--objectdn", DELEGATED, "--sddl", &rights]));
}

fn service_sid(domain: &Tree) -> String {
    let account = domain.entry("(sAMAccountName=scimgate)");
    format_sid(account.bytes("objectSid").next().unwrap())
}

/// Formats a binary SID, which is a header of 8 bytes and then little-endian sub-authorities.
fn format_sid(bytes: &[u8]) -> String {
    let mut sid = "S-1-5".to_owned();
    let (sub_authorities, _) = bytes[8..].as_chunks();
    for sub_authority in sub_authorities {
        sid += &format!("-{}", u32::from_le_bytes(*sub_authority));
    }
    sid
}
