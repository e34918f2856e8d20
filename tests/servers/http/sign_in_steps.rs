//! Sign-ins of several steps, and a tenant's secrets in calls.

use super::{Relayed, writes};
use crate::support::http_relay::{Action, HttpRelay, RecordedRequest, respond};
use crate::support::manual::sign_in_example;
use crate::support::process::{program, run};
use crate::support::web::WebServer;
use crate::support::{Config, Json, Site, assert_mentions, json, merged, replace, user};

const PASSWORD: &str = "p&ss \"wörd\"/+1";

struct Django {
    server: WebServer,
    relay: HttpRelay,
}

impl Django {
    fn start() -> Self {
        let server = WebServer::django(PASSWORD);
        let relay = HttpRelay::to(&server.url);
        Self { server, relay }
    }

    fn serve(&self, password: &str) -> Site {
        Site::start(
            sign_in_example("A web form", &self.relay.url, password),
            &[],
        )
    }

    fn sql(&self, statement: &str) -> String {
        let mut sqlite = program("sqlite3");
        sqlite.current_dir(&self.server.folder);
        run(sqlite.args(["site.db", statement])).trim().to_owned()
    }
}

const DJANGO_LOGIN: &str = "POST /admin/login/?next=%2Fadmin%2F";

#[test]
fn djangos_login_is_passed_once_and_its_csrf_cookie_is_followed() {
    let django = Django::start();
    let site = django.serve(PASSWORD);
    let requests = django.relay.record(|| [site.user("ada"), site.user("bob")]);
    assert_eq!(
        writes(&requests),
        [DJANGO_LOGIN, "POST /api/users", "POST /api/users"]
    );
    assert_eq!(django.sql("SELECT count(*) FROM auth_user"), "3");
}

#[test]
fn a_session_that_django_has_ended_is_replaced() {
    let django = Django::start();
    let site = django.serve(PASSWORD);
    let ada = site.user("ada");

    django.sql("DELETE FROM django_session");
    let disable = || site.change(&ada, &[replace("active", false)]);
    assert_eq!(
        writes(&django.relay.record(disable)),
        [DJANGO_LOGIN, "PATCH /api/users/2"]
    );
    assert_eq!(
        django.sql("SELECT is_active FROM auth_user WHERE id = 2"),
        "0"
    );
}

#[test]
fn a_write_is_repeated_after_a_csrf_refusal_and_not_after_a_redirect() {
    let django = Django::start();
    let site = django.serve(PASSWORD);
    let create = "POST /api/users";

    let refusal = respond(403, "", "<html><title>403 Forbidden</title></html>");
    site.user("ada");
    django.relay.intercept_next(1, create, refusal.clone());
    let requests = django.relay.record(|| site.user("bob"));
    assert_eq!(writes(&requests), [create, DJANGO_LOGIN, create]);

    django.relay.intercept_next(9, create, refusal);
    let refused = || site.post("/Users", &user("eve", json!({}))).try_later(503);
    assert_eq!(
        writes(&django.relay.record(refused)),
        [create, DJANGO_LOGIN, create]
    );

    let redirect = respond(302, "Location: /admin/login/", "");
    django.relay.intercept_next(1, create, redirect);
    assert_eq!(writes(&django.relay.record(refused)), [create]);
    assert_eq!(django.sql("SELECT count(*) FROM auth_user"), "3");
}

#[test]
fn a_login_that_django_refuses_inside_a_200_is_tried_once() {
    let django = Django::start();
    let site = django.serve("Wrong-password-1");
    let list_twice = || [1, 2].map(|_| site.get("/Users").try_later(503).mentioning("sign-in"));
    assert_eq!(writes(&django.relay.record(list_twice)), [DJANGO_LOGIN]);
    site.gateway
        .logged(&["step 2 has nothing at `cookie:sessionid`", "Log in"]);
}

#[test]
fn values_are_taken_from_every_kind_of_place_and_cookies_outlast_redirects() {
    let api = Relayed::new();
    let page = r#"<html><meta content="m&amp;1" name="csrf"><script>nonce = "n1";</script></html>"#;
    api.relay.intercept(move |request| {
        let cookies = request.header("cookie");
        match (request.line.as_str(), cookies) {
            ("GET /start", "") => respond(302, "Location: /form\nSet-Cookie: pre=1", ""),
            ("GET /form", "pre=1") => respond(200, "X-Flow: f1", page),
            ("POST /login", "pre=1") if request.text() == "m=m%261&n=n1&f=f1&k=k%2F1" => {
                let cookies = "Set-Cookie: pre=; Max-Age=0\nSet-Cookie: sid=s%3D1; HttpOnly";
                respond(303, &format!("Location: /home\n{cookies}"), "")
            }
            ("GET /home", "sid=s%3D1") if request.body.is_empty() => {
                respond(200, "", r#"{"state": "in", "key": "j1"}"#)
            }
            ("GET /users?sid=s%3D1", "sid=s%3D1") if request.header("x-key") == "Key j1" => {
                respond(200, "", "[]")
            }
            _ => respond(400, "", ""),
        }
    });

    let serve = |state: &str| {
        let take =
            json!({ "m": "meta:csrf", "n": r#"regex:nonce = "(\w+)""#, "f": "header:X-Flow" });
        let body = "m={session:m}&n={session:n}&f={session:f}&k={secret:k}";
        let login = json!({
            "user": "gw",
            "password": PASSWORD,
            "steps": [
                { "call": "GET /start", "take": take },
                {
                    "call": { "request": "POST /login", "format": "form", "body": body },
                    "expect": { "state": state },
                    "take": { "key": "key", "sid": "cookie:sid" },
                },
            ],
            "headers": { "X-Key": "Key {session:key}" },
            "query": { "sid": "{session:sid}" },
        });
        let settings = json!({ "auth": { "login": login }, "secrets": { "k": "k/1" } });
        api.serve_with(json!({}), settings)
    };
    serve("in").get("/Users").expect(200);

    let site = serve("other");
    site.get("/Users").try_later(503).mentioning("sign-in");
    let line = site.gateway.logged(&["what is expected at `state`"]);
    assert!(!line.to_string().contains("j1"), "{line}");
}

#[test]
fn a_sign_in_is_not_followed_to_another_origin() {
    let api = Relayed::new();
    let elsewhere = HttpRelay::to(&api.server.url);
    let redirect = respond(302, &format!("Location: {}/users", elsewhere.url), "");
    api.relay.intercept(move |_| redirect.clone());

    let steps = json!([{ "call": "GET /login", "take": { "t": "input:t" } }]);
    let login = json!({ "user": "gw", "password": PASSWORD, "steps": steps });
    let site = api.serve_with(json!({}), json!({ "auth": { "login": login } }));
    let list = || site.get("/Users").try_later(503).mentioning("sign-in");
    assert!(elsewhere.record(list).is_empty());
}

#[test]
fn the_manuals_login_of_one_call_works() {
    let api = Relayed::new();
    api.relay
        .intercept(|request| match request.header("x-session") {
            "t-1" => Action::Forward,
            _ if request.text() == "username=gateway&password=right" => {
                respond(200, "", r#"{"data": {"sid": "t-1"}}"#)
            }
            _ => respond(401, "", ""),
        });
    Site::start(sign_in_example("One call", &api.relay.url, "right"), &[]).user("ada");
    assert_eq!(api.users()[0]["login"], "ada");
}

#[test]
fn a_secret_goes_in_each_body_and_is_not_shown() {
    let api = Relayed::new();
    let mut users = Vec::new();
    api.relay.intercept(move |request| {
        let call: Json = request.text().parse().unwrap();
        if call["params"][0] != PASSWORD {
            return respond(403, "", "");
        }
        let result = if call["method"] == "addUser" {
            users.push(merged(call["params"][1].clone(), json!({ "id": 1 })));
            users[0].clone()
        } else {
            json!(users)
        };
        let answer = json!({ "jsonrpc": "2.0", "id": 1, "result": result });
        respond(200, "", answer.to_string())
    });

    let config = sign_in_example("A secret in the body", &api.relay.url, PASSWORD);
    let site = Site::start(config, &[]);
    assert_eq!(site.read(&site.user("ada"))["userName"], "ada");

    let explain = [
        "explain",
        Site::TENANT,
        "POST",
        "/Users",
        r#"{"userName": "bob"}"#,
    ];
    let shown = site.config.expect(0, &explain);
    assert_mentions(&shown, &[r#""params": ["***", {"login":"bob"}]"#]);
}

#[test]
fn a_secret_is_escaped_for_a_path_a_query_and_a_header_and_no_error_shows_it() {
    let api = Relayed::new();
    api.relay.intercept(|_| respond(200, "", "not JSON"));
    let list = json!({
        "request": "GET /{secret:key}/users?key={secret:key}",
        "headers": { "X-Key": "{secret:key}" },
    });
    let settings = json!({ "secrets": { "key": "Zq9/x&y" } });
    let site = api.serve_with(json!({ "list": list }), settings);

    let requests: Vec<RecordedRequest> = api.relay.record(|| site.get("/Users").error(502));
    assert_eq!(requests[0].line, "GET /Zq9%2Fx%26y/users?key=Zq9%2Fx%26y");
    assert_eq!(requests[0].header("x-key"), "Zq9/x&y");
    site.gateway.logged(&["/***/users"]);
    assert!(!site.gateway.process.output().contains("Zq9"));
}

#[test]
fn check_reports_a_name_that_has_no_value() {
    let server = WebServer::json_server();
    let refuses = |list: &str, settings: Json, message: &str| {
        let users = json!({
            "http": { "path": "/users", "list": list },
            "id": "id",
            "attributes": [{ "scim": "userName", "backend": "login" }],
        });
        let mapping = json!({ "version": 1, "resources": { "User": users } }).to_string();
        let config = Config::default().tenant(Site::TENANT, &server.tenant(&mapping, settings));
        assert_mentions(&config.expect(1, &["check"]), &["acme.yaml:", message]);
    };
    let login = |keys: Json| {
        let login = merged(json!({ "user": "gw", "password": "x" }), keys);
        json!({ "auth": { "login": login } })
    };

    let secrets = json!({ "secrets": { "api_key": "x" } });
    refuses(
        "GET /u?k={secret:api_ky}",
        secrets,
        "did you mean `api_key`",
    );
    refuses("GET /u?k={session:csrf}", json!({}), "`{session:csrf}`");
    refuses("GET /u", login(json!({})), "either `call` or `steps`");

    let too_early = json!([{ "call": "GET /a?t={session:t}", "take": { "t": "t" } }]);
    refuses("GET /u", login(json!({ "steps": too_early })), "in step 1");
    let without_prefix = json!({ "call": "POST /a", "headers": { "X": "{csrf}" } });
    refuses("GET /u", login(without_prefix), "`{session:NAME}`");
}
