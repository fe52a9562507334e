//! Tables in which each cell has a type of its own, as in JSON and workbooks.
//!
//! A column whose cells agree has their type. Any other is spelled out, and its type is inferred as in CSV.

use std::sync::Arc;

use super::{
    CsvOptions,
    arrow::BATCH_ROWS,
    batch::{Batch, Marking, Origin},
};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    table::chunk::Chunk,
    value::{Type, Value, expr::datum::Datum},
};

pub(super) type Cell = Datum<'static>;

pub(super) struct CellTable {
    origin: Arc<Origin>,
    options: CsvOptions,
    pub names: Vec<String>,
    /// For each column, the cells that are not NULL, each after its row. A sheet may be almost empty.
    columns: Vec<Vec<(usize, Cell)>>,
    /// For each row, what a message calls it.
    row_numbers: Vec<u64>,
}

impl CellTable {
    pub(super) fn new(label: &str, options: &CsvOptions) -> Self {
        Self {
            origin: Arc::new(Origin { label: label.to_owned(), csv: None }),
            options: options.clone(),
            names: Vec::new(),
            columns: Vec::new(),
            row_numbers: Vec::new(),
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.row_numbers.len()
    }

    /// Returns its number.
    pub(super) fn add_column(&mut self, name: String) -> Result<usize> {
        limits::TABLE_COLUMNS.check(self.names.len() + 1)?;
        self.names.push(name);
        self.columns.push(Vec::new());
        Ok(self.names.len() - 1)
    }

    /// The cells come with their columns. Of two in one column, the later counts.
    pub(super) fn add_row(
        &mut self,
        number: u64,
        cells: impl IntoIterator<Item = (usize, Cell)>,
    ) -> Result<()> {
        let row = self.rows();
        for (column, cell) in cells {
            self.columns[column].pop_if(|(earlier, _)| *earlier == row);
            match cell.value() {
                Value::Null => continue,
                Value::Text(text) if self.options.nulls.iter().any(|null| null == text) => continue,
                Value::Text(text) => limits::RECORD_BYTES.check(text.len())?,
                _ => {}
            }
            self.columns[column].push((row, cell));
        }
        self.row_numbers.push(number);
        Ok(())
    }

    pub(super) fn scan(
        self,
        wanted: &[usize],
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let (types, markings): (Vec<Type>, Vec<Marking>) =
            wanted.iter().map(|&column| type_of(&self.columns[column])).unzip();
        for (at, numbers) in self.row_numbers.chunks(BATCH_ROWS).enumerate() {
            observer.keep_going()?;
            let chunk = |(&column, &own): (&usize, &Type)| {
                (own, self.chunk(column, own, at * BATCH_ROWS, numbers.len()))
            };
            let follows = |row: usize| row > 0 && numbers[row] == numbers[row - 1] + 1;
            sink(Batch {
                origin: self.origin.clone(),
                rows: numbers.len(),
                lines: numbers.iter().copied().enumerate().filter(|&(row, _)| !follows(row)).collect(),
                columns: wanted.iter().zip(&types).map(chunk).collect(),
                markings: markings.clone(),
            })?;
        }
        Ok(())
    }

    fn chunk(&self, column: usize, value_type: Type, first_row: usize, rows: usize) -> Chunk {
        let cells = &self.columns[column];
        let cells = &cells[cells.partition_point(|&(row, _)| row < first_row)..];
        let mut values = vec![Value::Null; rows];
        for (row, cell) in cells.iter().take_while(|&&(row, _)| row < first_row + rows) {
            values[row - first_row] = cell.value();
        }
        if value_type != Type::Text {
            return Chunk::of_values(value_type, values.into_iter());
        }
        Chunk::of_texts(values.into_iter().map(|value| match value {
            Value::Null => None,
            Value::Float(_) if self.options.decimal_comma == Some(true) => {
                Some(value.to_string().replace('.', ",").into())
            }
            _ => value.kept().or_else(|| Some(value.to_string().into())),
        }))
    }
}

fn type_of(cells: &[(usize, Cell)]) -> (Type, Marking) {
    let values = || cells.iter().map(|(_, cell)| cell.value());
    let mut types = values().filter_map(|value| value.value_type());
    let Some(first) = types.next() else { return (Type::Text, Marking::PLAIN) };
    let survives = |value: Value<'_>, wide: Type| {
        value.value_type().is_none_or(|own| own == wide || own.cast(wide.cast(value)) == value)
    };
    match types.try_fold(first, Type::common) {
        Some(Type::Text) => (Type::Text, Marking::Text),
        Some(wide) if values().all(|value| survives(value, wide)) => (wide, Marking::PLAIN),
        _ => (Type::Text, Marking::Unmarked),
    }
}
