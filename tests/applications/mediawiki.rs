//! MediaWiki, from Debian's package, behind PHP's own web server.

use std::net::TcpStream;
use std::time::{SystemTime, UNIX_EPOCH};

use tempfile::TempDir;

use crate::applications::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::applications::script::Script;
use crate::support::manual::sign_in_example;
use crate::support::process::{Process, free_port, in_repository, program, temp_dir};
use crate::support::{
    Config, Database, Engine, Json, Site, add, assert_mentions, json, refs, remove, replace, user,
    wait_until,
};

const SOURCE: &str = "/usr/share/mediawiki";

struct MediaWiki {
    script: Script,
    database: Database,
    origin: String,
    _server: Process,
    _folder: TempDir,
}

impl MediaWiki {
    /// `cache` is the value of `$wgMainCacheType`.
    fn install(engine: Engine, table_prefix: &str, cache: &str) -> Self {
        let database = engine.database("");
        let folder = temp_dir();
        let settings = folder.path().join("LocalSettings.php");
        let address = format!("127.0.0.1:{}", free_port());

        let mut php = program("php");
        php.args(["-d", "opcache.enable_cli=1", "-S", &address, "-t", SOURCE]);
        let server = Process::spawn(php.env("MW_CONFIG_FILE", &settings), "KILL");
        server.wait_for("PHP to listen", || TcpStream::connect(&address).ok());

        // The installer names an SQLite file itself.
        let url = match engine {
            Engine::Sqlite => format!("sqlite://{}/wiki.sqlite", folder.path().display()),
            Engine::Postgres | Engine::MariaDb => database.url.clone(),
        };
        let mut python = program("python3");
        python.arg(in_repository("tests/applications/mediawiki.py"));
        python.arg(SOURCE).arg(folder.path());
        python.arg(format!("http://{address}"));
        let script = Script::start(python.env("MW_CONFIG_FILE", &settings));
        script.call::<()>(&["install", &url, table_prefix, cache]);
        if engine == Engine::Postgres {
            let (_, name) = url.rsplit_once('/').unwrap();
            database.execute(&format!(
                "ALTER DATABASE {name} SET search_path = mediawiki"
            ));
        }

        Self {
            script,
            database: Database::connect(engine, &url).unwrap(),
            origin: format!("http://{address}"),
            _server: server,
            _folder: folder,
        }
    }

    fn run(&self, call: &[&str]) {
        self.script.call(call)
    }

    fn has_right(&self, name: &str, right: &str) -> bool {
        let rights: Vec<String> = self.script.call(&["rights", name]);
        rights.iter().any(|held| held == right)
    }
}

impl Application for MediaWiki {
    const MAPPING: &str = "mediawiki";
    const CREDENTIALS: &[&str] = &[
        "session",
        "remember-me",
        "bot-password",
        "bot-session",
        "watchlist-token",
        "reset",
    ];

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
        self.script.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.run(&["create_user", name, password]);
    }

    fn create_group(&self, _: &str) -> String {
        "bureaucrat".to_owned()
    }

    fn leave_traces(&self, name: &str) {
        self.run(&["edit", name, PASSWORD, &format!("Notes of {name}")]);
    }

    fn user_name(name: &str) -> String {
        name[..1].to_uppercase() + &name[1..]
    }
}

/// MediaWiki's times have no fractions of a second.
fn wait_for_seconds_to_pass(count: u64) {
    let now = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
    };
    let start = now();
    wait_until("the clock to advance", || now() >= start + count);
}

impl Installation<MediaWiki> {
    fn a_name_logs_in_as_it_was_sent_or_is_refused(&self) {
        for name in [
            "kim",
            "k.lee@example.com",
            "émile o'Brien & son",
            "жанна",
            "李明",
            "007",
        ] {
            let created = self.site.user_with(name, json!({ "password": PASSWORD }));
            assert_eq!(self.site.user_named(name).id(), created.id());
            assert!(self.app.logs_in(name, PASSWORD), "{name}");
            assert_eq!(self.site.read(&created)["active"], true);
        }
        self.site.post("/Users", &user("KIM", json!({}))).error(409);

        let (renamed, _) = self.user("kit");
        let long = "長".repeat(86);
        for name in [
            "a_b",
            "a#b",
            "a/b",
            "a[b]",
            "a>b",
            "talk:a",
            "a  b",
            "a\u{a0}b",
            "a\u{200e}b",
            "e\u{301}",
            "ßa",
            "a~~~",
            "a%20b",
            "a&amp;b",
            "..",
            "10.0.0.1",
            "maintenance script",
            "Unknown user",
            &long,
        ] {
            self.site.post("/Users", &user(name, json!({}))).error(400);
            self.site
                .patch(&renamed.path(), &[replace("userName", name)])
                .error(400);
        }
    }

    fn mediawiki_can_save_a_user_that_the_gateway_wrote(&self) {
        let (user, name) = self.user("lou");
        assert!(
            self.app
                .script
                .call::<bool>(&["can_save_preferences", &name, PASSWORD])
        );

        let changed = self
            .site
            .change(&user, &[replace("displayName", "Lou Ørsted")]);
        assert_eq!(changed["displayName"], "Lou Ørsted");
        assert!(
            self.app
                .script
                .call::<bool>(&["can_save_preferences", &name, PASSWORD])
        );
    }

    fn system_users_are_left_out(&self) {
        let all = self.site.all_by_index("/Users", &[]);
        assert!(all.iter().any(|user| user["userName"] == "Admin"));
        assert!(
            !all.iter()
                .any(|user| user["userName"] == "MediaWiki default")
        );
    }

    fn edits_and_a_block_follow_a_rename_and_not_a_newcomer(&self) {
        let author = || self.app.script.call::<String>(&["author", "Notes of Max"]);
        let is_blocked = || {
            self.app
                .script
                .call::<bool>(&["is_blocked", "Maxine", PASSWORD])
        };
        let (user, name) = self.user("max");
        self.app.leave_traces(&name);
        self.app.run(&["block", &name]);

        self.site.change(&user, &[replace("userName", "maxine")]);
        assert_eq!(author(), "Maxine");
        assert!(is_blocked());

        self.site.destroy(&user);
        self.user("maxine");
        assert_eq!(author(), format!("deleted-{}>Maxine", user.id()));
        assert!(!is_blocked());
        self.app.leave_traces("Maxine");
    }

    fn a_new_password_ends_every_other_credential(&self) {
        let (user, name) = self.user("ned");
        let issue = |kind: &'static str| (kind, self.app.issue(kind, &name, PASSWORD).unwrap());
        let credentials: Vec<_> = MediaWiki::CREDENTIALS.iter().copied().map(issue).collect();

        self.set_password(&user, NEW_PASSWORD);
        for (kind, credential) in credentials {
            assert!(!self.app.accepts(kind, &credential), "{kind}");
        }
    }

    fn resets_work_again_after_an_enable_and_end_with_a_new_address(&self) {
        let (user, name) = self.user("oli");
        self.set_active(&user, false);
        assert_eq!(self.site.read(&user).values("emails"), ["oli@example.com"]);
        self.set_active(&user, true);
        let reset = self.app.issue("reset", &name, "").unwrap();
        assert!(self.app.accepts("reset", &reset));

        let address = r#"emails[type eq "work"].value"#;
        self.site
            .change(&user, &[replace(address, "oliver@example.com")]);
        assert!(!self.app.accepts("reset", &reset));
    }

    fn an_address_that_is_set_while_disabled_gets_no_reset(&self) {
        let user = self.site.user("Otto");
        self.set_active(&user, false);
        let address = r#"emails[type eq "work"].value"#;
        let changed = self
            .site
            .change(&user, &[replace(address, "otto@example.com")]);
        assert_eq!(changed["active"], false);
        assert_eq!(self.app.issue("reset", "Otto", ""), None);

        self.set_active(&user, true);
        assert!(self.app.issue("reset", "Otto", "").is_some());
    }

    fn a_disable_succeeds_beside_a_name_that_is_refused(&self) {
        let (user, name) = self.user("owen");
        let operations = [replace("userName", "gone_owen"), replace("active", false)];
        self.site.change(&user, &operations);
        assert!(!self.app.logs_in(&name, PASSWORD));
    }

    fn a_group_from_the_settings_can_be_created_and_gives_its_rights(&self) {
        let (user, name) = self.user("pam");
        let group = self.site.group("auditors", &[]);
        assert!(self.site.read(&group).values("members").is_empty());
        assert!(!self.app.has_right(&name, "deletedhistory"));

        self.site.change(&group, &[add("members", refs(&[&user]))]);
        assert!(self.app.has_right(&name, "deletedhistory"));
        self.site.destroy(&group);
        assert!(!self.app.has_right(&name, "deletedhistory"));
    }

    fn a_temporary_membership_can_be_revoked_and_an_expired_one_renewed(&self) {
        let (user, name) = self.user("quin");
        let group = self.site.group_named("sysop");
        self.app.run(&["grant", &name, "sysop", "1 day"]);
        assert!(self.app.has_right(&name, "delete"));
        let member = format!(r#"members[value eq "{}"]"#, user.id());
        self.site.change(&group, &[remove(&member)]);
        assert!(!self.app.has_right(&name, "delete"));

        self.app.run(&["grant", &name, "sysop", "3 seconds"]);
        wait_until("the membership to expire", || {
            !self.app.has_right(&name, "delete")
        });
        self.site.change(&group, &[add("members", refs(&[&user]))]);
        assert!(self.app.has_right(&name, "delete"));
    }
}

macro_rules! mediawiki_suite {
    ($engine:ident) => {
        use super::*;

        application_suite!(
            MediaWiki,
            MediaWiki::install(Engine::$engine, "", "CACHE_NONE")
        );
        application_suite!(@tests
            a_name_logs_in_as_it_was_sent_or_is_refused
            mediawiki_can_save_a_user_that_the_gateway_wrote
            system_users_are_left_out
            edits_and_a_block_follow_a_rename_and_not_a_newcomer
            a_new_password_ends_every_other_credential
            resets_work_again_after_an_enable_and_end_with_a_new_address
            an_address_that_is_set_while_disabled_gets_no_reset
            a_disable_succeeds_beside_a_name_that_is_refused
            a_group_from_the_settings_can_be_created_and_gives_its_rights
            a_temporary_membership_can_be_revoked_and_an_expired_one_renewed
        );
    };
}

mod mariadb {
    mediawiki_suite!(MariaDb);
}

mod postgres {
    mediawiki_suite!(Postgres);
}

mod sqlite {
    mediawiki_suite!(Sqlite);
}

#[test]
fn the_tables_may_have_a_prefix() {
    let wiki = MediaWiki::install(Engine::MariaDb, "wiki_", "CACHE_NONE");
    let wiki = Installation::serve(wiki, "wiki_");
    wiki.the_mapping_passes_the_live_check();
    wiki.a_disable_ends_all_access_and_an_enable_restores_only_the_password();
    wiki.edits_and_a_block_follow_a_rename_and_not_a_newcomer();

    let config = Config::default();
    config.expect(0, &["init", "wiki", "--backend", &wiki.app.database.url]);
    let tenant = config.read("tenants/wiki.yaml");
    assert_mentions(&tenant, &["mapping: mediawiki", "table_prefix: wiki_"]);
    config.expect(0, &["check", "--live"]);
}

#[test]
fn a_cached_user_keeps_only_the_session_and_only_until_the_cache_is_flushed() {
    let wiki = Installation::serve(MediaWiki::install(Engine::MariaDb, "", "CACHE_DB"), "");
    let (user, name) = wiki.user("ada");
    let session = wiki.app.issue("session", &name, PASSWORD).unwrap();
    assert!(wiki.app.accepts("session", &session));
    wait_for_seconds_to_pass(2);

    wiki.set_active(&user, false);
    assert!(wiki.app.accepts("session", &session), "nothing is cached");
    assert!(!wiki.app.logs_in(&name, PASSWORD));
    assert_eq!(wiki.app.issue("reset", &name, ""), None);

    wiki.app.run(&["save_preferences", &session]);
    assert_eq!(wiki.site.read(&user)["active"], false);
    wiki.app.run(&["flush_cache"]);
    assert!(!wiki.app.accepts("session", &session));
}

#[test]
fn the_api_is_signed_in_to_with_a_login_token_and_written_with_a_csrf_token() {
    let wiki = MediaWiki::install(Engine::Sqlite, "", "CACHE_NONE");
    wiki.create_user("Ada", PASSWORD);
    let is_blocked = || -> bool { wiki.script.call(&["is_blocked", "Ada", PASSWORD]) };
    let serve = |password| {
        Site::start(
            sign_in_example("A login token", &wiki.origin, password),
            &[],
        )
    };

    let site = serve("Administrator-63");
    let ada = site.user_named("Ada");
    site.change(&ada, &[replace("active", false)]);
    assert!(is_blocked());

    // A new token ends all of a user's sessions.
    wiki.database
        .execute("UPDATE user SET user_token = '0123456789abcdef0123456789abcdef'");
    site.change(&ada, &[replace("active", true)]);
    assert!(!is_blocked());

    let site = serve("Wrong-password-1");
    site.get("/Users").try_later(503).mentioning("sign-in");
}
