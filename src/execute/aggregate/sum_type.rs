//! What `sum` and `avg` give, once the values are added up and counted.

use crate::value::{Type, expr::subtype::Subtype, float_ordinal};

pub(crate) const OVERFLOWS: &str = "the result overflows 38 digits";

pub(crate) struct SumType {
    pub value_type: Type,
    pub subtype: Subtype,
    /// For an average of exact numbers, how many of their units are one.
    units: f64,
    is_averaged: bool,
}

impl SumType {
    /// An argument without values has no telling type, so none is wrong.
    pub(crate) fn new(
        (own, subtype): (Type, Subtype),
        is_averaged: bool,
        has_values: bool,
    ) -> Result<Self, String> {
        if let Type::Duration { .. } = own {
            return Ok(Self { value_type: own, subtype, units: 1.0, is_averaged });
        }
        if !own.is_numeric() && own != Type::Boolean && has_values {
            return Err(format!("only numbers can be added up, but this is {}", own.in_words()));
        }
        let (value_type, subtype) = match (own, subtype) {
            (Type::Float, Subtype::Mixed) if !is_averaged => (own, subtype),
            // 32-bit floats are added up as 64-bit ones.
            (Type::Float, Subtype::Single | Subtype::Mixed) => (own, Subtype::Plain),
            (Type::Float, _) => (own, subtype),
            _ if is_averaged => (Type::Float, Subtype::Decimal),
            (Type::Decimal { .. }, Subtype::Narrow) => (own, Subtype::Plain),
            _ => (Type::Decimal { scale: own.scale() }, subtype),
        };
        Ok(Self { value_type, subtype, units: 10f64.powi(own.scale().into()), is_averaged })
    }

    /// The ordinal of the result, unless it overflows.
    #[inline]
    pub(crate) fn of_exact(&self, sum: i128, count: i128) -> Option<i128> {
        match self.value_type {
            _ if !(Type::Decimal { scale: 0 }).has_ordinal(sum) => None,
            Type::Float => Some(float_ordinal(sum as f64 / (count as f64 * self.units))),
            _ if self.is_averaged => Some(sum / count),
            value_type => value_type.has_ordinal(sum).then_some(sum),
        }
    }

    pub(crate) fn overflow(&self) -> &'static str {
        if self.value_type.is_in_ticks() { "the result overflows a duration" } else { OVERFLOWS }
    }

    #[inline]
    pub(crate) fn of_floats(&self, sum: f64, count: i128) -> f64 {
        if self.is_averaged { sum / count as f64 } else { sum }
    }
}
