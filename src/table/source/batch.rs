//! Rows as a file yields them, with enough about their origin to point at one in a message.

use std::{fmt, sync::Arc};

use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    table::{
        chunk::Chunk,
        spill::{Held, Memory},
    },
    value::{Type, expr::subtype::Subtype},
};

/// The file that a batch came from.
#[derive(Debug, Default)]
pub(crate) struct Origin {
    pub label: String,
    /// `None` for any other format.
    pub csv: Option<CsvHabits>,
}

/// What the top of a CSV file shows of how it spells values, in any of its columns.
#[derive(Debug, Default)]
pub(crate) struct CsvHabits {
    pub comma_delimited: bool,
    pub semicolon_delimited: bool,
    pub decimal_commas: bool,
    /// The words, such as `NA`, that stand among numbers.
    pub null_words: Vec<&'static str>,
}

/// Some rows of the wanted columns of one file.
#[derive(Clone)]
pub(crate) struct Batch<C = Chunk> {
    pub origin: Arc<Origin>,
    pub rows: usize,
    /// For some rows, the first among them, their line in the file; the rows between follow line by line.
    pub lines: Vec<(usize, u64)>,
    /// From CSV, a chunk is text, or integers if all its cells are spelled as integers are printed.
    pub columns: Vec<(Type, C)>,
    /// The marking of each column.
    pub markings: Vec<Marking>,
}

/// What a file says of a column's type, beside the type of its chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marking {
    Typed(Subtype),
    /// Nothing, so the type is inferred from the cells.
    Unmarked,
    /// That the cells spell exact numbers, as PostgreSQL's `numeric` does through ADBC.
    Numerals,
    /// That each cell is text, in a format where people store numbers and dates as text too.
    Text,
}

impl Marking {
    pub(crate) const PLAIN: Self = Self::Typed(Subtype::Plain);

    pub(super) fn is_typed(self) -> bool {
        matches!(self, Self::Typed(_))
    }
}

impl Batch<Held> {
    /// Adds further columns of the same rows.
    pub(super) fn add_columns(&mut self, other: Self) -> Result<()> {
        if other.rows != self.rows {
            return Err(Error::bad_source(format!(
                "{} is damaged: its columns differ in length",
                self.origin.label
            )));
        }
        self.columns.extend(other.columns);
        self.markings.extend(other.markings);
        Ok(())
    }

    pub(super) fn column_type(&self, slot: usize) -> Type {
        let (column_type, _) = self.columns[slot];
        column_type
    }

    pub(super) fn has_values(&self, slot: usize) -> bool {
        let (_, chunk) = &self.columns[slot];
        chunk.has_values()
    }
}

/// A cell that a message is about.
pub(super) struct Cell<'a> {
    pub origin: &'a Origin,
    pub lines: &'a [(usize, u64)],
    pub row: usize,
    pub column: &'a str,
}

impl Batch {
    pub(crate) fn held(self, memory: &Memory) -> Result<Batch<Held>> {
        let Self { origin, rows, lines, columns, markings } = self;
        let columns = columns.into_iter().map(|(value_type, chunk)| Ok((value_type, memory.hold(chunk)?)));
        Ok(Batch { origin, rows, lines, columns: columns.collect::<Result<_>>()?, markings })
    }
}

impl<C> Batch<C> {
    pub(super) fn insert_column(&mut self, slot: usize, column: (Type, C)) {
        self.columns.insert(slot, column);
        self.markings
            .insert(slot, if self.origin.csv.is_some() { Marking::Unmarked } else { Marking::PLAIN });
    }

    pub(super) fn cell<'a>(&'a self, row: usize, column: &'a str) -> Cell<'a> {
        Cell { origin: &self.origin, lines: &self.lines, row, column }
    }
}

impl Cell<'_> {
    pub(super) fn error(&self, problem: impl fmt::Display) -> Error {
        Error::bad_source(format!("{self}: {problem}"))
    }
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (row, line) = self.lines.iter().rfind(|(row, _)| *row <= self.row).copied().unwrap_or((0, 1));
        let unit = if self.origin.csv.is_some() { "line" } else { "row" };
        write!(
            f,
            "{}, {unit} {}, column {}",
            self.origin.label,
            line + (self.row - row) as u64,
            quoted(self.column)
        )
    }
}
