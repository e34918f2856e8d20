//! JupyterHub, from its makers' Python package. Every user's password is `PASSWORD`.

use crate::applications::scenario::{Application, Installation, PASSWORD};
use crate::support::process::in_repository;
use crate::support::{Json, Resource, json, replace, user};
use crate::web::{WebApplication, assert_passes_except, python_program};

const SERVICE_TOKEN: &str = "token-of-the-gateway";

struct JupyterHub(WebApplication);

impl JupyterHub {
    fn install() -> Self {
        let mut web = WebApplication::prepare("jupyterhub");
        let mut hub = python_program("jupyterhub");
        hub.arg("-f")
            .arg(in_repository("tests/applications/jupyterhub_config.py"))
            .env("HUB_URL", web.url())
            .env("HUB_TOKEN", SERVICE_TOKEN)
            .env("HUB_PASSWORD", PASSWORD);
        web.start(&mut hub);
        web.run(&["use_admin_token", SERVICE_TOKEN]);
        Self(web)
    }

    fn get(&self, path: &str) -> Json {
        self.0.script.call(&["as_admin", "GET", path])
    }

    fn running_servers(&self, name: &str) -> usize {
        self.0.script.call(&["running_servers", name])
    }
}

impl Application for JupyterHub {
    const MAPPING: &str = "jupyterhub";
    const CREDENTIALS: &[&str] = &["session", "token"];

    fn backend(&self) -> Json {
        let auth = json!({ "bearer": SERVICE_TOKEN });
        json!({ "http": { "url": self.0.url() + "/hub/api", "auth": auth } })
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.0.script.call(&["logs_in", name, password])
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        self.0.script.call(&["issue", kind, name, password])
    }

    fn accepts(&self, kind: &str, credential: &str) -> bool {
        self.0.script.call(&["accepts", kind, credential])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.0.script.call(&["groups", name])
    }

    fn create_user(&self, name: &str, _: &str) {
        self.0.run(&["create_user", name]);
    }

    fn create_group(&self, name: &str) -> String {
        self.0.run(&["create_group", name]);
        name.to_owned()
    }

    /// The user's next login clears the `admin` flag again, with this authenticator.
    fn leave_traces(&self, name: &str) {
        self.0.run(&["make_admin", name]);
        self.0.run(&["start_servers", name]);
        assert_eq!(self.running_servers(name), 2);
    }
}

impl Installation<JupyterHub> {
    fn all_scenarios_pass_but_an_enable_and_a_groups_rename(&self) {
        let unsupported = [
            ("entra_disable_find_and_restore", "status 404"),
            ("okta_group_rename_with_its_own_id", "status 501"),
        ];
        assert_passes_except(&self.site, "scenarios.py", &unsupported);
    }

    fn all_field_reports_pass_but_those_that_read_a_disabled_user(&self) {
        let unsupported = [
            ("leaver_soft_deleted_by_entra", "status 404"),
            ("leaver_with_an_overlong_title", "status 404"),
            ("leaver_with_a_mail_address_beyond_ascii", "status 404"),
            ("leaver_with_an_odd_phone_number", "status 404"),
            ("leaver_renamed_to_a_name_in_use", "status 404"),
            (
                "leaver_stays_disabled_when_active_is_null",
                "cannot disable",
            ),
            (
                "leaver_stays_disabled_when_active_is_empty",
                "cannot disable",
            ),
        ];
        assert_passes_except(&self.site, "field.py", &unsupported);
    }

    /// Has `leave` take away a user's access, and then gives the name to a newcomer.
    fn assert_leaves_nothing(&self, name: &str, leave: impl Fn(&Resource)) {
        self.app.create_user(name, PASSWORD);
        let leaver = self.site.user_named(name);
        self.grant(&format!("team-{name}"), &leaver);
        let credentials = self.credentials(name);
        self.app.leave_traces(name);

        leave(&leaver);
        self.site.get(&leaver.path()).error(404);
        self.assert_ended(&credentials);
        self.assert_locked_out(name, PASSWORD);
        assert_eq!(self.app.running_servers(name), 0);

        let (newcomer, _) = self.user(name);
        assert_ne!(newcomer.id(), leaver.id());
        assert!(self.app.groups(name).is_empty());
        assert_eq!(self.app.get(&format!("/users/{name}"))["admin"], false);
        assert!(self.app.logs_in(name, PASSWORD));
        self.assert_ended(&credentials);
    }

    fn a_disable_ends_all_access_and_a_newcomer_inherits_nothing(&self) {
        self.assert_leaves_nothing("kim", |user| {
            let changes = [replace("userName", "deleted-kim"), replace("active", false)];
            self.site.patch(&user.path(), &changes).expect(200);
        });
        self.assert_locked_out("deleted-kim", PASSWORD);
    }

    fn a_delete_ends_all_access_and_a_newcomer_inherits_nothing(&self) {
        self.assert_leaves_nothing("lou", |user| self.site.destroy(user));
    }

    fn a_disabled_user_is_not_created(&self) {
        let disabled = user("max", json!({ "active": false }));
        self.site.post("/Users", &disabled).error(400);
        self.assert_locked_out("max", PASSWORD);
    }

    fn a_name_with_capitals_logs_in(&self) {
        let name = "Ned.King@Example.com";
        assert!(!self.app.logs_in(name, PASSWORD));
        let user = self.site.user(name);
        assert_eq!(self.site.read(&user)["userName"], name);
        assert!(self.app.logs_in(name, PASSWORD));

        self.site.destroy(&user);
        assert!(!self.app.logs_in(name, PASSWORD));
    }

    fn a_rename_admits_only_the_new_name_and_keeps_the_account(&self) {
        let (user, name) = self.user("oli");
        let (_, group) = self.grant("owners", &user);
        let credentials = self.credentials(&name);
        self.app.leave_traces(&name);

        self.site.change(&user, &[replace("userName", "Olive")]);
        assert_eq!(self.site.user_named("olive").id(), user.id());
        assert_eq!(self.app.get("/users/olive")["admin"], true);
        assert!(self.app.logs_in("olive", PASSWORD));
        self.assert_locked_out("oli", PASSWORD);
        self.assert_locked_out("renaming-oli", PASSWORD);
        assert_eq!(self.app.running_servers("oli"), 0);
        assert_eq!(self.app.groups("olive"), [group]);
        for (kind, credential) in &credentials {
            assert!(self.app.accepts(kind, credential), "the {kind} ended");
        }
    }

    fn no_other_change_touches_the_account(&self) {
        let (user, name) = self.user("pam");
        self.user("pat");
        self.app.leave_traces(&name);

        let changes = [replace("title", "Clerk"), replace("userName", "Pam")];
        self.site.change(&user, &changes);
        self.site
            .patch(&user.path(), &[replace("userName", "pat")])
            .error(409);
        assert_eq!(self.app.running_servers(&name), 2);
        assert_eq!(self.app.get("/users/pam")["admin"], true);
        assert!(self.app.logs_in("pat", PASSWORD));
    }
}

application_suite!(@installation JupyterHub, JupyterHub::install());
application_suite!(@tests
    the_mapping_passes_the_live_check
    a_granted_and_revoked_group_shows
    all_scenarios_pass_but_an_enable_and_a_groups_rename
    all_field_reports_pass_but_those_that_read_a_disabled_user
    a_disable_ends_all_access_and_a_newcomer_inherits_nothing
    a_delete_ends_all_access_and_a_newcomer_inherits_nothing
    a_disabled_user_is_not_created
    a_name_with_capitals_logs_in
    a_rename_admits_only_the_new_name_and_keeps_the_account
    no_other_change_touches_the_account
);
