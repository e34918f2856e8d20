//! Servers that share no TLS cipher suite with the gateway, such as Windows Server 2012 R2.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::support::openldap::OpenLdap;
use crate::support::process::{Process, free_port, program, run, temp_dir};
use crate::support::{Config, Staff, Tenant, assert_mentions, json};

const HINT: &str = "Windows Server 2012 R2";
/// Its strongest suites for an RSA certificate, by OpenSSL's names.
const OLD_SUITES: &str = "ECDHE-RSA-AES256-SHA384:DHE-RSA-AES256-GCM-SHA384:AES256-GCM-SHA384";

/// Listens on a port, runs `preamble` on each connection, and resets it at the ClientHello, as Windows does.
fn resetting_server(preamble: fn(&mut TcpStream)) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            preamble(&mut client);
            // Closing a socket that has unread data resets it.
            let _ = client.read(&mut [0]);
        }
    });
    port
}

fn accept_postgres_tls(client: &mut TcpStream) {
    client.read_exact(&mut [0; 8]).unwrap();
    client.write_all(b"S").unwrap();
}

fn accept_mysql_tls(client: &mut TcpStream) {
    // The protocol, the version, an id, a nonce, and capabilities that include TLS.
    let mut greeting = b"\x0a8.0.0\0\x01\0\0\0abcdefgh\0\xff\xff\x2d\x02\0\x08\0\x15".to_vec();
    greeting.extend([0; 10]);
    greeting.extend(b"ijklmnopqrst\0mysql_native_password\0");
    let header = u32::try_from(greeting.len()).unwrap().to_le_bytes();
    client
        .write_all(&[&header[..], &greeting].concat())
        .unwrap();
    client.read_exact(&mut [0; 36]).unwrap();
}

fn directory(url: &str) -> Tenant {
    let settings = json!({ "url": url, "bind_dn": "cn=svc", "password": "secret", "base_dn": "dc=example,dc=com" });
    Tenant::new(OpenLdap::MAPPING, json!({ "ldap": settings }))
}

fn api(url: &str) -> Tenant {
    let mapping = include_str!("../../mappings/json-server.yaml");
    Tenant::new(mapping, json!({ "http": { "url": url } }))
}

fn database(url: &str) -> Tenant {
    Tenant::new(Staff::MAPPING, json!({ "sql": { "url": url } }))
}

fn check_live(tenant: &Tenant) -> String {
    Config::default()
        .tenant("acme", tenant)
        .expect(1, &["check", "--live"])
}

#[test]
fn a_reset_handshake_names_the_likely_cause_and_stays_an_outage() {
    let direct = resetting_server(|_| {});
    let postgres = resetting_server(accept_postgres_tls);
    let mysql = resetting_server(accept_mysql_tls);
    for tenant in [
        directory(&format!("ldaps://127.0.0.1:{direct}")),
        api(&format!("https://127.0.0.1:{direct}")),
        database(&format!(
            "postgres://scim@127.0.0.1:{postgres}/hr?sslmode=require"
        )),
        database(&format!(
            "mysql://scim@127.0.0.1:{mysql}/hr?ssl-mode=required"
        )),
    ] {
        assert_mentions(&check_live(&tenant), &[HINT, "ECDSA"]);
        let site = tenant.serve();
        site.get("/Users").try_later(503);
        site.gateway.logged(&[HINT]);
    }
}

#[test]
fn a_server_with_only_old_suites_gets_the_same_advice() {
    let folder = temp_dir();
    let issue = "req -x509 -newkey rsa:2048 -nodes -subj /CN=old -keyout key.pem -out cert.pem";
    run(program("openssl")
        .current_dir(&folder)
        .args(issue.split(' ')));
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = program("openssl");
    command.current_dir(&folder);
    command.args([
        "s_server", "-www", "-tls1_2", "-cipher", OLD_SUITES, "-accept", &address,
    ]);
    command.args(["-cert", "cert.pem", "-key", "key.pem"]);
    let server = Process::spawn(&mut command, "KILL");
    server.wait_for("OpenSSL to listen", || TcpStream::connect(&address).ok());

    assert_mentions(
        &check_live(&directory(&format!("ldaps://{address}"))),
        &[HINT],
    );
    assert_mentions(&check_live(&api(&format!("https://{address}"))), &[HINT]);

    let staff = Staff::sqlite();
    let target = json!({ "name": "app", "url": format!("https://{address}") });
    let site = staff.tenant().with(json!({ "targets": [target] })).serve();
    site.user("ada");
    site.gateway.logged(&[HINT, "upgrade it"]);
}

#[test]
fn a_reset_without_tls_gets_no_advice_about_tls() {
    let port = resetting_server(|_| {});
    for tenant in [
        directory(&format!("ldap://127.0.0.1:{port}")),
        api(&format!("http://127.0.0.1:{port}")),
        database(&format!(
            "postgres://scim@127.0.0.1:{port}/hr?sslmode=disable"
        )),
    ] {
        let printed = check_live(&tenant);
        assert!(!printed.contains(HINT), "{printed}");
    }
}
