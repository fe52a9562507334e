//! Arithmetic, rounding, and the functions that pick one of their arguments.

use std::cmp::Ordering;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Argument, Call, OVERFLOW, Outcome, Problem};
use crate::value::{
    Decimal, Type, Value,
    expr::{
        cast::{rounded_quotient, spelled, widened},
        datum::Datum,
    },
};

const DIVISION_BY_ZERO: Problem = Problem::Borrowed("division by zero");

/// An integer that passes 64 bits goes on as a decimal, so a condition on a sum is exact.
#[inline]
fn exact(call: &Call<'_>, number: Option<Decimal>) -> Outcome {
    let number = number.ok_or(OVERFLOW)?;
    Ok(Datum::Value(if call.result == Type::Integer { Value::exact(number) } else { Value::Decimal(number) }))
}

pub(super) fn identity(call: &Call<'_>) -> Outcome {
    Ok(Datum::owning(call.value(0)))
}

pub(super) fn add(call: &Call<'_>) -> Outcome {
    exact(call, call.decimal(0).checked_add(call.decimal(1)))
}

pub(super) fn subtract(call: &Call<'_>) -> Outcome {
    exact(call, call.decimal(0).checked_add(call.decimal(1).negated()))
}

pub(super) fn negate(call: &Call<'_>) -> Outcome {
    if call.result == Type::Float {
        Ok((-call.float(0)).into())
    } else {
        exact(call, Some(call.decimal(0).negated()))
    }
}

pub(super) fn product_type(factors: &[Argument<'_>]) -> Result<Type, Problem> {
    let types = factors.iter().filter_map(|factor| factor.value_type);
    if types.clone().all(|own| own == Type::Integer) {
        return Ok(Type::Integer);
    }
    let scale = types.map(Type::scale).sum();
    if scale > Decimal::MAX_DIGITS {
        return Err("the product overflows: it has more than 38 decimal places".into());
    }
    Ok(Type::Decimal { scale })
}

pub(super) fn multiply(call: &Call<'_>) -> Outcome {
    exact(call, call.decimal(0).checked_mul(call.decimal(1)))
}

pub(super) fn quotient(call: &Call<'_>) -> Outcome {
    let quotient = call.decimal(0).units().checked_div(call.decimal(1).units()).ok_or(DIVISION_BY_ZERO)?;
    exact(call, Decimal::new(quotient, 0))
}

pub(super) fn float_quotient(call: &Call<'_>) -> Outcome {
    if call.float(1) == 0.0 { Err(DIVISION_BY_ZERO) } else { Ok((call.float(0) / call.float(1)).into()) }
}

/// The last argument is its places.
pub(super) fn quotient_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    match arguments[2].constant {
        Some(Value::Integer(places @ 0..=38)) => Ok(Type::Decimal { scale: places as u8 }),
        _ => Err("a quotient has from 0 to 38 places".into()),
    }
}

/// It is cut off after the places of the result.
pub(super) fn exact_quotient(call: &Call<'_>) -> Outcome {
    let (dividend, divisor) = (call.decimal(0), call.decimal(1));
    let shift = i32::from(call.result.scale()) + i32::from(divisor.scale()) - i32::from(dividend.scale());
    let mut units = dividend.units().checked_div(divisor.units()).ok_or(DIVISION_BY_ZERO)?;
    let mut rest = dividend.units() % divisor.units();
    // Long division needs no more digits than the result has.
    for _ in 0..shift {
        rest = rest.checked_mul(10).ok_or(OVERFLOW)?;
        units = units
            .checked_mul(10)
            .and_then(|units| units.checked_add(rest / divisor.units()))
            .ok_or(OVERFLOW)?;
        rest %= divisor.units();
    }
    call.checked(10i128.checked_pow(shift.min(0).unsigned_abs()).map(|dropped| units / dropped))
}

/// The 15 digits that a float is sure to have, as a decimal.
pub(super) fn with_sure_digits(call: &Call<'_>) -> Outcome {
    let spelled = format!("{:.*e}", f64::DIGITS as usize - 1, call.float(0));
    let (digits, exponent) = spelled.split_once('e').ok_or("a decimal cannot be NaN or infinite")?;
    let (digits, exponent) =
        digits.replace('.', "").parse::<i128>().ok().zip(exponent.parse::<i32>().ok()).ok_or(OVERFLOW)?;
    let shift = exponent + i32::from(call.result.scale()) - (f64::DIGITS as i32 - 1);
    call.checked(match 10i128.checked_pow(shift.unsigned_abs()) {
        power if shift >= 0 => power.and_then(|power| digits.checked_mul(power)),
        power => Some(power.map_or(0, |power| rounded_quotient(digits, power))),
    })
}

pub(super) fn no_less(call: &Call<'_>) -> Outcome {
    match call.integer(1)? {
        least if call.decimal(0).units() >= least.into() => identity(call),
        least => Err(format!(
            "an argument below {least} is not supported in this dialect, where it means something else"
        )
        .into()),
    }
}

pub(super) fn remainder(call: &Call<'_>) -> Outcome {
    let scale = call.result.scale();
    let units = |at: usize| call.decimal(at).units_at(scale).ok_or(OVERFLOW);
    exact(call, Decimal::new(units(0)?.checked_rem(units(1)?).ok_or(DIVISION_BY_ZERO)?, scale))
}

pub(super) fn shift_left(call: &Call<'_>) -> Outcome {
    let number = call.integer(0)?;
    let bits = call.integer(1)?;
    if number < 0 || bits < 0 {
        return Err("a left shift takes no negative number".into());
    }
    call.checked(i128::from(number).checked_mul(1 << bits.min(64)))
}

pub(super) fn shift_right(call: &Call<'_>) -> Outcome {
    let number = call.integer(0)?;
    let bits = u32::try_from(call.integer(1)?).ok();
    Ok(bits.and_then(|bits| number.checked_shr(bits)).unwrap_or(0).into())
}

pub(super) fn single_to_text(call: &Call<'_>) -> Outcome {
    let shortest = (call.float(0) as f32).to_string().parse().unwrap_or(f64::NAN);
    Ok(Datum::Text(spelled(Value::Float(shortest))))
}

fn extreme(call: &Call<'_>, wanted: Ordering) -> Outcome {
    let known = call.arguments.iter().copied().filter(|value| !value.is_null());
    let best = known.reduce(|best, value| if value.compare(&best) == Some(wanted) { value } else { best });
    Ok(Datum::owning(widened(best.unwrap_or_default(), call.result)?))
}

pub(super) fn least(call: &Call<'_>) -> Outcome {
    extreme(call, Ordering::Less)
}

pub(super) fn greatest(call: &Call<'_>) -> Outcome {
    extreme(call, Ordering::Greater)
}

pub(super) fn null_if(call: &Call<'_>) -> Outcome {
    if call.value(0).is_same(&call.value(1)) { Ok(Datum::NULL) } else { identity(call) }
}

pub(super) fn abs(call: &Call<'_>) -> Outcome {
    match call.value(0) {
        Value::Float(float) => Ok(float.abs().into()),
        _ if call.decimal(0).units() < 0 => negate(call),
        _ => identity(call),
    }
}

pub(super) fn sign(call: &Call<'_>) -> Outcome {
    Ok(call.float(0).partial_cmp(&0.0).map_or(0, |ordering| ordering as i64).into())
}

/// A decimal keeps only the places that it is rounded to.
pub(super) fn rounded_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    let value_type = arguments[0].value_type.unwrap_or(Type::Integer);
    let Type::Decimal { scale } = value_type else { return Ok(value_type) };
    match arguments.get(1).map_or(Some(Value::Integer(0)), |places| places.constant) {
        Some(Value::Integer(places)) => Ok(Type::Decimal { scale: places.clamp(0, scale.into()) as u8 }),
        _ => Ok(value_type),
    }
}

/// As in DuckDB, the floor of an integer is a float.
pub(super) fn whole_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    let is_decimal = matches!(arguments[0].value_type, Some(Type::Decimal { .. }));
    Ok(if is_decimal { Type::Decimal { scale: 0 } } else { Type::Float })
}

pub(super) fn round(call: &Call<'_>) -> Outcome {
    let places = call.integer(1)?.clamp(-400, 400) as i32;
    if let Value::Float(float) = call.value(0) {
        let power = 10f64.powf(places.abs().into());
        let rounded =
            if places < 0 { (float / power).round() * power } else { rounded_product(float, power) / power };
        let otherwise = if places < 0 { 0.0 } else { float };
        return Ok(if rounded.is_finite() { rounded } else { otherwise }.into());
    }
    let number = call.decimal(0);
    let dropped = (i32::from(number.scale()) - places).max(0);
    let Some(step) = 10i128.checked_pow(dropped as u32) else { return call.checked(Some(0)) };
    let units = rounded_quotient(number.units(), step).checked_mul(step);
    call.checked(
        units.and_then(|units| Decimal::from_ordinal(units, number.scale()).units_at(call.result.scale())),
    )
}

pub(super) fn round_to_even(call: &Call<'_>) -> Outcome {
    let (float, places) = (call.float(0), call.integer(1)?.clamp(-308, 308) as i32);
    let power = 10f64.powf(places.abs().into());
    let rounded = if places < 0 {
        (float / power).round_ties_even() * power
    } else {
        (float * power).round_ties_even() / power
    };
    Ok(if rounded.is_finite() { rounded } else { float }.into())
}

/// Rounds the exact product. 2.675 is a little less than that as a float, but times 100 it would become 267.5.
fn rounded_product(float: f64, power: f64) -> f64 {
    let product = float * power;
    let is_short_of_a_half = product.fract().abs() == 0.5 && float.mul_add(power, -product) * product < 0.0;
    if is_short_of_a_half { product.trunc() } else { product.round() }
}

fn whole(call: &Call<'_>, of_float: fn(f64) -> f64, divide: fn(i128, i128) -> i128) -> Outcome {
    if call.result == Type::Float {
        return Ok(of_float(call.float(0)).into());
    }
    let number = call.decimal(0);
    call.checked(Some(divide(number.units(), 10i128.pow(number.scale().into()))))
}

pub(super) fn floor(call: &Call<'_>) -> Outcome {
    whole(call, f64::floor, i128::div_euclid)
}

pub(super) fn ceil(call: &Call<'_>) -> Outcome {
    whole(call, f64::ceil, |units, one| -(-units).div_euclid(one))
}

pub(super) fn trunc(call: &Call<'_>) -> Outcome {
    whole(call, f64::trunc, |units, one| units / one)
}

pub(super) fn only_row(call: &Call<'_>) -> Outcome {
    match call.integer(0)? {
        ..=1 => Ok(true.into()),
        _ => Err("a subquery that stands for a value may have at most one row, but has more".into()),
    }
}

/// A float from 0 up to 1, which follows from a seed, a row's number, and any further values.
pub(super) fn random(call: &Call<'_>) -> Outcome {
    let mut hash = xxh3_64_with_seed(&call.integer(1)?.to_le_bytes(), call.integer(0)?.cast_unsigned());
    for value in &call.arguments[2..] {
        hash = xxh3_64_with_seed(value.to_string().as_bytes(), hash);
    }
    let digits = f64::MANTISSA_DIGITS;
    Ok(((hash >> (u64::BITS - digits)) as f64 / (1u64 << digits) as f64).into())
}
