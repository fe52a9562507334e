//! Filtering a table piece by piece, on all threads.

use std::{cmp::Ordering, collections::BTreeSet, sync::Arc};

use rayon::prelude::*;

use super::{
    batch::Batch,
    chunk::{Chunk, Entries},
    frame::{Frame, FrameColumn},
    spill::{Deferred, Held, Memory, Summary},
};
use crate::{
    base::{error::Result, work::observer::Observer},
    value::{
        Value,
        expr::{Expr, Operation},
    },
};

/// So many rows are small in any number of columns, as those of a page are.
const FEW_ROWS: usize = 4096;

/// The rows of a table that pass some filters.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    pub table: &'a Frame,
    pub filters: &'a [Expr<usize>],
    /// The query, for pointing at a failure.
    pub text: &'a str,
    pub memory: &'a Memory,
    pub observer: &'a dyn Observer,
}

impl<'a> Scan<'a> {
    /// Does some work on each piece, with a batch of it as this source. The batch is not yet filtered, but it is empty
    /// where the bounds of the piece show that no row passes. The first error is that of the first piece.
    pub(crate) fn each_piece<T: Send>(
        self,
        source: usize,
        work: impl Fn(usize, Batch<'a>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let piece = |piece: usize| {
            self.observer.keep_going()?;
            let mut batch = Batch::new(source, self.table, piece, self.text);
            if !self.filters.iter().all(|filter| self.may_hold(filter, piece)) {
                batch.keep(Vec::new());
            }
            work(piece, batch)
        };
        let outcomes: Vec<Result<T>> =
            (0..self.table.lens.len()).into_par_iter().with_max_len(1).map(piece).collect();
        outcomes.into_iter().collect()
    }

    /// A column for each of `contents`.
    pub(crate) fn projected(self, contents: &[&Expr<usize>]) -> Result<Frame> {
        let pieces = self.each_piece(0, |piece, mut batch| {
            batch.filter(self.filters)?;
            if (1..=FEW_ROWS).contains(&batch.len()) && batch.rows_of(0).is_some() {
                batch.read_together(contents.iter().flat_map(|content| content.leaves()))?;
            }
            let chunk = |content: &&Expr<usize>| match content.as_leaf() {
                Some(leaf) if batch.rows_of(0).is_none() => {
                    Ok(self.table.columns[&leaf].chunks[piece].clone())
                }
                _ => self.memory.hold(batch.cells(content)?.into_chunk()),
            };
            let chunks = contents.iter().map(chunk).collect::<Result<Vec<Held>>>()?;
            Ok((batch.len(), chunks))
        })?;
        let (lens, columns) = transposed(pieces, contents.len());
        let column = |(content, chunks): (&&Expr<usize>, Vec<Held>)| match content.as_leaf() {
            Some(leaf) => FrameColumn { about: self.table.columns[&leaf].about, chunks },
            None => FrameColumn::of_held(content.column_type(), chunks).with_subtype(content.subtype),
        };
        Ok(Frame { lens, columns: contents.iter().zip(columns).map(column).enumerate().collect() })
    }

    /// Some columns of the rows that also pass a `sieve`. Those that neither has read stay unread.
    pub(crate) fn narrowed(
        self,
        columns: &BTreeSet<usize>,
        sieve: impl Fn(&mut Batch<'_>) -> Result<()> + Sync,
    ) -> Result<Frame> {
        let pieces = self.each_piece(0, |piece, mut batch| {
            sieve(&mut batch)?;
            batch.filter(self.filters)?;
            let entries = Entries::Range { min: 0, len: self.table.lens[piece] as u32 };
            let rows = batch
                .rows_of(0)
                .map(|rows| self.memory.hold(Chunk { entries, ids: rows.to_vec() }))
                .transpose()?;
            let chunk = |&column: &usize| match (&self.table.columns[&column].chunks[piece], &rows) {
                _ if batch.len() == 0 => Ok(Held::default()),
                (Held::Deferred(_), _) if batch.has_read(column) => {
                    self.memory.hold(batch.cells(&Expr::leaf(column))?.into_chunk())
                }
                (held, None) => Ok(held.clone()),
                (all, Some(rows)) => {
                    Ok(Held::Deferred(Arc::new(Picked { all: all.clone(), rows: rows.clone() })))
                }
            };
            let chunks = columns.iter().map(chunk).collect::<Result<Vec<Held>>>()?;
            Ok((batch.len(), chunks))
        })?;
        let (lens, chunks) = transposed(pieces, columns.len());
        let column =
            |(&number, chunks)| (number, FrameColumn { about: self.table.columns[&number].about, chunks });
        Ok(Frame { lens, columns: columns.iter().zip(chunks).map(column).collect() })
    }

    /// Whether a condition may be true of a row of the piece, as far as the bounds of its columns tell.
    fn may_hold(&self, condition: &Expr<usize>, piece: usize) -> bool {
        let mut operands = condition.arguments.iter();
        let (column, comparison, constant, is_flipped) =
            match (condition.operation(), &condition.arguments[..]) {
                (Some(Operation::And), _) => return operands.all(|operand| self.may_hold(operand, piece)),
                (Some(Operation::Or), _) => return operands.any(|operand| self.may_hold(operand, piece)),
                (Some(&Operation::Compare(own)), [left, right]) => {
                    match (left.as_leaf(), right.as_constant()) {
                        (Some(column), Some(constant)) => (Some(column), own, Some(constant), false),
                        _ => (right.as_leaf(), own, left.as_constant(), true),
                    }
                }
                _ => return true,
            };
        let order_of_bounds = |(column, constant): (usize, Value<'_>)| {
            let FrameColumn { about, chunks } = &self.table.columns[&column];
            let (least, most) = chunks[piece].known_bounds()?;
            Some(
                about.value_type.value(least).compare(&constant)?
                    ..=about.value_type.value(most).compare(&constant)?,
            )
        };
        let Some(possible) = column.zip(constant).and_then(order_of_bounds) else { return true };
        [Ordering::Less, Ordering::Equal, Ordering::Greater].into_iter().any(|own| {
            possible.contains(&own) && comparison.accepts(if is_flipped { own.reverse() } else { own })
        })
    }
}

/// From the length and the chunks of each piece to the lengths, and the chunks of each of so many columns.
fn transposed(pieces: Vec<(usize, Vec<Held>)>, width: usize) -> (Vec<usize>, Vec<Vec<Held>>) {
    let mut lens = Vec::new();
    let mut columns = vec![Vec::new(); width];
    for (len, chunks) in pieces {
        lens.push(len);
        columns.iter_mut().zip(chunks).for_each(|(column, chunk)| column.push(chunk));
    }
    (lens, columns)
}

/// Some rows of another chunk.
struct Picked {
    all: Held,
    /// Its ids are the rows.
    rows: Held,
}

impl Deferred for Picked {
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk> {
        let own = &self.rows.read()?.ids;
        match rows {
            Some(rows) => self.all.read_rows(&rows.iter().map(|&row| own[row as usize]).collect::<Vec<_>>()),
            None => self.all.read_rows(own),
        }
    }

    fn summary(&self) -> Summary {
        Summary {
            rows: self.rows.len(),
            has_values: self.all.has_values(),
            may_have_nulls: self.all.may_have_nulls(),
            bounds: self.all.known_bounds(),
            entry_bytes: self.all.entry_bytes().saturating_mul(self.rows.len() as u64)
                / self.all.len().max(1) as u64,
        }
    }
}
