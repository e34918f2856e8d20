//! Builds the `backend` section of a new tenant file.

use std::fmt;

use super::files::NewFile;
use crate::text::yaml_scalar;

/// The YAML below `backend:`, and the files of secrets that it refers to.
pub struct BackendSection {
    tenant: String,
    text: String,
    /// The indentation of the next line, in levels.
    depth: usize,
    secret_files: Vec<NewFile>,
}

impl BackendSection {
    /// `kind` is the section's only key, such as `sql`. Settings go below it.
    pub fn new(tenant: &str, kind: &str) -> Self {
        Self {
            tenant: tenant.to_owned(),
            text: format!("  {kind}:\n"),
            depth: 2,
            secret_files: Vec::new(),
        }
    }

    pub fn set(&mut self, key: &str, value: &str) {
        self.line(&format!("{key}: {}", yaml_scalar(value)));
    }

    pub fn enable(&mut self, key: &str) {
        self.line(&format!("{key}: true"));
    }

    /// Puts the value in a file of its own, so that the tenant file can be shown and committed.
    pub fn set_secret(&mut self, key: &str, value: &str) {
        // The key may be any header or parameter. A `/` would start a folder, and a `}` would end the reference.
        let name = key.trim().to_lowercase().replace(['/', '}'], "-");
        let path = format!("secrets/{}-{name}", self.tenant);

        self.set(key, &format!("${{file:../{path}}}"));
        self.secret_files
            .push(NewFile::secret(path, value.to_owned()));
    }

    /// Adds `key`, with the settings that `fill` makes nested below it.
    pub fn nest(&mut self, key: &str, fill: impl FnOnce(&mut Self)) {
        self.line(&format!("{key}:"));
        self.depth += 1;
        fill(self);
        self.depth -= 1;
    }

    pub fn into_secret_files(self) -> Vec<NewFile> {
        self.secret_files
    }

    fn line(&mut self, text: &str) {
        let indent = "  ".repeat(self.depth);
        self.text += &format!("{indent}{text}\n");
    }
}

impl fmt::Display for BackendSection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}
