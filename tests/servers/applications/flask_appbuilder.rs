//! Flask-AppBuilder, through its login page, its API and its security manager.

use super::scenario::{Application, Installation, PASSWORD};
use super::script::Script;
use crate::support::process::{in_repository, program};
use crate::support::{Database, Engine, Json};

struct FlaskAppBuilder {
    app: Script,
    database: Database,
}

impl FlaskAppBuilder {
    fn install(engine: Engine) -> Self {
        let database = engine.database("");
        let script = in_repository("tests/servers/applications/flask_appbuilder_app.py");
        let app = Script::start(program("python").arg(script).arg(&database.url));
        app.call::<()>(&["install"]);
        Self { app, database }
    }
}

impl Application for FlaskAppBuilder {
    const MAPPING: &str = "flask-appbuilder";
    const CREDENTIALS: &[&str] = &["session", "jwt", "API key"];
    const RESUMED: &[&str] = Self::CREDENTIALS;

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.app.call(&["logs_in", name, password])
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        self.app.call(&["issue", kind, name, password])
    }

    fn accepts(&self, kind: &str, credential: &str) -> bool {
        self.app.call(&["accepts", kind, credential])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.app.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.app.call(&["create_user", name, password])
    }

    fn create_group(&self, name: &str) -> String {
        self.app.call(&["create_group", name])
    }

    fn leave_traces(&self, name: &str) {
        self.app.call(&["leave_traces", name])
    }
}

fn a_delete_keeps_the_users_that_the_user_made(flask: &Installation<FlaskAppBuilder>) {
    let (user, name) = flask.user("kim");
    flask.app.leave_traces(&name);
    flask.site.destroy(&user);
    assert!(flask.app.logs_in("made-by-kim", "Made-here-63"));
}

fn a_deleted_users_session_opens_no_later_account(flask: &Installation<FlaskAppBuilder>) {
    for name in ["max", "mel"] {
        let (user, name) = flask.user(name);
        let session = flask.app.issue("session", &name, PASSWORD).unwrap();

        flask.site.destroy(&user);
        assert!(!flask.app.accepts("session", &session));
        let newcomer = format!("after-{name}");
        flask.app.create_user(&newcomer, PASSWORD);
        let own_session = flask.app.issue("session", &newcomer, PASSWORD).unwrap();
        assert!(flask.app.accepts("session", &own_session));
        assert!(!flask.app.accepts("session", &session));
    }
    assert!(
        flask
            .site
            .find("/Users", "userName co \"reserved\"")
            .is_empty()
    );
}

fn roles_can_be_created_and_deleted(flask: &Installation<FlaskAppBuilder>) {
    // Neither has an address, which the application demands to be unique.
    let user = flask.site.user("lee");
    flask.site.user("lou");

    flask.site.group("ours", &[&user]);
    let (theirs, _) = flask.grant("theirs", &user);
    assert_eq!(flask.app.groups("lee").len(), 2);

    flask.site.destroy(&theirs);
    assert_eq!(flask.app.groups("lee"), ["ours"]);
}

on_every_engine!(
    FlaskAppBuilder,
    a_delete_keeps_the_users_that_the_user_made,
    a_deleted_users_session_opens_no_later_account,
    roles_can_be_created_and_deleted
);
