//! Keeping each answer by chance. Hits fall on the line at an even rate, so it can jump from one to the next.

use super::{line::Line, options::Subset};
use crate::{
    base::error::Result,
    index::{
        random::{Generator, rate_of},
        weights::Weight,
    },
};

const HITS_AT_ONCE: usize = 1024;
/// The whole of a line, in the fractions that it is shared by.
const WHOLE: f64 = u128::MAX as f64;

pub(super) struct Thinning<W> {
    /// How many hits the whole line has on average.
    hits: f64,
    has_replacement: bool,
    /// All before it is decided.
    point: W,
    /// The answer that was hit last, and the hits that the rest of it has on average.
    last: Option<(u128, f64)>,
}

impl<W: Weight> Thinning<W> {
    /// For a line that is as long as so many answers of the mean weight.
    pub(super) fn new(chance: f64, answers: f64, has_replacement: bool) -> Self {
        let rate = if has_replacement { chance } else { rate_of(chance) };
        Self {
            hits: if answers > 0.0 { rate * answers } else { 0.0 },
            has_replacement,
            point: W::default(),
            last: None,
        }
    }

    /// Appends some more, which are all in `subset`. Returns `false` if it has ended.
    pub(super) fn draw(
        &mut self,
        line: &mut Line<W>,
        generator: &mut Generator,
        subset: Option<&dyn Subset>,
        drawn: &mut Vec<u128>,
    ) -> Result<bool> {
        let len = line.len();
        for _ in 0..HITS_AT_ONCE {
            if let Some((position, left)) = self.last.take()
                && let left @ 0.0.. = left - generator.wait()
            {
                drawn.push(position);
                self.last = Some((position, left));
                continue;
            }
            let share = generator.wait() / self.hits;
            let jump = len.share((share * WHOLE) as u128);
            if share >= 1.0 || jump >= len.minus(self.point) {
                return Ok(false);
            }
            let hit = self.point.plus(jump);
            let spot = line.locate([hit].into_iter())?[0].clone();
            let outer = line.outer(hit);
            if !spot.span.contains(&outer) || spot.span.end.minus(outer) > len.minus(hit) {
                return Err(line.contradiction());
            }
            self.point = hit.plus(spot.span.end.minus(outer));
            if subset.is_some_and(|own| !own.has(spot.position)) {
                continue;
            }
            drawn.push(spot.position);
            if self.has_replacement {
                // A wait that is known to be shorter than some time is distributed as the remainder of any wait by it.
                let own =
                    self.hits * (spot.span.end.minus(spot.span.start).approximately() / len.approximately());
                self.last = Some((spot.position, own - generator.wait() % own));
            }
        }
        Ok(true)
    }
}
