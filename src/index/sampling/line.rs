//! The answers that can be drawn, end to end: some consecutive ones, less those that have been taken out.

use std::ops::Range;

use super::scales::Scales;
use crate::{
    base::error::{Error, Result},
    index::weights::{Spot, Weight},
};

/// Its points count from its own start, and leave out the holes.
pub(super) struct Line<W: Weight> {
    pub scales: Scales<W>,
    positions: Range<u128>,
    /// Where they lie on the line of the whole index.
    span: Range<W>,
    holes: Vec<Hole<W>>,
    points: Vec<W>,
    spots: Vec<Spot<W>>,
}

struct Hole<W> {
    /// The first point after it.
    point: W,
    /// Its length and that of all before it.
    skipped: W,
}

impl<W: Weight> Line<W> {
    pub(super) fn new(scales: Scales<W>) -> Self {
        let span = W::default()..W::default();
        Self { scales, positions: 0..0, span, holes: Vec::new(), points: Vec::new(), spots: Vec::new() }
    }

    /// There must be one.
    pub(super) fn start_over(&mut self, positions: Range<u128>) -> Result<()> {
        (self.span, self.positions) = (self.scales.select(positions.clone())?, positions);
        self.holes.clear();
        Ok(())
    }

    #[inline]
    pub(super) fn len(&self) -> W {
        self.span
            .end
            .minus(self.span.start)
            .minus(self.holes.last().map_or(W::default(), |last| last.skipped))
    }

    /// Takes out the answers that have these spans on the line of the whole index. The list is spoiled.
    pub(super) fn remove(&mut self, spans: &mut Vec<Range<W>>) -> Result<()> {
        let (len, mut skipped) = (self.len(), W::default());
        for hole in self.holes.drain(..) {
            let start = self.span.start.plus(hole.point);
            spans.push(start.plus(std::mem::replace(&mut skipped, hole.skipped))..start.plus(hole.skipped));
        }
        spans.sort_unstable_by_key(|span| span.start);
        spans.drain(..).for_each(|span| self.push_hole(span));
        if self.len() < len { Ok(()) } else { Err(self.contradiction()) }
    }

    /// Takes out all but these, which ascend.
    pub(super) fn keep(&mut self, positions: &[u128]) -> Result<()> {
        let mut end = self.span.start;
        for &position in positions {
            let kept = self.scales.span_at(position)?;
            self.push_hole(std::mem::replace(&mut end, kept.end)..kept.start);
        }
        self.push_hole(end..self.span.end);
        Ok(())
    }

    /// It lies after all others.
    fn push_hole(&mut self, span: Range<W>) {
        let earlier = self.holes.last().map_or(W::default(), |last| last.skipped);
        let point = span.start.minus(self.span.start).minus(earlier);
        self.holes.pop_if(|last| last.point == point);
        self.holes.push(Hole { point, skipped: earlier.plus(span.end.minus(span.start)) });
    }

    /// Where a point is on the line of the whole index.
    #[inline]
    pub(super) fn outer(&self, point: W) -> W {
        let earlier = &self.holes[..self.holes.partition_point(|hole| hole.point <= point)];
        self.span.start.plus(point).plus(earlier.last().map_or(W::default(), |last| last.skipped))
    }

    /// The answer at each point, with its span on the line of the whole index.
    #[inline]
    pub(super) fn locate(&mut self, points: impl Iterator<Item = W>) -> Result<&[Spot<W>]> {
        let mut outer = std::mem::take(&mut self.points);
        outer.clear();
        outer.extend(points.map(|point| self.outer(point)));
        self.spots.clear();
        self.scales.locate(&mut outer, &mut self.spots)?;
        self.points = outer;
        let is_sound = |spot: &Spot<W>| self.positions.contains(&spot.position) && !spot.span.is_empty();
        if self.spots.iter().all(is_sound) { Ok(&self.spots) } else { Err(self.contradiction()) }
    }

    pub(super) fn contradiction(&self) -> Error {
        self.scales.index.file().damaged("its weights contradict each other")
    }
}
