//! Ranking the rows of a file: the one place where a source meets an index.

use std::path::Path;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch};
use arrow_select::nullif::nullif;

use super::{CsvOptions, rows::RowFile};
use crate::{
    base::{
        error::{Error, Result},
        work::threads,
    },
    index::Index,
    value::{Column, Value, arrow::array_of_counts},
};

/// With more empty fields than this in a row, only "all NULL" and "all empty text" are tried.
const MOST_DOUBTFUL_FIELDS: usize = 10;

const ROWS_AT_ONCE: usize = 8192;

#[derive(Clone, Copy, PartialEq, Eq)]
enum By {
    Row,
    Key,
}

impl Index {
    /// Ranks every row of a CSV, Parquet or Arrow file (`-` is standard input). CSV is streamed, and so
    /// are the others unless they are piped or compressed.
    ///
    /// Columns are matched by header and read as the index's types. `sink` gets the positions in the
    /// order of the rows, some at a time. In CSV, an empty field matches NULL and the empty string.
    pub fn rank_file(
        &self,
        path: impl AsRef<Path>,
        options: &CsvOptions,
        sink: impl FnMut(&[Option<u128>]) -> Result<()> + Send,
    ) -> Result<()> {
        self.rank_rows(RowFile::open(path.as_ref(), options, self.rank_columns())?, By::Row, sink)
    }

    /// As [`Self::rank_file`], but [finds](Self::find) the key of every row.
    pub fn find_file(
        &self,
        path: impl AsRef<Path>,
        options: &CsvOptions,
        sink: impl FnMut(&[Option<u128>]) -> Result<()> + Send,
    ) -> Result<()> {
        if self.key_columns().is_empty() {
            return Err(self.no_such_key(0));
        }
        self.rank_rows(RowFile::open(path.as_ref(), options, self.key_columns())?, By::Key, sink)
    }

    /// Ranks every row of a record batch. Columns are matched by name and read as the index's types.
    pub fn rank_arrow(&self, rows: &RecordBatch) -> Result<Vec<Option<u128>>> {
        let options = CsvOptions::default();
        let mut positions = Vec::with_capacity(rows.num_rows());
        // In slices whose codes stay in the cache.
        let mut slices = (0..rows.num_rows())
            .step_by(ROWS_AT_ONCE)
            .map(|start| rows.slice(start, ROWS_AT_ONCE.min(rows.num_rows() - start)));
        let mut is_plain = rows.num_rows() > 0 && rows.num_columns() > 0;
        while is_plain && let Some(slice) = slices.next() {
            is_plain = self.rank_plain_columns(&slice, &mut positions)?;
        }
        if is_plain {
            return Ok(positions);
        }
        self.rank_rows(RowFile::in_memory(rows.clone(), &options)?, By::Row, |some| {
            positions.extend(some);
            Ok(())
        })?;
        Ok(positions)
    }

    /// As [`Self::rank_arrow`], with NULL for `None`. The type is that of [`with_positions`](crate::with_positions).
    pub fn rank_array(&self, rows: &RecordBatch) -> Result<ArrayRef> {
        let positions = self.rank_arrow(rows)?;
        let numbers = array_of_counts(self.count(), positions.iter().map(|position| position.unwrap_or(0)));
        if !positions.contains(&None) {
            return Ok(numbers);
        }
        let is_null = BooleanArray::from_iter(positions.iter().map(Option::is_none));
        nullif(&numbers, &is_null).map_err(Error::usage)
    }

    fn rank_rows(
        &self,
        file: RowFile<'_>,
        by: By,
        mut sink: impl FnMut(&[Option<u128>]) -> Result<()> + Send,
    ) -> Result<()> {
        let all = self.with_hidden_columns();
        let columns: &[Column] = match by {
            By::Key => self.key_columns(),
            By::Row if file.locate(all.columns()).is_ok() => all.columns(),
            By::Row => self.rank_columns(),
        };
        let may_be_empty =
            columns.iter().map(|column| self.has_empty_text(&column.name)).collect::<Result<Vec<bool>>>()?;
        let width = columns.len();
        let mut positions = Vec::new();
        threads::pool(0)?.install(|| {
            file.scan(columns, |rows, values, is_csv| {
                let row = |at: usize| &values[at * width..][..width];
                match by {
                    By::Key => positions = (0..rows).map(|at| self.find(row(at))).collect::<Result<_>>()?,
                    By::Row => self.rank_batch((0..rows).map(row), &mut positions)?,
                }
                if is_csv && may_be_empty.contains(&true) {
                    for (at, position) in positions.iter_mut().enumerate() {
                        *position = self.rank_with_empty_text(by, row(at), &may_be_empty, *position)?;
                    }
                }
                sink(&positions)
            })
        })
    }

    /// CSV spells NULL and the empty string alike. Of all ways to read the empty fields, the first answer wins.
    fn rank_with_empty_text(
        &self,
        by: By,
        row: &[Value<'_>],
        may_be_empty: &[bool],
        as_nulls: Option<u128>,
    ) -> Result<Option<u128>> {
        let doubtful: Vec<usize> =
            (0..row.len()).filter(|&at| may_be_empty[at] && row[at].is_null()).collect();
        let other_readings: u64 =
            if doubtful.len() <= MOST_DOUBTFUL_FIELDS { (1 << doubtful.len()) - 1 } else { 1 };
        (0..other_readings).try_fold(as_nulls, |first, nulls| {
            let mut row = row.to_vec();
            let texts =
                doubtful.iter().enumerate().filter(|&(bit, _)| nulls.unbounded_shr(bit as u32) & 1 == 0);
            texts.for_each(|(_, &at)| row[at] = Value::Text(""));
            let position = if by == By::Key { self.find(&row)? } else { self.rank(&row)? };
            Ok(position.into_iter().chain(first).min())
        })
    }
}
