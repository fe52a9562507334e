//! Functions of durations, such as the difference of two timestamps.

use super::{
    Argument, Call, OVERFLOW, Outcome, Problem,
    time::{Field, still_infinite, timestamp},
};
use crate::value::{
    TimeUnit, Type, Value,
    calendar::{NANOSECONDS_A_DAY, SECOND},
};

/// A duration of at least microseconds, and as fine as any argument.
pub(super) fn duration_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    let unit = |argument: &Argument<'_>| match argument.value_type? {
        Type::Timestamp { unit, .. } | Type::Duration { unit } => Some(unit),
        _ => None,
    };
    Ok(Type::Duration { unit: arguments.iter().filter_map(unit).fold(TimeUnit::Microsecond, Ord::max) })
}

/// A duration, a time of day as that since midnight, or a moment as that since the epoch.
fn nanoseconds(call: &Call<'_>, at: usize) -> i128 {
    if let Value::Duration(ticks) | Value::Time(ticks) = call.value(at) {
        ticks.nanoseconds()
    } else {
        call.nanoseconds(at)
    }
}

fn duration(call: &Call<'_>, nanoseconds: Option<i128>) -> Outcome {
    let unit = if let Type::Duration { unit } = call.result { unit } else { TimeUnit::Microsecond };
    call.checked(nanoseconds.map(|nanoseconds| nanoseconds / unit.nanoseconds()))
}

/// The arguments are months and microseconds, perhaps after a duration that they are added to.
pub(super) fn of_interval(call: &Call<'_>) -> Outcome {
    let months = call.arguments.len().saturating_sub(2);
    if call.integer(months)? != 0 {
        return Err("an interval of months has no fixed length, so it is no duration".into());
    }
    duration(call, Some(nanoseconds(call, 0) + i128::from(call.integer(months + 1)?) * 1000))
}

/// The last arguments are the months and microseconds of an interval that has been multiplied by a fraction.
pub(super) fn with_whole_amounts(call: &Call<'_>, body: fn(&Call<'_>) -> Outcome) -> Outcome {
    let months = call.arguments.len().saturating_sub(2);
    if call.float(months).fract() != 0.0 {
        return Err("a fraction of a month is not supported".into());
    }
    let whole = |at: usize| {
        Some(call.float(at).round_ties_even()).filter(|own| own.abs() < i64::MAX as f64).ok_or(OVERFLOW)
    };
    let amounts = [whole(months)?, whole(months + 1)?].map(|own| Value::Integer(own as i64));
    body(&Call { arguments: &[&call.arguments[..months], &amounts].concat(), ..*call })
}

pub(super) fn difference(call: &Call<'_>) -> Outcome {
    if call.arguments.iter().any(|own| own.infinite_sign().is_some()) {
        return Err("an infinite time has no distance from another".into());
    }
    duration(call, Some(nanoseconds(call, 0) - nanoseconds(call, 1)))
}

pub(super) fn sum(call: &Call<'_>) -> Outcome {
    duration(call, Some(nanoseconds(call, 0) + nanoseconds(call, 1)))
}

pub(super) fn negate(call: &Call<'_>) -> Outcome {
    duration(call, Some(-nanoseconds(call, 0)))
}

/// `moment` is the argument that holds it. The other is a duration, which is taken `sign` times.
pub(super) fn moved(call: &Call<'_>, moment: usize, sign: i128) -> Outcome {
    still_infinite(call, moment)
        .unwrap_or_else(|| timestamp(call, nanoseconds(call, moment) + sign * nanoseconds(call, 1 - moment)))
}

/// `factor` is the argument that holds it.
pub(super) fn times(call: &Call<'_>, factor: usize) -> Outcome {
    let length = nanoseconds(call, 1 - factor);
    match call.value(factor).as_decimal().filter(|exact| exact.scale() == 0) {
        Some(whole) => duration(call, length.checked_mul(whole.units())),
        None => rounded(call, length as f64 * call.float(factor)),
    }
}

pub(super) fn divide(call: &Call<'_>) -> Outcome {
    match call.value(1).as_decimal().filter(|exact| exact.scale() == 0) {
        _ if call.float(1) == 0.0 => Ok(Value::Null.into()),
        Some(whole) => duration(call, Some(nanoseconds(call, 0) / whole.units())),
        None => rounded(call, nanoseconds(call, 0) as f64 / call.float(1)),
    }
}

fn rounded(call: &Call<'_>, nanoseconds: f64) -> Outcome {
    duration(call, nanoseconds.is_finite().then(|| nanoseconds.round() as i128))
}

/// A duration has days and a time of day, both with its sign, and no months.
pub(super) fn part(call: &Call<'_>) -> Outcome {
    let length = nanoseconds(call, 1);
    let of_minute = length % (60 * SECOND);
    let part = match Field::named(call.text(0))? {
        Field::Epoch => return Ok((length as f64 / SECOND as f64).into()),
        Field::Day if !matches!(call.value(1), Value::Time(_)) => length / NANOSECONDS_A_DAY,
        Field::Hour => length % NANOSECONDS_A_DAY / (3600 * SECOND),
        Field::Minute => length / (60 * SECOND) % 60,
        Field::Second => of_minute / SECOND,
        Field::Millisecond => of_minute / 1_000_000,
        Field::Microsecond => of_minute / 1_000,
        _ => return Err("a duration or a time of day has no such part".into()),
    };
    Ok(call.result.cast(Value::Integer(part as i64)).into())
}
