//! Clients that stall, or that forge the `Host` header.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::{Site, Staff, TIMEOUT, TOKEN};

#[test]
fn an_idle_or_stalled_connection_is_closed() {
    let staff = Staff::sqlite();
    let site = staff.tenant().serve_with(&["--client-timeout", "500ms"]);
    let head = format!(
        "/{}/scim/v2/Users HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n",
        Site::TENANT
    );
    for (sent, answer) in [
        (String::new(), ""),
        (format!("GET {head}"), ""),
        (format!("GET {head}\r\n"), "HTTP/1.1 200"),
        (
            format!("POST {head}Content-Length: 50\r\n\r\n{{"),
            "HTTP/1.1 408",
        ),
    ] {
        let mut client = TcpStream::connect(&site.gateway.origin["http://".len()..]).unwrap();
        let mut received = String::new();
        client.set_read_timeout(Some(TIMEOUT)).unwrap();
        client.write_all(sent.as_bytes()).unwrap();
        client.read_to_string(&mut received).unwrap();
        assert!(received.starts_with(answer), "{sent} gave {received}");
    }
}

#[test]
fn a_forged_host_reaches_neither_the_answer_nor_the_cache() {
    let staff = Staff::sqlite();
    let site = staff
        .tenant()
        .serve_with(&["--public-url", "https://scim.example/"]);
    let ada = site.user("ada");
    let forged = site
        .request("GET", &ada.path())
        .header("host", "evil.example")
        .header("x-forwarded-host", "evil.example");
    for location in [forged.send().resource(), site.read(&ada)]
        .iter()
        .map(|user| user.text("meta/location"))
    {
        assert_eq!(
            location,
            format!("https://scim.example/acme/scim/v2{}", ada.path())
        );
    }
}
