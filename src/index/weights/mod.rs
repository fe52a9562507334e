//! A second set of starts in the same layers, in which each answer counts by its weight.
//!
//! They lay the answers end to end on a *line*, each as long as it weighs. A point of the line then leads to an answer as a position does.

mod descent;
mod fences;
mod layer;
mod verify;

use std::ops::Range;

pub(super) use self::{
    descent::{Entered, Lanes},
    layer::WeighedLayer,
};
use super::count::Count;
use crate::format::{
    amount::{Amount, Wide},
    common_scale::CommonScale,
};

/// An amount, with the width of the counts that go with it.
pub(super) trait Weight: Amount {
    type Count: Count + Send + Sync;

    #[inline(always)]
    fn of_count(count: Self::Count) -> Self {
        Self::of(count.into())
    }

    #[inline(always)]
    fn as_count(self) -> Self::Count {
        Count::truncate(self.limb(0))
    }
}

impl Weight for u64 {
    type Count = Self;
}

impl Weight for u128 {
    type Count = Self;
}

impl Weight for Wide {
    type Count = u128;
}

pub(super) struct Weights {
    pub scale: CommonScale,
    /// One for each part, or else just one. An index of shards has none.
    pub trees: Vec<WeighedTree>,
}

pub(super) struct WeighedTree {
    /// Those of the tail too.
    pub layers: Vec<WeighedLayer>,
    pub count: u128,
    pub total: Wide,
}

/// An answer, and where it lies on the line.
#[derive(Clone)]
pub(super) struct Spot<W> {
    pub position: u128,
    pub span: Range<W>,
}

impl<W: Weight> Spot<W> {
    /// Of some `copies` that start at `first` and share a span evenly, the one that is so far into that.
    #[inline(always)]
    pub(super) fn among_copies(first: u128, copies: W::Count, span: Range<W>, into: W) -> Self {
        if copies.into() == 1 {
            return Self { position: first, span };
        }
        let each = span.end.minus(span.start).over(W::of_count(copies));
        let copy = into.over(each);
        let start = span.start.plus(copy.times(each));
        Self { position: first.wrapping_add(copy.limb(0)), span: start..start.plus(each) }
    }
}
