//! Zabbix's API, from Debian's package of its frontend. No Zabbix server runs.

use crate::applications::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::support::http_relay::{HttpRelay, respond};
use crate::support::manual::sign_in_example;
use crate::support::process::{free_port, in_repository, program, run};
use crate::support::{Database, Engine, Json, Site, concurrently, json, remove, replace, user};

/// Loads the tables and their first rows from the folder `$1` with the client that follows.
const LOAD: &str =
    r#"set -o pipefail; cd "$1"; shift; zcat schema.sql.gz images.sql.gz data.sql.gz | "$@""#;

struct Zabbix {
    database: Database,
    admin_session: String,
}

/// What Zabbix's API answers to the body of a request.
fn answer(database_url: &str, request: &str) -> String {
    let mut php = program("php");
    php.arg(in_repository("tests/applications/zabbix.php"));
    run(php.args(["/usr/share/zabbix", database_url, request]))
}

impl Zabbix {
    fn install(engine: Engine) -> Self {
        let mut database = engine.database("");
        let mut load = program("bash");
        load.args(["-c", LOAD, "load"]);
        let packages = in_repository("target/test-applications/zabbix/usr/share");
        if engine == Engine::MariaDb {
            database = database.sibling("COLLATE utf8mb4_bin", "");
            let (server, name) = database.url.rsplit_once('/').unwrap();
            let (_, port) = server.rsplit_once(':').unwrap();
            load.arg(packages.join("zabbix-server-mysql"));
            load.args([
                "mariadb",
                "--no-defaults",
                "-uroot",
                "-h127.0.0.1",
                "-P",
                port,
                name,
            ]);
        } else {
            load.arg(packages.join("zabbix-server-pgsql"));
            load.args(["psql", "-Xq", "--set=ON_ERROR_STOP=1", &database.url]);
        }
        run(&mut load);

        let mut zabbix = Self {
            database,
            admin_session: String::new(),
        };
        zabbix.admin_session = zabbix.log_in("Admin", "zabbix").unwrap();
        zabbix
    }

    /// Calls the API, and returns its result or its error.
    fn call(&self, auth: Option<&str>, method: &str, params: Json) -> Result<Json, Json> {
        let request =
            json!({ "jsonrpc": "2.0", "id": 1, "auth": auth, "method": method, "params": params });
        let response: Json = answer(&self.database.url, &request.to_string())
            .parse()
            .unwrap();
        response.get("result").cloned().ok_or(response)
    }

    #[track_caller]
    fn as_admin(&self, method: &str, params: Json) -> Json {
        self.call(Some(&self.admin_session), method, params)
            .unwrap()
    }

    fn log_in(&self, name: &str, password: &str) -> Option<String> {
        let params = json!({ "username": name, "password": password });
        let session = self.call(None, "user.login", params).ok()?;
        Some(session.as_str().unwrap().to_owned())
    }

    fn user(&self, name: &str) -> Json {
        let params = json!({ "filter": { "username": name }, "selectUsrgrps": ["name"] });
        self.as_admin("user.get", params)[0].take()
    }

    /// Makes an API token for a user, in someone's session.
    fn token(&self, session: &str, user_id: &Json) -> String {
        let params = json!({ "name": rand::random::<u64>().to_string(), "userid": user_id });
        let mut created = self.call(Some(session), "token.create", params).unwrap();
        let generated = self.call(Some(session), "token.generate", created["tokenids"].take());
        generated.unwrap()[0]["token"].as_str().unwrap().to_owned()
    }
}

impl Application for Zabbix {
    const MAPPING: &str = "zabbix";
    const CREDENTIALS: &[&str] = &["session", "token"];

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.log_in(name, password).is_some()
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        let session = self.log_in(name, password)?;
        if kind == "token" {
            return Some(self.token(&session, &self.user(name)["userid"]));
        }
        Some(session)
    }

    fn accepts(&self, _: &str, credential: &str) -> bool {
        self.call(Some(credential), "host.get", json!({})).is_ok()
    }

    fn groups(&self, name: &str) -> Vec<String> {
        let user = self.user(name);
        let groups = user["usrgrps"].as_array().unwrap();
        groups
            .iter()
            .map(|group| group["name"].as_str().unwrap().to_owned())
            .collect()
    }

    fn create_user(&self, name: &str, password: &str) {
        let group = self.as_admin(
            "usergroup.create",
            json!({ "name": format!("Team of {name}") }),
        );
        let groups = json!([{ "usrgrpid": group["usrgrpids"][0] }]);
        let user = json!({ "username": name, "passwd": password, "roleid": 1, "usrgrps": groups });
        self.as_admin("user.create", user);
    }

    fn create_group(&self, name: &str) -> String {
        self.as_admin("usergroup.create", json!({ "name": name }));
        name.to_owned()
    }

    fn leave_traces(&self, name: &str) {
        let medias = json!([{ "mediatypeid": 1, "sendto": [format!("{name}@example.com")] }]);
        self.as_admin(
            "user.update",
            json!({ "userid": self.user(name)["userid"], "medias": medias }),
        );
    }
}

impl Installation<Zabbix> {
    fn a_group_grants_and_revokes_its_hosts(&self) {
        let (user, name) = self.user("kim");
        let session = self.app.log_in(&name, PASSWORD).unwrap();
        let hosts = || {
            self.app
                .call(Some(&session), "host.get", json!({ "countOutput": true }))
                .unwrap()
        };
        let group = self.site.group("operators", &[&user]);
        assert_eq!(hosts(), "0");

        // The host group 4, "Zabbix servers", has one host.
        let found = self.app.as_admin(
            "usergroup.get",
            json!({ "filter": { "name": "operators" } }),
        );
        let rights = json!([{ "id": 4, "permission": 2 }]);
        self.app.as_admin(
            "usergroup.update",
            json!({ "usrgrpid": found[0]["usrgrpid"], "rights": rights }),
        );
        assert_eq!(hosts(), "1");

        self.site.destroy(&group);
        assert_eq!(hosts(), "0");
    }

    fn zabbix_and_the_gateway_take_keys_from_one_counter(&self) {
        concurrently(8, |number| {
            let name = format!("lou{number}");
            if number % 2 == 0 {
                self.app.create_user(&name, PASSWORD);
            } else {
                let (user, _) = self.user(&name);
                self.site.group(&format!("Team of {name}"), &[&user]);
            }
        });

        for number in 0..8 {
            let name = format!("lou{number}");
            assert_eq!(self.app.groups(&name), [format!("Team of {name}")]);
        }
    }

    fn no_change_to_groups_lets_a_user_in(&self) {
        let (user, name) = self.user("max");
        let group = self.site.group("movers", &[&user]);
        self.set_active(&user, false);
        self.site.change(&group, &[remove("members")]);
        self.site.destroy(&group);

        // "Disabled" and "No access to the frontend".
        for path in ["/Groups/group-9", "/Groups/group-12"] {
            self.site.patch(path, &[remove("members")]).error(404);
            self.site.delete(path).error(404);
        }
        self.site.get("/Groups/group-7").expect(200);
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    fn any_disabled_group_disables(&self) {
        let (user, name) = self.user("ned");
        let session = self.app.log_in(&name, PASSWORD).unwrap();
        let members = json!([{ "userid": user.id() }]);
        self.app.as_admin(
            "usergroup.create",
            json!({ "name": "On leave", "users_status": 1, "users": members }),
        );
        assert_eq!(self.site.read(&user)["active"], false);
        assert!(
            self.site
                .find("/Groups", r#"displayName eq "On leave""#)
                .is_empty()
        );

        self.set_active(&user, true);
        assert!(self.app.logs_in(&name, PASSWORD));
        assert!(!self.app.accepts("session", &session));
    }

    fn a_session_that_is_unused_while_disabled_does_not_come_back(&self) {
        let (user, name) = self.user("oli");
        let session = self.app.log_in(&name, PASSWORD).unwrap();
        self.set_active(&user, false);
        self.set_active(&user, true);
        assert!(!self.app.accepts("session", &session));

        let session = self.app.log_in(&name, PASSWORD).unwrap();
        self.set_password(&user, NEW_PASSWORD);
        assert!(!self.app.accepts("session", &session));
    }

    fn the_guest_is_out_of_reach(&self) {
        self.site.get("/Users/2").error(404);
        self.site
            .post("/Users", &user("guest", json!({})))
            .error(409);
    }

    fn the_owner_of_a_dashboard_or_report_is_disabled_and_not_deleted(&self) {
        let (painter, _) = self.user("pam");
        let dashboard = json!({ "name": "Pam's", "userid": painter.id(), "pages": [{}] });
        self.app.as_admin("dashboard.create", dashboard);
        self.site.delete(&painter.path()).error(409);
        assert!(!self.app.logs_in("pam", PASSWORD));

        let (reporter, _) = self.user("pat");
        let recipients = json!([{ "userid": 1 }]);
        let report = json!({ "name": "Pat's", "userid": reporter.id(), "dashboardid": 1, "users": recipients });
        self.app.as_admin("report.create", report);
        self.site.delete(&reporter.path()).error(503);
        assert!(!self.app.logs_in("pat", PASSWORD));
        assert_eq!(
            self.app
                .as_admin("report.get", json!({ "countOutput": true })),
            "1"
        );
    }

    fn an_administrator_who_made_a_token_for_another_can_be_deleted(&self) {
        let (admin, name) = self.user("quin");
        let (service, _) = self.user("service");
        self.site.group("seniors", &[&admin]);
        self.app
            .as_admin("user.update", json!({ "userid": admin.id(), "roleid": 3 }));
        let session = self.app.log_in(&name, PASSWORD).unwrap();
        let token = self.app.token(&session, &service["id"]);

        self.site.destroy(&admin);
        assert!(!self.app.accepts("session", &session));
        assert!(self.app.accepts("token", &token));
    }
}

macro_rules! zabbix_suite {
    ($engine:ident) => {
        use super::*;

        application_suite!(Zabbix, Zabbix::install(Engine::$engine));
        application_suite!(@tests
            a_group_grants_and_revokes_its_hosts
            zabbix_and_the_gateway_take_keys_from_one_counter
            no_change_to_groups_lets_a_user_in
            any_disabled_group_disables
            a_session_that_is_unused_while_disabled_does_not_come_back
            the_guest_is_out_of_reach
            the_owner_of_a_dashboard_or_report_is_disabled_and_not_deleted
            an_administrator_who_made_a_token_for_another_can_be_deleted
        );
    };
}

mod mariadb {
    zabbix_suite!(MariaDb);
}

mod postgres {
    zabbix_suite!(Postgres);
}

#[test]
fn the_api_is_signed_in_to_by_json_rpc_and_gets_the_token_in_each_body() {
    let zabbix = Zabbix::install(Engine::Postgres);
    // The relay answers every request itself, in place of a web server.
    let relay = HttpRelay::to(&format!("http://127.0.0.1:{}", free_port()));
    let database_url = zabbix.database.url.clone();
    relay.intercept(move |request| respond(200, "", answer(&database_url, &request.text())));
    let serve = |password| Site::start(sign_in_example("JSON-RPC", &relay.url, password), &[]);

    let site = serve("zabbix");
    let guest = site.user_named("guest");
    zabbix.database.execute("DELETE FROM sessions");
    site.change(&guest, &[replace("name.givenName", "Gus \"G\"")]);
    let name = zabbix
        .database
        .row("SELECT name FROM users WHERE username = 'guest'");
    assert_eq!(name, "Gus \"G\"");

    let site = serve("Wrong-password-1");
    site.get("/Users").try_later(503).mentioning("sign-in");
}
