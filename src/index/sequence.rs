//! Some answers of an index in some order, as an array of their own. It holds only ranges of positions.

use std::ops::Range;

use arrow_array::{Array, ArrayRef, new_empty_array};
use smallvec::SmallVec;

use super::Index;
use crate::{
    base::error::{Error, Result},
    value::arrow,
};

/// Shorter ranges are read faster position by position.
const SHORTEST_CURSOR_RANGE: u128 = 16;

/// Ranges of positions, none of which is empty.
pub(crate) type Stretches = SmallVec<[Range<u128>; 1]>;

/// A *place* is a position in the sequence.
#[derive(Clone, Debug)]
pub(crate) struct Sequence {
    pub index: Index,
    runs: Stretches,
    /// For each run, the answers up to its end.
    ends: SmallVec<[u128; 1]>,
    /// Where the runs do not just follow each other, the keys that each is sorted by.
    merged_on: Option<Range<usize>>,
    is_backward: bool,
    /// The places that are left of all.
    page: Range<u128>,
}

impl Sequence {
    /// The runs one after another.
    pub(crate) fn new(index: &Index, runs: impl IntoIterator<Item = Range<u128>>) -> Self {
        let runs: Stretches = runs.into_iter().filter(|run| !run.is_empty()).collect();
        let mut total = 0;
        let ends = runs.iter().map(|run| {
            total += run.end - run.start;
            total
        });
        let ends = ends.collect();
        Self { index: index.clone(), runs, ends, merged_on: None, is_backward: false, page: 0..total }
    }

    pub(crate) fn of_positions(index: &Index, positions: impl IntoIterator<Item = u128>) -> Self {
        Self::new(index, stretches_of(positions))
    }

    /// Ties are in the order of their positions.
    pub(crate) fn merged_on(self, keys: Range<usize>) -> Self {
        Self { merged_on: (self.runs.len() > 1).then_some(keys), ..self }
    }

    /// It must not have been paged.
    pub(crate) fn reversed_if(self, is_backward: bool) -> Self {
        Self { is_backward, ..self }
    }

    /// Just these places, which must exist.
    pub(crate) fn paged(self, places: Range<u128>) -> Self {
        Self { page: self.page.start + places.start..self.page.start + places.end, ..self }
    }

    pub(crate) fn len(&self) -> u128 {
        self.page.end - self.page.start
    }

    pub(crate) fn run_count(&self) -> usize {
        self.runs.len()
    }

    pub(crate) fn bytes(&self) -> u64 {
        (size_of_val(&self.runs[..]) + size_of_val(&self.ends[..])) as u64
    }

    pub(crate) fn is_merged(&self) -> bool {
        self.merged_on.is_some()
    }

    /// The same places as a sequence that needs no search.
    pub(crate) fn resolved(&self, places: Range<u128>) -> Result<Self> {
        Ok(Self::new(&self.index, self.stretches(places)?))
    }

    /// The positions at some places, which must exist.
    pub(crate) fn stretches(&self, places: Range<u128>) -> Result<Stretches> {
        let (start, end) = (self.page.start + places.start, self.page.start + places.end);
        if !self.is_backward {
            return self.forward(start..end);
        }
        let total = self.ends.last().copied().unwrap_or(0);
        let forward = self.forward(total - end..total - start)?;
        Ok(forward.into_iter().flatten().rev().map(|position| position..position + 1).collect())
    }

    pub(crate) fn position(&self, place: u128) -> Result<u128> {
        let first = self.stretches(place..place + 1)?.first().map(|only| only.start);
        first.ok_or_else(|| Error::past_the_end(place, self.len()))
    }

    fn forward(&self, mut places: Range<u128>) -> Result<Stretches> {
        if let Some(keys) = &self.merged_on
            && !places.is_empty()
        {
            return Ok(stretches_of(self.index.merged(&self.runs, keys.clone(), places)?));
        }
        let first = self.ends.partition_point(|&end| end <= places.start);
        let mut stretches = Stretches::new();
        for (run, &end) in self.runs[first..].iter().zip(&self.ends[first..]) {
            if places.is_empty() {
                break;
            }
            let stop = end.min(places.end);
            stretches.push(run.end - (end - places.start)..run.end - (end - stop));
            places.start = stop;
        }
        Ok(stretches)
    }
}

pub(crate) fn stretches_of(positions: impl IntoIterator<Item = u128>) -> Stretches {
    let mut stretches = Stretches::new();
    for position in positions {
        match stretches.last_mut() {
            Some(last) if last.end == position => last.end += 1,
            _ => stretches.push(position..position + 1),
        }
    }
    stretches
}

/// The positions that are so far into some stretches. The `offsets` ascend, but may repeat.
pub(crate) fn positions_within(stretches: &[Range<u128>], offsets: &[u32]) -> Vec<u128> {
    let (mut at, mut before) = (0, 0);
    let position = |&offset: &u32| {
        while u128::from(offset) - before >= stretches[at].end - stretches[at].start {
            before += stretches[at].end - stretches[at].start;
            at += 1;
        }
        stretches[at].start + (u128::from(offset) - before)
    };
    offsets.iter().map(position).collect()
}

impl Index {
    /// Some columns of the table that the index is, in these stretches.
    pub(crate) fn table_arrays(&self, columns: &[usize], stretches: &[Range<u128>]) -> Result<Vec<ArrayRef>> {
        let positions = || stretches.iter().cloned().flatten();
        let stored: Vec<usize> =
            columns.iter().copied().filter(|&own| own != self.position_column()).collect();
        let rows: u128 = stretches.iter().map(|own| own.end - own.start).sum();
        let arrays = if stored.is_empty() {
            Vec::new()
        } else if rows < SHORTEST_CURSOR_RANGE * stretches.len() as u128 {
            self.arrays_at(&stored, &Vec::from_iter(positions()))?
        } else {
            self.arrays_in(&stored, stretches)?
        };
        let mut arrays = arrays.into_iter();
        let array = |&column: &usize| match (column != self.position_column()).then(|| arrays.next()) {
            Some(Some(array)) => Ok(array),
            _ => {
                let values = positions().map(|position| self.count_as_value(position));
                arrow::array_of_values(self.count_type(), values.collect::<Result<Vec<_>>>()?.into_iter())
            }
        };
        columns.iter().map(array).collect()
    }

    fn arrays_in(&self, columns: &[usize], stretches: &[Range<u128>]) -> Result<Vec<ArrayRef>> {
        let mut pieces: Vec<Vec<ArrayRef>> = Vec::new();
        for stretch in stretches {
            let mut batches = self.batches_of(columns.into(), stretch.clone());
            while let Some((_, arrays)) = batches.next_arrays().transpose()? {
                pieces.push(arrays);
            }
        }
        let whole = |(at, &column): (usize, &usize)| {
            let arrays: Vec<&dyn Array> = pieces.iter().map(|piece| &*piece[at]).collect();
            if arrays.is_empty() {
                return Ok(new_empty_array(&arrow::data_type(self.table_type(column))));
            }
            arrow_select::concat::concat(&arrays).map_err(|_| arrow::too_long())
        };
        columns.iter().enumerate().map(whole).collect()
    }
}
