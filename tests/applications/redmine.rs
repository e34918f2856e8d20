//! Redmine, from Debian's package.

use tempfile::TempDir;

use crate::applications::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::applications::script::Script;
use crate::support::process::{in_repository, program, temp_dir};
use crate::support::{
    Database, Engine, Json, Resource, add, concurrently, json, refs, remove, replace, user,
};

const NONE: [&str; 0] = [];

struct Redmine {
    script: Script,
    database: Database,
    _folder: TempDir,
}

impl Redmine {
    fn install(engine: Engine) -> Self {
        let database = engine.database("");
        let folder = temp_dir();
        let mut ruby = program("ruby");
        ruby.arg(in_repository("tests/applications/redmine.rb"));
        ruby.arg("/usr/share/redmine").arg(folder.path());
        let script = Script::start(ruby.arg(&database.url));
        // The first answer comes once the tables exist.
        script.call::<Vec<String>>(&["groups", "admin"]);

        Self {
            script,
            database,
            _folder: folder,
        }
    }

    fn run(&self, call: &[&str]) {
        self.script.call(call)
    }

    fn list(&self, call: &[&str]) -> Vec<String> {
        self.script.call(call)
    }

    /// The projects in which the user may do what only a manager may.
    fn managed(&self, name: &str) -> Vec<String> {
        self.list(&["allowed", name, "edit_project"])
    }
}

impl Application for Redmine {
    const MAPPING: &str = "redmine";
    const CREDENTIALS: &[&str] = &["session", "autologin", "api-key", "atom-key", "reset"];

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.script.call(&["logs_in", name, password])
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        self.script.call(&["issue", kind, name, password])
    }

    fn accepts(&self, kind: &str, credential: &str) -> bool {
        self.script.call(&["accepts", kind, credential])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.list(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.run(&["create_user", name, password]);
    }

    fn create_group(&self, name: &str) -> String {
        self.script.call(&["create_group", name])
    }

    fn leave_traces(&self, name: &str) {
        self.script.call::<String>(&["work", name]);
    }
}

impl Installation<Redmine> {
    #[track_caller]
    fn revoke(&self, group: &Resource, user: &Resource) {
        let member = format!(r#"members[value eq "{}"]"#, user.id());
        self.site.change(group, &[remove(&member)]);
    }

    fn a_group_grants_and_revokes_its_roles_in_projects_and_subprojects(&self) {
        let projects = ["top", "middle", "bottom"];
        self.app
            .run(&["create_projects", "top", "middle", "bottom"]);
        // Redmine links the copies differently for a member who was there before the role.
        let (early, _) = self.user("early");
        let (late, _) = self.user("late");
        let group = self.site.group("managers", &[&early]);
        self.app.run(&["give_role", "managers", "Manager", "top"]);
        assert_eq!(self.app.managed("late"), NONE);

        self.site.change(&group, &[add("members", refs(&[&late]))]);
        assert_eq!(self.app.managed("early"), projects);
        assert_eq!(self.app.managed("late"), projects);

        self.revoke(&group, &early);
        assert_eq!(self.app.managed("early"), NONE);
        assert_eq!(self.app.list(&["memberships", "early"]), NONE);
        assert_eq!(self.app.managed("late"), projects);

        // Each side undoes what the other did.
        self.app.run(&["leave", "late", "managers"]);
        assert_eq!(self.app.managed("late"), NONE);
        self.app.run(&["join", "late", "managers"]);
        self.revoke(&group, &late);
        assert_eq!(self.app.managed("late"), NONE);
        assert_eq!(self.app.list(&["orphans"]), NONE);
    }

    fn leaving_a_group_keeps_the_roles_from_elsewhere(&self) {
        self.app.run(&["create_projects", "shared", "nested"]);
        let (user, name) = self.user("kim");
        self.app.run(&["give_role", &name, "Reporter", "shared"]);
        let groups = ["first", "second"].map(|group_name| {
            let group = self.site.group(group_name, &[]);
            self.app
                .run(&["give_role", group_name, "Manager", "shared"]);
            self.site.change(&group, &[add("members", refs(&[&user]))])
        });

        self.revoke(&groups[0], &user);
        assert_eq!(self.app.managed(&name), ["shared", "nested"]);
        self.revoke(&groups[1], &user);
        assert_eq!(self.app.managed(&name), NONE);
        assert_eq!(
            self.app.list(&["allowed", &name, "view_issues"]),
            ["shared", "nested"]
        );
    }

    fn emptying_or_deleting_a_group_revokes_its_roles(&self) {
        self.app.run(&["create_projects", "parent", "child"]);
        let (user, name) = self.user("lou");
        let group = self.site.group("leads", &[&user]);
        self.app.run(&["give_role", "leads", "Manager", "parent"]);

        self.site.change(&group, &[remove("members")]);
        assert_eq!(self.app.managed(&name), NONE);
        self.site
            .change(&group, &[replace("members", refs(&[&user]))]);
        assert_eq!(self.app.managed(&name), ["parent", "child"]);

        self.site.destroy(&group);
        assert_eq!(self.app.managed(&name), NONE);
        assert_eq!(self.app.list(&["orphans"]), NONE);
    }

    fn simultaneous_changes_to_one_users_groups_all_count(&self) {
        self.app.run(&["create_projects", "busy"]);
        let (user, name) = self.user("lyn");
        let groups = ["one", "two", "three", "four"].map(|group_name| {
            let group = self.site.group(group_name, &[]);
            self.app.run(&["give_role", group_name, "Manager", "busy"]);
            group
        });
        let grant = |at: usize| {
            self.site
                .change(&groups[at], &[add("members", refs(&[&user]))]);
        };
        let revoke = |at: usize| self.revoke(&groups[at], &user);

        for _ in 0..10 {
            concurrently(2, grant);
            concurrently(4, |at| if at < 2 { revoke(at) } else { grant(at) });
            assert_eq!(self.app.managed(&name), ["busy"]);
            concurrently(2, |at| revoke(at + 2));
            assert_eq!(self.app.list(&["memberships", &name]), NONE);
        }
    }

    fn a_user_needs_only_a_name(&self) {
        let user = self.site.user_with("mia", json!({ "password": PASSWORD }));
        assert!(self.app.logs_in("mia", PASSWORD));

        let address = r#"emails[type eq "work"].value"#;
        self.site
            .change(&user, &[replace(address, "mia@example.com")]);
        assert_eq!(self.app.list(&["errors", "mia"]), NONE);
        self.site
            .patch(&user.path(), &[remove("emails")])
            .error(400);
    }

    fn the_work_of_a_deleted_user_passes_to_anonymous(&self) {
        let (user, name) = self.user("max");
        let issue: String = self.app.script.call(&["work", &name]);
        self.site.group("makers", &[&user]);
        self.app.run(&["give_role", "makers", "Manager", "max"]);
        assert_eq!(self.app.script.call::<String>(&["author", &issue]), "Zoë");

        self.site.destroy(&user);
        assert_eq!(
            self.app.script.call::<String>(&["author", &issue]),
            "Anonymous"
        );
        assert_eq!(self.app.list(&["orphans"]), NONE);
        self.user("max");
        assert_eq!(self.app.list(&["memberships", &name]), NONE);
    }

    fn what_redmine_finds_invalid_is_refused(&self) {
        let (_, name) = self.user("Ned.N_1-x");
        assert_eq!(self.app.list(&["errors", &name]), NONE);
        let address = json!([{ "type": "work", "value": "nn@example.com" }]);
        self.site
            .user_with("nn@example.com", json!({ "emails": address }));
        assert_eq!(self.app.list(&["errors", "nn@example.com"]), NONE);
        self.site.group("Nörds", &[]);
        assert_eq!(self.app.list(&["errors", "Nörds"]), NONE);

        for name in ["ned n", "néd", "ned+n", &"n".repeat(61)] {
            self.site.post("/Users", &user(name, json!({}))).error(400);
        }
        let long = json!({ "name": { "familyName": "n".repeat(31) } });
        self.site.post("/Users", &user("nell", long)).error(400);
        let taken = json!({ "emails": [{ "type": "work", "value": "NN@example.com" }] });
        self.site.post("/Users", &user("nell", taken)).error(409);
    }

    fn a_new_password_or_address_ends_what_it_does_in_redmine(&self) {
        let (user, name) = self.user("oli");
        let issue = |kind, password| self.app.issue(kind, &name, password).unwrap();
        let ended = ["session", "autologin", "reset"].map(|kind| (kind, issue(kind, PASSWORD)));
        let key = issue("api-key", PASSWORD);

        self.set_password(&user, NEW_PASSWORD);
        for (kind, credential) in ended {
            assert!(!self.app.accepts(kind, &credential), "{kind}");
        }
        assert!(self.app.accepts("api-key", &key));

        let reset = issue("reset", "");
        let address = r#"emails[type eq "work"].value"#;
        self.site
            .change(&user, &[replace(address, "oliver@example.com")]);
        assert!(!self.app.accepts("reset", &reset));
    }

    fn a_disabled_registration_cannot_be_activated(&self) {
        let [kept, disabled] = ["pam", "pat"].map(|name| {
            self.app
                .script
                .call::<String>(&["register", name, PASSWORD])
        });
        self.set_active(&self.site.user_named("pat"), false);

        self.app.run(&["activate", &kept]);
        self.app.run(&["activate", &disabled]);
        assert!(self.app.logs_in("pam", PASSWORD));
        assert!(!self.app.logs_in("pat", PASSWORD));
    }
}

macro_rules! redmine_suite {
    ($engine:ident) => {
        use super::*;

        application_suite!(Redmine, Redmine::install(Engine::$engine));
        application_suite!(@tests
            a_group_grants_and_revokes_its_roles_in_projects_and_subprojects
            leaving_a_group_keeps_the_roles_from_elsewhere
            emptying_or_deleting_a_group_revokes_its_roles
            simultaneous_changes_to_one_users_groups_all_count
            a_user_needs_only_a_name
            the_work_of_a_deleted_user_passes_to_anonymous
            what_redmine_finds_invalid_is_refused
            a_new_password_or_address_ends_what_it_does_in_redmine
            a_disabled_registration_cannot_be_activated
        );
    };
}

mod mariadb {
    redmine_suite!(MariaDb);
}

mod postgres {
    redmine_suite!(Postgres);
}

mod sqlite {
    redmine_suite!(Sqlite);
}
