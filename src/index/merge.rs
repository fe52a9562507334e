//! Any page of the merge of several sorted runs, without merging what comes before it.
//!
//! Every `stride`-th answer of a run is a sample. Each run is cut so that all samples before the cuts sort before all those
//! after them. Halving the stride adds one sample at each cut, and a few cuts then move by one. So a page of `m` runs of `n`
//! answers takes about `m log n` reads. The method is that of Varman, Scheufler, Iyer and Ricard (JPDC 1991).

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

use super::{
    Index,
    open::{Body, Local},
    tree::Tree,
};
use crate::{
    base::error::Result,
    format::{Field, Packed},
};

const RUNS_A_TOLERATED_SAMPLE: usize = 10;

/// An answer. Those that tie in the keys sort by position.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Sample<K> {
    key: K,
    position: u128,
    run: usize,
}

struct Cut<K> {
    /// The answers before it, which are a multiple of the stride.
    taken: u128,
    last: Option<Sample<K>>,
    next: Option<Sample<K>>,
}

struct Merge<'a, K, F> {
    runs: &'a [Range<u128>],
    key_at: F,
    cuts: Vec<Cut<K>>,
    stride: u128,
    /// The greatest sample before the cuts, unless they have moved since it was found.
    greatest: Option<Sample<K>>,
}

impl Index {
    /// The positions at some places in the merge of runs that are each sorted by these keys.
    pub(super) fn merged(
        &self,
        runs: &[Range<u128>],
        keys: Range<usize>,
        places: Range<u128>,
    ) -> Result<Vec<u128>> {
        let contents = &*self.contents;
        let keys: Vec<usize> = keys.filter(|&key| !self.repeats_a_key(key)).collect();
        let variables: Vec<usize> = keys.iter().map(|&key| contents.key_variables[key]).collect();
        let codes_sort_alike = keys.iter().zip(&variables).all(|(&key, &variable)| {
            let dictionary = &contents.dictionaries[variable];
            !dictionary.is_rider && dictionary.direction == self.keys()[key].direction()
        });
        match &contents.body {
            Body::Local(Local::Tree(tree)) if codes_sort_alike && (1..=4).contains(&keys.len()) => {
                self.merged_by_codes(tree, &variables, runs, places)
            }
            _ => Merge::positions(runs, |position| self.sort_key_at(position, &keys), places),
        }
    }

    /// Within one tree, the codes of up to four variables make one number.
    fn merged_by_codes(
        &self,
        tree: &Tree,
        variables: &[usize],
        runs: &[Range<u128>],
        places: Range<u128>,
    ) -> Result<Vec<u128>> {
        let (reader, offset) = (self.file().reader(), self.contents.offset);
        let last = variables.iter().copied().max().unwrap_or(0);
        let joined = |key: u128, code: u32| key << u32::BITS | u128::from(code);
        let first = &tree.layers[0];
        // Where each row of the first layer is one answer, a position needs no search.
        let is_row_by_row = first.variables.contains(&last)
            && matches!(first.starts, Field::Linear(_))
            && tree.total == first.rows.into();
        let positions = if is_row_by_row {
            let fields: Vec<Packed> = variables.iter().map(|&variable| tree.places[variable].field).collect();
            let key_at = |position: u128| {
                Ok(fields
                    .iter()
                    .map(|field| field.get(&reader, (offset + position) as u64) as u32)
                    .fold(0, joined))
            };
            Merge::positions(runs, key_at, places)
        } else {
            let key_at = |position: u128| {
                let rows = tree.first_rows(&reader, offset + position, last);
                Ok(variables.iter().map(|&own| tree.code(&reader, own, |layer| rows[layer])).fold(0, joined))
            };
            Merge::positions(runs, key_at, places)
        };
        reader.finish(positions)?
    }
}

impl<'a, K: Clone + Ord, F: Fn(u128) -> Result<K>> Merge<'a, K, F> {
    fn positions(runs: &'a [Range<u128>], key_at: F, places: Range<u128>) -> Result<Vec<u128>> {
        let longest = runs.iter().map(|run| run.end - run.start).max().unwrap_or(0);
        let mut merge = Self {
            runs,
            key_at,
            cuts: Vec::new(),
            greatest: None,
            stride: 1 << longest.min(places.start).max(1).ilog2(),
        };
        for run in 0..runs.len() {
            merge.cuts.push(Cut { taken: 0, last: None, next: merge.sample(run, merge.stride)? });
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

    /// The last of so many first answers of a run.
    #[inline(always)]
    fn sample(&self, run: usize, answers: u128) -> Result<Option<Sample<K>>> {
        let Range { start, end } = self.runs[run];
        if !(1..=end - start).contains(&answers) {
            return Ok(None);
        }
        let position = start + answers - 1;
        Ok(Some(Sample { key: (self.key_at)(position)?, position, run }))
    }

    #[inline(always)]
    fn sample_after(&self, run: usize) -> Result<Option<Sample<K>>> {
        self.sample(run, self.cuts[run].taken.saturating_add(self.stride))
    }

    fn halve_stride(&mut self) -> Result<()> {
        self.stride /= 2;
        if self.greatest.is_none() {
            self.greatest = self.cuts.iter().filter_map(|cut| cut.last.as_ref()).max().cloned();
        }
        // All are read before any is compared, so that their cache misses overlap.
        let mut samples = Vec::with_capacity(self.runs.len());
        for run in 0..self.runs.len() {
            samples.push(self.sample_after(run)?);
        }
        for (cut, between) in self.cuts.iter_mut().zip(samples) {
            if between.is_some() && between < self.greatest {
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
        // Moving takes a heap of all runs, so a small error waits until halving has made it larger.
        if self.stride > 1 && wanted.abs_diff(samples) <= (self.runs.len() / RUNS_A_TOLERATED_SAMPLE) as u128
        {
            return Ok(());
        }
        self.greatest = None;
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
