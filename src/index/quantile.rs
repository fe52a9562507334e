//! Quantiles as exact fractions.

use std::{fmt, ops::Range, str::FromStr};

use arrow_buffer::i256;

use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    value::{Decimal, numeral::Numeral},
};

/// A number from 0 to 1, held exactly: of ten answers, 0.1 is the first, as no float could say.
///
/// ```
/// let median: joindex::Quantile = "0.5".parse()?;
/// assert_eq!(median, 0.5.try_into()?);
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quantile(Decimal);

impl Quantile {
    pub(crate) const LEAST: Self = Self(Decimal::ZERO);

    /// Of n positions, number max(⌈q × n⌉ − 1, 0).
    pub(crate) fn position(self, within: Range<u128>) -> Option<u128> {
        let len = within.end.checked_sub(within.start).filter(|&len| len > 0)?;
        let one = i256::from_i128(10i128.pow(self.0.scale().into()));
        let ceiling = (i256::from_parts(len, 0) * i256::from_i128(self.0.units()) + one - i256::ONE) / one;
        Some(within.start + ceiling.to_parts().0.saturating_sub(1))
    }

    /// Of `len` positions, at least one, q × (len − 1) as a position and the fraction of the way to the next.
    pub(crate) fn between(self, len: u128) -> (u128, Decimal) {
        let one = i256::from_i128(10i128.pow(self.0.scale().into()));
        let scaled = i256::from_parts(len - 1, 0) * i256::from_i128(self.0.units());
        ((scaled / one).to_parts().0, Decimal::from_ordinal((scaled % one).as_i128(), self.0.scale()))
    }
}

impl fmt::Display for Quantile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Quantile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let fraction = Numeral::parse(text.trim()).and_then(|numeral| numeral.decimal());
        let fraction =
            fraction.filter(|fraction| fraction.units() >= 0 && fraction.compare(Decimal::ONE).is_le());
        let shortest = fraction.and_then(|fraction| {
            (0..=fraction.scale()).find_map(|scale| Decimal::new(fraction.units_at(scale)?, scale))
        });
        shortest.map(Self).ok_or_else(|| {
            Error::usage(format!(
                "{} is not a quantile: give a number from 0 to 1, with at most 38 places",
                quoted(text)
            ))
        })
    }
}

/// Takes the float for the decimal that it prints as.
impl TryFrom<f64> for Quantile {
    type Error = Error;

    fn try_from(float: f64) -> Result<Self> {
        ryu::Buffer::new().format(float).parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_exact_at_any_size() {
        let position = |text: &str, len: u128| text.parse::<Quantile>().unwrap().position(0..len);
        assert_eq!(position("0.07", 100), Some(6));
        assert_eq!(position("0", 5), Some(0));
        assert_eq!(position("1.000", u128::MAX), Some(u128::MAX - 1));
        assert_eq!(position("0.5", u128::MAX), Some(u128::MAX / 2));
        assert_eq!(position("0.5", 0), None);
        assert!("1.01".parse::<Quantile>().is_err() && "nan".parse::<Quantile>().is_err());
    }
}
