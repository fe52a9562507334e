//! Delimited text, as people save it.
//!
//! The bytes are decoded, their dialect is sniffed, and they are cut into blocks of whole records,
//! which are split into columns in parallel.

mod blocks;
mod columns;
mod decode;
mod dialect;
mod layout;
mod records;
mod respell;

use std::{io::Read, sync::Arc};

use serde::{Deserialize, Serialize};

use blocks::{Block, Blocks};
use decode::Spelling;
use dialect::Dialect;
use rayon::prelude::*;

use super::batch::{Batch, Origin};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, quoted},
        work::observer::Observer,
    },
    value::dates,
};

/// How CSV files are read. By default everything is detected.
///
/// ```
/// let mut options = joindex::CsvOptions::default();
/// options.nulls.push("NA".into());
/// options.delimiter = Some(b';');
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CsvOptions {
    /// Fields that mean NULL in every column, besides the empty one.
    pub nulls: Vec<String>,
    /// An ASCII character.
    pub delimiter: Option<u8>,
    /// The first row is data, and the columns are `column0`, `column1`, …
    pub no_header: bool,
    /// How many lines stand above the header.
    pub skip_rows: Option<usize>,
    /// A WHATWG label, such as `utf-16le`, `latin1` or `shift_jis`.
    pub encoding: Option<String>,
    /// A `strptime` format, such as `%d/%m/%Y`, that is tried on every column.
    pub date_format: Option<String>,
    /// Whether numbers are written `1.234,5` rather than `1,234.5`.
    pub decimal_comma: Option<bool>,
    /// `"` is an ordinary character.
    pub no_quotes: bool,
    /// What to do with a row that has too few or too many fields.
    pub ragged: Ragged,
    /// A delimiter of any length, such as `::`. It goes before `delimiter`.
    pub separator: Option<String>,
    /// The names of the columns. The first row is then data.
    pub columns: Option<Vec<String>>,
    /// `""` is empty text, and only a field with nothing in it is NULL, as PostgreSQL writes them.
    pub keep_empty_text: bool,
}

impl CsvOptions {
    pub(super) fn has_header(&self) -> bool {
        !self.no_header && self.columns.is_none()
    }

    /// Index files hold this, to tell whether a build is up to date. Options at their defaults must never change it.
    pub(crate) fn fingerprint(&self) -> String {
        let Self {
            nulls,
            delimiter,
            no_header,
            skip_rows,
            encoding,
            date_format,
            decimal_comma,
            no_quotes,
            ragged,
            separator,
            columns,
            keep_empty_text,
        } = self;
        let mut text = format!(
            "CsvOptions {{ nulls: {nulls:?}, delimiter: {delimiter:?}, no_header: {no_header}, skip_rows: {skip_rows:?}, \
             encoding: {encoding:?}, date_format: {date_format:?}, decimal_comma: {decimal_comma:?}, no_quotes: {no_quotes}, ragged: {ragged:?} }}"
        );
        text.extend(separator.iter().map(|separator| format!(" separator: {separator:?}")));
        text.extend(columns.iter().map(|columns| format!(" columns: {columns:?}")));
        text.extend(keep_empty_text.then_some(" keep_empty_text"));
        text
    }
}

/// What to do with a CSV row that has too few or too many fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ragged {
    /// Stop with an error.
    #[default]
    Error,
    /// Read missing fields as NULL. Too many fields are still an error.
    Pad,
    /// Leave the row out, with a warning.
    Skip,
}

/// A CSV file whose header has been read.
pub(super) struct CsvFile {
    origin: Arc<Origin>,
    dialect: Dialect,
    blocks: Blocks,
    options: CsvOptions,
    /// Whether a row of empty fields is a row of NULLs, as in this crate's output, or a spreadsheet's empty row.
    pub keeps_empty_rows: bool,
}

impl CsvFile {
    /// A first row that holds all of `expected` is the header, whatever follows it.
    pub(super) fn open(
        label: String,
        bytes: Box<dyn Read + Send>,
        options: &CsvOptions,
        expected: &[&str],
        observer: &dyn Observer,
    ) -> Result<Self> {
        if options.delimiter.is_some_and(|delimiter| !delimiter.is_ascii() || b"\"\r\n".contains(&delimiter))
        {
            return Err(Error::usage(
                "the delimiter must be an ASCII character other than a quote or a line break",
            ));
        }
        if options.separator.as_ref().is_some_and(|text| text.is_empty() || text.contains(['"', '\r', '\n']))
        {
            return Err(Error::usage(
                "the delimiter must be some characters other than a quote or a line break",
            ));
        }
        if let Some(format) = options.date_format.as_ref().filter(|format| !dates::is_date_format(format)) {
            return Err(Error::usage(format!(
                "{} is not a strptime format with a year, a month and a day, such as %d/%m/%Y",
                quoted(format)
            )));
        }
        let mut blocks =
            Blocks::new(label.clone(), decode::transcoded(&label, bytes, options.encoding.as_deref())?);
        blocks.skip_lines(options.skip_rows.unwrap_or(0))?;
        let (dialect, habits) = Dialect::of_any_layout(&mut blocks, options, expected, observer)?;
        let origin = Arc::new(Origin { label, csv: Some(habits) });
        Ok(Self {
            origin,
            dialect,
            blocks,
            options: options.clone(),
            keeps_empty_rows: options.keep_empty_text,
        })
    }

    pub(super) fn columns(&self) -> &[String] {
        &self.dialect.columns
    }

    pub(super) fn scan(
        self,
        wanted: &[usize],
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let Self { origin, dialect, mut blocks, options, keeps_empty_rows } = self;
        let splitter = columns::Splitter {
            origin: &origin,
            dialect: &dialect,
            options: &options,
            wanted,
            keeps_empty_rows,
        };
        let at_once = 2 * rayon::current_num_threads();
        let mut read = || {
            (0..at_once)
                .map_while(|_| blocks.next(dialect.syntax).transpose())
                .collect::<Result<Vec<Block>>>()
        };
        let mut spelling = dialect.spelling;
        let mut skipped = columns::Skipped::default();
        let mut pending = read()?;
        while !pending.is_empty() {
            observer.keep_going()?;
            let (next, split) = rayon::join(&mut read, || {
                pending.into_par_iter().map(|block| splitter.split(block)).collect::<Vec<_>>()
            });
            for part in split {
                let part = part?;
                spelling = spelling.and(part.spelling, &origin.label)?;
                skipped.add(part.skipped);
                sink(part.batch)?;
            }
            pending = next?;
        }
        let label = &origin.label;
        if let Spelling::Windows1252 { line } = spelling {
            observer.warn(&format!("{label}, line {line}: this is not UTF-8, so it was read as Windows-1252; --encoding names another encoding"));
        }
        if let Some(columns::Lines { first: line, .. }) = skipped.swallowing {
            observer.warn(&format!("{label}, line {line}: a quoted field spans lines that each look like a row; if quotes are ordinary characters in this file, pass --no-quotes"));
        }
        for (rows, what) in
            [(skipped.empty, "with no values"), (skipped.ragged, "with the wrong number of fields")]
        {
            if let Some(columns::Lines { first: line, count }) = rows {
                observer.warn(&format!(
                    "{label}, line {line}: left out {} {what}, the first of them here",
                    counted(count.into(), "row")
                ));
            }
        }
        Ok(())
    }
}
