//! Ranges of positions, and splitting them where their first keys change.

use std::ops::Range;

use smallvec::SmallVec;

use crate::{
    base::{error::Result, work::observer::Observer},
    index::Index,
};

/// Some first keys may have so many combinations of values. With more, the rows are read.
pub(super) const MOST_FACETS: usize = 100_000;
/// After so many facets, a few probes judge the rest.
const FACETS_BEFORE_PROBES: usize = 256;
const PROBES: u128 = 33;
/// Finding a facet costs about as much as reading so many rows.
const ROWS_A_FACET: u128 = 16;

#[derive(Clone)]
pub(super) struct Run {
    pub positions: Range<u128>,
    /// Its answers are known to agree in so many first keys.
    pub depth: usize,
}

/// They ascend, do not overlap, and are not empty.
pub(super) type Runs = SmallVec<[Run; 2]>;

pub(super) fn rows_in(runs: &[Run]) -> u128 {
    runs.iter().map(|run| run.positions.end - run.positions.start).sum()
}

pub(super) fn positions_of(runs: &[Run]) -> impl Iterator<Item = Range<u128>> {
    runs.iter().map(|run| run.positions.clone())
}

/// The positions that are in any of some runs, which may come in any order.
pub(super) fn united(mut runs: Runs) -> Runs {
    runs.sort_unstable_by_key(|run| run.positions.start);
    runs.dedup_by(|later, earlier| {
        let overlaps = later.positions.start < earlier.positions.end;
        if overlaps {
            earlier.positions.end = earlier.positions.end.max(later.positions.end);
            earlier.depth = earlier.depth.min(later.depth);
        }
        overlaps
    });
    runs
}

/// Finds the facets of an index.
#[derive(Clone, Copy)]
pub(super) struct Splitter<'a> {
    pub index: &'a Index,
    pub most_facets: usize,
    /// How many rows may be read instead.
    pub budget: u64,
    pub observer: &'a dyn Observer,
}

impl Splitter<'_> {
    /// The same positions in runs that each agree in so many first keys. `None` if the rows are better read.
    pub(super) fn split(self, runs: &[Run], depth: usize) -> Result<Option<Runs>> {
        let (mut facets, mut found) = (Runs::new(), 0);
        for run in runs {
            if run.depth >= depth {
                facets.push(run.clone());
                continue;
            }
            let mut rest = run.positions.clone();
            while !rest.is_empty() {
                let end = self.index.end_of_ties(depth, rest.start)?.min(rest.end);
                facets.push(Run { positions: rest.start..end, depth });
                (rest.start, found) = (end, found + 1);
                if found > self.most_facets
                    || (found == FACETS_BEFORE_PROBES && self.are_too_small(runs, depth)?)
                {
                    return Ok(None);
                }
                if found % FACETS_BEFORE_PROBES == 0 {
                    self.observer.keep_going()?;
                }
            }
        }
        Ok(Some(facets))
    }

    /// Whether most rows are in facets so small that there must be too many, or that reading is faster and allowed.
    fn are_too_small(self, runs: &[Run], depth: usize) -> Result<bool> {
        let rows = rows_in(runs);
        let for_speed = if rows <= self.budget.into() { ROWS_A_FACET } else { 0 };
        let small = for_speed.max(rows / (MOST_FACETS as u128 * PROBES));
        let (mut rest, mut before, mut in_small) = (runs, 0, 0);
        for place in (0..PROBES).map(|probe| rows / PROBES * probe) {
            while place - before >= rows_in(&rest[..1]) {
                (before, rest) = (before + rows_in(&rest[..1]), &rest[1..]);
            }
            let facet = self.index.ties_of(depth, rest[0].positions.start + (place - before))?;
            in_small += u128::from(facet.end - facet.start <= small);
        }
        Ok(in_small > PROBES / 2)
    }
}
