//! The SCIM listener's own TLS, as OpenSSL's client sees it.

use std::fs;
use std::path::Path;

use crate::support::ldap::issue_certificate;
use crate::support::process::{program, temp_dir};
use crate::support::{Site, Staff, TOKEN, wait_until};

/// Returns the raw response to a request, or an empty string if the handshake fails.
fn get_users(site: &Site, ca: &Path, options: &[&str]) -> String {
    let request = site.config.path().join("request");
    let head = format!("Host: x\r\nAuthorization: Bearer {TOKEN}\r\nConnection: close");
    fs::write(
        &request,
        format!(
            "GET /{}/scim/v2/ResourceTypes HTTP/1.1\r\n{head}\r\n\r\n",
            Site::TENANT
        ),
    )
    .unwrap();
    let mut client = program("openssl");
    client.args([
        "s_client",
        "-quiet",
        "-verify_return_error",
        "-connect",
        &site.gateway.origin["http://".len()..],
    ]);
    let output = client
        .arg("-CAfile")
        .arg(ca)
        .args(options)
        .stdin(fs::File::open(request).unwrap())
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn both_versions_are_served_and_the_certificate_is_renewed_in_place() {
    let staff = Staff::sqlite();
    let live = temp_dir();
    let next = temp_dir();
    let [old_ca, new_ca] =
        [&live, &next].map(|folder| issue_certificate(folder.path(), "127.0.0.1"));
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| live.path().join(name));
    let site = staff.tenant().serve_with(&[
        "--tls-cert",
        cert.to_str().unwrap(),
        "--tls-key",
        key.to_str().unwrap(),
    ]);
    // The TLS 1.2 cipher suite is the first that Entra offers.
    for options in [
        &["-tls1_3"][..],
        &["-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-GCM-SHA256"],
    ] {
        assert!(
            get_users(&site, &old_ca, options).contains(r#""location":"https://"#),
            "{options:?}"
        );
    }
    assert_eq!(
        get_users(&site, &old_ca, &["-tls1_1", "-cipher", "ALL:@SECLEVEL=0"]),
        ""
    );

    fs::copy(next.path().join("cert.pem"), cert).unwrap();
    site.gateway
        .logged(&["the old TLS certificate stays in use"]);
    assert!(get_users(&site, &old_ca, &[]).starts_with("HTTP/1.1 200"));
    fs::copy(next.path().join("key.pem"), key).unwrap();
    wait_until("the new certificate", || {
        get_users(&site, &new_ca, &[]).starts_with("HTTP/1.1 200")
    });
}
