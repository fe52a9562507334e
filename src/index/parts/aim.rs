//! Guessing a pivot and its place in every part together, by Newton's method. A bad guess only costs time.
//!
//! Each part has a row near the pivot. Their codes and starts tell how far the position is from the pivot, if codes are
//! evenly spread in between. So the pivot moves by that much, and the rows follow it. That takes one read a part, where an exact
//! split takes a search.

use super::walks::Walks;
use crate::{
    format::{Field, Reader},
    index::lanes::{LANES, Lanes, by_lane, gather},
};

/// Each step leaves about the square root of the error before it.
const STEPS: usize = 4;

/// In the lowest bits of this number's neighbours lies their distance from it. That converts in vector instructions, which `as` does not.
const ORIGIN: f64 = (3u64 << 51) as f64;

#[inline(always)]
fn float(number: u64) -> f64 {
    f64::from_bits(ORIGIN.to_bits().wrapping_add(number)) - ORIGIN
}

#[inline(always)]
fn distance(from: u32, to: u32) -> f64 {
    f64::from(to.wrapping_sub(from) as i32)
}

/// A number moved by a step, and then brought within bounds.
#[inline(always)]
fn moved(number: u32, step: f64, least: u32, greatest: u32) -> u32 {
    let step = if step < distance(number, greatest) { step } else { distance(number, greatest) };
    let step = if step > distance(number, least) { step } else { distance(number, least) };
    number.wrapping_add((step + ORIGIN).to_bits() as u32).min(greatest).max(least)
}

/// One part's rows near the pivots.
struct Near {
    codes: Lanes<u32>,
    rows_a_code: Lanes<f64>,
    answers_a_code: Lanes<f64>,
}

impl Near {
    #[inline(always)]
    fn new(walks: &mut Walks<'_>, answers: &Lanes<u64>) -> Self {
        let left = &walks.left;
        let share = by_lane(|lane| 1.0 / (distance(left.least[lane], left.greatest[lane]).abs() + 1.0));
        walks.splits = left.starts;
        Self {
            codes: left.least,
            rows_a_code: by_lane(|lane| distance(left.starts[lane], left.ends[lane]) * share[lane]),
            answers_a_code: by_lane(|lane| float(answers[lane]) * share[lane]),
        }
    }

    #[inline(always)]
    fn follow(&self, walks: &mut Walks<'_>, pivots: &Lanes<u32>) {
        let Walks { left, splits, .. } = walks;
        for lane in 0..LANES {
            let step = distance(self.codes[lane], pivots[lane]) * self.rows_a_code[lane];
            splits[lane] = moved(splits[lane], step, left.starts[lane], left.ends[lane].saturating_sub(1));
        }
    }

    #[inline(always)]
    fn read(&mut self, walks: &Walks<'_>, reader: &Reader<'_>) {
        self.codes = gather(&Field::Packed(walks.field), reader, &walks.splits);
    }
}

/// Pivots near some positions among so many answers, above the least codes and up to the greatest. Sets the parts' splits near them.
#[inline(always)]
pub(super) fn aim(
    parts: &mut [Walks<'_>],
    reader: &Reader<'_>,
    (positions, counts): (&Lanes<u64>, &Lanes<u64>),
    (least, greatest): (&Lanes<u32>, &Lanes<u32>),
) -> Lanes<u32> {
    let codes_an_answer = by_lane(|lane| (distance(least[lane], greatest[lane]) + 1.0) / float(counts[lane]));
    let move_pivots = |pivots: &Lanes<u32>, answers: &Lanes<f64>| {
        by_lane(|lane| {
            moved(
                pivots[lane],
                (answers[lane] + 0.5) * codes_an_answer[lane],
                least[lane].wrapping_add(1),
                greatest[lane],
            )
        })
    };
    let mut pivots = move_pivots(least, &by_lane(|lane| float(positions[lane])));
    let mut all = Vec::with_capacity(parts.len());
    for walks in parts.iter_mut().filter(|own| !own.live.is_empty()) {
        let near = Near::new(walks, &walks.answers_before(reader, &walks.left.ends));
        near.follow(walks, &pivots);
        all.push((walks, near));
    }
    for _ in 0..STEPS {
        let mut ahead = by_lane(|lane| float(positions[lane]));
        for (walks, near) in &mut all {
            near.read(walks, reader);
            let (before, left) = (walks.answers_before(reader, &walks.splits), &walks.left);
            for lane in 0..LANES {
                let end = pivots[lane].min(left.greatest[lane].wrapping_add(1)).max(left.least[lane]);
                ahead[lane] -=
                    float(before[lane]) + distance(near.codes[lane], end) * near.answers_a_code[lane];
            }
        }
        pivots = move_pivots(&pivots, &ahead);
        for (walks, near) in &mut all {
            near.follow(walks, &pivots);
        }
    }
    pivots
}
