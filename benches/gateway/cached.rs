//! A cached read, compared with a bare axum route that returns the same bytes. wrk generates the
//! load.

use std::process::Command;

use axum::serve::ListenerExt;

use crate::backends::{Backend, FEW};
use crate::sql::Postgres;
use crate::support::issuer::Issuer;
use crate::support::process::{self, Process, free_port, program};
use crate::support::redis::Redis;
use crate::support::{ScimClient, json};
use crate::{compare, unthrottled};

/// The argument that makes this program run the baseline's server.
pub const BARE: &str = "bare";

pub fn serve_bare(port: &str, file: &str) {
    let body = bytes::Bytes::from(std::fs::read(file).unwrap());
    let route = axum::routing::get(([("content-type", "application/scim+json")], body));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}"))
            .await
            .unwrap();
        let listener = listener.tap_io(|stream| stream.set_nodelay(true).unwrap());
        axum::serve(
            listener,
            axum::Router::new().route("/acme/scim/v2/Users/{id}", route),
        )
        .await
        .unwrap();
    });
}

pub fn run() {
    let database = Postgres::with(FEW, 0, 0);
    let issuer = Issuer::start();
    let redis = Redis::private();
    let tenant = unthrottled(database.tenant());
    let by_jwt = tenant
        .clone()
        .with(json!({ "auth": [issuer.auth(json!({}))] }))
        .serve();
    let local = tenant.serve();
    let shared = tenant.serve_with(&["--redis", &redis.url()]);
    for (work, site, scim) in [
        (
            "Cached `GET`, secret token",
            &local,
            ScimClient::clone(&local),
        ),
        (
            "Cached `GET`, JWT",
            &by_jwt,
            by_jwt.with_token(&issuer.token(json!({}))),
        ),
        (
            "Cached `GET` through Redis, shared limit",
            &shared,
            ScimClient::clone(&shared),
        ),
    ] {
        let path = "/Users/u-500";
        let port = free_port();
        let body = scim.get(path).expect(200).text;
        site.config.write("body", &body);
        let mut command = Command::new(std::env::current_exe().unwrap());
        let server = Process::spawn(
            command
                .args([BARE, &port.to_string(), "body"])
                .current_dir(site.config.path()),
            "KILL",
        );
        server.wait_for("the bare route", || {
            std::net::TcpStream::connect(("127.0.0.1", port)).ok()
        });
        let bare = ScimClient::new(
            &format!("http://127.0.0.1:{port}/acme/scim/v2"),
            &scim.token,
        );
        compare(
            work,
            "/s",
            || wrk(&scim, path, &body),
            || wrk(&bare, path, &body),
        );
    }
}

fn wrk(scim: &ScimClient, path: &str, body: &str) -> f64 {
    let header = format!("Authorization: Bearer {}", scim.token);
    let report = process::run(program("wrk").args([
        "-t1",
        "-c32",
        "-d3s",
        "-H",
        &header,
        &format!("{}{path}", scim.url),
    ]));
    assert!(
        !report.contains("Non-2xx") && !report.contains("Socket errors"),
        "{report}"
    );
    assert_eq!(scim.get(path).text, body);
    report
        .lines()
        .find_map(|line| line.strip_prefix("Requests/sec:")?.trim().parse().ok())
        .unwrap()
}
