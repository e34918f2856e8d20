//! FreeRADIUS, through `radclient`. It has no code that writes users or groups, so those are added
//! with SQL, as its manual has it.

use std::fs;

use reqwest::Url;
use tempfile::TempDir;

use super::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::support::process::{Process, free_port, in_repository, program, temp_dir};
use crate::support::{Database, Engine, Json, json, remove, replace};

const PAP: &str = "User-Password";
const MS_CHAP: &str = "MS-CHAP-Password";

struct FreeRadius {
    _server: Process,
    port: u16,
    database: Database,
    folder: TempDir,
}

impl FreeRadius {
    fn install(engine: Engine) -> Self {
        let dialect = match engine {
            Engine::Postgres => "postgresql",
            Engine::MariaDb => "mysql",
            Engine::Sqlite => "sqlite",
        };
        let schema = format!("/etc/freeradius/3.0/mods-config/sql/main/{dialect}/schema.sql");
        let database = engine.database(&fs::read_to_string(schema).unwrap());
        let url = Url::parse(&database.url).unwrap();
        let name = match engine {
            Engine::Sqlite => url.path(),
            _ => url.path().trim_start_matches('/'),
        };

        let folder = temp_dir();
        let port = free_port();
        let mut command = program("freeradius");
        command
            .args(["-f", "-l", "stdout", "-d"])
            .arg(folder.path())
            .env("FOLDER", folder.path())
            .env("PORT", port.to_string())
            .env("DIALECT", dialect)
            .env("DATABASE", name)
            .env("DATABASE_PORT", url.port().unwrap_or(0).to_string())
            .env("DATABASE_USER", url.username());

        // The server refuses a configuration that anyone may write, as a checkout's may be.
        let config = in_repository("tests/servers/applications/radiusd.conf");
        let config = fs::read(config).unwrap();
        fs::write(folder.path().join("radiusd.conf"), config).unwrap();

        let server = Process::spawn(&mut command, "KILL");
        server.wait_for("FreeRADIUS to listen", || {
            server.output().contains("Ready to process").then_some(())
        });
        Self {
            _server: server,
            port,
            database,
            folder,
        }
    }

    /// Sends an Access-Request. Returns the reply's attributes if it is an Access-Accept.
    fn authenticate(&self, method: &str, name: &str, password: &str) -> Option<String> {
        // radclient quotes as JSON does, but takes the backslashes out twice.
        let password = password.replace('\\', r"\\");
        let request = format!(
            "User-Name = {}\n{method} = {}\n",
            json!(name),
            json!(password)
        );
        let file = self.folder.path().join("request");
        fs::write(&file, request).unwrap();

        let output = program("radclient")
            .args(["-x", "-f"])
            .arg(file)
            .arg(format!("127.0.0.1:{}", self.port))
            .args(["auth", "only-for-tests"])
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        let Some((_, reply)) = printed.split_once("Received Access-") else {
            panic!("no reply: {output:?}")
        };
        reply.strip_prefix("Accept").map(str::to_owned)
    }

    /// Adds a row to `radcheck`, `radreply`, `radgroupcheck` or `radgroupreply`.
    fn insert(&self, table: &str, name: &str, [attribute, op, value]: [&str; 3]) {
        let is_group = table.starts_with("radgroup");
        let owner = if is_group { "groupname" } else { "username" };
        self.database.execute(&format!(
            "INSERT INTO {table} ({owner}, attribute, op, value)
             VALUES ('{name}', '{attribute}', '{op}', '{value}')"
        ));
    }
}

impl Application for FreeRadius {
    const MAPPING: &str = "freeradius";
    const CREDENTIALS: &[&str] = &[];

    fn backend(&self) -> Json {
        self.database.backend()
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.authenticate(PAP, name, password).is_some()
    }

    fn issue(&self, kind: &str, _name: &str, _password: &str) -> Option<String> {
        panic!("FreeRADIUS has no {kind}")
    }

    fn accepts(&self, kind: &str, _credential: &str) -> bool {
        panic!("FreeRADIUS has no {kind}")
    }

    /// Each group from `create_group` adds its name to the reply.
    fn groups(&self, name: &str) -> Vec<String> {
        let reply = [PASSWORD, NEW_PASSWORD]
            .iter()
            .find_map(|password| self.authenticate(PAP, name, password))
            .unwrap();
        reply
            .lines()
            .filter_map(|line| line.trim().strip_prefix("Filter-Id = "))
            .map(|quoted| quoted.trim_matches('"').to_owned())
            .collect()
    }

    fn create_user(&self, name: &str, password: &str) {
        self.insert("radcheck", name, ["Cleartext-Password", ":=", password]);
    }

    fn create_group(&self, name: &str) -> String {
        self.insert("radgroupreply", name, ["Filter-Id", "+=", name]);
        name.to_owned()
    }

    fn leave_traces(&self, name: &str) {
        self.insert("radcheck", name, ["Simultaneous-Use", ":=", "1"]);
        self.insert("radreply", name, ["Filter-Id", "+=", "personal"]);
    }
}

fn ms_chap_follows_the_password_and_a_disable(radius: &Installation<FreeRadius>) {
    let logs_in = |password| radius.app.authenticate(MS_CHAP, "kim", password).is_some();
    radius.app.create_user("kim", PASSWORD);
    let user = radius.site.user_named("kim");
    assert!(logs_in(PASSWORD));

    radius.set_password(&user, NEW_PASSWORD);
    assert!(logs_in(NEW_PASSWORD));
    assert!(!logs_in(PASSWORD));

    radius.set_active(&user, false);
    assert!(!logs_in(NEW_PASSWORD));
}

fn a_groups_auth_type_does_not_override_a_disable(radius: &Installation<FreeRadius>) {
    let (user, name) = radius.user("lee");
    let (_, group) = radius.grant("guests", &user);
    let accept = ["Auth-Type", ":=", "Accept"];
    radius.app.insert("radgroupcheck", &group, accept);
    assert!(radius.app.logs_in(&name, "anything"));

    radius.set_active(&user, false);
    assert!(!radius.app.logs_in(&name, PASSWORD));
    radius.set_active(&user, true);
    assert!(radius.app.logs_in(&name, PASSWORD));

    radius.site.destroy(&user);
    assert!(!radius.app.logs_in(&name, PASSWORD));
}

fn reply_attributes_follow_a_rename_and_end_with_a_delete(radius: &Installation<FreeRadius>) {
    let (user, name) = radius.user("max");
    radius.app.leave_traces(&name);
    radius.site.change(&user, &[replace("userName", "maxine")]);
    assert_eq!(radius.app.groups("maxine"), ["personal"]);

    radius.site.destroy(&user);
    radius.user("maxine");
    assert!(radius.app.groups("maxine").is_empty());
}

fn a_group_can_be_empty_and_keeps_its_attributes_in_a_rename(radius: &Installation<FreeRadius>) {
    let (user, name) = radius.user("ned");
    let empty = radius.site.group("empty", &[]);
    assert!(radius.site.read(&empty).values("members").is_empty());
    let emptied = radius.site.group("emptied", &[&user]);
    let emptied = radius.site.change(&emptied, &[remove("members")]);
    assert!(emptied.values("members").is_empty());

    let (group, _) = radius.grant("night", &user);
    radius
        .site
        .change(&group, &[replace("displayName", "late")]);
    assert_eq!(radius.app.groups(&name), ["night"]);

    radius.site.destroy(&group);
    assert!(radius.app.groups(&name).is_empty());
    let left = radius.site.find("/Groups", r#"displayName eq "late""#);
    assert!(left.is_empty());
}

on_every_engine!(
    FreeRadius,
    ms_chap_follows_the_password_and_a_disable,
    a_groups_auth_type_does_not_override_a_disable,
    reply_attributes_follow_a_rename_and_end_with_a_delete,
    a_group_can_be_empty_and_keeps_its_attributes_in_a_rename
);
