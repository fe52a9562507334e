//! Lists of runs of rows.

use std::ops::Range;

use crate::base::{error::Result, work::limits};

/// For each of some lists, ascending ranges of rows that neither overlap nor touch.
#[derive(Clone, Debug)]
pub(crate) struct Runs {
    /// The first run of each list, and then the number of runs.
    pub offsets: Vec<u32>,
    pub runs: Vec<Range<u32>>,
}

impl Default for Runs {
    fn default() -> Self {
        Self { offsets: vec![0], runs: Vec::new() }
    }
}

impl Runs {
    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub(crate) fn of(&self, list: usize) -> &[Range<u32>] {
        &self.runs[self.offsets[list] as usize..self.offsets[list + 1] as usize]
    }

    /// Adds rows to the list that is not yet ended.
    pub(crate) fn push(&mut self, rows: Range<u32>) {
        let first = self.offsets[self.len()] as usize;
        match self.runs[first..].last_mut() {
            Some(last) if last.end == rows.start => last.end = rows.end,
            _ => self.runs.push(rows),
        }
    }

    pub(crate) fn end_list(&mut self) {
        self.offsets.push(self.runs.len() as u32);
    }

    pub(crate) fn concatenated(pieces: Vec<Self>) -> Result<Self> {
        limits::ROWS.check(pieces.iter().map(|piece| piece.runs.len()).sum())?;
        let mut whole = Self::default();
        for piece in pieces {
            whole.offsets.extend(piece.offsets[1..].iter().map(|offset| offset + whole.runs.len() as u32));
            whole.runs.extend(piece.runs);
        }
        Ok(whole)
    }

    /// These lists, in this order.
    pub(crate) fn select(&self, lists: &[u32]) -> Self {
        let mut selected = Self::default();
        for &list in lists {
            selected.runs.extend_from_slice(self.of(list as usize));
            selected.end_list();
        }
        selected
    }

    /// Those of so many rows that lie in some run.
    pub(crate) fn covered(&self, len: usize) -> Vec<u32> {
        let mut furthest_ends = vec![0; len];
        for run in &self.runs {
            furthest_ends[run.start as usize] = furthest_ends[run.start as usize].max(run.end);
        }
        let mut end = 0;
        let is_covered = |&row: &u32| {
            end = end.max(furthest_ends[row as usize]);
            row < end
        };
        (0..len as u32).filter(is_covered).collect()
    }
}

/// Visits the fewest nodes of a binary tree, numbered as in a heap, whose leaves are exactly these.
#[inline]
pub(crate) fn cover(Range { mut start, mut end }: Range<usize>, mut visit: impl FnMut(usize)) {
    while start < end {
        if start % 2 == 1 {
            visit(start);
        }
        if end % 2 == 1 {
            visit(end - 1);
        }
        start = start.div_ceil(2);
        end /= 2;
    }
}
