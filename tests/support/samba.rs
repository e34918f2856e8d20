//! Samba as an Active Directory domain controller. Making a domain is slow, so the tests share one
//! and each has an OU.

use std::fs;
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
    _folder: TempDir,
}

impl Samba {
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Samba> = LazyLock::new(Samba::provision);
        &SHARED
    }

    /// An empty OU in which the service account may manage users and groups. Account names and
    /// principal names are unique in the whole domain, so no two tests may use the same.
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

    fn provision() -> Self {
        assert!(
            is_root(),
            "a domain controller needs root; tests/run sees to that"
        );
        // Its ports are fixed, so it gets a loopback address of its own.
        let [a, b, c] = [(); 3].map(|()| rand::random_range(2..255));
        let folder = temp_dir();
        let address = format!("127.{a}.{b}.{c}");
        let domain = Tree {
            url: format!("ldaps://{address}"),
            base: "DC=corp,DC=test".into(),
            ca: Some(issue_certificate(folder.path(), &address)),
            admin: Login::new("Administrator@corp.test", "Adm1n-Passw0rd"),
            service: Login::new("scimgate@corp.test", "Serv1ce-Passw0rd"),
        };
        let at = folder.path().display();
        fs::create_dir(folder.path().join("run")).unwrap();
        fs::write(folder.path().join("empty.conf"), "").unwrap();
        let options = [
            format!("interfaces={address}/8"),
            "bind interfaces only=yes".into(),
            "server services=ldap".into(),
            "ldb:nosync=true".into(),
            format!("pid directory={at}/run"),
            format!("ncalrpc dir={at}/run/ncalrpc"),
            format!("log file={at}/log"),
            format!("tls keyfile={at}/key.pem"),
            format!("tls certfile={at}/cert.pem"),
            format!("tls cafile={at}/ca.pem"),
        ];
        run(program("samba-tool")
            .args(["domain", "provision", "-s", &format!("{at}/empty.conf"), &format!("--targetdir={at}")])
            .args("--realm=CORP.TEST --domain=CORP --host-name=dc1 --server-role=dc --dns-backend=NONE".split(' '))
            .args(["--host-ip", &address, "--host-ip6=::1", "--adminpass", &domain.admin.password])
            .args(options.map(|option| format!("--option={option}"))));

        let configuration = format!("{at}/etc/smb.conf");
        let mut command = program("samba");
        command.args([
            "-s",
            &configuration,
            "-F",
            "--no-process-group",
            "--debug-stdout",
            "-M",
            "single",
        ]);
        // Binds without TLS are allowed, as Windows has it by default.
        command.args([
            "--option=old password allowed period=0",
            "--option=ldap server require strong auth=no",
        ]);
        let process = Process::spawn(&mut command, "KILL");
        process.wait_for("Samba to answer", || domain.is_up().then_some(()));
        delegate(&domain, &configuration);
        Self {
            _process: process,
            domain,
            _folder: folder,
        }
    }
}

/// Makes the service account, with the rights that docs/active-directory.md lists and no others.
fn delegate(domain: &Tree, configuration: &str) {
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
    let account = domain.entry("(sAMAccountName=scimgate)");
    let (parts, _) = account.bytes("objectSid").next().unwrap()[8..].as_chunks();
    let sid = parts.iter().fold("S-1-5".to_owned(), |sid, part| {
        format!("{sid}-{}", u32::from_le_bytes(*part))
    });
    let manage = |class| format!("(OA;CI;CCDC;{class};;{sid})(OA;CIIO;RPWPSD;;{class};{sid})");
    let rights = manage(USER_CLASS)
        + &manage(GROUP_CLASS)
        + &format!("(OA;CIIO;CR;{RESET_PASSWORD};{USER_CLASS};{sid})");
    run(program("samba-tool").args([
        "dsacl",
        "set",
        "-s",
        configuration,
        "--objectdn",
        DELEGATED,
        "--sddl",
        &rights,
    ]));
}
