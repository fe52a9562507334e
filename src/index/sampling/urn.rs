//! Drawing so many answers, one after another.
//!
//! An answer that comes again is drawn anew. Once those that have come weigh half of the line, they are taken out of it. So
//! at least every other draw counts, even if a few answers hold nearly all the weight.

use std::ops::Range;

use foldhash::HashSet;

use super::{line::Line, options::Subset};
use crate::{
    base::error::{Error, Result},
    index::{random::Generator, weights::Weight},
};

/// Draws are located together. Those after a change of the line are lost, so there are few at first, and fewer after one.
const FIRST_BATCH: u128 = 16;
const LARGEST_BATCH: u128 = 1024;
/// Any further spans are looked up again when they are needed, which is seldom, for they take more memory than all else.
const MOST_SPANS_KEPT: usize = 1024;
/// Only a damaged index gives so many answers in a row that have come before.
const MOST_REPEATS: u32 = 256;
/// After so many in a row that are not in the subset, it may be that none of that weighs anything.
const MOST_MISSES: u32 = 1 << 22;

#[derive(Default)]
pub(super) struct Urn<W> {
    wanted: u128,
    has_replacement: bool,
    /// Those that cannot be drawn, but are still on the line, and their weight.
    spent: HashSet<u128>,
    spent_weight: W,
    spans: Vec<Range<W>>,
    repeats: u32,
    misses: u32,
    batch: u128,
}

impl<W: Weight> Urn<W> {
    pub(super) fn start_over(&mut self, wanted: u128, has_replacement: bool) {
        self.spent.clear();
        self.spans.clear();
        (self.wanted, self.has_replacement) = (wanted, has_replacement);
        (self.spent_weight, self.repeats, self.misses, self.batch) = (W::default(), 0, 0, FIRST_BATCH);
    }

    /// Appends some more, which are all in `subset`. Returns `false` if it has ended.
    pub(super) fn draw(
        &mut self,
        line: &mut Line<W>,
        generator: &mut Generator,
        subset: Option<&dyn Subset>,
        drawn: &mut Vec<u128>,
    ) -> Result<bool> {
        let (len, mut ahead) = (line.len(), generator.clone());
        if self.wanted == 0 || len == W::default() {
            return Ok(false);
        }
        let points =
            (0..self.wanted.max(self.misses.into()).min(self.batch)).map(|_| len.share(ahead.fraction()));
        self.batch = LARGEST_BATCH.min(2 * self.batch);
        let is_half_spent = |weight: W| weight > len.minus(weight);
        for spot in line.locate(points)? {
            generator.fraction();
            let is_wanted = subset.is_none_or(|own| own.has(spot.position));
            if !(is_wanted && self.has_replacement) {
                if !self.spent.insert(spot.position) {
                    self.repeats += 1;
                    continue;
                }
                self.spent_weight = self.spent_weight.plus(spot.span.end.minus(spot.span.start));
                self.spans.extend((self.spans.len() < MOST_SPANS_KEPT).then(|| spot.span.clone()));
            }
            (self.repeats, self.misses) = (0, if is_wanted { 0 } else { self.misses + 1 });
            if is_wanted {
                drawn.push(spot.position);
                self.wanted -= 1;
            }
            if self.wanted == 0 || is_half_spent(self.spent_weight) {
                break;
            }
        }
        if self.wanted > 0 && is_half_spent(self.spent_weight) {
            if self.spans.len() < self.spent.len() {
                self.spans = self
                    .spent
                    .iter()
                    .map(|&position| line.scales.span_at(position))
                    .collect::<Result<_>>()?;
            }
            self.spent.clear();
            line.remove(&mut self.spans)?;
            (self.spent_weight, self.batch) = (W::default(), 1);
        }
        if self.misses > MOST_MISSES {
            return Err(Error::refused(
                "these answers hold too little of the weight of the range that they lie in; build an index of just them",
            ));
        }
        if self.repeats > MOST_REPEATS { Err(line.contradiction()) } else { Ok(self.wanted > 0) }
    }
}
