//! A quantile of values that can be had by their position, as DuckDB defines it.

use arrow_buffer::i256;

use crate::{
    base::error::Result,
    query::aggregate::{Interpolation, Percentile},
    value::{Decimal, Type, Value, expr::datum::Datum},
};

impl Percentile {
    /// Where it is among so many ascending values, if it is not interpolated.
    pub(crate) fn discrete_position(self, len: u128) -> Option<u128> {
        self.quantile
            .position(0..len)
            .map(|position| if self.descending { len - 1 - position } else { position })
    }

    /// Of `len` values, which `ascending` gives by position. `result` is the [`Percentile::result_type`].
    pub(crate) fn of<'a>(
        self,
        len: u128,
        result: Type,
        ascending: impl Fn(u128) -> Result<Datum<'a>>,
    ) -> Result<Datum<'a>> {
        let at = |position: u128| ascending(if self.descending { len - 1 - position } else { position });
        let Some(position) = self.discrete_position(len) else { return Ok(Datum::NULL) };
        if self.interpolation == Interpolation::Never
            || matches!(result, Type::Text | Type::Binary | Type::Boolean)
        {
            return ascending(position);
        }
        let (position, fraction) = self.quantile.between(len);
        let low = at(position)?.without_text(result);
        Ok(Datum::Value(match fraction.units() {
            0 => low,
            _ => interpolated(low, at(position + 1)?.without_text(result), fraction, result),
        }))
    }
}

fn interpolated<'a>(low: Value<'a>, high: Value<'a>, fraction: Decimal, result: Type) -> Value<'a> {
    if let (Value::Float(low), Value::Float(high)) = (low, high) {
        let share = fraction.to_f64();
        return Value::Float(if low == high { low } else { low * (1.0 - share) + high * share });
    }
    let Some((low, high)) = result.ordinal(&low).zip(result.ordinal(&high)) else { return Value::Null };
    let [low, high, units, one] =
        [low, high, fraction.units(), 10i128.pow(fraction.scale().into())].map(i256::from_i128);
    let scaled = low * one + (high - low) * units;
    // A decimal is cut short, and a time is rounded.
    let nudge = if result.is_temporal() || result.is_in_ticks() {
        one / i256::from_i128(2) * scaled.signum()
    } else {
        i256::ZERO
    };
    result.value(((scaled + nudge) / one).as_i128())
}
