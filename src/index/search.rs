//! Searching numbers that are read one at a time.

use std::{hint::select_unpredictable, ops::Range};

use crate::base::error::Result;

/// The first number in a range that `is_before` is false of, or else the range's end.
#[inline(always)]
pub(super) fn partition(range: Range<u64>, mut is_before: impl FnMut(u64) -> bool) -> u64 {
    let mut first = range.start;
    let mut len = range.end.saturating_sub(first);
    while len > 0 {
        let half = len / 2;
        let is_later = is_before(first + half);
        first = select_unpredictable(is_later, first + half + 1, first);
        len = select_unpredictable(is_later, len - half - 1, half);
    }
    first
}

/// The first position from which on something holds, or else the end.
pub(crate) fn first_where(
    mut positions: Range<u128>,
    mut holds: impl FnMut(u128) -> Result<bool>,
) -> Result<u128> {
    while !positions.is_empty() {
        let middle = positions.start.midpoint(positions.end);
        if holds(middle)? { positions.end = middle } else { positions.start = middle + 1 }
    }
    Ok(positions.start)
}

/// Some rows whose codes ascend, with the codes of the first and the last.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
    pub least: u32,
    pub greatest: u32,
}

impl Span {
    #[inline(always)]
    pub(super) fn new(rows: Range<u32>, code: impl Fn(u32) -> u32) -> Self {
        if rows.is_empty() {
            return Self { start: rows.start, end: rows.start, ..Self::default() };
        }
        Self { start: rows.start, end: rows.end, least: code(rows.start), greatest: code(rows.end - 1) }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    /// The rows with a code below `wanted`, and the others.
    #[inline(always)]
    pub(super) fn split(self, wanted: u32, code: impl Fn(u32) -> u32) -> (Self, Self) {
        if self.is_empty() || wanted <= self.least {
            return (Self { end: self.start, ..self }, self);
        }
        if wanted > self.greatest {
            return (self, Self { start: self.end, ..self });
        }
        let mut bracket = Bracket {
            below: self.start,
            below_code: self.least,
            above: self.end - 1,
            above_code: self.greatest,
        };
        let mut tries = 0;
        while bracket.is_open() {
            let row = bracket.guess(wanted, tries);
            bracket.narrow(row, code(row), wanted);
            tries += 1;
        }
        let Bracket { below_code, above, above_code, .. } = bracket;
        (Self { end: above, greatest: below_code, ..self }, Self { start: above, least: above_code, ..self })
    }
}

/// The search for a code. The row `below` has a code below it, and the row `above` has not.
#[derive(Clone, Copy, Default)]
pub(super) struct Bracket {
    pub below: u32,
    pub below_code: u32,
    pub above: u32,
    pub above_code: u32,
}

impl Bracket {
    /// Interpolation finds the place in a few reads if the codes are evenly spread. After that many, it is bisected.
    const GUESSES: u32 = 6;

    /// Whether any rows lie between.
    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.above.saturating_sub(self.below) > 1
    }

    /// The nearest of the rows between.
    #[inline(always)]
    pub(super) fn within(&self, row: u32) -> u32 {
        row.max(self.below + 1).min(self.above - 1)
    }

    #[inline(always)]
    pub(super) fn guess(&self, wanted: u32, tries: u32) -> u32 {
        let share = if tries < Self::GUESSES {
            (wanted - self.below_code) as f32 / (self.above_code - self.below_code) as f32
        } else {
            0.5
        };
        self.within(self.below.saturating_add((share * (self.above - self.below) as f32) as u32))
    }

    #[inline(always)]
    pub(super) fn narrow(&mut self, row: u32, code: u32, wanted: u32) {
        let is_below = code < wanted;
        self.below = select_unpredictable(is_below, row, self.below);
        self.below_code = select_unpredictable(is_below, code, self.below_code);
        self.above = select_unpredictable(is_below, self.above, row);
        self.above_code = select_unpredictable(is_below, self.above_code, code);
    }
}
