//! No password, hash or token is shown, on any backend, and masking itself gives none away.

use crate::support::http_relay::{HttpRelay, respond};
use crate::support::openldap::OpenLdap;
use crate::support::web::WebServer;
use crate::support::{
    Config, Engine, Gateway, Json, ScimClient, Site, Tenant, assert_mentions, json, patch_of,
    replace, user,
};

const PASSWORD: &str = "Zebra-Quartz-77";
/// The start of `PASSWORD` in base64, from UTF-8 and from UTF-16.
const ENCODED: [&str; 2] = ["WmVicmEt", "WgBlAGIAcgBh"];
const HASH: &str = "9f86d081884c7d659a2f";

/// A gateway that logs all that it can.
struct Traced {
    scim: ScimClient,
    gateway: Gateway,
    config: Config,
}

impl Traced {
    fn serve(tenant: Tenant) -> Self {
        let tenant = tenant.uncached().with(json!({ "log": { "values": true } }));
        let config = Config::default().tenant(Site::TENANT, &tenant);
        let gateway = Gateway::start(config.serve().env("SCIMGATE_LOG", "trace"));
        Self {
            scim: gateway.client(Site::TENANT),
            gateway,
            config,
        }
    }

    #[track_caller]
    fn explain(&self, method: &str, path: &str, body: &Json) -> String {
        let arguments = ["explain", Site::TENANT, method, path, &body.to_string()];
        let shown = self.config.expect(0, &arguments);
        assert_no_secret(&shown);
        shown
    }

    /// Lines are written in order, so all earlier ones are there when a last request's line is.
    #[track_caller]
    fn assert_log_has_no_secret(&self) {
        let last = self.scim.request("DELETE", "/Users/none");
        last.header("x-request-id", "the-last-request").send();
        self.gateway.logged(&["the-last-request"]);
        assert_no_secret(&self.gateway.process.output());
    }
}

#[track_caller]
fn assert_no_secret(text: &str) {
    let text = text.to_lowercase();
    for secret in ["zebra", HASH].into_iter().chain(ENCODED) {
        assert!(!text.contains(&secret.to_lowercase()), "{secret} in {text}");
    }
}

fn api_mapping(http: Json, rules: Json) -> String {
    let mut attributes = vec![json!({ "scim": "userName", "backend": "login" })];
    attributes.extend(rules.as_array().unwrap().clone());
    let users = json!({ "http": http, "id": { "backend": "id", "reused": false }, "attributes": attributes });
    json!({ "version": 1, "resources": { "User": users } }).to_string()
}

#[test]
fn a_password_field_is_masked_whatever_else_reads_it() {
    let reads = json!({ "scim": "active", "read": "IsPresent([$.pw])" });
    let writes = json!({ "scim": "password", "backend": "pw" });
    for rules in [json!([reads, writes]), json!([writes, reads])] {
        let server = WebServer::json_server();
        let mapping = api_mapping(json!({ "path": "/users" }), rules);
        let site = Traced::serve(server.tenant(&mapping, json!({})));

        let ada = user("ada", json!({ "password": PASSWORD }));
        assert_mentions(&site.explain("POST", "/Users", &ada), &[r#""pw":"***""#]);
        site.scim.create("/Users", &ada);
        assert_eq!(server.get("/users/1")["pw"], PASSWORD);
        site.assert_log_has_no_secret();
    }
}

#[test]
fn what_no_rule_names_is_sent_back_and_not_shown() {
    let template =
        r#"{"login": {login}, "title": {title}, "digest": {record.digest}, "more": {record.more}}"#;
    for body in ["{record}", template] {
        let server = WebServer::json_server();
        let record = json!({ "login": "ada", "digest": HASH, "more": [{ "key": HASH }] });
        server.post("/users", record);
        let update = json!({ "request": "PUT /users/{id}", "body": body });
        let mapping = api_mapping(
            json!({ "path": "/users", "update": update }),
            json!([{ "scim": "title", "backend": "title" }]),
        );
        let site = Traced::serve(server.tenant(&mapping, json!({})));

        let ada = site.scim.user_named("ada");
        let promote = [replace("title", "Chief")];
        let shown = site.explain("PATCH", &ada.path(), &patch_of(&promote));
        assert_mentions(&shown, &["PUT /users/1", "Chief", r#"[{"key":"***"}]"#]);

        site.scim.change(&ada, &promote);
        assert_eq!(server.get("/users/1")["digest"], HASH);
        site.assert_log_has_no_secret();
    }
}

#[test]
fn a_short_password_leaves_the_rest_of_each_call_of_a_create_readable() {
    let server = WebServer::json_server();
    let set = json!({ "request": "PUT /users/{id}/pass/{value}?a={value}", "format": "form", "body": "a={value}" });
    let mapping = api_mapping(
        json!({ "path": "/users", "create": ["POST /users", "POST /users/{id}/activate"], "set": { "pw": set } }),
        json!([{ "scim": "password", "backend": "pw" }]),
    );
    let site = Traced::serve(server.tenant(&mapping, json!({})));

    let shown = site.explain("POST", "/Users", &user("ada", json!({ "password": "a" })));
    let calls = [
        r#"POST /users {"login":"ada"}"#,
        "POST /users/NEW-ID/activate",
        "PUT /users/NEW-ID/pass/***?a=*** a=***",
    ];
    assert_mentions(&shown, &calls);
}

#[test]
fn an_error_shows_an_answers_messages_and_none_of_its_other_values() {
    let server = WebServer::json_server();
    let relay = HttpRelay::to(&server.url);
    let mapping = api_mapping(
        json!({ "path": "/users" }),
        json!([{ "scim": "password", "backend": "pw" }]),
    );
    let site = Traced::serve(server.tenant(&mapping, json!({ "url": relay.url })));

    let json = json!({ "error": "in use", "hint": format!("not {PASSWORD}"), "holder": { "digest": HASH } });
    for (answer, logged) in [
        (json.to_string(), "in use"),
        (format!("<e code='E7'><digest>{HASH}</digest></e>"), "E7"),
        (format!("<html><title>Oops</title>{HASH}</html>"), "Oops"),
        (format!("cannot store {PASSWORD}"), "withheld"),
        ("the name is reserved".to_owned(), "name is reserved"),
    ] {
        relay.intercept_writes(respond(400, "", answer));
        let reply = site
            .scim
            .post("/Users", &user("ada", json!({ "password": PASSWORD })));
        assert!(reply.status >= 400);
        assert_no_secret(&reply.text);
        site.gateway.logged(&[logged]);
    }
    site.assert_log_has_no_secret();
}

/// A value that is made from the password, and that is looked up because it must be unique.
fn derived_rule(field: &str) -> Json {
    json!({ "backend": field, "write": "ConvertToBase64([password])", "unique": true })
}

#[test]
fn an_api_is_searched_by_a_secret_without_showing_it() {
    let server = WebServer::json_server();
    let http = json!({ "path": "/users", "find": { "pin": { "request": "GET /users?pin={value}", "ignores_case": true } } });
    let rules = json!([{ "scim": "nickName", "backend": "pin", "read": "[pin]", "write": "Redact([nickName])", "unique": true }, derived_rule("code")]);
    let site = Traced::serve(server.tenant(&api_mapping(http, rules), json!({})));

    site.scim
        .user_with("ada", json!({ "password": PASSWORD, "nickName": HASH }));
    site.gateway.logged(&["pin=***"]);
    site.assert_log_has_no_secret();
}

#[test]
fn sql_shows_no_secret_in_a_lookup_or_in_the_databases_message() {
    let database = Engine::Postgres
        .database("CREATE TABLE users (id $KEY, login TEXT, pw TEXT, code TEXT, pin TEXT)");
    let rules = json!([
        { "scim": "userName", "backend": "login" },
        { "scim": "active", "read": "IsPresent([pw])" },
        { "scim": "password", "backend": "pw", "format": "clear" },
        { "scim": "nickName", "backend": "pin", "read": "[pin]", "write": "Redact([nickName])", "unique": true },
        derived_rule("code"),
    ]);
    let users = json!({ "sql": { "table": "users" }, "id": "id", "attributes": rules });
    let mapping = json!({ "version": 1, "resources": { "User": users } }).to_string();
    let site = Traced::serve(database.tenant(&mapping));

    let ada = user("ada", json!({ "password": PASSWORD, "nickName": HASH }));
    assert_mentions(&site.explain("POST", "/Users", &ada), &["INSERT", "'ada'"]);
    site.scim.create("/Users", &ada);
    assert_eq!(database.row("SELECT pw FROM users"), PASSWORD);

    database.execute(
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
           AS 'BEGIN RAISE ''a bad password: %'', NEW.pw; END';
         CREATE TRIGGER refuse BEFORE INSERT ON users FOR EACH ROW EXECUTE FUNCTION refuse()",
    );
    let reply = site
        .scim
        .post("/Users", &user("bob", json!({ "password": "a" })));
    assert!(reply.status >= 400);
    site.gateway.logged(&["withheld"]);
    site.assert_log_has_no_secret();
}

#[test]
fn a_directory_shows_no_secret_in_a_filter_or_in_a_dn() {
    let server = OpenLdap::private();
    let title = "{ scim: title, backend: title }";
    let secret_title =
        "{ scim: title, backend: title, read: '[title]', write: 'Redact([title])', unique: true }";
    let site = Traced::serve(server.tenant(&OpenLdap::MAPPING.replace(title, secret_title)));
    let ada = user("ada", json!({ "title": HASH }));
    assert_mentions(&site.explain("POST", "/Users", &ada), &["ADD uid=ada"]);
    site.scim.create("/Users", &ada);
    assert_eq!(server.entry("(uid=ada)").text("title"), HASH);
    site.assert_log_has_no_secret();

    let secret_name = "backend: uid, read: '[uid]', write: 'Redact([userName])' }";
    let site =
        Traced::serve(server.tenant(&OpenLdap::MAPPING.replace("backend: uid }", secret_name)));
    let zebra = site.scim.user("zebra1");
    site.scim.group("Herd", &[&zebra]);
    site.scim.change(&zebra, &[replace("userName", "zebra2")]);
    assert_eq!(server.search("(uid=zebra2)").len(), 1);
    site.assert_log_has_no_secret();
}
