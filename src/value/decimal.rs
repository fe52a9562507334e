//! Exact numbers of up to 38 digits.

use std::{cmp::Ordering, fmt};

/// An exact number: `units` × 10<sup>−`scale`</sup>.
///
/// ```
/// let price = joindex::Decimal::new(1250, 2).unwrap();
/// assert_eq!(price.to_string(), "12.50");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
// Without the 16-byte alignment of `i128`, a `Value` takes 32 bytes rather than 48.
#[repr(C, packed(8))]
pub struct Decimal {
    units: i128,
    scale: u8,
}

impl Decimal {
    pub(crate) const MAX_DIGITS: u8 = 38;
    pub(crate) const ZERO: Self = Self { units: 0, scale: 0 };
    pub(crate) const ONE: Self = Self { units: 1, scale: 0 };
    pub(crate) const MINUS_ONE: Self = Self { units: -1, scale: 0 };

    /// `None` if `units` has more than 38 digits or `scale` is above 38.
    pub fn new(units: i128, scale: u8) -> Option<Self> {
        const TOO_LARGE: u128 = 10u128.pow(Decimal::MAX_DIGITS as u32);
        (units.unsigned_abs() < TOO_LARGE && scale <= Self::MAX_DIGITS).then_some(Self { units, scale })
    }

    /// For the ordinals of a decimal column, which were checked when they were read.
    pub(crate) fn from_ordinal(units: i128, scale: u8) -> Self {
        Self { units, scale }
    }

    /// The digits, as an integer.
    pub fn units(self) -> i128 {
        self.units
    }

    /// How many of the digits follow the decimal point.
    pub fn scale(self) -> u8 {
        self.scale
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        // Both operands are exact as floats here, so the division rounds only once.
        if self.units().unsigned_abs() < 1 << 53 && self.scale <= 22 {
            return self.units as i64 as f64 / power_of_ten(self.scale) as f64;
        }
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    /// The same number's units at another scale, if that is exact.
    pub(crate) fn units_at(self, scale: u8) -> Option<i128> {
        match scale.cmp(&self.scale) {
            Ordering::Equal => Some(self.units),
            Ordering::Greater => {
                let units = self.units().checked_mul(10i128.checked_pow((scale - self.scale).into())?)?;
                Self::new(units, scale).map(Self::units)
            }
            Ordering::Less => {
                let divisor = power_of_ten(self.scale - scale);
                (self.units % divisor == 0).then(|| self.units / divisor)
            }
        }
    }

    pub(crate) fn compare(self, other: Self) -> Ordering {
        if self.scale == other.scale {
            return self.units().cmp(&other.units());
        }
        let scale = self.scale.max(other.scale);
        if let (Some(own), Some(others)) = (self.units_at(scale), other.units_at(scale)) {
            return own.cmp(&others);
        }
        let parts = |number: Self| {
            let one = power_of_ten(number.scale);
            (number.units / one, number.units % one * power_of_ten(scale - number.scale))
        };
        parts(self).cmp(&parts(other))
    }

    pub(crate) fn negated(self) -> Self {
        Self { units: self.units().wrapping_neg(), scale: self.scale }
    }

    pub(crate) fn checked_add(self, other: Self) -> Option<Self> {
        let scale = self.scale.max(other.scale);
        Self::new(self.units_at(scale)?.checked_add(other.units_at(scale)?)?, scale)
    }

    pub(crate) fn checked_mul(self, other: Self) -> Option<Self> {
        Self::new(self.units().checked_mul(other.units)?, self.scale + other.scale)
    }
}

fn power_of_ten(exponent: u8) -> i128 {
    10i128.pow(exponent.into())
}

impl From<i64> for Decimal {
    fn from(integer: i64) -> Self {
        Self { units: integer.into(), scale: 0 }
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(self.units().unsigned_abs());
        let scale = usize::from(self.scale);
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
        f.write_str(if self.units() < 0 { "-" } else { "" })?;
        f.write_str(if whole.is_empty() { "0" } else { whole })?;
        if scale > 0 { write!(f, ".{fraction:0>scale$}") } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_every_place() {
        assert_eq!(Decimal::new(-5, 3).unwrap().to_string(), "-0.005");
        assert_eq!(Decimal::new(0, 2).unwrap().to_string(), "0.00");
        assert_eq!(Decimal::new(120, 0).unwrap().to_string(), "120");
    }

    #[test]
    fn compares_across_scales_without_overflow() {
        let huge = Decimal::new(10i128.pow(38) - 1, 0).unwrap();
        let tiny = Decimal::new(-1, 38).unwrap();
        assert_eq!(huge.compare(tiny), Ordering::Greater);
        assert_eq!(tiny.compare(Decimal::ZERO), Ordering::Less);
        assert_eq!(huge.checked_add(Decimal::ONE), None);
    }
}
