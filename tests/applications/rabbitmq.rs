//! RabbitMQ, from Debian's package, with its management plugin.

use std::net::TcpStream;
use std::process::Command;

use crate::applications::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::support::process::{Process, free_port, program};
use crate::support::{Json, add, json, patch_of, refs, remove, replace, user, wait_for};
use crate::web::{WebApplication, assert_passes_except};

const ACCOUNT: &str = "scimgate";
const ACCOUNT_PASSWORD: &str = "Gateway-secret-63";

struct RabbitMq {
    web: WebApplication,
    _port_mapper: Process,
}

impl RabbitMq {
    fn install() -> Self {
        let [amqp_port, mapper_port, node_port] = [(); 3].map(|()| free_port().to_string());
        let mut web = WebApplication::prepare("rabbitmq");
        web.run(&["configure", &amqp_port, ACCOUNT, ACCOUNT_PASSWORD]);

        // Erlang would start this as a daemon, which would outlive the tests.
        let mut epmd = program("epmd");
        epmd.args(["-address", "127.0.0.1", "-port", &mapper_port]);
        let port_mapper = Process::spawn(&mut epmd, "KILL");

        // With `RABBITMQ_ALLOW_INPUT` the script becomes the server, and so one signal ends both.
        let mut server = Command::new("/usr/lib/rabbitmq/bin/rabbitmq-server");
        let folder = web.folder();
        server
            .env("HOME", folder)
            .env("ERL_EPMD_PORT", mapper_port)
            .env("RABBITMQ_ALLOW_INPUT", "1")
            .env("RABBITMQ_NODENAME", "test@localhost")
            .env("RABBITMQ_DIST_PORT", node_port)
            .env("RABBITMQ_CONFIG_FILE", folder.join("rabbitmq.conf"))
            .env("RABBITMQ_ENABLED_PLUGINS_FILE", folder.join("plugins"))
            .env("RABBITMQ_MNESIA_BASE", folder.join("data"))
            .env("RABBITMQ_LOG_BASE", folder.join("log"))
            .env(
                "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS",
                "-noinput -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            );
        web.start(&mut server);
        wait_for("AMQP to listen", || {
            TcpStream::connect(format!("127.0.0.1:{amqp_port}")).ok()
        });

        Self {
            web,
            _port_mapper: port_mapper,
        }
    }

    fn get(&self, path: &str) -> Json {
        self.web.script.call(&["as_admin", "GET", path])
    }

    fn connect(&self, name: &str, vhost: &str) -> Option<String> {
        self.web.script.call(&["connect", name, PASSWORD, vhost])
    }
}

impl Application for RabbitMq {
    const MAPPING: &str = "rabbitmq";
    const CREDENTIALS: &[&str] = &["connection"];

    fn backend(&self) -> Json {
        let basic = json!({ "user": ACCOUNT, "password": ACCOUNT_PASSWORD });
        json!({ "http": { "url": self.web.url() + "/api", "auth": { "basic": basic } } })
    }

    fn variables(&self) -> Json {
        json!({ "account": ACCOUNT })
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.web.script.call(&["logs_in", name, password])
    }

    fn issue(&self, _: &str, name: &str, password: &str) -> Option<String> {
        self.web.script.call(&["connect_to_lobby", name, password])
    }

    fn accepts(&self, _: &str, connection: &str) -> bool {
        self.web.script.call(&["is_open", connection])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.web.script.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.web.run(&["put_user", name, password]);
    }

    fn create_group(&self, name: &str) -> String {
        self.web.run(&["create_group", name]);
        name.to_owned()
    }

    fn leave_traces(&self, name: &str) {
        self.web.run(&["limit_channels", name]);
    }
}

impl Installation<RabbitMq> {
    fn all_scenarios_pass_but_renames(&self) {
        let renames = [
            ("entra_rename_keeps_id_and_memberships", "status 501"),
            ("okta_group_rename_with_its_own_id", "status 501"),
        ];
        assert_passes_except(&self.site, "scenarios.py", &renames);
    }

    fn all_field_reports_pass_but_renames(&self) {
        let renames = [("leaver_soft_deleted_by_entra", "status 501")];
        assert_passes_except(&self.site, "field.py", &renames);
    }

    fn no_change_loses_the_password_the_tags_or_the_limits(&self) {
        self.app
            .web
            .run(&["put_user", "kim", PASSWORD, "monitoring", "sha512"]);
        self.app.leave_traces("kim");
        let before = self.app.get("/users/kim");
        let kim = self.site.user_named("kim");
        assert_eq!(kim.values("roles"), ["monitoring"]);

        self.site.change(&kim, &[replace("title", "Clerk")]);
        let without_roles = user("kim", json!({ "title": "Chief" }));
        self.site.put(&kim.path(), &without_roles).expect(200);
        self.site.post("/Users", &without_roles).error(409);
        self.set_active(&kim, false);
        self.set_active(&kim, true);
        assert_eq!(self.app.get("/users/kim"), before);

        let role = json!([{ "value": "policymaker" }]);
        self.site.change(&kim, &[add("roles", role)]);
        assert!(self.app.logs_in("kim", PASSWORD));
        self.set_password(&kim, NEW_PASSWORD);
        assert!(self.app.logs_in("kim", NEW_PASSWORD));
        let tags = self.app.get("/users/kim")["tags"].take();
        assert_eq!(tags, json!(["monitoring", "policymaker"]));

        self.site.change(&kim, &[remove("roles")]);
        assert_eq!(self.app.get("/users/kim")["tags"], json!([]));
        assert!(self.app.logs_in("kim", NEW_PASSWORD));
    }

    fn a_refused_rename_does_not_stop_a_disable(&self) {
        let (user, name) = self.user("lou");
        let rename = || replace("userName", "deleted-lou");
        self.site.patch(&user.path(), &[rename()]).error(501);
        assert!(self.app.logs_in(&name, PASSWORD));

        self.site
            .change(&user, &[rename(), replace("active", false)]);
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    fn a_disabled_user_cannot_connect_even_with_a_valid_login(&self) {
        let (user, name) = self.user("max");
        self.set_active(&user, false);
        self.app.create_user(&name, PASSWORD);
        assert_eq!(self.app.issue("connection", &name, PASSWORD), None);

        // The management API takes that password, so the user must not read as disabled.
        assert_eq!(self.site.read(&user)["active"], true);
        self.set_active(&user, false);
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    fn a_removed_member_is_disconnected_and_the_others_keep_their_permissions(&self) {
        let (leaver, name) = self.user("ned");
        let (reader, _) = self.user("nia");
        let group = self.site.group("orders/eu", &[&leaver]);
        self.app.web.run(&["let_only_read", "orders/eu", "nia"]);
        let connection = self.app.connect(&name, "orders/eu").unwrap();

        self.site
            .change(&group, &[replace("members", refs(&[&reader]))]);
        assert!(!self.app.accepts("connection", &connection));
        assert_eq!(self.app.connect(&name, "orders/eu"), None);
        assert_eq!(self.app.get("/permissions/orders%2Feu/nia")["write"], "");
    }

    fn a_virtual_host_with_a_queue_is_not_deleted(&self) {
        let group = self.site.group("invoices", &[]);
        self.app.web.run(&["create_queue", "invoices", "unpaid"]);

        self.site.delete(&group.path()).error(409);
        assert_eq!(self.app.get("/queues/invoices")[0]["name"], "unpaid");
    }

    fn the_gateways_account_is_out_of_reach(&self) {
        let before = self.app.get("/users/scimgate");
        self.site.delete("/Users/scimgate").error(404);
        let takeover = user(ACCOUNT, json!({ "password": PASSWORD }));
        self.site.post("/Users", &takeover).error(409);
        assert_eq!(self.app.get("/users/scimgate"), before);
    }

    fn explain_shows_neither_the_password_nor_the_hash(&self) {
        let (user, _) = self.user("oli");
        let stored = self.app.get("/users/oli");
        let hash = stored["password_hash"].as_str().unwrap();

        for change in [replace("active", false), replace("password", NEW_PASSWORD)] {
            let body = patch_of(&[change]).to_string();
            let arguments = ["explain", "acme", "PATCH", &user.path(), &body];
            let shown = self.site.config.expect(0, &arguments);
            assert!(shown.contains("PUT"), "{shown}");
            assert!(!shown.contains(hash), "{shown}");
            assert!(!shown.contains(NEW_PASSWORD), "{shown}");
        }
    }
}

application_suite!(@installation RabbitMq, RabbitMq::install());
application_suite!(@tests
    the_mapping_passes_the_live_check
    a_created_user_logs_in_with_the_latest_password
    a_password_may_have_any_characters
    a_granted_and_revoked_group_shows
    a_disable_ends_all_access_and_an_enable_restores_only_the_password
    a_new_password_does_not_enable
    a_user_can_be_created_disabled
    a_user_without_a_password_cannot_log_in
    a_deleted_user_is_refused_and_a_newcomer_inherits_nothing
    a_user_that_the_application_made_is_listed_and_can_be_disabled
    all_scenarios_pass_but_renames
    all_field_reports_pass_but_renames
    no_change_loses_the_password_the_tags_or_the_limits
    a_refused_rename_does_not_stop_a_disable
    a_disabled_user_cannot_connect_even_with_a_valid_login
    a_removed_member_is_disconnected_and_the_others_keep_their_permissions
    a_virtual_host_with_a_queue_is_not_deleted
    the_gateways_account_is_out_of_reach
    explain_shows_neither_the_password_nor_the_hash
);
