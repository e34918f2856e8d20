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

/// A shell script that cleans up after the tests. It waits for its standard input to close, which
/// happens however the tests end, even by SIGKILL. It then stops the processes listed in `running`,
/// including the servers in statics, and removes the root folder.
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

/// The folder that holds all temporary folders, and the process that removes it.
struct Root {
    folder: PathBuf,
    _reaper: Child,
}

static ROOT: LazyLock<Root> = LazyLock::new(|| {
    let folder = public_temp_dir(&std::env::temp_dir()).keep();
    fs::create_dir(folder.join("running")).unwrap();
    let mut reaper = Command::new("sh");
    reaper
        .args(["-c", REAPER, "reaper"])
        .arg(&folder)
        .stdin(Stdio::piped());
    // It gets its own process group, so that Ctrl-C does not reach it.
    reaper
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0);
    Root {
        folder,
        _reaper: reaper.spawn().unwrap(),
    }
});

/// Creates a folder that any user may enter, because PostgreSQL runs as another user when the tests
/// run as root.
fn public_temp_dir(parent: &Path) -> TempDir {
    let folder = TempDir::with_prefix_in("scimgate-test-", parent).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    folder
}

pub fn temp_dir() -> TempDir {
    public_temp_dir(&ROOT.folder)
}

pub fn is_root() -> bool {
    ROOT.folder.metadata().unwrap().uid() == 0
}

/// Returns a port for a server that cannot choose its own. It is below the kernel's ephemeral
/// range, so it is still free when the server restarts.
pub fn free_port() -> u16 {
    static TAKEN: LazyLock<Mutex<HashSet<u16>>> = LazyLock::new(Mutex::default);
    loop {
        let port = rand::random_range(15_000..32_000);
        if TAKEN.lock().insert(port) && TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Finds a program that `tests/run` installs. Debian keeps servers off a normal user's PATH.
pub fn program(name: &str) -> Command {
    let tools = in_repository("target/test-tools");
    let mut folders = vec![
        tools.join("bin"),
        tools.join("node_modules/.bin"),
        "/usr/sbin".into(),
    ];
    if let Ok(versions) = fs::read_dir("/usr/lib/postgresql") {
        folders.extend(versions.flatten().map(|version| version.path().join("bin")));
    }
    let path_variable = std::env::var_os("PATH").unwrap_or_default();
    folders.extend(std::env::split_paths(&path_variable));

    for folder in folders {
        let path = folder.join(name);
        if path.is_file() {
            return Command::new(path);
        }
    }
    panic!("`{name}` is not installed; tests/run installs it")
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
        fs::write(process.pid_file(), stop_signal).unwrap();
        process
    }

    /// Standard output and standard error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("output")).unwrap()).into_owned()
    }

    /// Polls until `probe` returns a value. Panics as soon as the process has ended.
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

    /// The file that tells the reaper how to stop this process.
    fn pid_file(&self) -> PathBuf {
        ROOT.folder
            .join("running")
            .join(self.child.lock().id().to_string())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(self.stop_signal);
        self.child.get_mut().wait().unwrap();
        fs::remove_file(self.pid_file()).unwrap();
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
