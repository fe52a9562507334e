//! A relation whose rows each stand for some answers, with their number and what they add up to.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{
    fold::{Fold, Grouped, Picked},
    tally::{Tally, plus, times},
};
use crate::{
    execute::relation::{MISSING, PARALLEL_ROWS, Relation, Weights, gather},
    plan::conjunctive::Var,
};

#[derive(Clone, Default)]
pub(crate) struct Tallied {
    /// Its own weights are all 1.
    pub(super) rows: Relation,
    pub(super) counts: Vec<i128>,
    /// One for each measure. A measure is in one relation at a time, from when its variable is eliminated.
    pub(super) tallies: BTreeMap<usize, Tally>,
}

impl Tallied {
    pub(super) fn of(mut rows: Relation) -> Self {
        let weights = std::mem::take(&mut rows.weights);
        let counts = (0..rows.len).map(|row| weights.get(row) as i128).collect();
        Self { rows, counts, tallies: BTreeMap::new() }
    }

    /// `rows`, each with what the fold makes of these.
    pub(super) fn folded(&self, rows: Relation, fold: &impl Fold) -> Self {
        let (counts, tallies) = rayon::join(
            || fold.apply(&self.counts, 0, plus),
            || self.tallies.par_iter().map(|(&measure, tally)| (measure, tally.folded(fold))).collect(),
        );
        Self { rows: Relation { weights: Weights::Ones, ..rows }, counts, tallies }
    }

    /// `tally` is of rows that count once.
    pub(super) fn add_measure(&mut self, measure: usize, mut tally: Tally) {
        tally.scale(|row| self.counts[row]);
        self.tallies.insert(measure, tally);
    }

    /// Keeps the rows that pass, and returns them unless that is all of them.
    pub(super) fn retain(&mut self, passes: impl Fn(usize) -> bool + Sync) -> Option<Vec<u32>> {
        let kept = self.rows.retain(|_, row| passes(row))?;
        let rows = std::mem::take(&mut self.rows);
        *self = self.folded(rows, &Picked(&kept));
        Some(kept)
    }

    /// One row for each combination of codes of these variables, in no order.
    pub(super) fn grouped(&self, variables: &[Var]) -> Self {
        let mut groups = self.rows.firsts(variables);
        let mut firsts = Vec::new();
        for row in 0..groups.len() {
            groups[row] = if groups[row] as usize == row {
                firsts.push(row as u32);
                firsts.len() as u32 - 1
            } else {
                groups[groups[row] as usize]
            };
        }
        let columns = variables.iter().map(|&variable| gather(self.rows.column(variable), &firsts));
        let rows = Relation {
            variables: variables.to_vec(),
            columns: columns.collect(),
            len: firsts.len(),
            weights: Weights::Ones,
        };
        self.folded(rows, &Grouped { groups: &groups, len: firsts.len() })
    }

    /// As [`Self::grouped`], but sorted.
    pub(super) fn sorted(&self, variables: &[Var]) -> Self {
        let mut rows = self.rows.projected(variables.iter().copied());
        let order = (!rows.is_sorted()).then(|| rows.sorted_rows(variables));
        order.iter().for_each(|order| rows.select(order));
        let starts = rows.run_starts(variables.len());
        let mut groups = vec![0; rows.len];
        for (group, run) in (0..).zip(starts.windows(2)) {
            for place in run[0] as usize..run[1] as usize {
                groups[order.as_ref().map_or(place, |order| order[place] as usize)] = group;
            }
        }
        let len = starts.len() - 1;
        if len < rows.len {
            rows.select(&starts[..len]);
        }
        self.folded(rows, &Grouped { groups: &groups, len })
    }

    /// Joins a relation that has no other variables than this one, and no row twice.
    pub(super) fn absorb(&mut self, other: &Self) {
        let mut matches = self.rows.matches_in(&other.rows, other.rows.variable_set());
        if let Some(kept) = self.retain(|row| matches[row] != MISSING) {
            matches = gather(&matches, &kept);
        }
        let factor = |row: usize| other.counts[matches[row] as usize];
        self.tallies.values_mut().for_each(|tally| tally.scale(factor));
        for (&measure, tally) in &other.tallies {
            self.add_measure(measure, tally.folded(&Picked(&matches)));
        }
        let counts = self.counts.par_iter_mut().enumerate().with_min_len(PARALLEL_ROWS);
        counts.for_each(|(row, count)| *count = times(*count, factor(row)));
    }
}
