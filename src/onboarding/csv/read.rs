//! Reads a CSV file row by row, after detecting its delimiter and its header.

use std::path::Path;

use super::decode::TextFile;
use super::is_formula;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header must be among this many rows at the top. Titles and notes may come before it.
const HEADER_SEARCH_ROWS: usize = 20;
/// Trimmed like spaces: a byte-order mark, a zero-width space, and the end-of-file mark of DOS.
const INVISIBLE: [char; 3] = ['\u{FEFF}', '\u{200B}', '\u{1A}'];

pub struct CsvFile {
    text: TextFile,
    delimiter: u8,
    pub header: Row,
    pub line_count: u64,
    /// The most cells that a row may have: those of the header, or more if every row ends with a delimiter.
    pub width: usize,
    /// The line of the last row, if it looks like a total.
    pub footer_line: Option<u64>,
}

#[derive(Debug)]
pub struct Row {
    /// Where the row starts, counted from 1.
    pub line: u64,
    pub cells: Vec<String>,
}

/// A row that may be the header, as one delimiter splits it.
struct HeaderCandidate {
    row: Row,
    delimiter: u8,
    known_cells: usize,
}

impl CsvFile {
    /// Checks the whole file, so that nothing is imported from one that is malformed or wrongly encoded.
    ///
    /// The header is the row near the top with the most cells that `is_known_column` accepts.
    pub fn open(
        path: &Path,
        encoding: Option<&str>,
        is_known_column: impl Fn(&str) -> bool,
    ) -> Result<Self, String> {
        let text = TextFile::open(path, encoding)?;
        let line_count = text.validate()?;
        let header = find_header(&text, is_known_column)?;

        let mut file = Self {
            text,
            delimiter: header.delimiter,
            width: header.row.cells.len(),
            header: header.row,
            line_count,
            footer_line: None,
        };
        file.scan_rows()?;
        Ok(file)
    }

    /// The rows below the header, without blank ones and repeats of the header. Each call reads the file again.
    pub fn rows(&self) -> Result<impl Iterator<Item = Result<Row, String>>, String> {
        let rows = nonblank_rows(&self.text, self.delimiter)?;
        Ok(rows.filter(|row| match row {
            Ok(row) => row.line > self.header.line && row.cells != self.header.cells,
            Err(_) => true,
        }))
    }

    /// Checks the structure of every row, and sets `width` and `footer_line`.
    fn scan_rows(&mut self) -> Result<(), String> {
        let mut row_count = 0;
        let mut narrowest = usize::MAX;
        let mut last_line = None;
        let mut first_single_cell_line = None;
        for row in self.rows()? {
            let row = row?;
            if let Some(problem) = self.structural_problem(&row) {
                let name = self.text.path.display();
                return Err(format!("{name}:{}: this row {problem}", row.line));
            }

            row_count += 1;
            narrowest = narrowest.min(row.cells.len());
            last_line = Some(row.line);
            if row.cells.iter().skip(1).all(String::is_empty) {
                first_single_cell_line.get_or_insert(row.line);
            }
        }

        // A single row shows no pattern.
        if row_count > 1 {
            self.width = self.width.max(narrowest);
            if first_single_cell_line == last_line {
                self.footer_line = last_line;
            }
        }
        Ok(())
    }

    /// A problem that would change the meaning of other rows too, and so refuses the whole file.
    fn structural_problem(&self, row: &Row) -> Option<&'static str> {
        let delimiter = char::from(self.delimiter);
        let looks_like_row =
            |line: &str| line.matches(delimiter).count() + 1 >= self.header.cells.len();
        if row
            .cells
            .iter()
            .any(|cell| cell.lines().skip(1).any(looks_like_row))
        {
            return Some("has a quote that swallows the next rows");
        }

        let mut filled = row.cells.iter().filter(|cell| !cell.is_empty());
        if filled.clone().count() > 1 && filled.all(|cell| self.header.cells.contains(cell)) {
            return Some("is another header");
        }
        None
    }
}

impl HeaderCandidate {
    /// More known columns win. While none is known, the wider row does, so that the error quotes the likely header.
    fn is_better_than(&self, other: &Self) -> bool {
        if self.known_cells == 0 && other.known_cells == 0 {
            return self.row.cells.len() > other.row.cells.len();
        }
        self.known_cells > other.known_cells
    }
}

fn find_header(
    text: &TextFile,
    is_known_column: impl Fn(&str) -> bool,
) -> Result<HeaderCandidate, String> {
    let mut best: Option<HeaderCandidate> = None;
    for delimiter in DELIMITERS {
        for row in nonblank_rows(text, delimiter)?.take(HEADER_SEARCH_ROWS) {
            let row = row?;
            let known_cells = row
                .cells
                .iter()
                .filter(|cell| is_known_column(cell))
                .count();
            let candidate = HeaderCandidate {
                row,
                delimiter,
                known_cells,
            };
            if best
                .as_ref()
                .is_none_or(|best| candidate.is_better_than(best))
            {
                best = Some(candidate);
            }
        }
    }
    best.ok_or_else(|| format!("{} is empty", text.path.display()))
}

fn nonblank_rows(
    text: &TextFile,
    delimiter: u8,
) -> Result<impl Iterator<Item = Result<Row, String>> + use<>, String> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.reader()?);
    let mut record = csv::StringRecord::new();
    let mut line = 0;

    Ok(std::iter::from_fn(move || {
        loop {
            match reader.read_record(&mut record) {
                Ok(true) => {}
                Ok(false) => return None,
                Err(error) => return Some(Err(format!("the file cannot be read: {error}"))),
            }

            // The reader skips empty lines, so count back from the line after the record. The last
            // record may lack its line break, but still starts after the one before it.
            let inner_breaks: usize = record.iter().map(|cell| cell.matches('\n').count()).sum();
            let end_line = reader.position().line() - 1;
            line = end_line.saturating_sub(inner_breaks as u64).max(line + 1);

            let cells: Vec<String> = record.iter().map(clean_cell).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Some(Ok(Row { line, cells }));
            }
        }
    }))
}

/// Removes padding, and the marks that keep a spreadsheet from converting a value: `="007"` and `'007`.
fn clean_cell(cell: &str) -> String {
    let cell =
        cell.trim_matches(|letter: char| letter.is_whitespace() || INVISIBLE.contains(&letter));

    if let Some(quoted) = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
    {
        return quoted.to_owned();
    }
    if let Some(rest) = cell.strip_prefix('\'')
        && (is_formula(rest) || rest.bytes().all(|byte| byte.is_ascii_digit()))
    {
        return rest.to_owned();
    }
    cell.to_owned()
}
