//! Tries a mapping on the live backend, as `check --live` does.

use std::sync::Arc;
use std::time::Duration;

use super::Scaffold;
use crate::backend::{Backend, BackendLimits, Error, Settings};
use crate::config::Document;
use crate::mapping::Mapping;

pub struct Trial<'a> {
    pub settings: &'a Settings,
    pub timeout: Duration,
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

    /// Whether the backend has every table and field that the mapping names.
    pub async fn binds(&self, mapping: &Mapping) -> Result<bool, String> {
        Ok(self.backend(mapping)?.open(&Arc::default()).await.is_ok())
    }

    /// The errors that `check --live` would report.
    pub async fn errors(&self, mapping: &Mapping) -> Result<Vec<String>, String> {
        let unreadable =
            |error: Error| format!("the backend cannot be read: {}", error.for_operator());
        let backend = self.backend(mapping)?;
        let mut findings = backend
            .inspect(&mapping.lookup_fields())
            .await
            .map_err(unreadable)?;
        findings.extend(backend.audit(&mapping.usage()).await.map_err(unreadable)?);
        let errors = findings.into_iter().filter(|finding| finding.is_error);
        Ok(errors.map(|finding| finding.message).collect())
    }

    /// The errors that `check --live` would report for a draft.
    pub async fn errors_of_draft(&self, draft: &Scaffold) -> Result<Vec<String>, String> {
        let document = Document {
            path: "the draft".into(),
            text: draft.to_string(),
        };
        match Mapping::compile(&document, &Document::read) {
            Ok(mapping) => self.errors(&mapping).await,
            Err(problems) => Ok(problems.0.into_iter().map(|it| it.message).collect()),
        }
    }

    /// Adds the draft's errors to what is left to decide.
    pub async fn report_errors(&self, draft: &mut Scaffold) {
        let errors = self.errors_of_draft(draft).await;
        draft
            .remarks
            .add_errors(&errors.unwrap_or_else(|error| vec![error]));
    }
}
