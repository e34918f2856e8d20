//! Reads a table row by row. What a file marks is detected, and what it leaves open is an error that names the option.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// Titles and notes above the header.
const MAX_PREAMBLE: usize = 20;
/// Bounds the memory that a quote without an end can take.
const MAX_LINE: u64 = 1 << 20;

pub struct CsvFile {
    path: PathBuf,
    encoding: &'static Encoding,
    delimiter: u8,
    pub header: Row,
    /// In the whole file.
    pub lines: u64,
    /// The cells that a row has: those of the header, or more if every row ends with a delimiter.
    pub width: usize,
    /// The line of a last row that looks like a total.
    pub footer: Option<u64>,
}

#[derive(Debug, Clone, Default)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl CsvFile {
    /// The header is the row near the top in which `recognises` knows the most cells.
    pub fn open(
        path: &Path,
        encoding: Option<&str>,
        recognises: impl Fn(&str) -> bool,
    ) -> Result<Self, String> {
        let mut start = Vec::new();
        let unreadable = |error: io::Error| format!("{} cannot be read: {error}", path.display());
        if !path.metadata().map_err(unreadable)?.is_file() {
            return Err(format!(
                "{} is read more than once, so it must be a plain file",
                path.display()
            ));
        }
        File::open(path)
            .and_then(|file| file.take(8).read_to_end(&mut start))
            .map_err(unreadable)?;
        let given = encoding.map(|label| {
            Encoding::for_label(label.as_bytes()).ok_or(format!("there is no encoding `{label}`"))
        });
        let encoding = match (
            Encoding::for_bom(&start),
            given.transpose()?,
            start.as_slice(),
        ) {
            (.., [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..]) => {
                return Err(format!(
                    "{} is a workbook or an archive; save it as CSV",
                    path.display()
                ));
            }
            (Some((marked, _)), ..) => marked,
            (None, Some(given), _) => given,
            (None, None, [_, 0, _, 0, ..]) => UTF_16LE,
            (None, None, [0, _, 0, _, ..]) => UTF_16BE,
            (None, None, _) => UTF_8,
        };
        let mut sheet = Self {
            path: path.to_owned(),
            encoding,
            delimiter: b',',
            header: Row::default(),
            lines: 0,
            width: 0,
            footer: None,
        };
        sheet.lines = sheet.count_lines()?;
        let mut best = None;
        for delimiter in DELIMITERS {
            sheet.delimiter = delimiter;
            for row in sheet.all_rows()?.take(MAX_PREAMBLE) {
                let row = row?;
                let score = (
                    row.cells.iter().filter(|cell| recognises(cell)).count(),
                    row.cells.len(),
                );
                if best
                    .as_ref()
                    .is_none_or(|(most, ..): &((usize, usize), _, _)| {
                        score.0 > most.0 || most.0 == 0 && score > *most
                    })
                {
                    best = Some((score, delimiter, row));
                }
            }
        }
        let (_, delimiter, header) = best.ok_or_else(|| format!("{} is empty", path.display()))?;
        Self {
            delimiter,
            header,
            ..sheet
        }
        .measured()
    }

    /// Refuses what would make many rows mean something else.
    fn measured(self) -> Result<Self, String> {
        let (columns, delimiter) = (self.header.cells.len(), char::from(self.delimiter));
        let (mut rows, mut narrowest, mut bare) = (0, usize::MAX, Vec::new());
        for row in self.rows()? {
            let Row { line, cells } = row?;
            let is_row = |text: &str| text.matches(delimiter).count() + 1 >= columns;
            let filled = || cells.iter().filter(|cell| !cell.is_empty());
            let why = match () {
                () if cells
                    .iter()
                    .flat_map(|cell| cell.lines().skip(1))
                    .any(is_row) =>
                {
                    "has a quote that swallows the next rows"
                }
                () if filled().count() > 1
                    && filled().all(|cell| self.header.cells.contains(cell)) =>
                {
                    "is another header"
                }
                () => "",
            };
            if !why.is_empty() {
                return Err(format!("{}:{line}: this row {why}", self.path.display()));
            }
            (rows, narrowest) = (rows + 1, narrowest.min(cells.len()));
            bare.extend(
                (bare.len() < 2 && cells.iter().skip(1).all(String::is_empty))
                    .then_some((rows, line)),
            );
        }
        let footer = bare
            .first()
            .filter(|(at, _)| *at == rows && rows > 1)
            .map(|(_, line)| *line);
        Ok(Self {
            width: if rows > 1 {
                narrowest.max(columns)
            } else {
                columns
            },
            footer,
            ..self
        })
    }

    /// Those below the header, without blank ones and repeats of the header.
    pub fn rows(&self) -> Result<impl Iterator<Item = Result<Row, String>>, String> {
        let is_data = |row: &Row| row.line > self.header.line && row.cells != self.header.cells;
        Ok(self
            .all_rows()?
            .filter(move |row| row.as_ref().map_or(true, is_data)))
    }

    fn all_rows(&self) -> Result<impl Iterator<Item = Result<Row, String>> + use<>, String> {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder
            .delimiter(self.delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text()?);
        let (mut record, mut last_line) = (csv::StringRecord::new(), 0);
        let rows = std::iter::from_fn(move || match reader.read_record(&mut record) {
            Err(error) => Some(Err(format!("the file cannot be read: {error}"))),
            Ok(has_more) => has_more.then(|| {
                let breaks = record
                    .iter()
                    .map(|cell| cell.matches('\n').count() as u64)
                    .sum::<u64>();
                last_line = (reader.position().line() - 1)
                    .saturating_sub(breaks)
                    .max(last_line + 1);
                Ok(Row {
                    line: last_line,
                    cells: record.iter().map(cleaned).collect(),
                })
            }),
        });
        Ok(rows.filter(|row| {
            row.as_ref()
                .map_or(true, |row| row.cells.iter().any(|cell| !cell.is_empty()))
        }))
    }

    /// The whole file is checked first, so that nothing is loaded from one in the wrong encoding.
    fn count_lines(&self) -> Result<u64, String> {
        let (mut text, mut line, mut number) = (self.text()?, String::new(), 0);
        loop {
            line.clear();
            let length = text
                .by_ref()
                .take(MAX_LINE)
                .read_line(&mut line)
                .unwrap_or(MAX_LINE as usize) as u64;
            number += 1;
            let why = match length {
                0 => return Ok(number - 1),
                MAX_LINE => "is too long for a row".to_owned(),
                _ if line.contains([char::REPLACEMENT_CHARACTER, '\0']) => format!(
                    "is not {} text; save the file as CSV UTF-8, or name its encoding, as in `--encoding windows-1252`",
                    self.encoding.name()
                ),
                _ => continue,
            };
            return Err(format!("{}:{number}: this line {why}", self.path.display()));
        }
    }

    fn text(&self) -> Result<impl BufRead + use<>, String> {
        let file = File::open(&self.path)
            .map_err(|error| format!("{} cannot be read: {error}", self.path.display()))?;
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(Some(self.encoding))
            .bom_override(true)
            .build(file);
        Ok(BufReader::new(LineFeeds {
            inner: BufReader::new(decoded).bytes(),
            after_return: false,
        }))
    }
}

/// Ends every line with a line feed alone.
struct LineFeeds<R> {
    inner: io::Bytes<R>,
    after_return: bool,
}

impl<R: BufRead> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while let Some(byte) = (filled < buffer.len())
            .then(|| self.inner.next())
            .flatten()
            .transpose()?
        {
            let follows_return = std::mem::replace(&mut self.after_return, byte == b'\r');
            if !(follows_return && byte == b'\n') {
                buffer[filled] = if byte == b'\r' { b'\n' } else { byte };
                filled += 1;
            }
        }
        Ok(filled)
    }
}

/// Without padding, and without the marks that keep a spreadsheet from changing a value.
fn cleaned(cell: &str) -> String {
    let cell = cell.trim_matches(|letter: char| {
        letter.is_whitespace() || "\u{FEFF}\u{200B}\u{1A}".contains(letter)
    });
    let as_formula = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'));
    let is_guarded =
        |rest: &&str| super::is_formula(rest) || rest.bytes().all(|byte| byte.is_ascii_digit());
    as_formula
        .or(cell.strip_prefix('\'').filter(is_guarded))
        .unwrap_or(cell)
        .to_owned()
}
