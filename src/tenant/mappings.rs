//! Mappings by name: the operator's files first, then the ready ones. Each is compiled once for all its tenants.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::sources::Sources;
use crate::config::{Document, Problems};
use crate::mapping::Mapping;
use crate::text::did_you_mean;

const READY: [(&str, &str); 5] = [
    (
        "active-directory",
        include_str!("../../mappings/active-directory.yaml"),
    ),
    ("glewlwyd", include_str!("../../mappings/glewlwyd.yaml")),
    (
        "json-server",
        include_str!("../../mappings/json-server.yaml"),
    ),
    ("openldap", include_str!("../../mappings/openldap.yaml")),
    ("soap", include_str!("../../mappings/soap.yaml")),
];

pub type Compiled = Result<Arc<Mapping>, Problems>;

pub struct Mappings {
    folder: PathBuf,
    compiled: HashMap<String, (Sources, Option<Compiled>)>,
}

pub fn ready_mapping(name: &str) -> Option<&'static str> {
    READY
        .iter()
        .find(|(ready, _)| *ready == name)
        .map(|(_, text)| *text)
}

/// The YAML files in a folder, by the name before their extension.
pub fn yaml_files(folder: &Path) -> std::io::Result<Vec<(String, PathBuf)>> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path
            .file_stem()
            .map(|name| name.to_string_lossy().into_owned())
            .filter(|name| !name.starts_with('.'));
        let is_yaml = path
            .extension()
            .is_some_and(|extension| extension == "yaml" || extension == "yml");
        files.extend(name.filter(|_| is_yaml).map(|name| (name, path)));
    }
    files.sort();
    Ok(files)
}

impl Mappings {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            compiled: HashMap::new(),
        }
    }

    /// `None` if there is no such mapping. Adds its files to `sources`.
    pub fn get(&mut self, name: &str, sources: &Sources) -> Option<Compiled> {
        if !self
            .compiled
            .get(name)
            .is_some_and(|(own, _)| own.are_current())
        {
            let own = Sources::default();
            let compile = |document: Document| {
                Mapping::compile(&document, &|path| own.read(path)).map(Arc::new)
            };
            let mapping = self
                .document(name, &own)
                .map(|document| document.and_then(compile));
            self.compiled.insert(name.to_owned(), (own, mapping));
        }
        let (own, mapping) = self.compiled.get(name)?;
        sources.include(own);
        mapping.clone()
    }

    /// Schema documents may lie beside them, so a file counts only if it has `resources`.
    pub fn all(&mut self) -> Vec<Compiled> {
        let is_mapping = |path: &Path| {
            Document::read(path).map_or(true, |it| {
                !it.text.contains("attributes") || it.text.contains("resources")
            })
        };
        let files = yaml_files(&self.folder)
            .unwrap_or_default()
            .into_iter()
            .filter(|(_, path)| is_mapping(path));
        files
            .filter_map(|(name, _)| self.get(&name, &Sources::default()))
            .collect()
    }

    pub fn unknown(&self, name: &str) -> String {
        let own = yaml_files(&self.folder)
            .unwrap_or_default()
            .into_iter()
            .map(|(name, _)| name);
        let hint = did_you_mean(name, own.chain(READY.map(|(name, _)| name.to_owned())));
        format!(
            "there is no {}, nor a ready mapping of that name{hint}",
            self.folder.join(format!("{name}.yaml")).display()
        )
    }

    fn document(&self, name: &str, sources: &Sources) -> Option<Result<Document, Problems>> {
        let paths =
            ["yaml", "yml"].map(|extension| self.folder.join(format!("{name}.{extension}")));
        if let Some(path) = paths.iter().find(|path| sources.watch(path)) {
            return Some(Document::read(path));
        }
        Some(Ok(Document {
            path: format!("(ready mapping) {name}.yaml").into(),
            text: ready_mapping(name)?.to_owned(),
        }))
    }
}
