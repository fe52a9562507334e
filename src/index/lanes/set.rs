//! The lanes that are still in a search.

use std::num::NonZero;

use super::by_lane;

/// Some of the lanes, as one bit each.
#[derive(Clone, Copy, Default)]
pub(in crate::index) struct LaneSet(u64);

impl LaneSet {
    #[inline(always)]
    pub(in crate::index) fn first(len: usize) -> Self {
        Self(!u64::MAX.unbounded_shl(len as u32))
    }

    /// All lanes of which something holds.
    #[inline(always)]
    pub(in crate::index) fn of(mut holds: impl FnMut(usize) -> bool) -> Self {
        let flags = by_lane(|lane| u8::from(holds(lane)));
        // The product moves the lowest bit of each byte into the highest byte.
        let bits = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        Self(flags.as_chunks().0.iter().rfold(0, |set, eight| set << 8 | bits(eight)))
    }

    #[inline(always)]
    pub(in crate::index) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(in crate::index) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline(always)]
    pub(in crate::index) fn has(self, lane: usize) -> bool {
        self.0 >> lane & 1 == 1
    }

    #[inline(always)]
    pub(in crate::index) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub(in crate::index) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Takes a step in each lane, and returns those in which it gave `true`.
    #[inline(always)]
    pub(in crate::index) fn such_that(self, mut step: impl FnMut(usize) -> bool) -> Self {
        let mut kept = 0;
        for lane in self {
            kept |= u64::from(step(lane)) << lane;
        }
        Self(kept)
    }
}

impl Iterator for LaneSet {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lane = NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}
