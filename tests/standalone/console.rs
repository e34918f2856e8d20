//! The console, without a browser.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::client::Request;
use crate::support::{Site, Staff};

pub const ADMIN: &str = "admin-token-2f6b1c9d8e7a4b3c5d0e1f2a3b4c5d6e";

/// Signs in with `ADMIN`, and returns the session's cookie.
fn sign_in(site: &Site) -> String {
    let url = format!("{}/console/sign-in", site.gateway.admin);
    let request = Request::to("POST", &url).body(format!("token={ADMIN}"));
    let reply = request.send().expect(303);
    let (cookie, _) = reply.header("set-cookie").split_once(';').unwrap();
    cookie.to_owned()
}

pub fn page(site: &Site, path: &str) -> String {
    let request = Request::to("GET", &format!("{}{path}", site.gateway.admin));
    let reply = request.header("cookie", &sign_in(site)).send();
    reply.expect(200).text
}

#[test]
fn a_form_that_stalls_gets_408() {
    let staff = Staff::sqlite();
    let flags = ["--admin-token", ADMIN, "--client-timeout", "1s"];
    let site = staff.tenant().serve_with(&flags);
    let cookie = sign_in(&site);

    for path in ["/console/sign-in", "/console/tenants/acme/mapping"] {
        let address = site.gateway.admin.trim_start_matches("http://");
        let mut stream = TcpStream::connect(address).unwrap();
        let timeout = Duration::from_secs(30);
        stream.set_read_timeout(Some(timeout)).unwrap();
        let request = format!(
            "POST {path} HTTP/1.1\r\nHost: x\r\nCookie: {cookie}\r\nContent-Length: 99\r\n\r\ntoken="
        );
        stream.write_all(request.as_bytes()).unwrap();

        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        assert!(response.starts_with("HTTP/1.1 408"), "{response}");
    }
}

#[test]
fn a_short_admin_token_gets_a_warning_that_does_not_quote_it() {
    let staff = Staff::sqlite();
    for (token, is_short) in [("hunter2", true), (ADMIN, false)] {
        let site = staff.tenant().serve_with(&["--admin-token", token]);
        let output = site.gateway.process.output();
        assert_eq!(output.contains("admin token is shorter"), is_short);
        assert!(!output.contains(token));
    }
}

#[test]
fn only_what_the_mapping_allows_is_offered() {
    let staff = Staff::sqlite();
    staff.execute("INSERT INTO team (name) VALUES ('Payroll')");
    let refused = "table: team\n      create: none\n      delete: none\n";
    for (mapping, is_offered) in [
        (Staff::MAPPING.to_owned(), true),
        (Staff::MAPPING.replace("table: team\n", refused), false),
    ] {
        let site = staff
            .0
            .tenant(&mapping)
            .serve_with(&["--admin-token", ADMIN]);

        let list = page(&site, "/console/tenants/acme/resources/Groups");
        let detail = page(&site, "/console/tenants/acme/resources/Groups/g-1");

        assert_eq!(list.contains("Add a group"), is_offered);
        assert_eq!(detail.contains(">Delete<"), is_offered);
    }
}
