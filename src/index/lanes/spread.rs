//! Guessing a row from its code alone, which reads one cache line less than a hash table does.
//!
//! That works in a bucket of some hundred rows whose codes are evenly spread, as those of a many-to-many relation often are.
//! A layer in which it proves not to work is left to its hash table from then on.

use std::sync::atomic::Ordering::Relaxed;

use super::{LANES, LaneSet, Lanes, by_lane};
use crate::index::layer::Layer;

/// Among more rows, the first guess lies several cache lines from the row.
const MOST_ROWS: u32 = 256;

/// In the lowest bits of this number's neighbours lies their distance from it. That converts in vector instructions, which `as` does not.
const ORIGIN: f32 = (3 << 22) as f32;

/// A bucket for each lane, in which a code is wanted.
pub(super) struct Buckets<'a> {
    pub firsts: &'a Lanes<u32>,
    pub ends: &'a Lanes<u32>,
    pub wanted: &'a Lanes<u32>,
    /// How many codes the variable has.
    pub codes: u32,
}

impl Buckets<'_> {
    /// The lanes in which to try it.
    #[inline(always)]
    pub(super) fn suitable(&self, layer: &Layer) -> LaneSet {
        if layer.variables.len() > 1 || layer.is_uneven.load(Relaxed) {
            return LaneSet::default();
        }
        LaneSet::of(|lane| self.ends[lane].wrapping_sub(self.firsts[lane]) <= MOST_ROWS)
    }

    /// Where the wanted codes should be, given those of some rows.
    #[inline(always)]
    pub(super) fn nearer(&self, rows: &Lanes<u32>, codes: &Lanes<u32>) -> Lanes<u32> {
        let share = 1.0 / self.codes as f32;
        by_lane(|lane| {
            let len = self.ends[lane].wrapping_sub(self.firsts[lane]) as i32 as f32;
            let step = self.wanted[lane].wrapping_sub(codes[lane]) as i32 as f32 * len * share;
            let step = (step + ORIGIN).to_bits().wrapping_sub(ORIGIN.to_bits()) as i32;
            let within = (rows[lane].wrapping_sub(self.firsts[lane]) as i32).wrapping_add(step).max(0) as u32;
            self.firsts[lane].wrapping_add(within).min(self.ends[lane].saturating_sub(1))
        })
    }
}

/// Notes in how many of the lanes that have tried it the row was elsewhere.
#[inline(always)]
pub(super) fn judge(layer: &Layer, tried: LaneSet, missed: LaneSet) {
    if tried.len() >= LANES / 2 && missed.and(tried).len() > tried.len() / 4 {
        layer.is_uneven.store(true, Relaxed);
    }
}
