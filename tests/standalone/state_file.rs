//! Commands that start in another folder than the last time, with a relative `--state`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::process::{run, temp_dir};
use crate::support::{Config, Gateway, Staff, assert_mentions, json};

const FILE: &str = "scimgate-state.db";

/// A tenant that keeps `nickName` in the state store.
struct Installation {
    config: Config,
    home: TempDir,
    _staff: Staff,
}

impl Installation {
    fn new() -> Self {
        let staff = Staff::sqlite();
        let tenant = staff.tenant_where_users_have("unmapped: keep");
        Self {
            config: Config::default().tenant("acme", &tenant),
            home: temp_dir(),
            _staff: staff,
        }
    }

    fn serve(&self, folder: &Path) -> Command {
        let mut command = self.config.serve();
        command.current_dir(folder).env("HOME", self.home.path());
        command
    }

    fn command(&self, folder: &Path, name: &str) -> Command {
        let mut command = self.config.scimgate(name);
        command.arg("--config").arg(self.config.path());
        command.current_dir(folder).env("HOME", self.home.path());
        command
    }

    /// Leaves a state file in `folder` and no pointer to it, as earlier releases do.
    fn create_ada_unrecorded(&self, folder: &Path) {
        let url = format!("sqlite://{}", folder.join(FILE).display());
        create_ada(self.serve(folder).args(["--state", &url]));
    }

    /// Root may write to a read-only folder, so the pointer file becomes a link that leads nowhere.
    fn block_pointer_in_config(&self) {
        drop(Gateway::start(&mut self.serve(temp_dir().path())));
        let pointer = self.pointer_in_config();
        fs::remove_file(&pointer).unwrap();
        symlink("missing/folder", pointer).unwrap();
    }

    fn pointer_in_config(&self) -> PathBuf {
        let entries = fs::read_dir(self.config.path()).unwrap();
        let mut paths = entries.map(|entry| entry.unwrap().path());
        paths
            .find(|path| path.to_string_lossy().contains(".scimgate-state-"))
            .unwrap()
    }
}

fn create_ada(serve: &mut Command) {
    let gateway = Gateway::start(serve);
    let client = gateway.client("acme");
    client.user_with("ada", json!({ "nickName": "Addy" }));
    gateway.process.signal("TERM");
    gateway.process.wait();
}

#[track_caller]
fn assert_serves_state(serve: &mut Command) {
    let gateway = Gateway::start(serve);
    assert_eq!(gateway.client("acme").user_named("ada")["nickName"], "Addy");
}

#[track_caller]
fn refusal(command: &mut Command) -> String {
    let process = crate::support::process::Process::spawn(command, "KILL");
    let output = process.wait_for("its first words", || {
        let output = process.output();
        (output.contains("scimgate: ") || output.contains("listening")).then_some(output)
    });
    assert!(!output.contains("listening"), "{output}");
    assert_eq!(process.wait().code(), Some(1));
    process.output()
}

#[test]
fn every_command_finds_the_file_from_another_folder() {
    for state in [
        "sqlite://scimgate-state.db",
        "sqlite://own%20name.db?mode=rwc",
    ] {
        let site = Installation::new();
        let [first, second] = [temp_dir(), temp_dir()];
        create_ada(site.serve(first.path()).args(["--state", state]));

        assert_serves_state(site.serve(second.path()).args(["--state", state]));
        let print = |name, arguments: &[&str]| {
            let mut command = site.command(second.path(), name);
            run(command.args(["--state", state]).args(arguments))
        };
        assert_mentions(&print("log", &[]), &["201 create"]);
        site.config.write("a.csv", "userName,nickName\nada,Addy\n");
        let csv = site.config.path().join("a.csv");
        let loaded = print("load", &["acme", csv.to_str().unwrap()]);
        assert_mentions(&loaded, &["1 unchanged"]);
        assert_eq!(fs::read_dir(second.path()).unwrap().count(), 0);
    }
}

#[test]
fn a_file_in_the_config_folder_is_found_without_a_pointer() {
    let site = Installation::new();
    site.create_ada_unrecorded(site.config.path());
    assert_serves_state(&mut site.serve(temp_dir().path()));
}

#[test]
fn an_earlier_releases_file_is_found_also_if_the_config_folder_is_read_only() {
    let site = Installation::new();
    let first = temp_dir();
    site.block_pointer_in_config();
    site.create_ada_unrecorded(first.path());

    assert_serves_state(&mut site.serve(first.path()));
    assert_serves_state(&mut site.serve(temp_dir().path()));
}

#[test]
fn with_nowhere_to_record_it_only_an_existing_file_is_used() {
    let site = Installation::new();
    let [first, second] = [temp_dir(), temp_dir()];
    site.block_pointer_in_config();
    fs::write(site.home.path().join(".local"), "not a folder").unwrap();
    site.create_ada_unrecorded(first.path());

    assert_serves_state(&mut site.serve(first.path()));
    let output = refusal(&mut site.serve(second.path()));
    assert_mentions(&output, &["cannot be recorded", "--state"]);
}

#[test]
fn of_two_files_the_working_directorys_is_used_and_neither_from_elsewhere() {
    let site = Installation::new();
    let [first, stray, third] = [temp_dir(), temp_dir(), temp_dir()];
    site.create_ada_unrecorded(first.path());
    let gateway = Gateway::start(&mut site.serve(stray.path()));
    let client = gateway.client("acme");
    client.user_with("bob", json!({ "nickName": "Bobby" }));
    drop(gateway);

    assert_serves_state(&mut site.serve(first.path()));
    let output = refusal(&mut site.serve(third.path()));
    let folders = [&first, &stray].map(|folder| folder.path().to_str().unwrap());
    assert_mentions(&output, &folders);
}

#[test]
fn a_file_whose_folder_is_gone_is_not_replaced_by_an_empty_one() {
    let site = Installation::new();
    let [first, second] = [temp_dir(), temp_dir()];
    create_ada(&mut site.serve(first.path()));
    drop(first);

    assert_mentions(&refusal(&mut site.serve(second.path())), &["is gone"]);
    let mut check = site.command(second.path(), "check");
    assert_mentions(&refusal(&mut check), &["is gone"]);
}

#[test]
fn the_file_is_found_after_a_linked_config_folder_is_replaced() {
    let site = Installation::new();
    let [first, second, releases] = [temp_dir(), temp_dir(), temp_dir()];
    let link = releases.path().join("current");
    let copy = releases.path().join("next");
    run(Command::new("cp")
        .arg("-a")
        .arg(site.config.path())
        .arg(&copy));
    let serve = |folder: &Path| {
        let mut command = site.config.scimgate("serve");
        command.arg("--config").arg(&link);
        command.args(["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]);
        command.current_dir(folder).env("HOME", site.home.path());
        command
    };
    symlink(site.config.path(), &link).unwrap();
    create_ada(&mut serve(first.path()));

    fs::remove_file(&link).unwrap();
    symlink(copy, &link).unwrap();

    assert_serves_state(&mut serve(second.path()));
}
