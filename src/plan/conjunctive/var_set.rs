//! A set of variables, as a fixed row of bits.

use std::{
    fmt,
    ops::{BitAnd, BitOr, BitOrAssign, Sub},
};

use super::Var;
use crate::base::work::limits;

/// Planners add a few variables, and the last word has room for them.
const WORDS: usize = limits::QUERY_COLUMNS.most / 64 + 1;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct VarSet([u64; WORDS]);

impl VarSet {
    pub(crate) const EMPTY: Self = Self([0; WORDS]);

    pub(crate) fn of(variable: Var) -> Self {
        Self::EMPTY.with(variable)
    }

    pub(crate) fn insert(&mut self, variable: Var) {
        self.0[variable / 64] |= 1 << (variable % 64);
    }

    pub(crate) fn with(mut self, variable: Var) -> Self {
        self.insert(variable);
        self
    }

    pub(crate) fn without(mut self, variable: Var) -> Self {
        self.0[variable / 64] &= !(1 << (variable % 64));
        self
    }

    pub(crate) fn contains(&self, variable: Var) -> bool {
        self.0[variable / 64] >> (variable % 64) & 1 == 1
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |bits, word| bits | word) == 0
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub(crate) fn is_subset(&self, other: &Self) -> bool {
        (*self - *other).is_empty()
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        !(*self & *other).is_empty()
    }

    /// In ascending order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Var> + use<> {
        self.0.into_iter().enumerate().flat_map(|(at, word)| {
            let without_lowest = |bits: &u64| Some(bits & bits.wrapping_sub(1));
            let remaining = std::iter::successors(Some(word), without_lowest).take_while(|&bits| bits != 0);
            remaining.map(move |bits| at * 64 + bits.trailing_zeros() as usize)
        })
    }

    pub(crate) fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        sets.into_iter().fold(Self::EMPTY, BitOr::bitor)
    }

    fn combine(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|at| operation(self.0[at], other.0[at])))
    }
}

impl BitOr for VarSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl BitOrAssign for VarSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl BitAnd for VarSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl Sub for VarSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}

impl FromIterator<Var> for VarSet {
    fn from_iter<I: IntoIterator<Item = Var>>(variables: I) -> Self {
        variables.into_iter().fold(Self::EMPTY, Self::with)
    }
}

impl fmt::Debug for VarSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
