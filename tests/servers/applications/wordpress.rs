//! WordPress, through its login form's code and its user functions.

use serde::de::DeserializeOwned;

use super::scenario::{Application, Installation, PASSWORD};
use crate::support::process::{in_repository, program, run};
use crate::support::{Database, Engine, Json, add, json, refs, remove, replace, user};

const EMAIL: &str = r#"emails[type eq "work"].value"#;

struct WordPress {
    database: Database,
    table_prefix: &'static str,
}

impl WordPress {
    fn install(table_prefix: &'static str) -> Self {
        let wordpress = Self {
            database: Engine::MariaDb.database(""),
            table_prefix,
        };
        wordpress.call::<()>(&["install"]);
        wordpress
    }

    /// Each call is a process, because WordPress caches users for as long as one runs.
    #[track_caller]
    fn call<T: DeserializeOwned>(&self, call: &[&str]) -> T {
        let script = in_repository("tests/servers/applications/wordpress_site.php");
        let site = [&self.database.url, self.table_prefix];
        let answer = run(program("php").arg(script).args(site).args(call));
        match serde_json::from_str(&answer) {
            Ok(answer) => answer,
            Err(error) => panic!("{call:?} was answered with `{answer}`: {error}"),
        }
    }

    /// A column or a meta value of the user, as WordPress reads it.
    fn profile(&self, name: &str, field: &str) -> Json {
        self.call(&["profile", name, field])
    }
}

impl Application for WordPress {
    const MAPPING: &str = "wordpress";
    const CREDENTIALS: &[&str] = &["session", "application password", "reset"];

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.issue("session", name, password).is_some()
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        self.call(&["issue", kind, name, password])
    }

    fn accepts(&self, kind: &str, credential: &str) -> bool {
        self.call(&["accepts", kind, credential])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.call(&["create_site_user", name, password])
    }

    fn create_group(&self, name: &str) -> String {
        self.call(&["create_role", name])
    }

    fn leave_traces(&self, name: &str) {
        self.call(&["leave_post", name])
    }
}

application_suite!(WordPress, WordPress::install("wp_"));

#[test]
fn a_disabled_users_address_gets_no_mail_and_is_kept() {
    let wordpress = installation();
    let (kim, name) = wordpress.user("kim");
    wordpress.set_active(&kim, false);
    // WordPress saves the user at each request, which could make an address of a spoiled one.
    for asked in [&name, &name, "kim@example.com"] {
        assert_eq!(wordpress.app.issue("reset", asked, ""), None);
    }
    let filter = r#"emails.value eq "kim@example.com""#;
    assert_eq!(wordpress.site.find("/Users", filter), [kim.id()]);

    let changed = wordpress
        .site
        .change(&kim, &[replace(EMAIL, "k@example.com")]);
    assert_eq!(changed.values("emails"), ["k@example.com"]);
    assert_eq!(wordpress.app.issue("reset", &name, ""), None);

    wordpress.set_active(&kim, true);
    assert!(wordpress.app.logs_in("k@example.com", PASSWORD));
    assert!(wordpress.app.issue("reset", &name, "").is_some());
    wordpress.site.change(&kim, &[remove("emails")]);
    assert_eq!(wordpress.app.profile(&name, "user_email"), "");
}

#[test]
fn two_users_cannot_share_the_address_that_logs_in() {
    let wordpress = installation();
    let (lee, _) = wordpress.user("lee");
    let emails = json!({ "emails": [{ "type": "work", "value": "lee@example.com" }] });
    let twin = user("lee2", emails);
    for active in [true, false] {
        wordpress.set_active(&lee, active);
        wordpress
            .site
            .post("/Users", &twin)
            .refused(409, "uniqueness");
    }
}

#[test]
fn the_stock_roles_are_groups_and_set_the_user_level() {
    let wordpress = installation();
    let site = &wordpress.site;
    wordpress.app.create_user("max", PASSWORD);
    let max = site.user_named("max");
    assert_eq!(max.values("groups"), [site.group_named("subscriber").id()]);

    let editor = site.group_named("editor");
    site.change(&editor, &[add("members", refs(&[&max]))]);
    assert_eq!(wordpress.app.groups("max"), ["subscriber", "editor"]);
    assert_eq!(wordpress.app.profile("max", "user_level"), "7");

    site.change(&editor, &[remove("members")]);
    assert_eq!(wordpress.app.groups("max"), ["subscriber"]);
    assert_eq!(wordpress.app.profile("max", "user_level"), "0");

    // This deletes the row that lists the user's roles.
    wordpress.app.call::<()>(&["remove_capabilities", "max"]);
    site.change(&editor, &[add("members", refs(&[&max]))]);
    assert_eq!(wordpress.app.groups("max"), ["editor"]);

    site.delete(&editor.path()).error(501);
    assert!(
        site.find("/Groups", r#"displayName eq "capabilities""#)
            .is_empty()
    );
}

#[test]
fn names_stay_text() {
    let wordpress = installation();
    let names = json!({
        "displayName": "<b>Ned</b>",
        "name": { "givenName": "a:0:{}", "familyName": "O'Neill" },
    });
    wordpress.site.user_with("Ned.K@example.com", names);

    let profile = |field| wordpress.app.profile("Ned.K@example.com", field);
    assert_eq!(profile("display_name"), "bNed/b");
    assert_eq!(profile("first_name"), "a:0:{");
    assert_eq!(profile("last_name"), "O'Neill");
    assert_eq!(profile("user_nicename"), "ned-k-example-com");
}

#[test]
fn a_delete_keeps_the_posts_and_gives_them_to_nobody() {
    let wordpress = installation();
    let (oli, name) = wordpress.user("oli");
    wordpress.app.leave_traces(&name);
    wordpress.site.destroy(&oli);
    wordpress.user("oli");

    let count = |author: &str| wordpress.app.call::<usize>(&["count_posts_by", author]);
    assert_eq!(count(oli.id()), 1);
    assert_eq!(count(wordpress.site.user_named(&name).id()), 0);
}

#[test]
fn another_table_prefix_works() {
    let wordpress = Installation::serve(WordPress::install("blog_"), "blog_");
    wordpress.the_mapping_passes_the_live_check();
    wordpress.init_picks_the_ready_mapping();
    wordpress.a_granted_and_revoked_group_shows();
    wordpress.a_disable_ends_all_access_and_an_enable_restores_only_the_password();
}
