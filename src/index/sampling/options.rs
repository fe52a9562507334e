//! What a sample is to be, and what it is drawn from.

use std::ops::Range;

use crate::{
    base::error::{Error, Result},
    format::amount::{Amount, Wide},
};

/// How to draw a sample. The same options and seed always give the same positions. See [`Index::sample`](crate::Index::sample).
#[derive(Clone, Debug)]
#[must_use]
pub struct Sampling {
    pub(super) size: Size,
    pub(super) seed: u64,
    pub(super) is_weighted: bool,
    pub(super) has_replacement: bool,
    /// So many first keys make a group.
    pub(super) keys: usize,
    part: u64,
    pub(super) parts: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Size {
    Answers(u128),
    Fraction(f64),
}

impl Sampling {
    /// So many answers at distinct positions, or all if there are fewer, in the order in which they are drawn.
    pub fn of(answers: u128, seed: u64) -> Self {
        Self {
            size: Size::Answers(answers),
            seed,
            is_weighted: false,
            has_replacement: false,
            keys: 0,
            part: 0,
            parts: 1,
        }
    }

    /// Each answer with this chance, in the order of the index. It takes time by those that are kept.
    pub fn fraction(chance: f64, seed: u64) -> Self {
        Self { size: Size::Fraction(chance), ..Self::of(0, seed) }
    }

    /// Draws each next answer with a chance in proportion to its [weight](crate::Join::weight), and never one that weighs 0.
    ///
    /// In a fraction, an answer that weighs three times the mean has three chances to be kept.
    pub fn weighted(self) -> Self {
        Self { is_weighted: true, ..self }
    }

    /// Lets an answer be drawn again. In a fraction, how often each comes then has Poisson's distribution, whose mean may be above 1.
    pub fn with_replacement(self) -> Self {
        Self { has_replacement: true, ..self }
    }

    /// Draws independently from each group of so many keys, one group after another. With 0, there are no groups.
    pub fn per(self, keys: usize) -> Self {
        Self { keys, ..self }
    }

    /// Gives just one of so many parts, counted from 0, for a worker. End to end, they are the whole sample.
    ///
    /// Groups are shared out. Without any, each part must first draw the positions of those before it.
    pub fn part(self, number: u64, parts: u64) -> Self {
        Self { part: number, parts, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        let most = if self.has_replacement { f64::MAX } else { 1.0 };
        match self.size {
            Size::Fraction(chance) if !(0.0..=most).contains(&chance) => {
                let allowed = if self.has_replacement { "0 or more" } else { "from 0 to 1" };
                Err(Error::usage(format!("a fraction is {allowed}, not {chance}")))
            }
            _ if self.part >= self.parts => {
                Err(Error::usage(format!("there is no part {} of {}", self.part, self.parts)))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn part_of(&self, all: Range<u128>) -> Range<u128> {
        let len = Wide::of(all.end.saturating_sub(all.start));
        let edge = |part: u64| {
            all.start + len.times(Wide::of(part.into())).over(Wide::of(self.parts.into())).limb(0)
        };
        edge(self.part)..edge(self.part + 1)
    }
}

/// Some distinct positions of an index in some order, such as a slice of a [`Shuffle`](crate::Shuffle).
pub trait Subset: Send + Sync {
    /// How many there are.
    fn size(&self) -> u128;

    /// The one at a place below the size.
    fn position(&self, place: u128) -> u128;

    /// Whether a position is one of them.
    fn has(&self, position: u128) -> bool;

    /// They all lie within this.
    fn span(&self) -> Range<u128>;
}

impl Subset for Range<u128> {
    fn size(&self) -> u128 {
        self.end.saturating_sub(self.start)
    }

    fn position(&self, place: u128) -> u128 {
        self.start + place
    }

    fn has(&self, position: u128) -> bool {
        self.contains(&position)
    }

    fn span(&self) -> Self {
        self.clone()
    }
}
