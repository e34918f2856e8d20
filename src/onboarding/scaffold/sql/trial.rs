//! Tries a mapping on the live database as `check --live` does, and switches off the writes of a
//! draft that would fail it.

use std::sync::Arc;
use std::time::Duration;

use super::draft::{TypeDraft, Write};
use crate::backend::{Backend, BackendLimits, Error, Settings};
use crate::config::{Document, Problems};
use crate::mapping::Mapping;
use crate::onboarding::scaffold::Scaffold;

pub struct Trial<'a> {
    pub settings: &'a Settings,
    pub timeout: Duration,
}

/// A write of one of the drafted resource types, by that type's index.
type Switch = (usize, Write);

/// Compiles a mapping that names no other files.
pub fn compile(document: &Document) -> Result<Mapping, Problems> {
    Mapping::compile(document, &Document::read)
}

pub fn render(types: &[TypeDraft]) -> Scaffold {
    let mut scaffold = Scaffold::new("a database's tables");
    for (index, draft) in types.iter().enumerate() {
        if index > 0 {
            scaffold.line(0, "");
        }
        draft.write_to(&mut scaffold);
    }
    scaffold
}

impl Trial<'_> {
    fn backend(&self, mapping: &Mapping) -> Result<Box<dyn Backend>, String> {
        let limits = BackendLimits {
            concurrency: 1,
            queue: 0,
            timeout: self.timeout,
        };
        self.settings.backend(&mapping.layouts, limits)
    }

    /// Whether the database has every table and column that the mapping names.
    pub async fn binds(&self, mapping: &Mapping) -> Result<bool, String> {
        Ok(self.backend(mapping)?.open(&Arc::default()).await.is_ok())
    }

    /// The errors that `check --live` would report.
    pub async fn errors(&self, mapping: &Mapping) -> Result<Vec<String>, String> {
        let unreadable =
            |error: Error| format!("the database cannot be read: {}", error.for_operator());
        let backend = self.backend(mapping)?;
        let mut findings = backend
            .inspect(&mapping.lookup_fields())
            .await
            .map_err(unreadable)?;
        findings.extend(backend.audit(&mapping.usage()).await.map_err(unreadable)?);
        let errors = findings.into_iter().filter(|finding| finding.is_error);
        Ok(errors.map(|finding| finding.message).collect())
    }

    /// The first error of the drafts, with `off` switched off as well.
    async fn first_error(
        &self,
        types: &[TypeDraft],
        off: &[Switch],
    ) -> Result<Option<String>, String> {
        let mut types = types.to_vec();
        for &(index, write) in off {
            types[index].switched_off.push((write, String::new()));
        }
        let document = Document {
            path: "the draft".into(),
            text: render(&types).to_string(),
        };
        match compile(&document) {
            Ok(mapping) => Ok(self.errors(&mapping).await?.into_iter().next()),
            Err(problems) => Ok(problems.0.into_iter().next().map(|problem| problem.message)),
        }
    }

    /// Switches off the fewest writes that make the drafts pass, such as those that the account lacks
    /// the rights for. Returns the error that remains even without any write.
    pub async fn make_pass(&self, types: &mut [TypeDraft]) -> Result<Option<String>, String> {
        if self.first_error(types, &[]).await?.is_none() {
            return Ok(None);
        }
        let mut off: Vec<Switch> = Vec::new();
        for (index, draft) in types.iter().enumerate() {
            off.extend(draft.writes().into_iter().map(|write| (index, write)));
        }
        if let Some(error) = self.first_error(types, &off).await? {
            return Ok(Some(error));
        }

        // Switch them on again in batches, and halve a batch that fails. The first half is tried first.
        let mut batches = vec![off.clone()];
        let mut refused = Vec::new();
        while let Some(mut batch) = batches.pop() {
            let rest: Vec<Switch> = off
                .iter()
                .copied()
                .filter(|it| !batch.contains(it))
                .collect();
            match (self.first_error(types, &rest).await?, batch.as_slice()) {
                (None, _) => off = rest,
                (Some(error), [switch]) => refused.push((*switch, error)),
                (Some(_), _) => {
                    batches.push(batch.split_off(batch.len() / 2));
                    batches.push(batch);
                }
            }
        }
        for ((index, write), error) in refused {
            types[index].switched_off.push((write, error));
        }
        Ok(None)
    }
}
