//! Finds the state file when `--state` is a relative path, as it is by default.
//!
//! Such a path starts at the working directory, so a start from another folder would get an empty
//! store. A command that writes therefore records the file's absolute path in a pointer file, which
//! later commands with the same `--config` read.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

pub struct StateFile {
    /// Absolute. The file may not exist yet.
    pub path: PathBuf,
    /// Other state files that exist, and belong to the same configuration folder.
    pub others: Vec<PathBuf>,
    /// Whether a command in another working directory would find `path`.
    is_recorded: bool,
    /// Where the pointer file may be, in order of preference.
    pointer_files: Vec<PathBuf>,
    /// If `--config` is a symbolic link, a pointer file that outlives a change of its target.
    link_pointer: Option<PathBuf>,
}

impl StateFile {
    /// Prefers a file in the working directory, which is where earlier releases look. Fails if it
    /// is unclear which file holds the state.
    pub fn find(config: &Path, relative: &Path) -> Result<Self, String> {
        let working_directory = fs::canonicalize(".")
            .map_err(|error| format!("the working directory cannot be used: {error}"))?;
        let as_given =
            std::path::absolute(config).unwrap_or_else(|_| working_directory.join(config));
        let config = fs::canonicalize(config).unwrap_or_else(|_| as_given.clone());
        let local = working_directory.join(relative);
        let in_config = config.join(relative);
        let pointer_files = pointer_files(&config, relative);
        let mut link_pointer = None;
        if as_given != config {
            link_pointer = user_pointer_file(&as_given, relative);
        }
        let own_pointers = read_pointers(&pointer_files);
        let mut recorded = own_pointers.clone();
        recorded.extend(read_pointers(link_pointer.as_slice()));

        let mut existing = Vec::new();
        for path in recorded.iter().chain([&in_config]) {
            if may_exist(path) && !existing.iter().any(|it: &PathBuf| is_same_file(it, path)) {
                existing.push(path.clone());
            }
        }

        let path = match (existing.as_slice(), recorded.last()) {
            _ if local.exists() => local,
            ([only], _) => only.clone(),
            ([first, second, ..], _) => return Err(ambiguous_message(first, second)),
            ([], None) => local,
            // The first write creates the file, and there may have been none yet.
            ([], Some(last)) if last.parent().is_some_and(Path::is_dir) => last.clone(),
            ([], Some(last)) => return Err(missing_message(last, &local)),
        };

        existing.retain(|other| !is_same_file(other, &path));
        Ok(Self {
            is_recorded: path == in_config || own_pointers.contains(&path),
            others: existing,
            path,
            pointer_files,
            link_pointer,
        })
    }

    /// Adds the path to the first pointer file that can be written.
    pub fn record(&self) -> io::Result<()> {
        if let Some(link_pointer) = &self.link_pointer
            && !read_pointers(self.link_pointer.as_slice()).contains(&self.path)
        {
            // It is an extra, so a read-only home folder is no error.
            let _ = append_line(link_pointer, &self.path);
        }

        let mut result = Ok(());
        if self.is_recorded {
            return result;
        }
        for pointer_file in &self.pointer_files {
            result = append_line(pointer_file, &self.path);
            if result.is_ok() {
                break;
            }
        }
        result
    }
}

/// One in the configuration folder and, since that may be read-only, one in the user's state folder.
///
/// The name depends on the folder's path, so that a copy of the folder does not share its state.
fn pointer_files(config: &Path, relative: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    if config.is_dir() {
        files.push(config.join(pointer_name(config, relative)));
    }
    files.extend(user_pointer_file(config, relative));
    files
}

fn user_pointer_file(config: &Path, relative: &Path) -> Option<PathBuf> {
    Some(
        user_state_folder()?
            .join("scimgate")
            .join(pointer_name(config, relative)),
    )
}

fn pointer_name(config: &Path, relative: &Path) -> String {
    let key = format!("{}\n{}", config.display(), relative.display());
    format!(".scimgate-state-{:016x}", xxh3_64(key.as_bytes()))
}

/// As the XDG Base Directory Specification defines it.
fn user_state_folder() -> Option<PathBuf> {
    let configured = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    configured
        .filter(|folder| folder.is_absolute())
        .or_else(|| Some(std::env::home_dir()?.join(".local/state")))
}

/// A pointer file has one absolute path on each line.
fn read_pointers(pointer_files: &[PathBuf]) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for pointer_file in pointer_files {
        let text = fs::read_to_string(pointer_file).unwrap_or_default();
        paths.extend(text.lines().map(PathBuf::from));
    }
    paths.retain(|path| path.is_absolute());
    paths
}

fn append_line(pointer_file: &Path, path: &Path) -> io::Result<()> {
    if let Some(folder) = pointer_file.parent() {
        fs::create_dir_all(folder)?;
    }
    let mut file = OpenOptions::new()
        .create(true)
        .append(true)
        .open(pointer_file)?;
    file.write_all(format!("{}\n", path.display()).as_bytes())?;
    file.sync_all()
}

/// True also if the file's folder may not be entered, since that is no reason to start a new store.
fn may_exist(path: &Path) -> bool {
    path.try_exists().unwrap_or(true)
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolve = |path: &Path| fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    resolve(a) == resolve(b)
}

fn ambiguous_message(first: &Path, second: &Path) -> String {
    format!(
        "this --config has been used with both {} and {}; name the right one with --state \
         sqlite://PATH, or remove the other",
        first.display(),
        second.display()
    )
}

fn missing_message(recorded: &Path, local: &Path) -> String {
    format!(
        "the state file of this --config was {}, which is gone; name its new place with --state \
         sqlite://PATH, or start with an empty one with --state sqlite://{}",
        recorded.display(),
        local.display()
    )
}
