//! A file of rows to look up, read as the types of an index rather than by inference.

use std::path::Path;

use arrow_array::RecordBatch;

use super::{CsvOptions, file::SourceFile, reading::Reading};
use crate::{
    base::{
        error::{Error, Result},
        text::{find_name, quoted, suggestion},
    },
    value::{Column, Type, Value},
};

pub(crate) struct RowFile<'a> {
    file: SourceFile,
    options: &'a CsvOptions,
}

impl<'a> RowFile<'a> {
    pub(crate) fn open(path: &Path, options: &'a CsvOptions, needed: &[Column]) -> Result<Self> {
        let expected: Vec<&str> = needed.iter().map(|column| column.name.as_str()).collect();
        Ok(Self { file: SourceFile::open(path, options, &expected, &())?, options })
    }

    pub(crate) fn in_memory(rows: RecordBatch, options: &'a CsvOptions) -> Result<Self> {
        Ok(Self {
            file: SourceFile::in_memory("the table of rows".to_owned(), rows.schema(), vec![rows])?,
            options,
        })
    }

    /// Where each column is in the file, by header, or in order if it has none.
    pub(crate) fn locate(&self, columns: &[Column]) -> Result<Vec<usize>> {
        let label = &self.file.label;
        let names = &self.file.columns;
        if self.options.no_header && names.len() == columns.len() {
            return Ok((0..columns.len()).collect());
        }
        let locate = |column: &Column| {
            let found = [column.name.as_str(), column.name.trim()]
                .into_iter()
                .find_map(|name| find_name(name, names).first().copied());
            let why = if column.hidden { ", a hidden column that `get --all-columns` prints" } else { "" };
            found.ok_or_else(|| {
                Error::bad_source(format!(
                    "{label} has no column {}{why}{}",
                    quoted(&column.name),
                    suggestion(&column.name, names)
                ))
            })
        };
        columns.iter().map(locate).collect()
    }

    /// Gives `sink` some rows at a time: how many, their values row by row, and whether NULL may mean `''`.
    pub(crate) fn scan(
        self,
        columns: &[Column],
        mut sink: impl FnMut(usize, &[Value<'_>], bool) -> Result<()>,
    ) -> Result<()> {
        let wanted = self.locate(columns)?;
        let reading = Reading::given(self.options);
        self.file.scan(&wanted, &(), &mut |mut batch, _| {
            for (column, (kind, chunk)) in columns.iter().zip(&mut batch.columns) {
                if kind.common(column.value_type).is_none() {
                    *chunk = std::mem::take(chunk).into_text(*kind);
                    *kind = Type::Text;
                }
            }
            let mut values = Vec::with_capacity(batch.rows * columns.len());
            for row in 0..batch.rows {
                for (column, (kind, chunk)) in columns.iter().zip(&batch.columns) {
                    values.push(match chunk.entries.value(chunk.ids[row], *kind) {
                        Value::Text(cell) if column.value_type != Type::Text => {
                            let misfit = || {
                                batch.cell(row, &column.name).error(format!(
                                    "{} is not {}",
                                    quoted(cell),
                                    column.value_type.in_words()
                                ))
                            };
                            let read = match column.value_type {
                                Type::Binary if batch.origin.csv.is_none() => Some(Value::Text(cell)),
                                Type::Binary | Type::List(_) => column.value_type.read(cell),
                                _ => reading.value(cell, column.value_type),
                            };
                            read.ok_or_else(misfit)?
                        }
                        value => value,
                    });
                }
            }
            sink(batch.rows, &values, batch.origin.csv.is_some())
        })
    }
}
