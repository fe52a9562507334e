//! One measure, for each row of a relation.

use rayon::prelude::*;

use super::{
    exact_floats::{Limbs, limbs_of},
    fold::Fold,
};
use crate::{
    execute::relation::{Domain, MISSING, PARALLEL_ROWS},
    plan::node::MeasureKind,
    value::Type,
};

/// What an exact number becomes, and stays, once it overflows. Its row may yet turn out to be part of no answer.
pub(super) const OVERFLOWED: i128 = i128::MIN;

#[derive(Clone)]
pub(super) enum Tally {
    Exact(Vec<i128>),
    Float(Vec<f64>),
    ExactFloat(Limbs),
    /// The least of [`extreme_cell`].
    Extreme(Vec<u32>),
}

#[inline]
pub(crate) fn plus(a: i128, b: i128) -> i128 {
    if a == OVERFLOWED || b == OVERFLOWED { OVERFLOWED } else { a.checked_add(b).unwrap_or(OVERFLOWED) }
}

#[inline]
pub(super) fn times(a: i128, b: i128) -> i128 {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => i128::from(a) * i128::from(b),
        _ if a == OVERFLOWED || b == OVERFLOWED => OVERFLOWED,
        _ => a.checked_mul(b).unwrap_or(OVERFLOWED),
    }
}

/// A number that is least for the wanted extreme, and greatest for NULL.
fn extreme_cell(kind: MeasureKind, domain: &Domain, code: u32) -> u32 {
    match kind {
        _ if code == domain.null_code() => MISSING,
        MeasureKind::Greatest => MISSING - 1 - code,
        _ => code,
    }
}

/// The inverse of [`extreme_cell`].
pub(super) fn extreme_codes(cells: &[u32], kind: MeasureKind, domain: &Domain) -> Vec<u32> {
    let code = |&cell: &u32| match kind {
        _ if cell == MISSING => domain.null_code(),
        MeasureKind::Greatest => MISSING - 1 - cell,
        _ => cell,
    };
    cells.iter().map(code).collect()
}

impl Tally {
    /// Of rows that count once and have these codes, which ascend. Sums are in the units of `value_type`.
    pub(super) fn of_codes(kind: MeasureKind, domain: &Domain, value_type: Type, codes: &[u32]) -> Self {
        let codes = codes.par_iter().with_min_len(PARALLEL_ROWS).copied();
        let value = |code: u32| value_type.cast(domain.value(code));
        match kind {
            MeasureKind::Known => {
                Self::Exact(codes.map(|code| (code != domain.null_code()).into()).collect())
            }
            MeasureKind::ExactFloatSum => Self::ExactFloat(limbs_of(
                &codes.map(|code| value(code).as_float().unwrap_or(0.0)).collect::<Vec<_>>(),
            )),
            MeasureKind::Sum if value_type == Type::Float => {
                Self::Float(codes.map(|code| value(code).as_float().unwrap_or(0.0)).collect())
            }
            MeasureKind::Sum if value_type == domain.value_type => {
                Self::Exact(codes.map(|code| domain.ordinal(code).unwrap_or(0)).collect())
            }
            MeasureKind::Sum => {
                Self::Exact(codes.map(|code| value_type.ordinal(&value(code)).unwrap_or(0)).collect())
            }
            MeasureKind::Least | MeasureKind::Greatest => {
                Self::Extreme(codes.map(|code| extreme_cell(kind, domain, code)).collect())
            }
        }
    }

    pub(super) fn folded(&self, fold: &impl Fold) -> Self {
        match self {
            Self::Exact(cells) => Self::Exact(fold.apply(cells, 0, plus)),
            Self::Float(cells) => Self::Float(fold.apply(cells, 0.0, |a, b| a + b)),
            Self::ExactFloat(limbs) => Self::ExactFloat(
                limbs.iter().map(|(&limb, cells)| (limb, fold.apply(cells, 0, plus))).collect(),
            ),
            Self::Extreme(cells) => Self::Extreme(fold.apply(cells, MISSING, u32::min)),
        }
    }

    /// Makes each row count so many times.
    pub(super) fn scale(&mut self, factor: impl Fn(usize) -> i128 + Sync) {
        fn each<T: Copy + Send>(cells: &mut [T], change: impl Fn(usize, T) -> T + Sync) {
            let rows = cells.par_iter_mut().enumerate().with_min_len(PARALLEL_ROWS);
            rows.for_each(|(row, cell)| *cell = change(row, *cell));
        }
        match self {
            Self::Exact(cells) => each(cells, |row, cell| times(cell, factor(row))),
            Self::Float(cells) => each(cells, |row, cell| cell * factor(row) as f64),
            Self::ExactFloat(limbs) => {
                limbs.values_mut().for_each(|cells| each(cells, |row, cell| times(cell, factor(row))))
            }
            Self::Extreme(_) => {}
        }
    }

    /// Adds the rows of a tally of the same count or plain sum.
    pub(super) fn append(&mut self, other: Self) {
        match (self, other) {
            (Self::Exact(cells), Self::Exact(more)) => cells.extend(more),
            (Self::Float(cells), Self::Float(more)) => cells.extend(more),
            _ => unreachable!("only counts and plain sums are appended, and a measure has one type"),
        }
    }
}
