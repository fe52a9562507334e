//! Working out a file's delimiter and header from its first lines.

use std::collections::HashSet;

use super::{
    CsvOptions,
    blocks::Blocks,
    decode::{self, Spelling},
    layout::{DELIMITERS, Layout, SAMPLE_BYTES},
    records::{Records, Syntax, is_line_break, line_breaks, without_padding},
    respell::UNIT_SEPARATOR,
};
use crate::{
    base::{
        error::{Error, Result},
        text::find_name,
        work::{limits, observer::Observer},
    },
    table::source::{
        batch::CsvHabits,
        header::{Row, column_names, header_and_data, title_rows},
        reading::{Reading, null_word},
    },
};

const ROWS_TO_JUDGE_A_DELIMITER: usize = 100;

pub(super) struct Dialect {
    pub syntax: Syntax,
    pub columns: Vec<String>,
    /// That of the sample.
    pub spelling: Spelling,
}

impl Dialect {
    /// Leaves `blocks` at the first row of data.
    pub(super) fn of_any_layout(
        blocks: &mut Blocks,
        options: &CsvOptions,
        expected: &[&str],
        observer: &dyn Observer,
    ) -> Result<(Self, CsvHabits)> {
        // A file of rows to look up is this crate's own output, or like it.
        if !expected.is_empty() && options.separator.is_none() {
            return Self::sniff(blocks, options, expected, observer);
        }
        let label = blocks.label.clone();
        let layout = Layout::of(&String::from_utf8_lossy(blocks.peek(SAMPLE_BYTES, 3)?), &label, options);
        let mut settled =
            CsvOptions { no_header: layout.is_headless || !options.has_header(), ..options.clone() };
        if layout.respelling.separator.is_some() {
            settled.delimiter = Some(UNIT_SEPARATOR);
        }
        if layout.respelling.changes_anything() {
            blocks.filter(|bytes| layout.respelling.applied_to(bytes));
        }
        let (mut dialect, habits) = Self::sniff(blocks, &settled, expected, observer)?;
        if let Some(names) =
            layout.names.filter(|names| options.has_header() && names.len() == dialect.columns.len())
        {
            dialect.columns = column_names(&names, &label, numbered_by_place, observer);
        }
        Ok((dialect, habits))
    }

    fn sniff(
        blocks: &mut Blocks,
        options: &CsvOptions,
        expected: &[&str],
        observer: &dyn Observer,
    ) -> Result<(Self, CsvHabits)> {
        let delimiter = options.delimiter.or(excel_delimiter_line(blocks)?);
        let label = blocks.label.clone();
        let first_line = blocks.line;
        let (sample, spelling) = decode::text(blocks.peek(SAMPLE_BYTES, 3)?.to_vec(), &label, first_line)?;
        let syntax_with = |delimiter| Syntax { delimiter, quotes: !options.no_quotes, padded: false };
        let has_expected = |row: &Row| {
            let names: Vec<&str> = row.fields.iter().map(|name| name.trim()).collect();
            !expected.is_empty() && expected.iter().all(|name| !find_name(name.trim(), &names).is_empty())
        };
        let merit = |&delimiter: &u8| {
            let rows = rows(&sample, syntax_with(delimiter), ROWS_TO_JUDGE_A_DELIMITER);
            let is_known = rows.first().is_some_and(has_expected);
            (is_known, merit(if is_known { &rows[..1] } else { &rows }))
        };
        let merits = DELIMITERS.each_ref().map(merit);
        let best: Vec<u8> = DELIMITERS
            .into_iter()
            .zip(merits)
            .filter(|(_, merit)| merits.iter().max() == Some(merit))
            .map(|(delimiter, _)| delimiter)
            .collect();
        let mut syntax = syntax_with(delimiter.unwrap_or(best[0]));
        // Commas are the likelier to stand inside fields. If all delimiters tie, there is just one column.
        if delimiter.is_none() && (2..DELIMITERS.len()).contains(&best.len()) {
            syntax.delimiter = best[best.len() - 1];
            let [taken, other] = [syntax.delimiter, best[0]].map(char::from);
            observer.warn(&format!("{label}: both {taken:?} and {other:?} would split it evenly, and {taken:?} was taken; --delimiter settles that"));
        }
        syntax.padded = is_padded(&sample, syntax.delimiter);
        let sample = if syntax.padded { without_padding(&sample, syntax.delimiter) } else { sample };
        let rows = rows(&sample, syntax, usize::MAX);

        let Some(first) = rows.first() else {
            return Err(Error::bad_source(format!("{label} is empty: it has no header")));
        };
        if first.fields.iter().any(|field| field.contains('\0')) {
            return Err(Error::bad_source(format!(
                "{label} is not text, nor Parquet or Arrow; if it is text, --encoding names its encoding"
            )));
        }
        let place = |row: &Row| format!("{label}, line {}", first_line + row.line);
        let (header, data) = header_and_data(&rows, options, has_expected(first), place, observer);
        // A delimiter at the end of each line makes no column.
        let width = data.iter().map(Row::width).fold(header.width(), usize::max).min(header.fields.len());
        limits::TABLE_COLUMNS.check(width)?;
        let columns = match options.no_header {
            // This crate's own output may have names that differ only in their spaces.
            false
                if !expected.is_empty()
                    && expected.iter().all(|name| header.fields.iter().any(|field| field == name)) =>
            {
                header.fields.clone()
            }
            true => (0..header.fields.len().min(width.max(header.fields.len() - 1)))
                .map(|at| format!("column{at}"))
                .collect(),
            false => column_names(&header.fields[..width], &place(header), numbered_by_place, observer),
        };
        blocks.skip_lines(if options.no_header { header.line } else { header.end_line } as usize)?;
        Ok((Self { syntax, columns, spelling }, habits(data, width, syntax.delimiter)))
    }
}

/// Consumes a first line such as `sep=;`.
fn excel_delimiter_line(blocks: &mut Blocks) -> Result<Option<u8>> {
    match *blocks.peek(SAMPLE_BYTES, 1)? {
        [b's', b'e', b'p', b'=', delimiter, end, ..]
            if is_line_break(end) && DELIMITERS.contains(&delimiter) =>
        {
            blocks.skip_lines(1).map(|()| Some(delimiter))
        }
        _ => Ok(None),
    }
}

fn rows(sample: &str, syntax: Syntax, most: usize) -> Vec<Row> {
    let mut records = Records::new(sample, syntax);
    let mut rows = Vec::new();
    let mut line = 0;
    let mut counted_to = 0;
    while rows.len() < most && records.advance() {
        let text = sample[records.span.clone()].trim_end_matches(['\r', '\n']);
        line += line_breaks(&sample.as_bytes()[counted_to..records.span.start]);
        counted_to = records.span.start;
        let row = Row { fields: records.fields(), line, end_line: line + line_breaks(text.as_bytes()) + 1 };
        if row.filled() > 0 {
            rows.push(row);
        }
    }
    rows
}

/// How well a delimiter explains the rows: best if it splits a header, and most rows as it splits that.
fn merit(rows: &[Row]) -> (bool, usize, usize) {
    let Some(header) = rows.get(title_rows(rows)) else { return (false, 0, 0) };
    let fits = |row: &&Row| {
        (header.width()..=header.fields.len() + 1).contains(&row.fields.len())
            && row.width() <= header.fields.len()
    };
    let splits = header.fields.len() > 1;
    (splits, if splits { rows.iter().filter(fits).count() } else { 0 }, header.fields.len())
}

/// Whether a space follows every delimiter of the header, and of the rows below it.
fn is_padded(sample: &str, delimiter: u8) -> bool {
    let lines = sample.split(['\n', '\r']).filter(|line| line.contains(char::from(delimiter)));
    let lines: Vec<&str> = lines.take(ROWS_TO_JUDGE_A_DELIMITER).collect();
    let is_padded = |line: &str| {
        // Some writers put no space before a quote, and there is none at the end of a line.
        line.split('"').step_by(2).all(|unquoted| {
            let fields = unquoted.strip_suffix(char::from(delimiter)).unwrap_or(unquoted);
            fields.split(char::from(delimiter)).skip(1).all(|after| {
                after.starts_with(' ') || (after.is_empty() && line.ends_with(char::from(delimiter)))
            })
        })
    };
    let padding = [delimiter, b' '];
    delimiter != b' '
        && lines.first().is_some_and(|header| header.as_bytes().windows(2).any(|pair| pair == padding))
        && lines.into_iter().all(is_padded)
}

fn numbered_by_place(name: &str, at: usize) -> String {
    format!("{name}_{at}")
}

fn habits(data: &[Row], width: usize, delimiter: u8) -> CsvHabits {
    let mut habits = CsvHabits {
        comma_delimited: delimiter == b',',
        semicolon_delimited: delimiter == b';',
        ..CsvHabits::default()
    };
    let point = Reading::default();
    let comma = Reading { decimal_comma: true, ..Reading::default() };
    for column in 0..width {
        let cells = || {
            data.iter()
                .filter_map(|row| row.fields.get(column))
                .map(|cell| cell.trim())
                .filter(|cell| !cell.is_empty())
        };
        let values = || cells().filter(|cell| null_word(cell).is_none());
        let all_numbers =
            |reading: &Reading<'_>| values().next().is_some() && values().all(|cell| reading.is_number(cell));
        let with_points = all_numbers(&point);
        let with_commas = !with_points && !habits.comma_delimited && all_numbers(&comma);
        habits.decimal_commas |= with_commas;
        if with_points || with_commas {
            habits.null_words.extend(cells().filter_map(null_word).collect::<HashSet<_>>());
        }
    }
    habits
}
