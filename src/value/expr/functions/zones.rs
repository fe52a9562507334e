//! `AT TIME ZONE`. The rules of the zones are compiled in, so that every machine has the same.

use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use super::{
    Argument, Call, Outcome, Problem,
    time::{still_infinite, timestamp, timestamp_type},
};
use crate::{
    base::text::quoted,
    value::{
        Type, Value,
        calendar::{EPOCH, SECOND},
    },
};

const OUT_OF_RANGE: &str = "time zones are known for years of at most four digits";

fn zone_called(name: &str) -> Result<TimeZone, Problem> {
    TimeZone::get(name).map_err(|_| format!("{} is no time zone, as 'Europe/Oslo' is", quoted(name)).into())
}

/// A zoned timestamp loses its zone, and any other moment gains one.
pub(super) fn converted_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    if let Some(Value::Text(name)) = arguments[0].constant {
        zone_called(name)?;
    }
    Ok(match timestamp_type(arguments)? {
        Type::Timestamp { unit, utc } => Type::Timestamp { unit, utc: !utc },
        other => other,
    })
}

/// A clock time that a zone skips or repeats is read as the later instant, as in DuckDB and PostgreSQL.
pub(super) fn convert(call: &Call<'_>) -> Outcome {
    if let Some(infinity) = still_infinite(call, 1) {
        return infinity;
    }
    let (zone, moment) = (zone_called(call.text(0))?, call.nanoseconds(1));
    if let Type::Timestamp { utc: true, .. } = call.result {
        let since_epoch = SignedDuration::try_from_nanos_i128(moment).ok_or(OUT_OF_RANGE)?;
        let clock = EPOCH.at(0, 0, 0, 0).checked_add(since_epoch).map_err(|_| OUT_OF_RANGE)?;
        let instant = zone.to_ambiguous_timestamp(clock).later().map_err(|_| OUT_OF_RANGE)?;
        return timestamp(call, instant.as_nanosecond());
    }
    let instant = Timestamp::from_nanosecond(moment).map_err(|_| OUT_OF_RANGE)?;
    timestamp(call, moment + i128::from(zone.to_offset(instant).seconds()) * SECOND)
}
