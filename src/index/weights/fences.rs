//! A few ends of a long bucket, which stay in the cache and so spare a bisection most of its misses.

use std::ops::Range;

use super::Weight;
use crate::format::{
    Reader,
    amount::{Amount, Limbs, Wide},
};

const MOST_FENCES: u64 = 1 << 15;

pub(super) struct Fences {
    /// The end of the last row of each stretch but the last, without so many low bits.
    ends: Vec<u64>,
    dropped_bits: u32,
    stretch: u64,
    rows: u64,
}

impl Fences {
    /// A shorter bucket stays in the cache by itself.
    pub(super) const FEWEST_ROWS: u32 = 1 << 17;

    pub(super) fn new(ends: &Limbs, reader: &Reader<'_>, rows: u64) -> Self {
        let end = |row: u64| Wide::read(ends, reader, row);
        let (stretch, dropped_bits) =
            (rows.div_ceil(MOST_FENCES), end(rows - 1).bit_width().saturating_sub(u64::BITS));
        let lasts = (stretch - 1..rows - 1).step_by(stretch as usize);
        Self {
            ends: lasts.map(|row| end(row).halved(dropped_bits).limb(0) as u64).collect(),
            dropped_bits,
            stretch,
            rows,
        }
    }

    /// Some rows, among which is the first that ends after the target.
    #[inline(always)]
    pub(super) fn around<W: Weight>(&self, target: W) -> Range<u64> {
        let target = target.halved(self.dropped_bits).limb(0) as u64;
        let first = self.ends.partition_point(|&end| end < target);
        let ties = &self.ends[first..];
        let ties = if ties.first() == Some(&target) { ties.partition_point(|&end| end == target) } else { 0 };
        first as u64 * self.stretch..self.rows.min((first + ties + 1) as u64 * self.stretch)
    }
}
