//! Loads the tenants whose files have changed. One tenant's trouble is never another's.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::TenantFile;
use super::mappings::{Mappings, yaml_files};
use super::sources::Sources;
use super::{Registry, SelfService, Services, Slot, Tenant};
use crate::auth::Authenticator;
use crate::config::{Document, Place, Problems, Variables};
use crate::directory::Directory;

pub struct Loader {
    pub registry: Arc<Registry>,
    services: Arc<Services>,
    folder: PathBuf,
    variables: Variables,
    mappings: Mappings,
    sources: HashMap<String, Sources>,
}

impl Loader {
    /// `folder` holds `tenants/` and `mappings/`.
    pub fn new(folder: &Path, variables: Variables, services: Arc<Services>) -> Self {
        let folder = folder.strip_prefix(".").unwrap_or(folder);
        let mappings = Mappings::new(folder.join("mappings"));
        Self {
            registry: Arc::default(),
            services,
            folder: folder.join("tenants"),
            variables,
            mappings,
            sources: HashMap::new(),
        }
    }

    /// Makes the next `load` read every file.
    pub fn forget(&mut self) {
        self.sources.clear();
    }

    /// Gives the tenants that were loaded anew, and `None` for those that are gone. It blocks.
    pub fn load(&mut self) -> Result<Vec<(String, Option<Slot>)>, String> {
        let files =
            yaml_files(&self.folder).map_err(|error| format!("{} cannot be read: {error}", self.folder.display()))?;
        let files: HashMap<String, PathBuf> = files.into_iter().rev().collect();
        let known = self.registry.0.load_full();
        let mut changes: Vec<_> =
            known.keys().filter(|name| !files.contains_key(*name)).map(|name| (name.clone(), None)).collect();
        for (name, path) in files {
            if !known.contains_key(&name) || !self.sources.get(&name).is_some_and(Sources::are_current) {
                let sources = Sources::default();
                let slot = self.slot(&name, &path, &sources, known.get(&name).and_then(|slot| slot.tenant.as_ref()));
                self.sources.insert(name.clone(), sources);
                changes.push((name, Some(slot)));
            }
        }
        if !changes.is_empty() {
            let mut slots = HashMap::clone(&known);
            for (name, slot) in changes.iter().cloned() {
                match slot {
                    Some(slot) => slots.insert(name, slot),
                    None => slots.remove(&name),
                };
            }
            self.registry.0.store(Arc::new(slots));
        }
        changes.sort_by(|(a, _), (b, _)| a.cmp(b));
        Ok(changes)
    }

    fn slot(&mut self, name: &str, path: &Path, sources: &Sources, last_good: Option<&Arc<Tenant>>) -> Slot {
        let document = match sources.read(path) {
            Ok(document) => document,
            Err(problems) => return Slot { tenant: last_good.cloned(), problems },
        };
        sources.watch_secrets(&document);
        let file = match document.parse::<TenantFile>(Some(&self.variables)) {
            Ok(file) => file,
            Err(problems) => {
                return Slot { tenant: last_good.map(|tenant| self.salvage(name, &document, tenant)), problems };
            }
        };
        let mut faults = Vec::new();
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
            faults.push((
                Place::START,
                "the file's name is the tenant's, and part of its URL: use letters, digits and `-`".to_owned(),
            ));
        }
        if file.auth.is_empty() {
            faults.push((Place::START, "`auth` needs at least one credential; `scimgate token` makes one".to_owned()));
        }
        let authenticator = Authenticator::new(name, &file.auth, &self.services.keyring, &mut faults);
        let mut problems = document.faults(faults);
        let directory = self.directory(name, &file, &document, sources).map_err(|more| problems.0.extend(more.0)).ok();
        // The credentials are always the file's, so that one that was removed stops working whatever else is wrong.
        let directory = directory
            .filter(|_| problems.0.is_empty())
            .map(Arc::new)
            .or_else(|| last_good.map(|tenant| Arc::clone(&tenant.directory)));
        Slot {
            tenant: directory.map(|directory| Arc::new(Tenant { directory, authenticator, networks: file.networks })),
            problems,
        }
    }

    /// The last good version, but with the credentials that the broken file still has, if those can be read.
    fn salvage(&self, name: &str, document: &Document, last_good: &Arc<Tenant>) -> Arc<Tenant> {
        let Some(credentials) = document.salvage("auth", &self.variables) else { return Arc::clone(last_good) };
        Arc::new(Tenant {
            authenticator: Authenticator::new(name, &credentials, &self.services.keyring, &mut Vec::new()),
            directory: Arc::clone(&last_good.directory),
            networks: last_good.networks.clone(),
        })
    }

    fn directory(
        &mut self,
        name: &str,
        file: &TenantFile,
        document: &Document,
        sources: &Sources,
    ) -> Result<Directory, Problems> {
        let mapping = self.mappings.get(&file.mapping, sources);
        let mapping =
            mapping.ok_or_else(|| document.fault(file.mapping.place, self.mappings.unknown(&file.mapping)))??;
        let unbound = file.auth.iter().filter_map(|credential| SelfService::new(&mapping, credential.me()?, "").err());
        let mut faults: Vec<_> = unbound.collect();
        let directory = self.services.directory(name, file, mapping).map_err(|fault| faults.push(fault)).ok();
        directory.filter(|_| faults.is_empty()).ok_or_else(|| document.faults(faults))
    }
}
