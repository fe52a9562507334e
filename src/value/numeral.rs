//! Numbers as text spells them.

use super::{Decimal, Value};

pub(crate) fn parse_boolean(text: &str) -> Option<bool> {
    [false, true]
        .into_iter()
        .find(|&boolean| text.eq_ignore_ascii_case(if boolean { "true" } else { "false" }))
}

/// Reads the words that stand for a Boolean where one is known to be meant.
pub(crate) fn parse_truth(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

/// A number with a decimal point and no grouping, taken apart so that its type can be judged.
#[derive(Clone, Copy)]
pub(crate) struct Numeral<'a> {
    text: &'a str,
    /// The digits before the point, as written. No digits at all means NaN or an infinity.
    pub whole: &'a str,
    /// The digits after the point, if there is a point.
    pub fraction: Option<&'a str>,
    pub exponent: Option<i32>,
}

impl<'a> Numeral<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        if ["nan", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
            return Some(Self { text, whole: "", fraction: None, exponent: None });
        }
        let digits = |text: &'a str| text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let (whole, rest) = digits(unsigned);
        let (fraction, rest) = match rest.strip_prefix('.').map(digits) {
            Some((fraction, rest)) => (Some(fraction), rest),
            None => (None, rest),
        };
        let exponent =
            if rest.is_empty() { None } else { Some(rest.strip_prefix(['e', 'E'])?.parse().ok()?) };
        let numeral = Self { text, whole, fraction, exponent };
        numeral.is_finite().then_some(numeral)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.whole.len() + self.places() > 0
    }

    pub(crate) fn places(&self) -> usize {
        self.fraction.map_or(0, str::len)
    }

    /// The exact number, if it fits 38 digits.
    pub(crate) fn decimal(&self) -> Option<Decimal> {
        let mut digits = self.whole.bytes().chain(self.fraction.unwrap_or("").bytes());
        let units = digits
            .try_fold(0i128, |units, digit| units.checked_mul(10)?.checked_add((digit - b'0').into()))?;
        let units = if self.text.starts_with('-') { -units } else { units };
        let scale = self.places() as i64 - i64::from(self.exponent.unwrap_or(0));
        let shift = 10i128.checked_pow(u32::try_from((-scale).max(0)).ok()?)?;
        if !self.is_finite() {
            return None;
        }
        Decimal::new(units.checked_mul(shift)?, u8::try_from(scale.max(0)).ok()?)
    }

    pub(crate) fn float(&self) -> f64 {
        self.text.parse().unwrap_or(f64::NAN)
    }

    /// The narrowest value that holds the number: exact where it can be.
    pub(crate) fn value(&self) -> Value<'static> {
        self.decimal().map_or_else(|| Value::Float(self.float()), Value::exact)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numerals_become_the_narrowest_value() {
        let value = |text| Numeral::parse(text).map(|numeral| numeral.value());
        assert_eq!(value("-12"), Some(Value::Integer(-12)));
        assert_eq!(value("1.5e3"), Some(Value::Integer(1500)));
        assert_eq!(value(".50"), Decimal::new(50, 2).map(Value::Decimal));
        assert_eq!(value("9223372036854775808"), Decimal::new(1 << 63, 0).map(Value::Decimal));
        assert_eq!(value("1e300"), Some(Value::Float(1e300)));
        assert_eq!(value("-Inf"), Some(Value::Float(f64::NEG_INFINITY)));
        for text in ["", "-", ".", "1e", "e5", "1.2.3", "1 2", "0x10"] {
            assert_eq!(value(text), None, "{text}");
        }
    }
}
