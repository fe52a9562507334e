//! Warning of a column that stays text, though it looks like numbers, dates or times, or whose text is padded.

use std::borrow::Cow;

use super::{
    infer::{CELLS_TO_JUDGE_TEXT, Finding, TextColumn, is_identifier},
    reading::{Reading, without_unit},
};
use crate::{
    base::text::quoted,
    value::{TimeUnit, Type, dates::DateOrder, numeral::Numeral},
};

impl TextColumn<'_> {
    /// The column is text. If most of it reads as something else, says which cell does not.
    pub(super) fn as_text<'o>(&self, given: Reading<'o>) -> Finding<'o> {
        let is_number = |reading: &Reading<'_>, cell: &str| reading.is_number(cell);
        let is_date = |reading: &Reading<'_>, cell: &str| reading.moment(cell).is_some();
        type Test = fn(&Reading<'_>, &str) -> bool;
        let guessed = |date_order| {
            if given.date_order == DateOrder::Unambiguous { Reading { date_order, ..given } } else { given }
        };
        let candidates: [(Reading<'o>, Test, &str); 4] = [
            (given, is_number, "a number"),
            (Reading { decimal_comma: true, ..given }, is_number, "a number"),
            (guessed(DateOrder::DayFirst), is_date, "a date"),
            (guessed(DateOrder::MonthFirst), is_date, "a date"),
        ];
        let sample: Vec<Cow<'_, str>> = self.cells().take(CELLS_TO_JUDGE_TEXT).collect();
        let sample: Vec<&str> = sample.iter().map(|cell| &**cell).collect();
        let integers: usize =
            self.integer_chunks().filter(|chunk| chunk.has_values()).map(|chunk| chunk.ids.len()).sum();
        let scored = candidates.into_iter().map(|(reading, fits, what)| {
            let fitting = sample.iter().filter(|cell| fits(&reading, cell)).count()
                + if what == "a number" { integers } else { 0 };
            (fitting, reading, fits, what)
        });
        let mut finding = Finding { value_type: Some(Type::Text), reading: given, ..Finding::default() };
        let remedy = format!("--type {}=text keeps it so without a warning", self.qualified);
        if let Some((fitting, reading, fits, what)) = scored.rev().max_by_key(|&(fitting, ..)| fitting)
            && 2 * fitting >= sample.len() + integers
        {
            finding.reading = reading;
            finding.warning = match &self.cells().find(|cell| !fits(&reading, cell)) {
                Some(cell) => Some(format!(
                    "{}: {} is not {what}, so the column stays text; --null makes it NULL, or {remedy}",
                    self.find(cell),
                    quoted(cell)
                )),
                // Codes such as 007 are text on purpose.
                None if self.cells().any(|cell| {
                    Numeral::parse(&cell).is_some_and(|numeral| is_identifier(&cell, &numeral))
                }) =>
                {
                    None
                }
                None => Some(format!(
                    "{}: no one type holds all these values exactly, so the column stays text; --type {}=TYPE picks one",
                    self.find(sample[0]),
                    self.qualified
                )),
            };
        } else if sample.iter().all(|cell| {
            given.is_number(&without_unit(cell).unwrap_or_else(|| (*cell).to_owned()))
                || is_european_amount(cell)
        }) {
            let has_points = |cell: &&str| without_unit(cell).is_none_or(|number| given.is_number(&number));
            finding.reading.decimal_comma |= !sample.iter().all(has_points);
            finding.warning = Some(format!(
                "{}: {} has a unit, so the column stays text, and sorts as text; --type {}=decimal reads its numbers",
                self.find(sample[0]),
                quoted(sample[0]),
                self.qualified
            ));
        } else if sample.iter().all(|cell| looks_like_a_date(cell)) {
            finding.warning = Some(format!(
                "{}: {} cannot be read as a date, so the column stays text; --date-format says how to read it",
                self.find(sample[0]),
                quoted(sample[0])
            ));
        } else if let Some(value_type) = unevenly_spelled_times(&sample) {
            finding.warning = Some(format!(
                "{}: {} is {}, but the column stays text, and sorts as text; --type {}={value_type} reads it",
                self.find(sample[0]),
                quoted(sample[0]),
                value_type.in_words(),
                self.qualified
            ));
        } else if let Some(padded) =
            self.texts().take(CELLS_TO_JUDGE_TEXT).find(|text| has_outer_spaces(text))
        {
            finding.warning = Some(format!(
                "{}: the spaces around {} are kept, and count when it is joined or sorted; trim() drops them, or {remedy}",
                self.find(padded.trim()),
                quoted(&padded)
            ));
        }
        finding
    }
}

fn is_european_amount(cell: &str) -> bool {
    without_unit(cell)
        .is_some_and(|number| Reading { decimal_comma: true, ..Reading::default() }.is_number(&number))
}

/// As `31/01/24` does, whose century is a guess.
fn looks_like_a_date(cell: &str) -> bool {
    let parts: Vec<&str> = cell.split(' ').next().unwrap_or("").split(['/', '-']).collect();
    parts.len() == 3
        && parts.iter().enumerate().all(|(at, part)| {
            ((1..=2).contains(&part.len()) || (at, part.len()) == (2, 4))
                && part.bytes().all(|byte| byte.is_ascii_digit())
        })
}

/// The type of times such as `9:30` and `10:15`. Those whose hours all have as many digits sort rightly as text.
fn unevenly_spelled_times(cells: &[&str]) -> Option<Type> {
    let is_uneven = cells.iter().any(|cell| cell.find(':') != cells[0].find(':') || cell.starts_with('-'));
    let unit = TimeUnit::Microsecond;
    let reads_all = |own: &Type| is_uneven && cells.iter().all(|cell| own.read(cell).is_some());
    [Type::Time { unit }, Type::Duration { unit }].into_iter().find(reads_all)
}

fn has_outer_spaces(text: &str) -> bool {
    !text.trim().is_empty() && text.trim_matches(' ').len() < text.len()
}
