//! Searching numbers that are read one at a time.

use std::{hint::select_unpredictable, ops::Range};

use crate::{
    base::error::Result,
    format::{Field, Reader},
};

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

/// The search for the first of some places whose number is at least the wanted one, or else their end.
#[derive(Clone, Copy)]
pub(super) struct Bisection {
    /// What the caller knows it by.
    id: u32,
    first: u32,
    len: u32,
    wanted: u64,
}

impl Bisection {
    #[inline(always)]
    pub(super) fn new(id: u32, places: Range<u32>, wanted: u64) -> Self {
        Self { id, first: places.start, len: places.end.saturating_sub(places.start), wanted }
    }
}

/// Takes one step of each in turn, with no branch, until all are done and gone. The last place that `found` is given for an id counts.
#[inline(always)]
pub(super) fn bisect_all(
    all: &mut Vec<Bisection>,
    (numbers, reader): (&Field, &Reader<'_>),
    mut found: impl FnMut(u32, u32),
) {
    /// Dropping those that are done takes as long as a step.
    const STEPS_BETWEEN_DROPS: usize = 3;
    let (numbers, probe) =
        (*numbers, |first: u32, len: u32| u64::from((first + len.div_ceil(2)).saturating_sub(1)));
    all.iter().for_each(|own| numbers.prefetch(reader, probe(own.first, own.len)));
    while !all.is_empty() {
        for _ in 0..STEPS_BETWEEN_DROPS {
            for Bisection { first, len, wanted, .. } in all.iter_mut() {
                // One that is done reads the place before its own, and stays.
                *first += select_unpredictable(
                    numbers.get(reader, probe(*first, *len)) < *wanted,
                    len.div_ceil(2),
                    0,
                );
                *len /= 2;
                numbers.prefetch(reader, probe(*first, *len));
            }
        }
        let mut left = 0;
        for at in 0..all.len() {
            let own = all[at];
            found(own.id, own.first);
            all[left] = own;
            left += usize::from(own.len > 0);
        }
        all.truncate(left);
    }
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
    /// Interpolation finds the place in a few reads if the codes are evenly spread. After that many, it is bisected.
    const GUESSES: u32 = 6;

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
        // The row `below` has a code below the wanted one, and the row `above` has not.
        let mut below = self.start;
        let mut below_code = self.least;
        let mut above = self.end - 1;
        let mut above_code = self.greatest;
        let mut tries = 0;
        while above.saturating_sub(below) > 1 {
            let share = if tries < Self::GUESSES {
                (wanted - below_code) as f32 / (above_code - below_code) as f32
            } else {
                0.5
            };
            let row = below + ((share * (above - below) as f32) as u32).clamp(1, above - below - 1);
            let own = code(row);
            (below, below_code, above, above_code) = select_unpredictable(
                own < wanted,
                (row, own, above, above_code),
                (below, below_code, row, own),
            );
            tries += 1;
        }
        (Self { end: above, greatest: below_code, ..self }, Self { start: above, least: above_code, ..self })
    }
}
