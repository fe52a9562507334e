//! The rows of one piece on their way through filters and joins.
//!
//! A batch is a row number for each of its sources, and reads a column only when an expression asks for it. So a column
//! of a Parquet file is decoded just for the rows that have come that far, or not at all.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rayon::prelude::*;

use super::{
    chunk::{Chunk, Entries},
    computing::{Operand, Operands},
    frame::Frame,
    spill::Held,
};
use crate::{
    base::error::Result,
    query::statement::ColumnRef,
    value::{Direction, Type, expr::Expr},
};

pub(crate) struct Batch<'a> {
    len: usize,
    sources: BTreeMap<usize, Source<'a>>,
    /// The columns that have been read, each with how many of `kept` it has been through.
    read: BTreeMap<ColumnRef, (Cells, usize)>,
    /// The rows that each step has kept. A column catches up with them only if it is needed again.
    kept: Vec<Vec<u32>>,
    /// The query, for pointing at a failure.
    text: &'a str,
}

struct Source<'a> {
    frame: &'a Frame,
    piece: usize,
    /// For each row of the batch, its row in the piece, unless that is the same.
    rows: Option<Vec<u32>>,
}

/// A value for each row of a batch. It shares the entries of the chunk that they come from.
#[derive(Clone)]
pub(crate) struct Cells {
    pub value_type: Type,
    chunk: Arc<Chunk>,
    /// In place of the chunk's own.
    ids: Option<Arc<[u32]>>,
}

/// A leaf of an expression over one table is a column of source 0.
impl From<usize> for ColumnRef {
    fn from(column: usize) -> Self {
        Self { source: 0, column }
    }
}

impl Cells {
    pub(crate) fn new(value_type: Type, chunk: impl Into<Arc<Chunk>>) -> Self {
        Self { value_type, chunk: chunk.into(), ids: None }
    }

    pub(crate) fn entries(&self) -> &Entries {
        &self.chunk.entries
    }

    pub(crate) fn ids(&self) -> &[u32] {
        self.ids.as_deref().unwrap_or(&self.chunk.ids)
    }

    pub(crate) fn operand(&self) -> Operand<'_> {
        Operand {
            value_type: self.value_type,
            entries: self.entries(),
            direction: Direction::default(),
            ids: self.ids(),
        }
    }

    pub(crate) fn picked(&self, rows: &[u32]) -> Self {
        let ids = self.ids();
        Self { ids: Some(rows.iter().map(|&row| ids[row as usize]).collect()), ..self.clone() }
    }

    pub(crate) fn into_chunk(self) -> Arc<Chunk> {
        match &self.ids {
            Some(ids) => Arc::new(self.entries().only_those_of(ids.to_vec())),
            None => self.chunk,
        }
    }
}

impl<'a> Batch<'a> {
    /// All rows of a piece of this source.
    pub(crate) fn new(source: usize, frame: &'a Frame, piece: usize, text: &'a str) -> Self {
        let sources = BTreeMap::from([(source, Source { frame, piece, rows: None })]);
        Self { len: frame.lens[piece], sources, read: BTreeMap::new(), kept: Vec::new(), text }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// For each row, its row in the piece of a source, unless that is the same.
    pub(crate) fn rows_of(&self, source: usize) -> Option<&[u32]> {
        self.sources[&source].rows.as_deref()
    }

    pub(crate) fn has_source(&self, source: usize) -> bool {
        self.sources.contains_key(&source)
    }

    pub(crate) fn has_read(&self, column: impl Into<ColumnRef>) -> bool {
        self.read.contains_key(&column.into())
    }

    /// Keeps these rows, which ascend but may repeat.
    pub(crate) fn repeat(&mut self, kept: Vec<u32>) {
        for source in self.sources.values_mut() {
            source.rows = Some(match &source.rows {
                Some(rows) => kept.iter().map(|&row| rows[row as usize]).collect(),
                None => kept.clone(),
            });
        }
        self.len = kept.len();
        self.kept.push(kept);
    }

    /// Keeps these rows, which ascend.
    pub(crate) fn keep(&mut self, kept: Vec<u32>) {
        if kept.len() < self.len {
            self.repeat(kept);
        }
    }

    /// Adds a source that is one piece in memory, with its row for each row of the batch.
    pub(crate) fn join(&mut self, source: usize, frame: &'a Frame, rows: Vec<u32>) {
        self.sources.insert(source, Source { frame, piece: 0, rows: Some(rows) });
    }

    /// Keeps the rows for which all conditions hold.
    pub(crate) fn filter<'e, L: Copy + Ord + Into<ColumnRef> + 'e>(
        &mut self,
        conditions: impl IntoIterator<Item = &'e Expr<L>>,
    ) -> Result<()> {
        let mut failed = Vec::new();
        for condition in conditions {
            if !self.try_filter(condition)? {
                failed.push(condition);
            }
        }
        // A later condition may have dropped the rows that one failed on.
        let text = self.text;
        for condition in failed {
            let passing = self.operands(condition)?.passing().map_err(|failure| failure.located(text))?;
            self.keep(passing);
        }
        Ok(())
    }

    /// Keeps the rows for which the condition holds, and returns true. If it fails on one, all are kept.
    pub(crate) fn try_filter<L: Copy + Ord + Into<ColumnRef>>(
        &mut self,
        condition: &Expr<L>,
    ) -> Result<bool> {
        if self.len == 0 {
            return Ok(true);
        }
        Ok(self.operands(condition)?.passing().map(|passing| self.keep(passing)).is_ok())
    }

    pub(crate) fn cells<L: Copy + Ord + Into<ColumnRef>>(&mut self, expression: &Expr<L>) -> Result<Cells> {
        if let Some(column) = expression.as_leaf() {
            return self.column(column.into()).cloned();
        }
        let text = self.text;
        let chunk = self.operands(expression)?.chunk().map_err(|failure| failure.located(text))?;
        Ok(Cells::new(expression.column_type(), chunk))
    }

    pub(crate) fn operands<L: Copy + Ord + Into<ColumnRef>>(
        &mut self,
        expression: &Expr<L>,
    ) -> Result<Operands<'_>> {
        for column in expression.leaves() {
            self.column(column.into())?;
        }
        Ok(Operands::new(expression, self.len, |column| self.read[&column.into()].0.operand()))
    }

    /// Reads several columns at once, so that all threads have work even where only one piece has rows.
    pub(crate) fn read_together(
        &mut self,
        columns: impl IntoIterator<Item = impl Into<ColumnRef>>,
    ) -> Result<()> {
        let mut columns: BTreeSet<ColumnRef> = columns.into_iter().map(Into::into).collect();
        columns.retain(|column| !self.read.contains_key(column));
        let read = |column: ColumnRef| {
            Ok((column, (self.sources[&column.source].read(column.column)?, self.kept.len())))
        };
        let read: Vec<Result<_>> = columns.into_par_iter().map(read).collect();
        self.read.extend(read.into_iter().collect::<Result<Vec<_>>>()?);
        Ok(())
    }

    fn column(&mut self, column: ColumnRef) -> Result<&Cells> {
        let cells = match self.read.remove(&column) {
            Some((cells, steps)) => self.kept[steps..].iter().fold(cells, |cells, kept| cells.picked(kept)),
            None => self.sources[&column.source].read(column.column)?,
        };
        let (cells, _) = self.read.entry(column).or_insert((cells, self.kept.len()));
        Ok(cells)
    }
}

impl Source<'_> {
    fn read(&self, column: usize) -> Result<Cells> {
        let column = &self.frame.columns[&column];
        let value_type = column.about.value_type;
        Ok(match (&column.chunks[self.piece], &self.rows) {
            (_, Some(rows)) if rows.is_empty() => Cells::new(value_type, Chunk::default()),
            (Held::Deferred(deferred), Some(rows)) => Cells::new(value_type, deferred.read(Some(rows))?),
            (held, Some(rows)) => Cells::new(value_type, held.clone().into_shared()?).picked(rows),
            (held, None) => Cells::new(value_type, held.clone().into_shared()?),
        })
    }
}
