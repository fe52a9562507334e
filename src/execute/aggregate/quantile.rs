//! A quantile of values that can be had by their position, as DuckDB defines it.

use arrow_buffer::i256;

use crate::{
    base::error::Result,
    query::statement::{Interpolation, Percentile},
    value::{Decimal, TimeUnit, Type, Value, expr::typing::LISTS_ONLY_RIDE_ALONG},
};

impl Percentile {
    /// Its type, for values of this one.
    pub(crate) fn result_type(self, of: Type) -> Result<Type, String> {
        Ok(match (self.interpolation, of) {
            (_, Type::List(_)) => return Err(LISTS_ONLY_RIDE_ALONG.to_owned()),
            (Interpolation::Never, _)
            | (Interpolation::WherePossible, Type::Text | Type::Binary | Type::Boolean) => of,
            (_, Type::Text | Type::Binary | Type::Boolean) => {
                return Err(format!("{} cannot be interpolated; use quantile_disc", of.in_words()));
            }
            (_, Type::Integer) => Type::Float,
            (_, Type::Date) => Type::Timestamp { unit: TimeUnit::holding(6), utc: false },
            _ => of,
        })
    }

    /// Of `len` values, which `ascending` gives by position. `result` is the [`Self::result_type`].
    pub(crate) fn of<'a>(
        self,
        len: u128,
        result: Type,
        ascending: impl Fn(u128) -> Result<Value<'a>>,
    ) -> Result<Value<'a>> {
        let at = |position: u128| ascending(if self.descending { len - 1 - position } else { position });
        let Some(position) = self.quantile.position(0..len) else { return Ok(Value::Null) };
        if self.interpolation == Interpolation::Never
            || matches!(result, Type::Text | Type::Binary | Type::Boolean)
        {
            return at(position);
        }
        let (position, fraction) = self.quantile.between(len);
        let low = result.cast(at(position)?);
        Ok(if fraction.units() == 0 {
            low
        } else {
            interpolated(low, result.cast(at(position + 1)?), fraction, result)
        })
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
    let nudge = if result.is_temporal() { one / i256::from_i128(2) * scaled.signum() } else { i256::ZERO };
    result.value(((scaled + nudge) / one).as_i128())
}
