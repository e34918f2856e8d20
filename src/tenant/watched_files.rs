//! Remembers the files that a tenant or a mapping was loaded from, to tell when it must be reloaded.

use std::cell::RefCell;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::config::{Document, Problems};

/// Each path with its file's version when it was read, or `None` if there was no such file.
#[derive(Debug, Clone, Default)]
pub struct WatchedFiles(RefCell<Vec<(PathBuf, Option<FileVersion>)>>);

#[derive(Debug, Clone, Copy, PartialEq)]
struct FileVersion {
    inode: u64,
    size: u64,
    ctime: i64,
    ctime_nsec: i64,
}

impl FileVersion {
    /// Follows symbolic links, because Kubernetes updates a mounted file by swapping one.
    fn of(path: &Path) -> Option<Self> {
        let metadata = std::fs::metadata(path).ok()?;
        Some(Self {
            inode: metadata.ino(),
            size: metadata.len(),
            ctime: metadata.ctime(),
            ctime_nsec: metadata.ctime_nsec(),
        })
    }
}

impl WatchedFiles {
    /// Returns whether the file exists. Call it before reading the file, so that a change in between
    /// is noticed.
    pub fn watch(&self, path: &Path) -> bool {
        let version = FileVersion::of(path);
        self.0.borrow_mut().push((path.to_owned(), version));
        version.is_some()
    }

    /// Watches a file, and reads it.
    pub fn read(&self, path: &Path) -> Result<Document, Problems> {
        self.watch(path);
        Document::read(path)
    }

    /// Watches every file that `document` refers to as `${file:PATH}`.
    pub fn watch_secrets(&self, document: &Document) {
        for reference in document.text.split("${file:").skip(1) {
            if let Some((path, _)) = reference.split_once('}') {
                self.watch(&document.folder().join(path));
            }
        }
    }

    pub fn extend(&self, other: &Self) {
        self.0.borrow_mut().extend_from_slice(&other.0.borrow());
    }

    pub fn have_changed(&self) -> bool {
        let files = self.0.borrow();
        files
            .iter()
            .any(|(path, version)| FileVersion::of(path) != *version)
    }
}
