//! What the ready mapping of an application must do. The gateway makes each change, and the application's own
//! code says what came of it.

use std::fs;

use crate::support::process::in_repository;
use crate::support::{
    Config, Json, Resource, Site, TOKEN, add, json, merged, refs, remove, replace,
};

pub const PASSWORD: &str = "Correct-horse-41";
pub const NEW_PASSWORD: &str = "Battery-staple-52";

/// An installed application. Each method runs the application's own code, where it has any.
pub trait Application {
    /// The name of its ready mapping.
    const MAPPING: &str;

    /// The kinds of secret that let a user in without the password, such as `session`, `reset` for
    /// a link that resets the password, and `token`. A disable must end each for good.
    const CREDENTIALS: &[&str];

    /// Those of `CREDENTIALS` that no row can end, so that they work again after an enable. The
    /// top of the mapping must say so.
    const RESUMED: &[&str] = &[];

    /// The `backend` section of its tenant file.
    fn backend(&self) -> Json;

    /// The values of its mapping's variables.
    fn variables(&self) -> Json {
        json!({})
    }

    fn logs_in(&self, name: &str, password: &str) -> bool;

    /// Asks for a credential as the user would. Returns `None` if the application refuses.
    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String>;

    /// Whether a credential from `issue` works. This must not use it up.
    fn accepts(&self, kind: &str, credential: &str) -> bool;

    /// The names of the user's groups.
    fn groups(&self, name: &str) -> Vec<String>;

    fn create_user(&self, name: &str, password: &str);

    /// Makes a group, or picks one if they are fixed. Returns its name.
    fn create_group(&self, name: &str) -> String;

    /// Gives the user the rows that daily use leaves in other tables, such as a log entry.
    fn leave_traces(&self, name: &str);

    /// Spells a lower-case ASCII name as the application demands.
    fn user_name(name: &str) -> String {
        name.to_owned()
    }
}

/// Defines the tests for the application that `$install` returns. They share one installation, as
/// may further tests in the module, through `installation()`. For an application that cannot pass
/// them all, use `@installation`, and name its tests with `@tests`.
macro_rules! application_suite {
    (@installation $application:ty, $install:expr) => {
        type Shared = $crate::applications::scenario::Installation<$application>;

        fn installation() -> parking_lot::MutexGuard<'static, Shared> {
            static SHARED: std::sync::LazyLock<parking_lot::Mutex<Shared>> =
                std::sync::LazyLock::new(|| Shared::serve($install, "").into());
            SHARED.lock()
        }
    };
    ($application:ty, $install:expr) => {
        application_suite!(@installation $application, $install);
        application_suite!(@tests
            the_mapping_passes_the_live_check
            init_picks_the_ready_mapping
            a_created_user_logs_in_with_the_latest_password
            a_password_may_have_any_characters
            a_granted_and_revoked_group_shows
            a_disable_ends_all_access_and_an_enable_restores_only_the_password
            a_new_password_does_not_enable
            a_user_can_be_created_disabled
            a_user_without_a_password_cannot_log_in
            a_rename_keeps_the_password_the_groups_and_a_disable
            a_deleted_user_is_refused_and_a_newcomer_inherits_nothing
            a_user_that_the_application_made_is_listed_and_can_be_disabled
        );
    };
    (@tests $($test:ident)*) => {
        $(
            #[test]
            fn $test() {
                installation().$test();
            }
        )*
    };
}

/// An application, and a gateway that serves it with the ready mapping.
pub struct Installation<A> {
    pub app: A,
    pub site: Site,
}

impl<A: Application> Installation<A> {
    /// `table_prefix` is empty for the mapping's default.
    pub fn serve(app: A, table_prefix: &str) -> Self {
        let mut backend = app.backend();
        if !table_prefix.is_empty() {
            backend["sql"]["table_prefix"] = table_prefix.into();
        }
        let tenant = json!({
            "version": 1,
            "mapping": A::MAPPING,
            "variables": app.variables(),
            "backend": backend,
            "auth": [{ "token": { "name": "tests", "secret": TOKEN } }],
            "cache": { "ttl": "0s" },
            "limits": { "timeout": "60s" },
        });
        let config = Config::default();
        let path = format!("tenants/{}.yaml", Site::TENANT);
        config.write(&path, &format!("{tenant:#}"));

        // A file takes precedence over the mapping in the binary, so an edit needs no build.
        if std::env::var_os("MAPPINGS_FROM_FILES").is_some() {
            let path = format!("mappings/{}.yaml", A::MAPPING);
            config.write(&path, &fs::read_to_string(in_repository(&path)).unwrap());
        }

        let site = Site::start(config, &[]);
        Self { app, site }
    }

    /// Creates a user as an identity provider would, with `PASSWORD`. Returns it and its name.
    #[track_caller]
    pub fn user(&self, name: &str) -> (Resource, String) {
        self.user_with(name, json!({ "password": PASSWORD }))
    }

    #[track_caller]
    pub fn user_with(&self, name: &str, attributes: Json) -> (Resource, String) {
        let usual = json!({
            "name": { "givenName": "Zoë", "familyName": "O'Neill" },
            "emails": [{ "type": "work", "value": format!("{name}@example.com"), "primary": true }],
            "active": true,
        });
        let name = A::user_name(name);
        let user = self.site.user_with(&name, merged(usual, attributes));
        (user, name)
    }

    #[track_caller]
    pub fn set_active(&self, user: &Resource, active: bool) {
        let changed = self.site.change(user, &[replace("active", active)]);
        assert_eq!(changed["active"], active);
    }

    #[track_caller]
    pub fn set_password(&self, user: &Resource, password: &str) {
        self.site.change(user, &[replace("password", password)]);
    }

    /// Has the application make a group, and adds the user through the gateway.
    #[track_caller]
    pub fn grant(&self, group: &str, user: &Resource) -> (Resource, String) {
        let name = self.app.create_group(group);
        let group = self.site.group_named(&name);
        let group = self.site.change(&group, &[add("members", refs(&[user]))]);
        (group, name)
    }

    fn is_member(&self, name: &str, group: &str) -> bool {
        self.app.groups(name).iter().any(|held| held == group)
    }

    /// Gets a credential of each kind, and sees each work. A login may end a reset link, so each
    /// is tried once all are issued.
    #[track_caller]
    pub fn credentials(&self, name: &str) -> Vec<(&'static str, String)> {
        let mut credentials = Vec::new();
        for &kind in A::CREDENTIALS {
            let Some(credential) = self.app.issue(kind, name, PASSWORD) else {
                panic!("{name} got no {kind}")
            };
            credentials.push((kind, credential));
        }
        for (kind, credential) in &credentials {
            assert!(self.app.accepts(kind, credential), "a new {kind} fails");
        }
        credentials
    }

    #[track_caller]
    pub fn assert_ended(&self, credentials: &[(&str, String)]) {
        for (kind, credential) in credentials {
            assert!(!self.app.accepts(kind, credential), "an old {kind} works");
        }
    }

    /// Asserts that the password fails, and that no working credential can be had.
    #[track_caller]
    pub fn assert_locked_out(&self, name: &str, password: &str) {
        assert!(!self.app.logs_in(name, password), "{name} logs in");
        for kind in A::CREDENTIALS {
            let credential = self.app.issue(kind, name, password);
            let works = credential.is_some_and(|credential| self.app.accepts(kind, &credential));
            assert!(!works, "{name} got a new {kind}");
        }
    }

    pub fn the_mapping_passes_the_live_check(&self) {
        self.user("checked");
        self.site.config.expect(0, &["check", "--live"]);
    }

    pub fn init_picks_the_ready_mapping(&self) {
        let config = Config::default();
        let backend = self.app.backend();
        let url = backend["sql"]["url"].as_str().unwrap();
        let report = config.expect(0, &["init", "found", "--json", "--backend", url]);

        let report: Json = serde_json::from_str(&report).unwrap();
        assert_eq!(report["mapping"], A::MAPPING, "{report}");
        assert!(!config.path().join("mappings/found.yaml").exists());
        config.expect(0, &["check", "--live"]);
    }

    pub fn a_created_user_logs_in_with_the_latest_password(&self) {
        let (user, name) = self.user("ada");
        assert!(self.app.logs_in(&name, PASSWORD));
        assert!(!self.app.logs_in(&name, NEW_PASSWORD));

        self.set_password(&user, NEW_PASSWORD);
        assert!(self.app.logs_in(&name, NEW_PASSWORD));
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    pub fn a_password_may_have_any_characters(&self) {
        let (user, name) = self.user("bea");
        for password in [
            r#"it's a "quote" $1 & <b>"#,
            r"back\slash\\n%s",
            "pässwörd-Ж-密码-🔑",
        ] {
            self.set_password(&user, password);
            assert!(self.app.logs_in(&name, password), "{password}");
        }
    }

    pub fn a_granted_and_revoked_group_shows(&self) {
        let (user, name) = self.user("cy");
        let (other, other_name) = self.user("cyd");
        let (group, group_name) = self.grant("auditors", &user);
        assert!(self.is_member(&name, &group_name));
        assert!(!self.is_member(&other_name, &group_name));
        let listed = self.site.read(&user).values("groups");
        assert!(listed.contains(&group.id().to_owned()), "{listed:?}");

        self.site.change(&group, &[add("members", refs(&[&other]))]);
        let member = format!(r#"members[value eq "{}"]"#, user.id());
        self.site.change(&group, &[remove(&member)]);
        assert!(!self.is_member(&name, &group_name));
        assert!(self.is_member(&other_name, &group_name));
    }

    pub fn a_disable_ends_all_access_and_an_enable_restores_only_the_password(&self) {
        let (user, name) = self.user("dee");
        let (_, bystander) = self.user("dean");
        let (_, group) = self.grant("drivers", &user);
        let credentials = self.credentials(&name);
        let unaffected = self.credentials(&bystander);

        self.set_active(&user, false);
        self.assert_ended(&credentials);
        self.assert_locked_out(&name, PASSWORD);
        for (kind, credential) in &unaffected {
            assert!(self.app.accepts(kind, credential), "another's {kind} ended");
        }

        self.set_active(&user, true);
        for (kind, credential) in &credentials {
            let works = self.app.accepts(kind, credential);
            assert_eq!(works, A::RESUMED.contains(kind), "an old {kind}");
        }
        assert!(self.app.logs_in(&name, PASSWORD));
        assert!(self.is_member(&name, &group));
    }

    pub fn a_new_password_does_not_enable(&self) {
        let (user, name) = self.user("eve");
        self.set_active(&user, false);
        self.set_password(&user, NEW_PASSWORD);
        self.assert_locked_out(&name, NEW_PASSWORD);
        assert_eq!(self.site.read(&user)["active"], false);

        self.set_active(&user, true);
        assert!(self.app.logs_in(&name, NEW_PASSWORD));
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    pub fn a_user_can_be_created_disabled(&self) {
        let (user, name) = self.user_with("fay", json!({ "password": PASSWORD, "active": false }));
        assert_eq!(self.site.read(&user)["active"], false);
        self.assert_locked_out(&name, PASSWORD);

        self.set_active(&user, true);
        assert!(self.app.logs_in(&name, PASSWORD));
    }

    pub fn a_user_without_a_password_cannot_log_in(&self) {
        let (user, name) = self.user_with("gil", json!({}));
        assert_eq!(self.site.read(&user)["active"], true);
        // The last two are what a mapping might write in place of a hash.
        for guess in ["", PASSWORD, "!", "*"] {
            assert!(!self.app.logs_in(&name, guess), "`{guess}`");
        }

        self.set_active(&user, false);
        self.assert_locked_out(&name, PASSWORD);
        self.set_active(&user, true);
        self.set_password(&user, PASSWORD);
        assert!(self.app.logs_in(&name, PASSWORD));
    }

    pub fn a_rename_keeps_the_password_the_groups_and_a_disable(&self) {
        let (user, first) = self.user("hal");
        let (_, group) = self.grant("helpers", &user);
        let second = A::user_name("harry");
        self.site.change(&user, &[replace("userName", &*second)]);
        assert_eq!(self.site.user_named(&second).id(), user.id());
        assert!(self.app.logs_in(&second, PASSWORD));
        assert!(!self.app.logs_in(&first, PASSWORD));
        assert!(self.is_member(&second, &group));

        self.set_active(&user, false);
        let third = A::user_name("henry");
        self.site.change(&user, &[replace("userName", &*third)]);
        self.assert_locked_out(&third, PASSWORD);
    }

    pub fn a_deleted_user_is_refused_and_a_newcomer_inherits_nothing(&self) {
        let (user, name) = self.user("ida");
        let (_, group) = self.grant("insiders", &user);
        self.app.leave_traces(&name);
        let credentials = self.credentials(&name);

        self.site.destroy(&user);
        self.site.get(&user.path()).error(404);
        self.assert_ended(&credentials);
        self.assert_locked_out(&name, PASSWORD);

        let (newcomer, _) = self.user_with("ida", json!({ "password": NEW_PASSWORD }));
        assert_ne!(newcomer.id(), user.id());
        self.assert_ended(&credentials);
        assert!(!self.app.logs_in(&name, PASSWORD));
        assert!(self.app.logs_in(&name, NEW_PASSWORD));
        assert!(!self.is_member(&name, &group));
    }

    pub fn a_user_that_the_application_made_is_listed_and_can_be_disabled(&self) {
        // Each side makes a user after the other, so their keys must not collide.
        self.user("jan");
        let name = A::user_name("jo");
        self.app.create_user(&name, PASSWORD);
        self.user("joy");

        let all = self.site.all_by_index("/Users", &[]);
        let user = all.iter().find(|user| user["userName"] == *name).unwrap();
        assert_eq!(user["active"], true);
        let credentials = self.credentials(&name);

        self.set_active(user, false);
        self.assert_ended(&credentials);
        self.assert_locked_out(&name, PASSWORD);

        self.set_active(user, true);
        assert!(self.app.logs_in(&name, PASSWORD));

        // The application's own user may have its password in another format or place.
        self.set_password(user, NEW_PASSWORD);
        assert!(self.app.logs_in(&name, NEW_PASSWORD));
        assert!(!self.app.logs_in(&name, PASSWORD));
    }
}
