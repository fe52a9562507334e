//! The weights of a signed sum. As its answers before a row are the signed sum of those in each part, so is their weight.

use std::ops::Range;

use smallvec::SmallVec;

use super::{MOST_ROUNDS, Parts, pivot_at, walk::Walk};
use crate::{
    format::Reader,
    index::{
        codes::Scratch,
        count::Count,
        search::Span,
        weights::{Spot, WeighedTree, Weight},
    },
};

/// A walk through one part, with the weight of its answers.
struct Share<'a, W: Weight> {
    walk: Walk<'a, W::Count>,
    tree: &'a WeighedTree,
    is_negative: bool,
    before: W,
    weight: W,
    /// The layer that the walk has entered, its pointer, and the weight of all that completes an answer outside it.
    entered: Option<(usize, u64, W)>,
}

/// The answers of all parts that agree with some first codes.
struct Prefix<'a, W: Weight> {
    reader: &'a Reader<'a>,
    shares: SmallVec<[Share<'a, W>; 4]>,
}

impl Parts {
    /// Where the answer at a position lies on the line.
    pub(in crate::index) fn span_at<W: Weight>(
        &self,
        trees: &[WeighedTree],
        reader: &Reader<'_>,
        position: u128,
    ) -> Range<W> {
        let (mut prefix, mut codes) =
            (Prefix::<W>::new(self, trees, reader), Scratch::from_elem(0, self.variables));
        let copy = self.locate(reader, position, &mut codes);
        codes.iter().enumerate().for_each(|(variable, &code)| prefix.fix(variable, code));
        let each = prefix.sum(|own| own.weight).over(W::of_count(prefix.count(|walk| walk.answers)));
        let start = prefix.sum(|own| own.before).plus(each.times(W::of(copy)));
        start..start.plus(each)
    }

    pub(in crate::index) fn spot_at<W: Weight>(
        &self,
        trees: &[WeighedTree],
        reader: &Reader<'_>,
        point: W,
    ) -> Spot<W> {
        let mut prefix = Prefix::<W>::new(self, trees, reader);
        (0..self.variables).for_each(|variable| prefix.fix_at(variable, point));
        let (first, copies) = (prefix.count(|walk| walk.before), prefix.count(|walk| walk.answers));
        let start = prefix.sum(|own| own.before);
        Spot::among_copies(
            first.into(),
            copies,
            start..start.plus(prefix.sum(|own| own.weight)),
            point.minus(start),
        )
    }
}

impl<W: Weight> Share<'_, W> {
    fn open(&mut self, reader: &Reader<'_>, variable: usize) -> Span {
        let span = self.walk.open(reader, variable);
        if let Some((layer, pointer)) = self.walk.entered(reader)
            && self.entered.is_none_or(|(known, ..)| known != layer)
        {
            self.entered =
                Some((layer, pointer, self.weight.over(self.tree.layers[layer].weight_of(reader, pointer))));
        }
        span
    }

    fn weight_in(&self, reader: &Reader<'_>, span: &Span) -> W {
        match self.entered {
            _ if span.is_empty() => W::default(),
            Some((layer, pointer, factor)) if !self.walk.is_passed => {
                let before = |row: u32| self.tree.layers[layer].weight_before::<W>(reader, pointer, row);
                before(span.end).minus(before(span.start)).times(factor)
            }
            _ => self.weight,
        }
    }

    fn keep(&mut self, reader: &Reader<'_>, whole: Span, kept: Span) {
        self.before = self.before.plus(self.weight_in(reader, &Span { end: kept.start, ..whole }));
        self.weight = self.weight_in(reader, &kept);
        self.walk.keep(reader, whole, kept);
    }

    fn signed(&self, weight: W) -> W {
        if self.is_negative { W::default().minus(weight) } else { weight }
    }
}

impl<'a, W: Weight> Prefix<'a, W> {
    fn new(parts: &'a Parts, trees: &'a [WeighedTree], reader: &'a Reader<'a>) -> Self {
        let shares = parts.parts.iter().zip(trees).map(|(part, tree)| Share {
            walk: Walk::new(part),
            tree,
            is_negative: part.is_negative,
            before: W::default(),
            weight: W::of_wide(tree.total),
            entered: None,
        });
        Self { reader, shares: shares.collect() }
    }

    fn sum(&self, of: impl Fn(&Share<'a, W>) -> W) -> W {
        self.shares.iter().fold(W::default(), |sum, share| sum.plus(share.signed(of(share))))
    }

    fn count(&self, of: impl Fn(&Walk<'a, W::Count>) -> W::Count) -> W::Count {
        self.shares
            .iter()
            .fold(W::Count::default(), |sum, Share { walk, .. }| sum.plus(walk.signed(of(walk))))
    }

    fn fix(&mut self, variable: usize, code: u32) {
        let reader = self.reader;
        for share in &mut self.shares {
            let whole = share.open(reader, variable);
            let (_, rest) = whole.split(code, |row| share.walk.code(reader, row));
            share.keep(reader, whole, share.walk.leading(reader, rest, code));
        }
    }

    /// Gives a variable the code that it has at a point of the line. Guesses take turns with bisection.
    fn fix_at(&mut self, variable: usize, point: W) {
        let reader = self.reader;
        let (mut into, mut weight) = (point.minus(self.sum(|own| own.before)), self.sum(|own| own.weight));
        let whole: SmallVec<[Span; 4]> =
            self.shares.iter_mut().map(|share| share.open(reader, variable)).collect();
        let mut halves: SmallVec<[(Span, Span); 4]> = whole.iter().map(|&span| (span, span)).collect();
        for round in 0..MOST_ROUNDS {
            let left = halves.iter().map(|(span, _)| span).filter(|span| !span.is_empty());
            let (least, greatest) = left.fold((u32::MAX, 0), |(least, greatest), span| {
                (least.min(span.least), greatest.max(span.greatest))
            });
            if least >= greatest {
                break;
            }
            let share = if round % 3 == 2 { 0.5 } else { into.approximately() / weight.approximately() };
            let pivot = pivot_at(share, least, greatest);
            let mut early = W::default();
            for (share, halves) in self.shares.iter().zip(&mut halves) {
                *halves = halves.0.split(pivot, |row| share.walk.code(reader, row));
                early = early.plus(share.signed(share.weight_in(reader, &halves.0)));
            }
            if into < early {
                weight = early;
            } else {
                (into, weight) = (into.minus(early), weight.minus(early));
                halves.iter_mut().for_each(|(kept, late)| *kept = *late);
            }
        }
        for ((share, whole), (kept, _)) in self.shares.iter_mut().zip(whole).zip(halves) {
            share.keep(reader, whole, kept);
        }
    }
}
