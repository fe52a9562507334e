//! A count for each row, in no more memory than the counts need.

use super::{Selection, gather};

/// Arithmetic on weights saturates: a row that overflows may yet turn out to be part of no answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Weights {
    #[default]
    Ones,
    Narrow(Vec<u64>),
    Wide(Vec<u128>),
}

impl Weights {
    #[inline]
    pub(crate) fn get(&self, row: usize) -> u128 {
        match self {
            Self::Ones => 1,
            Self::Narrow(weights) => weights[row].into(),
            Self::Wide(weights) => weights[row],
        }
    }

    #[inline]
    pub(crate) fn total(&self, rows: std::ops::Range<usize>) -> u128 {
        match self {
            Self::Ones => rows.len() as u128,
            _ => rows.fold(0, |total: u128, row| total.saturating_add(self.get(row))),
        }
    }

    /// For each of `len` rows and one more, the total of those before it.
    pub(crate) fn starts(&self, len: usize) -> Vec<u128> {
        let mut starts = vec![0; len + 1];
        (0..len).for_each(|row| starts[row + 1] = self.get(row).saturating_add(starts[row]));
        starts
    }

    pub(crate) fn select(&self, rows: &(impl Selection + ?Sized)) -> Self {
        match self {
            Self::Ones => Self::Ones,
            Self::Narrow(weights) => Self::Narrow(gather(weights, rows)),
            Self::Wide(weights) => Self::Wide(gather(weights, rows)),
        }
    }

    /// Each weight, times that of the row of `other` that `matches` gives for it.
    pub(crate) fn times(self, other: &Self, matches: &[u32]) -> Self {
        match (&self, other.select(matches)) {
            (_, Self::Ones) => self,
            (Self::Ones, factors) => factors,
            (_, factors) => {
                (0..matches.len()).map(|row| self.get(row).saturating_mul(factors.get(row))).collect()
            }
        }
    }

    /// The weight that all `len` rows have, if they are alike.
    pub(crate) fn uniform(&self, len: usize) -> Option<u128> {
        let first = if len == 0 { 1 } else { self.get(0) };
        (*self == Self::Ones || (0..len).all(|row| self.get(row) == first)).then_some(first)
    }
}

impl FromIterator<u128> for Weights {
    fn from_iter<I: IntoIterator<Item = u128>>(weights: I) -> Self {
        let mut weights = weights.into_iter();
        let mut narrow: Vec<u64> = Vec::with_capacity(weights.size_hint().0);
        while let Some(weight) = weights.next() {
            match u64::try_from(weight) {
                Ok(weight) => narrow.push(weight),
                Err(_) => {
                    return Self::Wide(
                        narrow.into_iter().map(u128::from).chain([weight]).chain(weights).collect(),
                    );
                }
            }
        }
        if narrow.iter().all(|&weight| weight == 1) { Self::Ones } else { Self::Narrow(narrow) }
    }
}
