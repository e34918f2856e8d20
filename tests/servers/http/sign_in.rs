//! How the gateway authenticates to an API.

use std::collections::HashSet;
use std::fs;

use super::Relayed;
use super::glewlwyd::Glewlwyd;
use crate::support::http_relay::{Action, respond};
use crate::support::ldap::issue_certificate;
use crate::support::process::{program, run, temp_dir};
use crate::support::web::WebServer;
use crate::support::{concurrently, json, merged, wait_until};

const JSON_SERVER: &str = include_str!("../../../mappings/json-server.yaml");

#[test]
fn fixed_credentials_go_with_every_call_and_stay_out_of_the_log() {
    let api = Relayed::new();
    let basic = json!({ "basic": { "user": "gw", "password": "pä:ss" } });
    let site = api.serve_with(
        json!({}),
        json!({ "auth": basic, "headers": { "X-Key": "k-123" }, "query": { "key": "q&456" } }),
    );
    for request in api.relay.record(|| site.user("ada")) {
        assert_eq!(
            [request.header("authorization"), request.header("x-key")],
            ["Basic Z3c6cMOkOnNz", "k-123"]
        );
        assert!(request.line.ends_with("key=q%26456"), "{}", request.line);
    }
    api.relay.intercept(|_| respond(401, "", ""));
    site.get("/Users").try_later(503).mentioning("credentials");
    assert!(
        !["k-123", "q%26456", "Z3c6"].iter().any(|secret| site
            .gateway
            .process
            .output()
            .contains(secret))
    );
}

#[test]
fn glewlwyd_accepts_an_api_key() {
    let glewlwyd = Glewlwyd::new();
    let key = format!(
        "token {}",
        glewlwyd.call("POST", "/key/", None).json()["key"]
            .as_str()
            .unwrap()
    );
    let settings = json!({
        "url": format!("{}/api", glewlwyd.server.url),
        "headers": { "Authorization": key },
    });
    let site = glewlwyd
        .server
        .tenant("", settings)
        .with(json!({ "mapping": "glewlwyd" }))
        .serve();
    assert_eq!(site.read(&site.user("ada"))["userName"], "ada");
}

#[test]
fn a_login_is_renewed_once_when_its_session_has_ended() {
    let glewlwyd = Glewlwyd::new();
    let site = glewlwyd.with_ready_mapping();
    let sql = |statement: &str| {
        run(program("sqlite3")
            .current_dir(&glewlwyd.server.folder)
            .args(["g.db", statement]))
    };
    site.user("ada");
    sql("DELETE FROM g_user_session");
    concurrently(4, |n| site.user(&format!("user{n}")));
    assert_eq!(sql("SELECT count(*) FROM g_user_session").trim(), "1");
}

#[test]
fn a_login_may_yield_a_token_and_a_wrong_password_is_not_tried_again_and_again() {
    let api = Relayed::new();
    api.relay.intercept(
        |request| match (request.line.as_str(), request.header("x-session")) {
            ("POST /session", _) if request.text() == "username=gw&password=right%26" => {
                respond(200, "", r#"{"data": {"sid": "t-1"}}"#)
            }
            (_, "t-1") => Action::Forward,
            _ => respond(401, "", ""),
        },
    );
    let serve = |password: &str| {
        let call = json!({ "request": "POST /session", "format": "form" });
        let login = json!({
            "call": call,
            "user": "gw",
            "password": password,
            "token": "data.sid",
            "header": "X-Session",
        });
        api.serve_with(json!({}), json!({ "auth": { "login": login } }))
    };
    serve("right&").user("ada");
    let wrong = serve("wrong");
    assert_eq!(
        api.relay
            .record(|| concurrently(5, |n| wrong
                .get(&format!("/Users/{n}"))
                .try_later(503)
                .mentioning("sign-in")))
            .len(),
        1
    );
}

#[test]
fn an_oauth_token_is_shared_and_replaced_when_it_expires_or_is_refused() {
    let api = Relayed::new();
    for lifetime in ["3600", "1"] {
        let issuer = WebServer::oidc_provider(lifetime);
        let oauth = json!({
            "token_url": format!("{}/token", issuer.url),
            "client_id": "c",
            "client_secret": "s&",
            "parameters": { "scope": "scim" },
        });
        let site = api.serve_with(json!({}), json!({ "auth": { "oauth": oauth } }));
        let tokens = || -> HashSet<String> {
            api.relay
                .record(|| site.get("/Users").expect(200))
                .iter()
                .map(|request| request.header("authorization").to_owned())
                .collect()
        };
        let first = tokens();
        assert!(
            first.iter().all(|token| token.starts_with("Bearer ey")),
            "{first:?}"
        );
        if lifetime == "1" {
            wait_until("a new token", || tokens() != first);
            continue;
        }
        assert_eq!(tokens(), first);
        api.relay.intercept_next(1, "GET", respond(401, "", ""));
        assert_eq!(tokens().len(), 2);
        let wrong = api.serve_with(
            json!({}),
            json!({ "auth": { "oauth": merged(oauth, json!({ "client_secret": "x" })) } }),
        );
        wrong
            .get("/Users")
            .try_later(503)
            .mentioning("token endpoint");
    }
}

#[test]
fn tls_is_verified_both_ways() {
    let script = "
        import fs from 'node:fs'; import https from 'node:https'; import jsonServer from 'json-server';
        const [port, folder] = process.argv.slice(1);
        const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => fs.readFileSync(`${folder}/${name}.pem`));
        const app = jsonServer.create().use(jsonServer.router({ users: [], groups: [] }));
        https.createServer({ ca, cert, key, requestCert: true }, app).listen(port, '127.0.0.1');";
    let folder = temp_dir();
    issue_certificate(folder.path(), "127.0.0.1");
    let server = WebServer::node(script, &[folder.path().to_str().unwrap()]);
    let [ca, certificate, key] = ["ca", "cert", "key"]
        .map(|name| fs::read_to_string(folder.path().join(format!("{name}.pem"))).unwrap());
    let all = json!({
        "url": server.url.replace("http", "https"),
        "ca": ca,
        "certificate": certificate,
        "key": key,
    });
    let list = |lacking| {
        server
            .tenant(JSON_SERVER, merged(all.clone(), lacking))
            .serve()
            .get("/Users")
    };
    list(json!({})).expect(200);
    list(json!({ "ca": null }))
        .try_later(503)
        .mentioning("certificate");
    list(json!({ "certificate": null, "key": null })).try_later(503);
}

#[test]
fn calls_go_through_the_proxy() {
    let api = Relayed::new();
    let site = api.serve_with(
        json!({}),
        json!({ "url": api.server.url, "proxy": api.relay.url }),
    );
    let requests = api.relay.record(|| site.get("/Users").expect(200));
    assert_eq!(requests[0].line, format!("GET {}/users", api.server.url));
}
