//! The factors of a weight in fixed point.

use crate::{
    execute::build::{Database, Layers},
    format::amount::Amount,
    plan::conjunctive::Var,
    value::Value,
};

/// One factor is rounded to so many significant bits. It is then off by less than half a millionth, and a chance by less than a whole.
const PRECISION: u32 = 21;

/// One factor in the rows of its layer.
pub(super) struct Factor {
    pub layer: usize,
    pub values: Vec<Rounded>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rounded {
    Zero,
    /// An odd number, times a power of 2.
    Positive {
        odd: u32,
        exponent: i16,
    },
    Negative,
    NotANumber,
    Infinite,
}

impl Factor {
    /// Each of the variables. All are rounded the more finely the more they are, for their errors add up.
    pub(super) fn all(variables: &[Var], layers: &Layers, database: &Database) -> Vec<Self> {
        let precision = PRECISION + variables.len().next_power_of_two().ilog2();
        let factor = |&variable: &Var| {
            let ((layer, column), domain) = (layers.place_of(variable), database.domain(variable));
            let codes = &layers.layers[layer].rows.columns[column];
            Self {
                layer,
                values: codes.iter().map(|&code| Rounded::new(domain.value(code), precision)).collect(),
            }
        };
        variables.iter().map(factor).collect()
    }
}

impl Rounded {
    /// It does not depend on the other values. So an answer weighs the same in any part and in any shard.
    fn new(value: Value<'_>, precision: u32) -> Self {
        const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
        const LEAST_EXPONENT: i32 = f64::MIN_EXP - f64::MANTISSA_DIGITS as i32;
        let float =
            if let Value::Boolean(own) = value { own.into() } else { value.as_float().unwrap_or(0.0) };
        match float {
            0.0 => return Self::Zero,
            _ if float.is_nan() => return Self::NotANumber,
            ..0.0 => return Self::Negative,
            f64::INFINITY => return Self::Infinite,
            _ => {}
        }
        // A float that is not subnormal has a leading 1 where its exponent starts.
        let shift = (float.to_bits() >> FRACTION_BITS).saturating_sub(1);
        let digits = float.to_bits() - (shift << FRACTION_BITS);
        let dropped = (digits.ilog2() + 1).saturating_sub(precision);
        let kept = (digits + (1 << dropped >> 1)) >> dropped;
        let exponent = LEAST_EXPONENT + shift as i32 + (dropped + kept.trailing_zeros()) as i32;
        Self::Positive { odd: (kept >> kept.trailing_zeros()) as u32, exponent: exponent as i16 }
    }

    /// Why it cannot be a weight.
    pub(super) fn flaw(self) -> Option<&'static str> {
        match self {
            Self::Zero | Self::Positive { .. } => None,
            Self::Negative => Some("negative"),
            Self::NotANumber => Some("NaN"),
            Self::Infinite => Some("infinite"),
        }
    }

    /// It is 0 if it has a flaw.
    pub(super) fn in_units<W: Amount>(self, unit: Unit) -> W {
        let Self::Positive { odd, exponent } = self else { return W::default() };
        W::of(odd.into()).doubled(i32::from(exponent).abs_diff(unit.exponent))
    }
}

/// The largest power of 2 of which some values are all multiples.
#[derive(Clone, Copy)]
pub(super) struct Unit {
    pub exponent: i32,
    /// Those of the largest of them.
    pub bits: u32,
}

impl Unit {
    pub(super) fn of<'a>(values: impl Iterator<Item = &'a Rounded>) -> Self {
        let bits_of = |own: &Rounded| match *own {
            Rounded::Positive { odd, exponent } => {
                Some((exponent.into(), i32::from(exponent) + odd.ilog2() as i32 + 1))
            }
            _ => None,
        };
        let widest = |(lowest, highest): (i32, i32), (low, high)| (lowest.min(low), highest.max(high));
        let (lowest, highest) = values.filter_map(bits_of).reduce(widest).unwrap_or_default();
        Self { exponent: lowest, bits: highest.abs_diff(lowest) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_keeps_short_numbers_and_is_close_to_all_others() {
        let back = |float: f64| match Rounded::new(float.into(), PRECISION) {
            Rounded::Positive { odd, exponent } => {
                (0..2).fold(f64::from(odd), |own, half| own * 2f64.powi((i32::from(exponent) + half) >> 1))
            }
            _ => f64::NAN,
        };
        for exact in [1.0, 0.75, 2_097_151.0, 2f64.powi(900), 5e-324, f64::MIN_POSITIVE] {
            assert_eq!(back(exact), exact);
        }
        for float in [0.1, 1.0 / 3.0, 4_194_303.0, 1e300, 1.234e-310] {
            assert!((back(float) / float - 1.0).abs() < 4.8e-7);
        }
    }
}
