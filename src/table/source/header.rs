//! Finding the header among the first rows of a CSV file or a sheet, and naming the columns by it.

use std::collections::HashSet;

use super::{
    CsvOptions,
    reading::{Reading, is_missing},
};
use crate::base::{
    text::{quoted, unused_name},
    work::observer::Observer,
};

const MOST_TITLE_ROWS: usize = 20;

/// A row of the sample that has something in it.
pub(super) struct Row {
    pub fields: Vec<String>,
    /// Counted from 0 at the top of the sample; `end_line` is the line after the row.
    pub line: u64,
    pub end_line: u64,
}

impl Row {
    pub(super) fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.trim().is_empty()).count()
    }

    /// Without the empty fields at the end.
    pub(super) fn width(&self) -> usize {
        self.fields.iter().rposition(|field| !field.trim().is_empty()).map_or(0, |at| at + 1)
    }

    /// Whether it could be one more row of the data: some field is like those below it, and none is a word above numbers.
    fn resembles(&self, data: &[Row]) -> bool {
        let reading = Reading::default();
        let mut is_alike = false;
        for (at, field) in
            self.fields.iter().map(|field| field.trim()).enumerate().filter(|(_, field)| !is_missing(field))
        {
            let below = || {
                data.iter()
                    .filter_map(|row| row.fields.get(at))
                    .map(|cell| cell.trim())
                    .filter(|cell| !is_missing(cell))
            };
            let is_value = |cell: &str| reading.is_number(cell) || reading.moment(cell).is_some();
            if below().next().is_none() || !below().all(is_value) {
                is_alike |=
                    field.len() > 1 && 20 * below().filter(|cell| *cell == field).count() > data.len();
            } else if is_value(field) {
                is_alike |= !is_year(field) || below().all(is_year);
            } else {
                return false;
            }
        }
        is_alike
    }

    fn has_numbers(&self) -> bool {
        self.fields.iter().any(|field| Reading::default().is_number(field) && !is_year(field))
    }
}

/// Of at least one row. Without a header, the first row stands in for it, and is data too.
///
/// `is_settled` says that the first row is known to be the header. `place` says where a row is, for a warning.
pub(super) fn header_and_data<'r>(
    rows: &'r [Row],
    options: &CsvOptions,
    is_settled: bool,
    place: impl Fn(&Row) -> String,
    observer: &dyn Observer,
) -> (&'r Row, &'r [Row]) {
    if !options.has_header() {
        return (&rows[0], rows);
    }
    let titles = if options.skip_rows.is_some() || is_settled { 0 } else { title_rows(rows) };
    let (header, data) = (&rows[titles], &rows[titles + 1..]);
    let doubt = if titles > 0 {
        "and what is above it as a title; --skip-rows N says otherwise"
    } else if header.fields.iter().all(|field| Reading::default().is_number(field)) {
        "though it holds only numbers; --no-header reads it as data"
    } else if !is_settled && header.resembles(data) {
        "though it looks like the rows below; --no-header or --columns reads it as data"
    } else {
        return (header, data);
    };
    observer.warn(&format!("{}: this was read as the header, {doubt}", place(header)));
    (header, data)
}

/// How many rows stand above the header: titles of one cell, and notes that an empty line sets apart.
pub(super) fn title_rows(rows: &[Row]) -> usize {
    let is_header = |at: usize| {
        let above = &rows[..at];
        let header = &rows[at];
        let below = &rows[at + 1..];
        let last_gap = (1..=at).rfind(|&row| rows[row].line > rows[row - 1].end_line).unwrap_or(0);
        let is_note = |row: &Row| row.width() < header.width() || row.fields.len() != header.fields.len();
        let alike = below
            .iter()
            .filter(|row| row.fields.len().abs_diff(header.fields.len()) <= 1 && row.fields.len() > 1)
            .count();
        header.filled() > 1
            && !header.has_numbers()
            && above[..last_gap].iter().all(is_note)
            && above[last_gap..].iter().all(|row| row.width() == 1 || row.fields[0].starts_with('#'))
            && alike * 10 >= below.len() * 7
            // Above a lone row, one cell is more likely a header than a title.
            && (!below.is_empty() || last_gap > 0)
    };
    let first_fits = rows.first().is_some_and(|first| {
        first.width() > 1
            && rows.iter().all(|row| row.width() <= first.width() && row.fields.len() >= first.width())
    });
    if first_fits { 0 } else { (1..rows.len().min(MOST_TITLE_ROWS)).find(|&at| is_header(at)).unwrap_or(0) }
}

/// `rename` proposes another name for a column that has the name of an earlier one.
pub(super) fn column_names(
    header: &[String],
    at_header: &str,
    rename: fn(&str, usize) -> String,
    observer: &dyn Observer,
) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |(at, field): (usize, &String)| {
        let written = if field.trim().is_empty() { format!("column{at}") } else { field.trim().to_owned() };
        let mut name = written.clone();
        if taken.contains(&name) {
            name = unused_name(&rename(&written, at), |name| taken.contains(name));
            observer.warn(&format!(
                "{at_header}: {} names two columns; the later one is called {}",
                quoted(&written),
                quoted(&name)
            ));
        }
        taken.insert(name.clone());
        name
    };
    header.iter().enumerate().map(name).collect()
}

/// Years often name columns.
pub(super) fn is_year(field: &str) -> bool {
    field.trim().parse().is_ok_and(|year: u32| (1900..2100).contains(&year))
}
