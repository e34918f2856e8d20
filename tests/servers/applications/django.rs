//! Django, through its test client and its own models.

use super::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use super::script::Script;
use crate::support::process::{in_repository, program};
use crate::support::{Database, Engine, Json};

struct Django {
    project: Script,
    database: Database,
}

impl Django {
    fn install(engine: Engine) -> Self {
        let database = engine.database("");
        let script = in_repository("tests/servers/applications/django_project.py");
        let project = Script::start(program("python").arg(script).arg(&database.url));
        project.call::<()>(&["install"]);
        Self { project, database }
    }

    /// The user's permissions, and the staff and superuser flags.
    fn rights(&self, name: &str) -> Vec<String> {
        self.project.call(&["rights", name])
    }

    fn request_reset(&self, address: &str) -> Option<String> {
        self.project.call(&["request_reset", address])
    }
}

impl Application for Django {
    const MAPPING: &str = "django";
    const CREDENTIALS: &[&str] = &["session"];
    const RESUMED: &[&str] = &["session"];

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.issue("session", name, password).is_some()
    }

    fn issue(&self, _kind: &str, name: &str, password: &str) -> Option<String> {
        self.project.call(&["open_session", name, password])
    }

    fn accepts(&self, _kind: &str, session: &str) -> bool {
        self.project.call(&["session_works", session])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.project.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.project.call(&["create_user", name, password])
    }

    fn create_group(&self, name: &str) -> String {
        self.project.call(&["create_group", name])
    }

    fn leave_traces(&self, name: &str) {
        self.project.call(&["leave_traces", name])
    }
}

fn a_reset_by_mail_does_not_let_a_disabled_user_in(django: &Installation<Django>) {
    let (user, name) = django.user("kim");
    let link = django.app.request_reset("kim@example.com").unwrap();
    django.set_active(&user, false);
    assert_eq!(django.app.request_reset("kim@example.com"), None);

    let was_reset: bool = django.app.project.call(&["reset", &link, NEW_PASSWORD]);
    assert!(was_reset);
    assert!(!django.app.logs_in(&name, NEW_PASSWORD));
}

fn a_new_password_ends_sessions(django: &Installation<Django>) {
    let (user, name) = django.user("lee");
    let session = django.app.issue("session", &name, PASSWORD).unwrap();
    django.set_password(&user, NEW_PASSWORD);
    assert!(!django.app.accepts("session", &session));
}

fn a_user_has_only_the_rights_of_its_groups(django: &Installation<Django>) {
    let user = django.site.user("max");
    assert!(django.app.rights("max").is_empty());

    let (group, _) = django.grant("viewers", &user);
    assert_eq!(django.app.rights("max"), ["auth.view_user"]);

    django.site.destroy(&group);
    django.site.group("viewers", &[&user]);
    assert_eq!(django.app.groups("max"), ["viewers"]);
    assert!(django.app.rights("max").is_empty());
}

#[test]
fn the_mapping_passes_the_acceptance_scenarios() {
    let django = Installation::serve(Django::install(Engine::Sqlite), "");
    crate::external_suites::scenarios(&django.site);
}

on_every_engine!(
    Django,
    a_reset_by_mail_does_not_let_a_disabled_user_in,
    a_new_password_ends_sessions,
    a_user_has_only_the_rights_of_its_groups
);
