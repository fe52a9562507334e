//! An index that is a signed sum of *parts*: trees of layers that share the full order and the codes.
//!
//! The answers before a row are the signed sum of those in each part. So `rank` and bounds add up what each part
//! says, and `get` searches on that sum, one variable after another.

mod aim;
mod firsts;
mod lanes;
pub(super) mod merge;
mod walk;
mod walks;
mod weighing;

use smallvec::SmallVec;

use self::walk::Walk;
use super::{
    count::Count,
    search::{Span, partition},
    tree::Tree,
};
use crate::format::{Field, Reader};

pub(super) struct Parts {
    pub parts: Vec<Part>,
    /// For each code of the first variable and one more, the answers before it. It spares `get` one search.
    pub directory: Field,
    pub first_codes: u64,
    pub variables: usize,
    /// So many of them tell answers apart. The others are the factors of a weight.
    pub keyed_variables: usize,
    pub is_narrow: bool,
    pub firsts: firsts::LazyFirsts,
}

pub(super) struct Part {
    pub tree: Tree,
    pub is_negative: bool,
}

/// The answers of all parts that agree with some first codes.
pub(super) struct Prefix<'a, C> {
    reader: &'a Reader<'a>,
    walks: SmallVec<[Walk<'a, C>; 4]>,
    /// The next variable.
    variable: usize,
}

impl Parts {
    /// Sets the codes of the answer at a position, and returns how many equal answers come before it.
    pub(super) fn locate(&self, reader: &Reader<'_>, position: u128, codes: &mut [u32]) -> u128 {
        if self.is_narrow {
            self.search(&mut Prefix::<u64>::new(self, reader), position, codes)
        } else {
            self.search(&mut Prefix::<u128>::new(self, reader), position, codes)
        }
    }

    fn search<C: Count>(&self, prefix: &mut Prefix<'_, C>, position: u128, codes: &mut [u32]) -> u128 {
        let reader = prefix.reader;
        let start = |code: u64| C::read(&self.directory, reader, code);
        let first = partition(1..self.first_codes, |code| start(code) <= C::truncate(position)) - 1;
        let mut position = C::truncate(position).minus(start(first));
        codes[0] = first as u32;
        prefix.fix(codes[0]);
        for code in &mut codes[1..self.variables] {
            *code = prefix.fix_at(&mut position);
        }
        position.into()
    }

    /// The first position of the answer that has these codes, and its number of copies.
    pub(super) fn rank(&self, reader: &Reader<'_>, codes: &[u32]) -> (u128, u128) {
        fn rank<C: Count>(mut prefix: Prefix<'_, C>, codes: &[u32]) -> (u128, u128) {
            codes.iter().for_each(|&code| prefix.fix(code));
            (prefix.before().into(), prefix.count().into())
        }
        let codes = &codes[..self.keyed_variables];
        if self.is_narrow {
            rank(Prefix::<u64>::new(self, reader), codes)
        } else {
            rank(Prefix::<u128>::new(self, reader), codes)
        }
    }
}

impl<'a, C: Count> Prefix<'a, C> {
    pub(super) fn new(parts: &'a Parts, reader: &'a Reader<'a>) -> Self {
        Self { reader, walks: parts.parts.iter().map(Walk::new).collect(), variable: 0 }
    }

    /// The answers before those of the prefix.
    pub(super) fn before(&self) -> C {
        self.walks.iter().fold(C::default(), |sum, walk| sum.plus(walk.signed(walk.before)))
    }

    pub(super) fn count(&self) -> C {
        self.walks.iter().fold(C::default(), |sum, walk| sum.plus(walk.signed(walk.answers)))
    }

    /// Gives the next variable a code.
    pub(super) fn fix(&mut self, code: u32) {
        let reader = self.reader;
        for walk in &mut self.walks {
            let span = walk.open(reader, self.variable);
            let (_, rest) = span.split(code, |row| walk.code(reader, row));
            let equal = walk.leading(reader, rest, code);
            walk.keep(reader, span, equal);
        }
        self.variable += 1;
    }

    /// Gives the next variable the code that it has at a position, which then counts among the answers that are left.
    fn fix_at(&mut self, position: &mut C) -> u32 {
        let reader = self.reader;
        let mut count = self.count();
        let whole: SmallVec<[Span; 4]> =
            self.walks.iter_mut().map(|walk| walk.open(reader, self.variable)).collect();
        let mut spans = whole.clone();
        let mut halves: SmallVec<[(Span, Span); 4]> = SmallVec::from_elem(Default::default(), spans.len());
        let mut rounds = 0u32;
        let code = loop {
            let left = spans.iter().filter(|span| !span.is_empty());
            let (least, greatest) = left.fold((u32::MAX, 0), |(least, greatest), span| {
                (least.min(span.least), greatest.max(span.greatest))
            });
            if least >= greatest || rounds > MOST_ROUNDS {
                break if least == greatest { least } else { reader.broken() };
            }
            let pivot = pivot(least, greatest, position.approximately(), count.approximately(), rounds);
            let mut before = C::default();
            for ((walk, span), halves) in self.walks.iter().zip(&spans).zip(&mut halves) {
                let (early, late) = span.split(pivot, |row| walk.code(reader, row));
                before = before.plus(walk.signed(walk.answers_in(reader, &early)));
                *halves = (early, late);
            }
            let is_early = *position < before;
            spans
                .iter_mut()
                .zip(&halves)
                .for_each(|(span, &(early, late))| *span = if is_early { early } else { late });
            if is_early {
                count = before;
            } else {
                count = count.minus(before);
                *position = position.minus(before);
            }
            rounds += 1;
        };
        for ((walk, whole), equal) in self.walks.iter_mut().zip(whole).zip(spans) {
            walk.keep(reader, whole, equal);
        }
        self.variable += 1;
        code
    }
}

/// More than guessing and then bisecting 32 bits can take.
const MOST_ROUNDS: u32 = 128;

/// After this many guesses, every other round bisects.
const GUESSES: u32 = 12;
/// With no more answers than this on one side, taking codes off that end is faster than guessing.
const NEAR_AN_END: f64 = 3.0;

/// A code above `least` and up to `greatest`, near where the position would be if the answers were evenly spread.
#[inline]
fn pivot(least: u32, greatest: u32, position: f64, count: f64, rounds: u32) -> u32 {
    let share = if rounds > GUESSES && rounds.is_multiple_of(2) {
        0.5
    } else if position.min(count - position - 1.0) <= NEAR_AN_END {
        f64::from(2.0 * position >= count)
    } else {
        (position + 0.5) / count
    };
    pivot_at(share, least, greatest)
}

/// A code above `least` and up to `greatest`, with about this share of the codes before it.
#[inline]
fn pivot_at(share: f64, least: u32, greatest: u32) -> u32 {
    least + ((share * (f64::from(greatest - least) + 1.0) + 0.5) as u32).clamp(1, greatest - least)
}
