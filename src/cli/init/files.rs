//! Writes the files that `init` has drafted, without overwriting any.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

pub struct NewFile {
    /// Relative to the configuration folder.
    path: String,
    text: String,
    mode: u32,
}

impl NewFile {
    pub fn public(path: String, text: String) -> Self {
        Self {
            path,
            text,
            mode: 0o666,
        }
    }

    /// A file that only its owner can read.
    pub fn secret(path: String, text: String) -> Self {
        Self {
            path,
            text,
            mode: 0o600,
        }
    }

    fn create_at(&self, path: &Path) -> io::Result<()> {
        if let Some(parent) = path.parent() {
            fs::create_dir_all(parent)?;
        }
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(self.mode)
            .open(path)?;
        file.write_all(self.text.as_bytes())
    }
}

/// Writes the files below `folder`, or none of them if one exists. Returns their paths, for display.
pub fn write_all(folder: &Path, files: &[NewFile]) -> Result<Vec<String>, String> {
    for file in files {
        ensure_absent(&folder.join(&file.path))?;
    }

    let mut written = Vec::new();
    for file in files {
        let path = folder.join(&file.path);
        file.create_at(&path)
            .map_err(|error| format!("{} cannot be written: {error}", path.display()))?;
        let short_path = path.strip_prefix(".").unwrap_or(&path);
        written.push(short_path.display().to_string());
    }
    Ok(written)
}

/// Fails if `path` exists, or the same name with `.yml`, which the gateway also loads.
pub fn ensure_absent(path: &Path) -> Result<(), String> {
    for path in [path, &path.with_extension("yml")] {
        if path.symlink_metadata().is_ok() {
            return Err(format!(
                "{} exists; choose another name, or move it away",
                path.display()
            ));
        }
    }
    Ok(())
}
