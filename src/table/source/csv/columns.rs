//! From a block of records to chunks of the wanted columns.

use std::{ops::Range, sync::Arc};

use super::{
    CsvOptions, Ragged,
    blocks::Block,
    decode::{self, Spelling},
    dialect::Dialect,
    records::{Records, line_breaks, without_padding},
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, quoted},
    },
    table::{
        chunk::{Chunk, Entries, Interner, NULL},
        source::batch::{Batch, Marking, Origin},
    },
    value::Type,
};

pub(super) struct Splitter<'a> {
    pub origin: &'a Arc<Origin>,
    pub dialect: &'a Dialect,
    pub options: &'a CsvOptions,
    pub wanted: &'a [usize],
    pub keeps_empty_rows: bool,
}

pub(super) struct Split {
    pub batch: Batch,
    pub spelling: Spelling,
    pub skipped: Skipped,
}

/// Rows that were left out.
#[derive(Clone, Copy, Default)]
pub(super) struct Skipped {
    pub empty: Option<Lines>,
    pub ragged: Option<Lines>,
    /// Rows whose quotes may have taken in others.
    pub swallowing: Option<Lines>,
}

#[derive(Clone, Copy)]
pub(super) struct Lines {
    pub first: u64,
    pub count: u64,
}

impl Lines {
    /// `line` is asked only for the first.
    fn add_one(lines: &mut Option<Self>, line: impl FnOnce() -> u64) {
        lines.get_or_insert_with(|| Self { first: line(), count: 0 }).count += 1;
    }
}

impl Skipped {
    pub(super) fn add(&mut self, later: Self) {
        for (rows, later) in [
            (&mut self.empty, later.empty),
            (&mut self.ragged, later.ragged),
            (&mut self.swallowing, later.swallowing),
        ] {
            if let Some(Lines { first, count }) = later {
                rows.get_or_insert(Lines { first, count: 0 }).count += count;
            }
        }
    }
}

impl Splitter<'_> {
    pub(super) fn split(&self, block: Block) -> Result<Split> {
        let syntax = self.dialect.syntax;
        let width = self.dialect.columns.len();
        let (text, spelling) = decode::text(block.bytes, &self.origin.label, block.first_line)?;
        let text = if syntax.padded { without_padding(&text, syntax.delimiter) } else { text };
        let line_at = |offset: usize| block.first_line + line_breaks(&text.as_bytes()[..offset]);
        let line_count = line_breaks(text.as_bytes()) as usize + usize::from(!text.ends_with(['\n', '\r']));

        let mut columns: Vec<ColumnBuilder> =
            self.wanted.iter().map(|_| ColumnBuilder::new(line_count)).collect();
        let mut starts = Vec::with_capacity(line_count);
        let mut skipped = Skipped::default();
        let mut records = Records::new(&text, syntax);
        loop {
            let previous = records.span.clone();
            let has_record = records.advance();
            let start = records.span.start;
            // Some writers spell the NULL of a lone column as a blank line, so here that deserves a word.
            if width == 1 && self.options.keep_empty_text {
                for _ in 0..blank_lines(&text, previous, start) {
                    starts.push(start);
                    columns.iter_mut().for_each(|column| column.push(&[]));
                }
            } else if width == 1 && has_record && records.follows_an_empty_line() {
                Lines::add_one(&mut skipped.empty, || line_at(start) - 1);
            }
            if !has_record {
                break;
            }
            let skip = |rows: &mut Option<Lines>| Lines::add_one(rows, || line_at(start));
            let is_long = (width..records.len()).any(|at| !records.field(at).trim_ascii().is_empty());
            let is_short = records.len() < width && self.options.ragged != Ragged::Pad;
            if records.is_blank() && !(width == 1 && self.options.keep_empty_text) {
                continue;
            } else if !self.keeps_empty_rows && records.is_bare_delimiters() {
                skip(&mut skipped.empty);
            } else if !is_long && !is_short {
                starts.push(start);
                self.push_fields(&records, &mut columns);
            } else if self.options.ragged == Ragged::Skip {
                skip(&mut skipped.ragged);
            } else {
                return Err(self.ragged(line_at(start), records.len(), &text[records.span.clone()]));
            }
        }
        let lines = if starts.len() == line_count {
            vec![(0, block.first_line)]
        } else {
            skipped.swallowing =
                self.first_swallowing(&text, &starts).map(|start| Lines { first: line_at(start), count: 1 });
            lines_of_rows(&text, &starts, block.first_line)
        };
        let columns = columns.into_iter().map(ColumnBuilder::finish).collect();
        Ok(Split {
            batch: Batch {
                origin: self.origin.clone(),
                rows: starts.len(),
                lines,
                columns,
                markings: vec![Marking::Unmarked; self.wanted.len()],
            },
            spelling,
            skipped,
        })
    }

    #[inline]
    fn push_fields(&self, records: &Records<'_>, columns: &mut [ColumnBuilder]) {
        let mut quoted = None;
        for (column, &at) in columns.iter_mut().zip(self.wanted) {
            let field = records.field(at);
            if self.options.nulls.iter().any(|null| null.as_bytes() == field) {
                column.push(&[]);
            } else if self.options.keep_empty_text
                && field.is_empty()
                && quoted.get_or_insert_with(|| records.quoted_fields()).get(at) == Some(&true)
            {
                column.push_text("");
            } else {
                column.push(field);
            }
        }
    }

    /// The start of the first row of several lines, each of which has the delimiters of a whole row.
    fn first_swallowing(&self, text: &str, starts: &[usize]) -> Option<usize> {
        let delimiter = char::from(self.dialect.syntax.delimiter);
        let width = self.dialect.columns.len();
        let ends = starts.iter().skip(1).copied().chain([text.len()]);
        let swallows = |&(start, end): &(usize, usize)| {
            let lines = || text[start..end].split(['\n', '\r']).filter(|line| !line.is_empty());
            lines().nth(1).is_some()
                && lines().next().is_some_and(|first| first.matches('"').count() % 2 == 1)
                && lines().all(|line| line.split(delimiter).count() == width)
        };
        if width <= 1 {
            return None;
        }
        starts.iter().copied().zip(ends).find(swallows).map(|(start, _)| start)
    }

    fn ragged(&self, line: u64, fields: usize, record: &str) -> Error {
        let width = self.dialect.columns.len();
        let remedy = if fields < width {
            "--ragged pad reads missing fields as NULL, and --ragged skip"
        } else {
            "a field that holds the delimiter, such as a decimal comma, needs quotes; --ragged skip"
        };
        Error::bad_source(format!(
            "{}, line {line}: {} has {}, but the header has {width}; {remedy} leaves such rows out (or see --delimiter and --skip-rows)",
            self.origin.label,
            quoted(record.trim_end()),
            counted(fields as u128, "field"),
        ))
    }
}

/// Between a record, which is empty at the start of the text, and the start of the next.
fn blank_lines(text: &str, record: Range<usize>, next: usize) -> u64 {
    let end = record.start + text[record.clone()].trim_end_matches(['\r', '\n']).len();
    line_breaks(&text.as_bytes()[end..next]).saturating_sub((!record.is_empty()).into())
}

/// The rows that are not on the line after the row before, with their lines.
fn lines_of_rows(text: &str, starts: &[usize], mut line: u64) -> Vec<(usize, u64)> {
    let mut lines = Vec::new();
    let mut previous = 0;
    for (row, &start) in starts.iter().enumerate() {
        let step = line_breaks(&text.as_bytes()[previous..start]);
        line += step;
        previous = start;
        if row == 0 || step != 1 {
            lines.push((row, line));
        }
    }
    lines
}

/// Holds a column as integers for as long as that loses nothing of its spelling.
enum ColumnBuilder {
    Integers(Vec<i64>),
    Texts(Interner, Vec<u32>),
}

/// No cell of at most 18 digits has this value.
const EMPTY: i64 = i64::MIN;

impl ColumnBuilder {
    fn new(rows: usize) -> Self {
        Self::Integers(Vec::with_capacity(rows))
    }

    #[inline]
    fn push(&mut self, field: &[u8]) {
        match self {
            Self::Integers(integers) if let Some(integer) = canonical_integer(field) => {
                integers.push(integer)
            }
            Self::Texts(_, ids) if field.is_empty() => ids.push(NULL),
            // The block is UTF-8 and was cut at ASCII characters, so no field fails the check.
            _ => self.push_text(str::from_utf8(field).unwrap_or_default()),
        }
    }

    #[inline]
    fn push_text(&mut self, text: &str) {
        if let Self::Integers(integers) = self {
            let mut interner = Interner::default();
            let mut digits = itoa::Buffer::new();
            let id =
                |&integer: &i64| if integer == EMPTY { NULL } else { interner.id(digits.format(integer)) };
            let ids = integers.iter().map(id).collect();
            *self = Self::Texts(interner, ids);
        }
        if let Self::Texts(interner, ids) = self {
            ids.push(interner.id(text));
        }
    }

    fn finish(self) -> (Type, Chunk) {
        match self {
            Self::Integers(integers) if integers.contains(&EMPTY) => {
                let ordinals: Vec<Option<i128>> =
                    integers.iter().map(|&integer| (integer != EMPTY).then_some(integer.into())).collect();
                (Type::Integer, Chunk::of_ordinals(&ordinals))
            }
            Self::Integers(integers) => (Type::Integer, Chunk::of_integers(&integers)),
            Self::Texts(interner, ids) => {
                (Type::Text, Chunk { entries: Entries::Texts(interner.strings), ids })
            }
        }
    }
}

/// The integer that prints as exactly these bytes, or [`EMPTY`] for none at all.
#[inline]
fn canonical_integer(field: &[u8]) -> Option<i64> {
    let (sign, digits) = match field {
        [] => return Some(EMPTY),
        [b'0'] => return Some(0),
        [b'-', digits @ ..] => (-1, digits),
        digits => (1, digits),
    };
    if digits.len() > 18 || *digits.first()? == b'0' {
        return None;
    }
    let magnitude = digits
        .iter()
        .try_fold(0, |number: i64, byte| byte.is_ascii_digit().then(|| number * 10 + i64::from(byte - b'0')));
    Some(sign * magnitude?)
}
