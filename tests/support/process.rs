//! Child processes, folders and ports that never outlive the tests.

use std::collections::HashSet;
use std::fs::{self, File, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::wait_for;

/// Its input closes however the tests end, even by SIGKILL. It then stops what is listed in
/// `running`, which is how servers in statics are stopped too, and removes the folder.
const REAPER: &str = r#"
read -r _
cd "$1/running" || exit
for pid in *; do kill -s "$(cat "$pid")" "$pid"; done
for _ in $(seq 50); do
    for pid in *; do kill -0 "$pid" || rm -f "$pid"; done
    [ -z "$(ls)" ] && break
    sleep 0.1
done
rm -rf "$1"
"#;

struct Root {
    folder: PathBuf,
    _reaper: Child,
}

static ROOT: LazyLock<Root> = LazyLock::new(|| {
    let folder = open_folder(&std::env::temp_dir()).keep();
    fs::create_dir(folder.join("running")).unwrap();
    let mut reaper = Command::new("sh");
    reaper
        .args(["-c", REAPER, "reaper"])
        .arg(&folder)
        .stdin(Stdio::piped());
    // A group of its own, so that Ctrl-C does not reach it.
    reaper
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0);
    Root {
        folder,
        _reaper: reaper.spawn().unwrap(),
    }
});

/// PostgreSQL runs as another user when the tests run as root, and must be able to enter.
fn open_folder(parent: &Path) -> TempDir {
    let folder = TempDir::with_prefix_in("scimgate-test-", parent).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    folder
}

pub fn temp_dir() -> TempDir {
    open_folder(&ROOT.folder)
}

pub fn is_root() -> bool {
    ROOT.folder.metadata().unwrap().uid() == 0
}

/// A port for a server that cannot choose its own. It lies below the range that the kernel hands
/// out, so it is still free when the server restarts.
pub fn free_port() -> u16 {
    static TAKEN: LazyLock<Mutex<HashSet<u16>>> = LazyLock::new(Mutex::default);
    let mut candidates = std::iter::repeat_with(|| rand::random_range(15_000..32_000));
    candidates
        .find(|port| TAKEN.lock().insert(*port) && TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A program that `tests/run` installs. Debian keeps servers off a normal user's PATH.
pub fn program(name: &str) -> Command {
    let postgres = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let tools = in_repository("target/test-tools");
    let mut folders = vec![
        tools.join("bin"),
        tools.join("node_modules/.bin"),
        "/usr/sbin".into(),
    ];
    folders.extend(postgres.map(|version| version.path().join("bin")));
    folders.extend(std::env::split_paths(
        &std::env::var_os("PATH").unwrap_or_default(),
    ));
    let found = folders
        .into_iter()
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    Command::new(
        found.unwrap_or_else(|| panic!("`{name}` is not installed; tests/run installs it")),
    )
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    assert!(
        output.status.success(),
        "{command:?} ended with {}:\n{stdout}\n{stderr}",
        output.status
    );
    stdout
}

/// A server in the background, stopped when dropped. A failing test shows the end of its output.
pub struct Process {
    child: Mutex<Child>,
    name: String,
    stop_signal: &'static str,
    folder: TempDir,
}

impl Process {
    /// `stop_signal`, such as `KILL`, must end the server and any children of its own at once.
    pub fn spawn(command: &mut Command, stop_signal: &'static str) -> Self {
        let folder = temp_dir();
        let output = File::options()
            .create(true)
            .append(true)
            .open(folder.path().join("output"))
            .unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .spawn()
            .unwrap();
        let name = command.get_program().display().to_string();
        let process = Self {
            child: Mutex::new(child),
            name,
            stop_signal,
            folder,
        };
        fs::write(process.entry(), stop_signal).unwrap();
        process
    }

    /// Standard output and standard error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("output")).unwrap()).into_owned()
    }

    /// Polls until `probe` gives something, and fails as soon as the process has ended.
    #[track_caller]
    pub fn wait_for<T>(&self, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
        wait_for(what, || {
            let ended = self.child.lock().try_wait().unwrap();
            let found = probe();
            assert!(
                found.is_some() || ended.is_none(),
                "{} ended before {what}: {ended:?}",
                self.name
            );
            found
        })
    }

    /// Sends a signal by its name, such as `HUP` or `STOP`, unless the process has ended.
    pub fn signal(&self, name: &str) {
        let mut child = self.child.lock();
        if child.try_wait().unwrap().is_none() {
            run(Command::new("sh").args([
                "-c",
                r#"kill -s "$0" "$1""#,
                name,
                &child.id().to_string(),
            ]));
        }
    }

    pub fn id(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn wait(&self) -> std::process::ExitStatus {
        wait_for("the process to end", || {
            self.child.lock().try_wait().unwrap()
        })
    }

    fn entry(&self) -> PathBuf {
        ROOT.folder
            .join("running")
            .join(self.child.lock().id().to_string())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.stop_signal);
        self.child.get_mut().wait().unwrap();
        fs::remove_file(self.entry()).unwrap();
        if std::thread::panicking() {
            let output = self.output();
            let lines: Vec<&str> = output.lines().collect();
            eprintln!(
                "--- last output of {}\n{}",
                self.name,
                lines[lines.len().saturating_sub(8)..].join("\n")
            );
        }
    }
}
