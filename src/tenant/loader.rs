//! Loads the tenants whose files have changed. One tenant's trouble is never another's.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::TenantFile;
use super::mappings::{Compiled, Mappings, yaml_files};
use super::salvage::Wreck;
use super::sources::Sources;
use super::{Network, Registry, SelfService, Services, Tenant, TenantEntry};
use crate::auth::{Authenticator, Credential, TokenSettings};
use crate::config::{Document, Located, Position, Problems, Variables};
use crate::engine::Engine;
use crate::outbound::Target;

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
    pub fn load(&mut self) -> Result<Vec<(String, Option<TenantEntry>)>, String> {
        let files = yaml_files(&self.folder)
            .map_err(|error| format!("{} cannot be read: {error}", self.folder.display()))?;
        let files: HashMap<String, PathBuf> = files.into_iter().rev().collect();
        let known = self.registry.0.load_full();
        let mut changes: Vec<_> = known
            .keys()
            .filter(|name| !files.contains_key(*name))
            .map(|name| (name.clone(), None))
            .collect();
        for (name, path) in files {
            if !known.contains_key(&name)
                || !self.sources.get(&name).is_some_and(Sources::are_current)
            {
                let sources = Sources::default();
                let last = known.get(&name);
                let (tenant, problems) = self.tenant(
                    &name,
                    &path,
                    &sources,
                    last.and_then(|slot| slot.tenant.as_ref()),
                );
                let failures =
                    last.map_or(0, |slot| slot.failures) + u64::from(!problems.0.is_empty());
                let slot = TenantEntry {
                    tenant,
                    problems,
                    failures,
                };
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

    /// For a command that is about one tenant.
    pub fn only(mut self, name: &str) -> Result<Arc<Tenant>, String> {
        self.load()?;
        let slot = self
            .registry
            .entry(name)
            .ok_or_else(|| self.registry.unknown(name))?;
        slot.tenant
            .ok_or_else(|| format!("the tenant does not load:\n{}", slot.problems))
    }

    /// Every file in `mappings/`, used or not.
    pub fn all_mappings(&mut self) -> Vec<Compiled> {
        self.mappings.all()
    }

    fn tenant(
        &mut self,
        name: &str,
        path: &Path,
        sources: &Sources,
        last_good: Option<&Arc<Tenant>>,
    ) -> (Option<Arc<Tenant>>, Problems) {
        let document = match sources.read(path) {
            Ok(document) => document,
            Err(problems) => return (last_good.cloned(), problems),
        };
        sources.watch_secrets(&document);
        let file = match document.parse::<TenantFile>(Some(&self.variables)) {
            Ok(file) => file,
            Err(problems) => {
                let tenant = last_good
                    .map(|tenant| self.salvage(name, &document, tenant, tenant.networks.clone()));
                return (tenant, problems);
            }
        };
        let mut faults = Vec::new();
        if !super::is_valid_name(name) {
            faults.push((
                Position::START,
                "the file's name is the tenant's, and part of its URL: use letters, digits and `-`"
                    .to_owned(),
            ));
        }
        if file.auth.is_empty() {
            faults.push((
                Position::START,
                "`auth` needs at least one credential; `scimgate token` makes one".to_owned(),
            ));
        }
        let authenticator =
            Authenticator::new(name, &file.auth, &self.services.keyring, &mut faults);
        let tokens: Vec<_> = file
            .console
            .iter()
            .cloned()
            .map(console_credential)
            .collect();
        let console = Authenticator::new(name, &tokens, &self.services.keyring, &mut faults);
        let mut problems = document.problems(faults);
        let previous = last_good.map(|tenant| tenant.engine.as_ref());
        let tenant = match self.engine(name, &file, &document, sources, previous) {
            Ok((engine, targets)) if problems.0.is_empty() => Some(Arc::new(Tenant {
                engine,
                backend_position: (document.path.clone(), file.backend.position),
                targets,
                authenticator,
                console,
                networks: file.networks,
            })),
            outcome => {
                problems
                    .0
                    .extend(outcome.err().into_iter().flat_map(|more| more.0));
                last_good.map(|tenant| self.salvage(name, &document, tenant, file.networks))
            }
        };
        (tenant, problems)
    }

    /// The last good version, but without the credentials that the broken file no longer has.
    fn salvage(
        &self,
        name: &str,
        document: &Document,
        last_good: &Tenant,
        networks: Vec<Network>,
    ) -> Arc<Tenant> {
        let wreck = Wreck {
            tenant: name,
            document,
            variables: &self.variables,
            keyring: &self.services.keyring,
        };
        Arc::new(Tenant {
            authenticator: wreck.salvage("auth", |credential| credential, &last_good.authenticator),
            console: wreck.salvage("console", console_credential, &last_good.console),
            engine: Arc::clone(&last_good.engine),
            backend_position: last_good.backend_position.clone(),
            targets: last_good.targets.clone(),
            networks,
        })
    }

    fn engine(
        &mut self,
        name: &str,
        file: &TenantFile,
        document: &Document,
        sources: &Sources,
        previous: Option<&Engine>,
    ) -> Result<(Arc<Engine>, Vec<Arc<Target>>), Problems> {
        let mapping = self.mappings.get(&file.mapping, sources);
        let mapping = mapping.ok_or_else(|| {
            document.problem_at(file.mapping.position, self.mappings.unknown(&file.mapping))
        })??;
        let unbound = file
            .auth
            .iter()
            .filter_map(|credential| SelfService::new(&mapping, credential.me()?, "").err());
        let mut faults: Vec<_> = unbound.collect();
        let engine = self
            .services
            .engine(name, file, mapping, previous)
            .map_err(|fault| faults.push(fault))
            .ok()
            .map(Arc::new);
        let targets = engine
            .as_ref()
            .map(|it| Target::all(it, &file.targets, file.sync, &mut faults));
        engine
            .zip(targets)
            .filter(|_| faults.is_empty())
            .ok_or_else(|| document.problems(faults))
    }
}

fn console_credential(token: Located<TokenSettings>) -> Located<Credential> {
    Located {
        position: token.position,
        value: Credential::Token(token.value),
    }
}
