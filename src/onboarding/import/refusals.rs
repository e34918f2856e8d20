//! The refused rows, in a file that can be mended and loaded.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use super::Settings;
use super::columns::REASON;
use crate::onboarding::csv::{self, CsvFile};

pub fn check_destination(settings: &Settings<'_>) -> Result<(), String> {
    let taken = settings.refused.filter(|path| path.is_file());
    taken.map_or(Ok(()), |path| {
        Err(format!(
            "{} exists, and no file is overwritten",
            path.display()
        ))
    })
}

pub fn write(
    sheet: &CsvFile,
    reasons: &BTreeMap<u64, String>,
    settings: &Settings<'_>,
) -> Result<Option<PathBuf>, String> {
    if reasons.is_empty() {
        return Ok(None);
    }
    let unwritable = |error: io::Error| {
        format!(
            "{} rows were refused, and cannot be written out: {error}",
            reasons.len()
        )
    };
    let (path, file) = create(settings).map_err(unwritable)?;
    let (mut out, old_reason) = (
        BufWriter::new(file),
        sheet.header.cells.iter().position(|cell| cell == REASON),
    );
    // The reason comes first, so that it stays in its column however many cells a row has.
    let mut write = |reason: &str, cells: &[String], is_first| {
        let own = cells
            .iter()
            .enumerate()
            .filter(|(at, _)| Some(*at) != old_reason)
            .map(|(_, cell)| cell.as_str());
        csv::write_row(&mut out, std::iter::once(reason).chain(own), is_first).map_err(unwritable)
    };
    write(REASON, &sheet.header.cells, true)?;
    for row in sheet.rows()? {
        let row = row?;
        reasons
            .get(&row.line)
            .map(|reason| write(reason, &row.cells, false))
            .transpose()?;
    }
    out.flush().map_err(unwritable)?;
    Ok(Some(path))
}

/// For its owner alone, since rows may hold passwords. An earlier one may be half mended, so it stays.
fn create(settings: &Settings<'_>) -> io::Result<(PathBuf, File)> {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    if let Some(path) = settings.refused {
        return options
            .create(true)
            .open(path)
            .map(|file| (path.to_owned(), file));
    }
    let mut number = 1;
    loop {
        let path = settings.file.with_extension(if number == 1 {
            "refused.csv".to_owned()
        } else {
            format!("refused-{number}.csv")
        });
        match options.create_new(true).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            opened => return opened.map(|file| (path, file)),
        }
    }
}
