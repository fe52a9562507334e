//! Any page of the merge of several sorted runs, without merging what comes before it.
//!
//! Every `stride`-th answer of a run is a sample. Each run is cut so that all samples before the cuts sort before all those
//! after them. Halving the stride adds one sample at each cut, and a few cuts then move by one. So a page of `m` runs of `n`
//! answers takes about `m log n` reads. The method is that of Varman, Scheufler, Iyer and Ricard (JPDC 1991).

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

use super::{Index, prefixes::SortKey};
use crate::base::error::Result;

/// An answer. Those that tie in the keys sort by position.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Sample<'a> {
    key: SortKey<'a>,
    position: u128,
    run: usize,
}

#[derive(Clone, Default)]
struct Cut<'a> {
    /// The answers before it, which are a multiple of the stride.
    taken: u128,
    last: Option<Sample<'a>>,
    next: Option<Sample<'a>>,
}

struct Merge<'a> {
    index: &'a Index,
    runs: &'a [Range<u128>],
    keys: Range<usize>,
    cuts: Vec<Cut<'a>>,
    stride: u128,
}

impl Index {
    /// The positions at some places in the merge of runs that are each sorted by these keys.
    pub(super) fn merged(
        &self,
        runs: &[Range<u128>],
        keys: Range<usize>,
        places: Range<u128>,
    ) -> Result<Vec<u128>> {
        let longest = runs.iter().map(|run| run.end - run.start).max().unwrap_or(0);
        let stride = 1 << longest.min(places.start).max(1).ilog2();
        let mut merge = Merge { index: self, runs, keys, cuts: vec![Cut::default(); runs.len()], stride };
        for run in 0..runs.len() {
            merge.cuts[run].next = merge.sample_after(run)?;
        }
        merge.move_cuts_to(places.start)?;
        while merge.stride > 1 {
            merge.halve_stride()?;
            merge.move_cuts_to(places.start)?;
        }
        let mut positions = Vec::new();
        merge.advance(places.end - places.start, |position| positions.push(position))?;
        Ok(positions)
    }
}

impl<'a> Merge<'a> {
    /// The last of so many first answers of a run.
    fn sample(&self, run: usize, answers: u128) -> Result<Option<Sample<'a>>> {
        let Range { start, end } = self.runs[run];
        if !(1..=end - start).contains(&answers) {
            return Ok(None);
        }
        let position = start + answers - 1;
        Ok(Some(Sample { key: self.index.sort_key_at(position, self.keys.clone())?, position, run }))
    }

    fn sample_after(&self, run: usize) -> Result<Option<Sample<'a>>> {
        self.sample(run, self.cuts[run].taken.saturating_add(self.stride))
    }

    fn halve_stride(&mut self) -> Result<()> {
        self.stride /= 2;
        let greatest = self.cuts.iter().filter_map(|cut| cut.last.as_ref()).max().cloned();
        for run in 0..self.runs.len() {
            let between = self.sample_after(run)?;
            let cut = &mut self.cuts[run];
            if between.is_some() && between < greatest {
                (cut.taken, cut.last) = (cut.taken + self.stride, between);
            } else {
                cut.next = between;
            }
        }
        Ok(())
    }

    /// Leaves about so many answers before the last sample, and exactly so many once the stride is 1.
    fn move_cuts_to(&mut self, answers: u128) -> Result<()> {
        // Half a stride of each run is expected to lie between its cut and the last sample.
        let unseen: u128 = self.runs.iter().map(|run| (run.end - run.start).min(self.stride - 1)).sum();
        let wanted = answers.saturating_sub(unseen / 2) / self.stride;
        let samples = self.cuts.iter().map(|cut| cut.taken).sum::<u128>() / self.stride;
        match wanted.checked_sub(samples) {
            Some(0) => Ok(()),
            Some(more) => self.advance(more, drop),
            None => self.retreat(samples - wanted),
        }
    }

    fn advance(&mut self, samples: u128, mut visit: impl FnMut(u128)) -> Result<()> {
        let mut heads: BinaryHeap<_> =
            self.cuts.iter().filter_map(|cut| cut.next.clone()).map(Reverse).collect();
        for _ in 0..samples {
            let Some(Reverse(least)) = heads.pop() else { break };
            let run = least.run;
            visit(least.position);
            self.cuts[run].taken += self.stride;
            self.cuts[run].last = Some(least);
            self.cuts[run].next = self.sample_after(run)?;
            heads.extend(self.cuts[run].next.clone().map(Reverse));
        }
        Ok(())
    }

    fn retreat(&mut self, samples: u128) -> Result<()> {
        let mut tails: BinaryHeap<_> = self.cuts.iter().filter_map(|cut| cut.last.clone()).collect();
        for _ in 0..samples {
            let Some(greatest) = tails.pop() else { break };
            let run = greatest.run;
            self.cuts[run].taken -= self.stride;
            self.cuts[run].next = Some(greatest);
            self.cuts[run].last = self.sample(run, self.cuts[run].taken)?;
            tails.extend(self.cuts[run].last.clone());
        }
        Ok(())
    }
}
