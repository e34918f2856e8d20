//! CSV as spreadsheets open and save it.

mod read;

use std::io::{self, Write};

pub use read::{CsvFile, Row};

/// A cell that a spreadsheet would run as a formula gets a `'` before it. The first row gets a byte-order mark, without
/// which Excel reads UTF-8 as something else.
pub fn write_row(
    out: &mut impl Write,
    cells: impl IntoIterator<Item = impl AsRef<str>>,
    is_first: bool,
) -> io::Result<()> {
    if is_first {
        out.write_all("\u{FEFF}".as_bytes())?;
    }
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    writer.write_record(cells.into_iter().map(|cell| defused(cell.as_ref())))?;
    out.write_all(
        &writer
            .into_inner()
            .map_err(csv::IntoInnerError::into_error)?,
    )
}

fn defused(cell: &str) -> String {
    if is_formula(cell) {
        format!("'{cell}")
    } else {
        cell.to_owned()
    }
}

fn is_formula(cell: &str) -> bool {
    cell.starts_with(['\t', '\r', '\n'])
        || cell
            .trim_start()
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
