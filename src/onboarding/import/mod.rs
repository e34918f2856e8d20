//! The first provisioning, from a CSV file: users, then their managers, then their groups, so row order is free.
//!
//! It adds and changes, and never removes. The file is read once for each step, and only names and ids are held.

mod columns;
mod people;
mod refusals;
mod ties;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::ProgressBar;
use serde::Serialize;

use crate::engine::{Caller, Engine, Write, Written};
use crate::mapping::ResourceMapping;
use crate::onboarding::csv::CsvFile;
use crate::record::ResourceTypeId;
use crate::scim::filter::Filter;
use crate::scim::{Error, ErrorKind, Object, Value};
use crate::telemetry::CallRecorder;
use columns::{Column, Dictionary, Role};

/// Rows that are written at once.
const CONCURRENCY: usize = 4;
/// While the backend is unavailable.
const ATTEMPTS: u32 = 3;

pub struct Settings<'a> {
    pub file: &'a Path,
    pub encoding: Option<&'a str>,
    /// Headers, each with a path, or with nothing to leave the column out.
    pub overrides: &'a [(String, String)],
    /// The attribute by which a row finds its user.
    pub matching: &'a str,
    pub refused: Option<&'a Path>,
    pub dry_run: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub created: usize,
    pub updated: usize,
    pub unchanged: usize,
    pub references_set: usize,
    pub groups_created: usize,
    pub members_added: usize,
    /// Columns that the tenant's mapping has no place for.
    pub unmapped: Vec<String>,
    /// By line.
    pub refused: BTreeMap<u64, String>,
    pub refused_file: Option<PathBuf>,
}

struct Load<'a> {
    engine: &'a Engine,
    users: &'a ResourceMapping,
    sheet: CsvFile,
    columns: Vec<Column>,
    /// The column by which a row finds its user.
    key: usize,
    dry_run: bool,
    progress: &'a ProgressBar,
}

/// The rows that were loaded.
#[derive(Default)]
struct Roll {
    /// By line. A user that a dry run would create has an empty id.
    ids: HashMap<u64, Box<str>>,
    /// By key, the first line that has it, and a digest of its values.
    lines: HashMap<Box<str>, (u64, u64)>,
}

/// An error means that the load could not go on. What it did until then stands, and another run continues it.
pub async fn run(
    engine: &Engine,
    settings: &Settings<'_>,
    progress: &ProgressBar,
) -> Result<Report, String> {
    let users = engine
        .mapping()
        .named("User")
        .ok_or("the tenant's mapping has no User type")?;
    let dictionary = Dictionary {
        mapping: engine.mapping(),
        kind: users.type_id,
        overrides: settings.overrides,
    };
    let sheet = CsvFile::open(settings.file, settings.encoding, |cell| {
        !cell.is_empty() && dictionary.column(cell).is_ok()
    })?;
    let mut columns = dictionary.columns(&sheet.header)?;
    let matching = Dictionary {
        overrides: &[],
        ..dictionary
    }
    .column(settings.matching)
    .map_err(|why| format!("--match: {why}"))?;
    let key = columns
        .iter()
        .position(|column| column.role == matching.role && matches!(column.role, Role::Value(_)));
    let key = key.ok_or_else(|| {
        format!(
            "no column is `{}`, by which a row finds its user; name one with `--map`",
            matching.path
        )
    })?;
    if !dictionary.holds(&columns[key]) {
        return Err(format!(
            "the tenant's mapping has no `{}`, so no user could be found by it",
            matching.path
        ));
    }
    let mut report = Report::default();
    for column in columns
        .iter_mut()
        .filter(|column| !dictionary.holds(column))
    {
        report.unmapped.push(column.header.clone());
        column.role = Role::Ignored;
    }
    refusals::check_destination(settings)?;
    let load = Load {
        engine,
        users,
        sheet,
        columns,
        key,
        dry_run: settings.dry_run,
        progress,
    };
    let steps = async {
        let roll = load.people(&mut report).await?;
        load.references(&roll, &mut report).await?;
        load.groups(&roll, &mut report).await
    };
    steps
        .await
        .map_err(|why| format!("{why}\nWhat was loaded stands; run it again to go on."))?;
    report.refused_file = refusals::write(&load.sheet, &report.refused, settings)?;
    Ok(report)
}

impl Report {
    /// An outage is no fault of the row, and ends the load.
    fn refuse(&mut self, line: u64, error: Error) -> Result<(), String> {
        if matches!(error.kind, ErrorKind::Unavailable { .. }) {
            return Err(format!("stopped at line {line}: {error}"));
        }
        let reason = self.refused.entry(line).or_default();
        reason.push_str(if reason.is_empty() { "" } else { " " });
        reason.push_str(
            error
                .detail
                .split(" Request id: ")
                .next()
                .unwrap_or_default(),
        );
        Ok(())
    }
}

impl Load<'_> {
    fn begin(&self, step: &'static str, length: u64) {
        self.progress.reset();
        self.progress.set_length(length);
        self.progress.set_message(step);
    }

    fn caller(&self) -> Caller {
        if self.dry_run {
            Caller::dry_run("load")
        } else {
            Caller::operator("load", true, CallRecorder::default())
        }
    }

    /// The one resource that matches, if any does.
    async fn only(
        &self,
        kind: ResourceTypeId,
        filter: Filter,
        name: &Value,
    ) -> Result<Option<Object>, Error> {
        let mut found = self.engine.matching(&self.caller(), kind, filter).await?;
        let several = || {
            refusal(format!(
                "Several are called `{}`.",
                name.as_text().unwrap_or_default()
            ))
        };
        if found.len() > 1 {
            Err(several())
        } else {
            Ok(found.pop())
        }
    }

    async fn write(&self, write: Write) -> Result<Written, Error> {
        self.engine.write(&self.caller(), &write).await
    }
}

fn refusal(why: impl Into<String>) -> Error {
    ErrorKind::InvalidValue.with_detail(why)
}

/// Each step begins by reading, so none repeats a write blindly.
async fn patiently<T>(step: impl AsyncFn() -> Result<T, Error>) -> Result<T, Error> {
    for attempt in 1..ATTEMPTS {
        match step().await {
            Err(error) if error.kind.retry_after().is_some() => {
                tokio::time::sleep(Duration::from_secs(attempt.into())).await
            }
            outcome => return outcome,
        }
    }
    step().await
}
