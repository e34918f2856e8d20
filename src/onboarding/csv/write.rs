//! Writes CSV that is safe to open in a spreadsheet.

use std::io::{self, Write};

use super::is_formula;

const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// Writes one row. The first gets a byte-order mark, without which Excel does not read the file as UTF-8.
pub fn write_row(
    out: &mut impl Write,
    cells: impl IntoIterator<Item = impl AsRef<str>>,
    is_first: bool,
) -> io::Result<()> {
    if is_first {
        out.write_all(BYTE_ORDER_MARK.as_bytes())?;
    }

    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    writer.write_record(cells.into_iter().map(|cell| escape_formula(cell.as_ref())))?;
    let row = writer
        .into_inner()
        .map_err(csv::IntoInnerError::into_error)?;
    out.write_all(&row)
}

/// A leading `'` makes a spreadsheet show a formula as text.
fn escape_formula(cell: &str) -> String {
    if is_formula(cell) {
        format!("'{cell}")
    } else {
        cell.to_owned()
    }
}
