//! For each lane of a team, what a [`Descent`] is for one lookup.

use super::{LANES, Lanes, by_lane, gather_spans};
use crate::{
    format::{Field, Reader},
    index::{count::Count, layer::Descent},
};

#[derive(Clone)]
pub(super) struct Descents<C> {
    pub answers: Lanes<C>,
    pub positions: Lanes<C>,
    pub bases: Lanes<C>,
}

impl<C: Count> Descents<C> {
    #[inline(always)]
    pub(super) fn new(count: u128) -> Self {
        Self {
            answers: [C::truncate(count); LANES],
            positions: [C::default(); LANES],
            bases: [C::default(); LANES],
        }
    }

    /// Divides the weight of each lane's bucket out of its answers, given where the buckets start.
    #[inline(always)]
    pub(super) fn enter(&mut self, starts: &Field, reader: &Reader<'_>, buckets: &Lanes<u32>) {
        let (bases, ends) = gather_spans::<C>(starts, reader, buckets);
        let weights = by_lane(|lane| ends[lane].minus(bases[lane]));
        self.bases = bases;
        self.answers = divided(&self.answers, &weights);
    }

    /// The weight within the layer that each wanted row covers.
    #[inline(always)]
    pub(super) fn targets(&self) -> Lanes<C> {
        let within = divided(&self.positions, &self.answers);
        by_lane(|lane| self.bases[lane].plus(within[lane]))
    }

    /// Takes a step of one lookup in a lane.
    #[inline(always)]
    pub(super) fn step<T>(&mut self, lane: usize, step: impl FnOnce(&mut Descent<C>) -> T) -> T {
        let mut own =
            Descent { answers: self.answers[lane], position: self.positions[lane], base: self.bases[lane] };
        let result = step(&mut own);
        (self.answers[lane], self.positions[lane], self.bases[lane]) = (own.answers, own.position, own.base);
        result
    }

    /// Keeps the answers whose row spans these weights, and returns how many come before them.
    #[inline(always)]
    pub(super) fn narrow(&mut self, starts: &Lanes<C>, ends: &Lanes<C>) -> Lanes<C> {
        let before = by_lane(|lane| starts[lane].minus(self.bases[lane]).times(self.answers[lane]));
        for lane in 0..LANES {
            self.answers[lane] = self.answers[lane].times(ends[lane].minus(starts[lane]));
        }
        before
    }
}

/// Skips the divisions in the two cases that a chain of layers always meets.
#[inline(always)]
pub(in crate::index) fn divided<C: Count>(counts: &Lanes<C>, divisors: &Lanes<C>) -> Lanes<C> {
    if are_equal(divisors, counts) {
        [1.into(); LANES]
    } else if are_equal(divisors, &[1.into(); LANES]) {
        *counts
    } else {
        by_lane(|lane| counts[lane].over(divisors[lane]))
    }
}

/// With no early exit, which would keep it from being vectorized.
#[inline(always)]
fn are_equal<C: Count>(some: &Lanes<C>, others: &Lanes<C>) -> bool {
    some.iter().zip(others).fold(true, |all, (own, other)| all & (own == other))
}
