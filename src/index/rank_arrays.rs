//! The columns that follow from positions, as the arrays of a batch.

use arrow_array::{ArrayRef, Int64Array};

use super::{Index, open::RankColumns, ranks::Ties};
use crate::{
    base::error::Result,
    value::{Value, arrow, ranking::Ranking},
};

/// The columns of a batch so far.
pub(super) struct RankArrays<'a> {
    index: &'a Index,
    ranks: &'a RankColumns,
    columns: Vec<Cells>,
}

enum Cells {
    /// Those of a column that is just this window, and whose values all fit in 64 bits.
    Ordinals(usize, Ranking, Vec<i64>),
    Values(Vec<Value<'static>>),
}

impl<'a> RankArrays<'a> {
    pub(super) fn new(index: &'a Index, ranks: &'a RankColumns, rows: usize) -> Self {
        let fits = i64::try_from(index.contents.total).is_ok();
        let cells = |window: Option<usize>| match window {
            Some(window) if fits => {
                Cells::Ordinals(window, ranks.windows[window].ranking, Vec::with_capacity(rows))
            }
            _ => Cells::Values(Vec::with_capacity(rows)),
        };
        Self { index, ranks, columns: ranks.columns.iter().map(|(_, own)| cells(own.as_leaf())).collect() }
    }

    /// Adds so many answers from a position on, which all have these ties.
    #[inline(always)]
    pub(super) fn push(&mut self, position: u128, rows: usize, ties: &mut Ties) -> Result<()> {
        let Self { index, ranks, columns } = self;
        for (column, cells) in columns.iter_mut().enumerate() {
            match cells {
                Cells::Ordinals(window, ranking, ordinals) => {
                    let mut standing = index.standing(ranks, *window, position, ties)?;
                    if rows > 1 && !ranking.tells_peers_apart() {
                        ordinals.resize(ordinals.len() + rows, ranking.ordinal(&standing) as i64);
                        continue;
                    }
                    for _ in 0..rows {
                        ordinals.push(ranking.ordinal(&standing) as i64);
                        standing.rows_before += 1;
                    }
                }
                Cells::Values(values) => {
                    for position in position..position + rows as u128 {
                        values.push(index.rank_value(ranks, column, position, ties)?);
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds so many consecutive answers, given the `codes` of each variable of the keys. Most ties then need no search.
    pub(super) fn push_range(
        &mut self,
        first: u128,
        len: usize,
        codes: &[Vec<u32>],
        ties: &mut Ties,
    ) -> Result<()> {
        let (index, ranks) = (self.index, self.ranks);
        let start = index.contents.offset + first;
        let mut row = 0;
        while row < len {
            // A span that ends here is followed by one that ends where its codes change.
            for (span, depth) in
                ties.spans.iter_mut().zip(&ranks.depths).filter(|(span, _)| span.end == start + row as u128)
            {
                let mut end = len;
                for &variable in index.contents.key_variables[..depth.keys].iter().rev() {
                    let codes = &codes[variable][row..end];
                    end = codes.iter().position(|&code| code != codes[0]).map_or(end, |ties| row + ties);
                }
                if end < len {
                    *span = span.end..start + end as u128;
                }
            }
            index.find_ties(ranks, first + row as u128, ties)?;
            let end = ties.spans.iter().fold(len as u128, |end, span| end.min(span.end - start)) as usize;
            self.push(first + row as u128, end - row, ties)?;
            row = end;
        }
        Ok(())
    }

    /// The same with no codes, and so with a search for each group of ties.
    pub(super) fn push_by_search(
        &mut self,
        mut positions: std::ops::Range<u128>,
        ties: &mut Ties,
    ) -> Result<()> {
        while !positions.is_empty() {
            self.index.find_ties(self.ranks, positions.start, ties)?;
            let end = ties
                .spans
                .iter()
                .fold(positions.end, |end, span| end.min(span.end - self.index.contents.offset));
            self.push(positions.start, (end - positions.start) as usize, ties)?;
            positions.start = end;
        }
        Ok(())
    }

    /// Puts them in place of the NULLs among the arrays of some columns, none of which comes twice.
    pub(super) fn fill(self, columns: &[usize], arrays: &mut [ArrayRef]) -> Result<()> {
        for (&(place, _), cells) in self.ranks.columns.iter().zip(self.columns) {
            let Some(at) = columns.iter().position(|&column| column == place) else { continue };
            let value_type = self.index.contents.columns[place].value_type;
            arrays[at] = match cells {
                Cells::Ordinals(.., ordinals) => {
                    arrow::array_of_ordinals(value_type, Int64Array::from(ordinals))
                }
                Cells::Values(values) => arrow::array_of_values(value_type, values.into_iter())?,
            };
        }
        Ok(())
    }
}
