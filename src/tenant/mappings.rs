//! Finds mappings by name, and compiles each once for all the tenants that use it.
//!
//! A file in `mappings/` takes precedence over a ready mapping of the same name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::watched_files::WatchedFiles;
use crate::config::{Declarations, Document, Problems, TenantValues};
use crate::mapping::Mapping;
use crate::text::did_you_mean;

/// The name and text of `mappings/NAME.yaml`.
macro_rules! ready {
    ($name:literal) => {
        (
            $name,
            include_str!(concat!("../../mappings/", $name, ".yaml")),
        )
    };
}

/// The mappings that are built into the binary: each one's name and text.
pub const READY: &[(&str, &str)] = &[
    ready!("389-ds"),
    ready!("active-directory"),
    ready!("django"),
    ready!("flask-appbuilder"),
    ready!("freeradius"),
    ready!("glewlwyd"),
    ready!("json-server"),
    ready!("jupyterhub"),
    ready!("mediawiki"),
    ready!("openldap"),
    ready!("openldap-posix"),
    ready!("rabbitmq"),
    ready!("redmine"),
    ready!("soap"),
    ready!("synapse"),
    ready!("wordpress"),
    ready!("zabbix"),
];

pub type CompileResult = Result<Arc<Mapping>, Problems>;

pub struct Mappings {
    folder: PathBuf,
    /// By name, and the tenant's values.
    cache: HashMap<(String, TenantValues), CachedMapping>,
}

struct CachedMapping {
    files: WatchedFiles,
    /// `None` if there is no mapping of this name.
    found: Option<FoundMapping>,
}

#[derive(Clone)]
pub struct FoundMapping {
    /// `None` if they cannot be read, which `result` then reports.
    pub declarations: Option<Declarations>,
    pub result: CompileResult,
}

/// The text of a ready mapping.
pub fn ready_mapping(name: &str) -> Option<&'static str> {
    let (_, text) = READY.iter().find(|(ready, _)| *ready == name)?;
    Some(text)
}

/// The YAML files in a folder, sorted, each with its name without the extension. Hidden files are
/// left out.
pub fn yaml_files(folder: &Path) -> std::io::Result<Vec<(String, PathBuf)>> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let extension = path.extension().unwrap_or_default();
        if (extension == "yaml" || extension == "yml") && !name.starts_with('.') {
            files.push((name.into_owned(), path));
        }
    }
    files.sort();
    Ok(files)
}

impl Mappings {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            cache: HashMap::new(),
        }
    }

    /// Returns `None` if there is no such mapping. Adds the mapping's files to `watched`.
    pub fn get(
        &mut self,
        name: &str,
        values: TenantValues,
        watched: &WatchedFiles,
    ) -> Option<FoundMapping> {
        let key = (name.to_owned(), values);
        let cached = self.cache.get(&key);
        if cached.is_none_or(|cached| cached.files.have_changed()) {
            let compiled = self.compile(name, &key.1);
            self.cache.insert(key.clone(), compiled);
        }

        let cached = self.cache.get(&key)?;
        watched.extend(&cached.files);
        cached.found.clone()
    }

    /// Compiles every mapping in the folder.
    pub fn all(&mut self) -> Vec<CompileResult> {
        let files = yaml_files(&self.folder).unwrap_or_default();
        files
            .into_iter()
            .filter(|(_, path)| !is_schema_document(path))
            .filter_map(|(name, _)| {
                let values = self.values_that_compile(&name).unwrap_or_default();
                let found = self.get(&name, values, &WatchedFiles::default())?;
                Some(found.result)
            })
            .collect()
    }

    /// The values of some tenant for which a mapping has compiled. A mapping whose variables lack
    /// defaults may not compile without them.
    fn values_that_compile(&self, name: &str) -> Option<TenantValues> {
        self.cache.iter().find_map(|((other, values), cached)| {
            let compiles = cached.found.as_ref()?.result.is_ok();
            (other == name && compiles).then(|| values.clone())
        })
    }

    pub fn unknown_mapping_message(&self, name: &str) -> String {
        let files = yaml_files(&self.folder).unwrap_or_default();
        let file_names = files.into_iter().map(|(name, _)| name);
        let ready_names = READY.iter().map(|(name, _)| (*name).to_owned());
        let hint = did_you_mean(name, file_names.chain(ready_names));

        let path = self.folder.join(format!("{name}.yaml"));
        format!(
            "there is no {}, nor a ready mapping of that name{hint}",
            path.display()
        )
    }

    fn compile(&self, name: &str, values: &TenantValues) -> CachedMapping {
        let files = WatchedFiles::default();
        let compile = |document: Document| {
            let mapping = Mapping::compile_with(&document, values, &|path| files.read(path))?;
            Ok(Arc::new(mapping))
        };
        let found = self
            .find_document(name, &files)
            .map(|document| FoundMapping {
                declarations: document.as_ref().ok().and_then(Document::declarations),
                result: document.and_then(compile),
            });
        CachedMapping { files, found }
    }

    /// Also watches the paths where no file was found, so that creating one causes a reload.
    fn find_document(
        &self,
        name: &str,
        files: &WatchedFiles,
    ) -> Option<Result<Document, Problems>> {
        for extension in ["yaml", "yml"] {
            let path = self.folder.join(format!("{name}.{extension}"));
            if files.watch(&path) {
                return Some(Document::read(&path));
            }
        }
        Some(Ok(Document {
            path: format!("(ready mapping) {name}.yaml").into(),
            text: ready_mapping(name)?.to_owned(),
        }))
    }
}

/// The SCIM schema documents that mappings refer to may be in the same folder.
fn is_schema_document(path: &Path) -> bool {
    Document::read(path).is_ok_and(|document| {
        document.text.contains("attributes") && !document.text.contains("resources")
    })
}
