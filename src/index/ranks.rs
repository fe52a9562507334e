//! Computing the columns that follow from positions. A rank is the start of a row's ties, less that of its partition.
//!
//! All other reading leaves NULL in these columns, and they are then filled in.

use std::{cmp::Ordering, ops::Range};

use arrow_array::RecordBatch;
use smallvec::SmallVec;

use super::{
    Index,
    open::{RankColumns, Window},
};
use crate::{
    base::error::Result,
    value::{Direction, Value, arrow, ranking::Standing},
};

/// The ties of the answer that was last looked at, which the next often shares.
#[derive(Clone, Default)]
pub(super) struct Ties {
    /// One for each of the [`RankColumns::depths`].
    spans: SmallVec<[Range<u128>; 4]>,
    /// For each window that is a dense rank, the peers that it was last worked out for, and the groups before them.
    dense: SmallVec<[(Range<u128>, u128); 2]>,
}

impl Index {
    /// Fills in the answer at a position, if the index has such columns.
    #[inline]
    pub(super) fn fill_ranks(&self, position: u128, ties: &mut Ties, cells: &mut [Value<'_>]) -> Result<()> {
        let Some(ranks) = &self.contents.ranks else { return Ok(()) };
        self.each_rank(ranks, position, ties, |at, value| cells[ranks.columns[at].0] = value)
    }

    /// The same for a batch of the answers at some positions. `prepare` may tell the ties of each row beforehand.
    pub(super) fn with_ranks(
        &self,
        batch: RecordBatch,
        positions: impl Iterator<Item = u128>,
        ties: &mut Ties,
        mut prepare: impl FnMut(usize, &mut Ties),
    ) -> Result<RecordBatch> {
        let Some(ranks) = &self.contents.ranks else { return Ok(batch) };
        let mut columns = vec![Vec::with_capacity(batch.num_rows()); ranks.columns.len()];
        for (row, position) in positions.enumerate() {
            prepare(row, ties);
            self.each_rank(ranks, position, ties, |at, value| columns[at].push(value))?;
        }
        let (schema, mut arrays, rows) = batch.into_parts();
        for (&(place, _), values) in ranks.columns.iter().zip(columns) {
            arrays[place] =
                arrow::array_of_values(self.contents.columns[place].value_type, values.into_iter())?;
        }
        arrow::batch(schema, arrays, rows)
    }

    /// The same for consecutive answers, given the `codes` of each variable of the keys. Most ties then need no search.
    pub(super) fn with_ranks_of_range(
        &self,
        batch: RecordBatch,
        first: u128,
        codes: &[Vec<u32>],
        ties: &mut Ties,
    ) -> Result<RecordBatch> {
        let Some(ranks) = &self.contents.ranks else { return Ok(batch) };
        let (len, start) = (batch.num_rows(), self.contents.offset + first);
        let keys_of = |&depth: &usize| {
            self.contents.key_variables[..depth].iter().map(|&own| &codes[own][..]).collect()
        };
        let keys: Vec<Vec<&[u32]>> = ranks.depths.iter().map(keys_of).collect();
        // Each span was last set for the row before, so one that ends here is followed by a new one.
        let prepare = |row: usize, ties: &mut Ties| {
            for (span, keys) in
                ties.spans.iter_mut().zip(&keys).filter(|(span, _)| span.end == start + row as u128)
            {
                if let Some(end) =
                    (row + 1..len).find(|&later| keys.iter().any(|codes| codes[later] != codes[row]))
                {
                    *span = span.end..start + end as u128;
                }
            }
        };
        self.with_ranks(batch, first..first + len as u128, ties, prepare)
    }

    /// Gives `sink` the number and the value of each column.
    #[inline]
    fn each_rank(
        &self,
        ranks: &RankColumns,
        position: u128,
        ties: &mut Ties,
        mut sink: impl FnMut(usize, Value<'static>),
    ) -> Result<()> {
        let overall = self.contents.offset + position;
        if ties.spans.is_empty() {
            ties.spans.resize(ranks.depths.len(), 0..0);
            ties.dense.resize(ranks.windows.len(), (0..0, 0));
        }
        for (span, &depth) in ties.spans.iter_mut().zip(&ranks.depths) {
            if !span.contains(&overall) {
                *span = self.ties_at(depth, overall)?;
            }
        }
        let mut values = SmallVec::<[Value<'static>; 4]>::new();
        for (window, dense) in ranks.windows.iter().zip(&mut ties.dense) {
            let (partition, peers) = (&ties.spans[window.partition], &ties.spans[window.peers]);
            if window.distinct.is_some() && dense.0 != *peers {
                let groups_before = match dense.0.end {
                    _ if peers.start == partition.start => 0,
                    end if end == peers.start => dense.1 + 1,
                    _ => self.groups_before(ranks, window, position)?,
                };
                *dense = (peers.clone(), groups_before);
            }
            values.push(window.ranking.of(&Standing {
                rows_before: overall - partition.start,
                rows_before_peers: peers.start.saturating_sub(partition.start),
                rows_with_peers: peers.end - partition.start,
                groups_before: dense.1,
                all_rows: partition.end - partition.start,
            }));
        }
        for (at, (_, expression)) in ranks.columns.iter().enumerate() {
            let cell = expression.cell(&|window| values[window]).map_err(|failure| failure.located(""))?;
            sink(at, cell.without_text(expression.column_type()));
        }
        Ok(())
    }

    fn groups_before(&self, ranks: &RankColumns, window: &Window, position: u128) -> Result<u128> {
        let Some(distinct) = &window.distinct else { return Ok(0) };
        let keys = self.keys_at(position)?;
        let before = |depth: usize| distinct.answers_before(&keys[..ranks.depths[depth]], false);
        Ok(before(window.peers)?.saturating_sub(before(window.partition)?))
    }

    /// Of the copies of an answer from `first` on, the first that has the ranks among the values given to `rank`.
    pub(super) fn copy_with_ranks(&self, first: Option<u128>, values: &[Value<'_>]) -> Result<Option<u128>> {
        let (Some(ranks), Some(first)) = (&self.contents.ranks, first) else { return Ok(first) };
        let end = self.ties_at(self.keys().len(), self.contents.offset + first)?.end - self.contents.offset;
        let mut copies = first..end.min(self.count());
        let ties = &mut Ties::default();
        // The selected columns come first among the values, however many hidden ones follow.
        for (column, &(place, _)) in ranks.columns.iter().enumerate() {
            let mut order_at = |position: u128| -> Result<Ordering> {
                let mut own = Value::Null;
                self.each_rank(ranks, position, ties, |at, value| {
                    own = if at == column { value } else { own }
                })?;
                Ok(Direction::default().compare(&own, &values[place]))
            };
            // The column only rises among the copies, or only falls.
            let (at_first, at_last) = (order_at(copies.start)?, order_at(copies.end - 1)?);
            if at_first.is_ne() {
                copies.start = first_where(copies.clone(), |position| Ok(order_at(position)? != at_first))?;
            }
            if copies.is_empty() || order_at(copies.start)?.is_ne() {
                return Ok(None);
            }
            if at_last.is_ne() {
                copies.end = first_where(copies.clone(), |position| Ok(order_at(position)?.is_ne()))?;
            }
        }
        Ok(Some(copies.start))
    }
}

/// The first position from which on something holds, or else the end.
fn first_where(mut positions: Range<u128>, mut holds: impl FnMut(u128) -> Result<bool>) -> Result<u128> {
    while !positions.is_empty() {
        let middle = positions.start.midpoint(positions.end);
        if holds(middle)? { positions.end = middle } else { positions.start = middle + 1 }
    }
    Ok(positions.start)
}
