//! The files that something was loaded from, to tell when it must be loaded again.

use std::cell::RefCell;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::config::{Document, Problems};

/// Of the file that a path leads to, so that Kubernetes' swap of a symbolic link shows. `None` if there is none.
type Signature = Option<(u64, u64, i64, i64)>;

#[derive(Debug, Clone, Default)]
pub struct Sources(RefCell<Vec<(PathBuf, Signature)>>);

fn signature(path: &Path) -> Signature {
    std::fs::metadata(path)
        .ok()
        .map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

impl Sources {
    /// Call it before the file is read, so that a change in between is noticed. True if the file exists.
    pub fn watch(&self, path: &Path) -> bool {
        let signature = signature(path);
        self.0.borrow_mut().push((path.to_owned(), signature));
        signature.is_some()
    }

    pub fn read(&self, path: &Path) -> Result<Document, Problems> {
        self.watch(path);
        Document::read(path)
    }

    /// Watches the files that a tenant file takes values from.
    pub fn watch_secrets(&self, document: &Document) {
        for (path, _) in document
            .text
            .split("${file:")
            .skip(1)
            .filter_map(|rest| rest.split_once('}'))
        {
            self.watch(&document.folder().join(path));
        }
    }

    pub fn include(&self, other: &Self) {
        self.0.borrow_mut().extend(other.0.borrow().iter().cloned());
    }

    pub fn are_current(&self) -> bool {
        self.0
            .borrow()
            .iter()
            .all(|(path, known)| signature(path) == *known)
    }
}
