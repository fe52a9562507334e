//! Functions of dates and timestamps. Zoned timestamps are taken in UTC.

use super::{Argument, Call, OVERFLOW, Outcome, Problem};
use crate::{
    base::text::quoted,
    value::{
        TimeUnit, Type, Value,
        calendar::{Day, NANOSECONDS_A_DAY, SECOND, days_since_epoch},
        expr::datum::Datum,
    },
};

/// What `date_part` can take of a moment. Those with a [`Self::length`] are units of time too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Millennium,
    Century,
    Decade,
    Year,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Epoch,
}

impl Field {
    pub(super) fn named(name: &str) -> Result<Self, Problem> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "millennium" | "millennia" | "millenniums" => Self::Millennium,
            "century" | "centuries" => Self::Century,
            "decade" | "decades" => Self::Decade,
            "year" | "years" | "yr" | "yrs" | "y" => Self::Year,
            "quarter" | "quarters" => Self::Quarter,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "week" | "weeks" | "weekofyear" | "w" => Self::Week,
            "day" | "days" | "dayofmonth" | "d" => Self::Day,
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Hour,
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Minute,
            "second" | "seconds" | "sec" | "secs" | "s" => Self::Second,
            "millisecond" | "milliseconds" | "msec" | "ms" => Self::Millisecond,
            "microsecond" | "microseconds" | "usec" | "us" => Self::Microsecond,
            "dayofweek" | "weekday" | "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "dayofyear" | "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "epoch" => Self::Epoch,
            _ => return Err(format!("{} is no part of a date or a time", quoted(name)).into()),
        })
    }

    /// In months and microseconds, of which one is 0.
    pub(super) fn length(self) -> Option<(i64, i64)> {
        const A_SECOND: i64 = 1_000_000;
        Some(match self {
            Self::Millennium => (12_000, 0),
            Self::Century => (1_200, 0),
            Self::Decade => (120, 0),
            Self::Year => (12, 0),
            Self::Quarter => (3, 0),
            Self::Month => (1, 0),
            Self::Week => (0, 7 * 86_400 * A_SECOND),
            Self::Day => (0, 86_400 * A_SECOND),
            Self::Hour => (0, 3_600 * A_SECOND),
            Self::Minute => (0, 60 * A_SECOND),
            Self::Second => (0, A_SECOND),
            Self::Millisecond => (0, 1_000),
            Self::Microsecond => (0, 1),
            _ => return None,
        })
    }

    /// The length of the unit that stands in for it in `date_trunc` and `date_diff`.
    fn step(self) -> Result<(i64, i64), Problem> {
        let unit = match self {
            Self::DayOfWeek | Self::IsoDayOfWeek | Self::DayOfYear => Self::Day,
            Self::Epoch => Self::Second,
            unit => unit,
        };
        unit.length().ok_or("this part of a date is no unit of time".into())
    }
}

fn day_of(nanoseconds: i128) -> Day {
    Day::new(nanoseconds.div_euclid(NANOSECONDS_A_DAY) as i64)
}

/// Months since January of the year 0.
fn month_number(day: Day) -> i64 {
    day.year * 12 + i64::from(day.date.month()) - 1
}

/// Midnight of a day of a month, or of its last day if it has fewer.
fn midnight(month_number: i64, day: i64) -> Result<i128, Problem> {
    let year = i32::try_from(month_number.div_euclid(12)).map_err(|_| OVERFLOW)?;
    let days =
        (1..=day).rev().find_map(|day| days_since_epoch(year.into(), month_number.rem_euclid(12) + 1, day));
    Ok(i128::from(days.ok_or(OVERFLOW)?) * NANOSECONDS_A_DAY)
}

pub(super) fn timestamp(call: &Call<'_>, nanoseconds: i128) -> Outcome {
    let unit = if let Type::Timestamp { unit, .. } = call.result { unit } else { TimeUnit::Microsecond };
    call.checked(Some(nanoseconds.div_euclid(unit.nanoseconds())))
}

/// A timestamp of at least microseconds, zoned if an argument is.
pub(super) fn timestamp_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    let least = Type::Timestamp { unit: TimeUnit::Microsecond, utc: false };
    let as_timestamp = |own: Type| match own {
        Type::Duration { unit } => Type::Timestamp { unit, utc: false },
        _ => own,
    };
    let types = arguments.iter().filter_map(|argument| argument.value_type.map(as_timestamp));
    Ok(types.fold(least, |wide, own| wide.common(own).unwrap_or(wide)))
}

fn days(call: &Call<'_>, at: usize) -> i128 {
    if let Value::Date(days) = call.value(at) { days.into() } else { 0 }
}

/// The result's own infinity, if this argument is infinite.
pub(super) fn still_infinite(call: &Call<'_>, at: usize) -> Option<Outcome> {
    Some(call.checked(Some(call.value(at).infinite_sign()? * call.result.infinity()?)))
}

fn has_an_infinity(call: &Call<'_>) -> bool {
    call.arguments.iter().any(|argument| argument.infinite_sign().is_some())
}

/// `date` is the argument that holds it.
pub(super) fn add_days(call: &Call<'_>, date: usize, added: i128) -> Outcome {
    still_infinite(call, date).unwrap_or_else(|| call.checked(Some(days(call, date) + added)))
}

pub(super) fn days_between(call: &Call<'_>) -> Outcome {
    call.checked(Some(days(call, 0) - days(call, 1)))
}

/// The arguments are a moment, months and microseconds.
pub(super) fn add_interval(call: &Call<'_>) -> Outcome {
    if let Some(infinity) = still_infinite(call, 0) {
        return infinity;
    }
    let mut moment = call.nanoseconds(0);
    let months = call.integer(1)?;
    if months != 0 {
        let day = day_of(moment);
        let month = month_number(day).checked_add(months).ok_or(OVERFLOW)?;
        moment = midnight(month, day.date.day().into())? + moment.rem_euclid(NANOSECONDS_A_DAY);
    }
    timestamp(call, moment + i128::from(call.integer(2)?) * 1000)
}

pub(super) fn part_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    match arguments[0].constant {
        Some(Value::Text(name)) if Field::named(name)? != Field::Epoch => Ok(Type::Integer),
        _ => Ok(Type::Float),
    }
}

pub(super) fn part(call: &Call<'_>) -> Outcome {
    if has_an_infinity(call) {
        return Ok(Datum::NULL);
    }
    let moment = call.nanoseconds(1);
    let day = day_of(moment);
    let time = moment.rem_euclid(NANOSECONDS_A_DAY) as i64;
    let of_minute = time % (60 * SECOND as i64);
    let era = |years: i64| if day.year > 0 { (day.year - 1) / years + 1 } else { day.year / years - 1 };
    let part = match Field::named(call.text(0))? {
        Field::Millennium => era(1000),
        Field::Century => era(100),
        Field::Decade => day.year / 10,
        Field::Year => day.year,
        Field::Quarter => (i64::from(day.date.month()) + 2) / 3,
        Field::Month => day.date.month().into(),
        Field::Week => day.date.iso_week_date().week().into(),
        Field::Day => day.date.day().into(),
        Field::Hour => time / (3600 * SECOND as i64),
        Field::Minute => time / (60 * SECOND as i64) % 60,
        Field::Second => of_minute / SECOND as i64,
        Field::Millisecond => of_minute / 1_000_000,
        Field::Microsecond => of_minute / 1_000,
        Field::DayOfWeek => day.date.weekday().to_sunday_zero_offset().into(),
        Field::IsoDayOfWeek => day.date.weekday().to_monday_one_offset().into(),
        Field::DayOfYear => day.date.day_of_year().into(),
        Field::IsoYear => day.iso_year(),
        Field::Epoch => return Ok(((moment / 1000) as f64 / 1e6).into()),
    };
    Ok(call.result.cast(Value::Integer(part)).into())
}

pub(super) fn truncate(call: &Call<'_>) -> Outcome {
    if let Some(infinity) = still_infinite(call, 1) {
        return infinity;
    }
    let moment = call.nanoseconds(1);
    let start = match Field::named(call.text(0))?.step()? {
        (0, microseconds) => {
            // Weeks start on Mondays, such as 1970-01-05.
            moment - (moment - 4 * NANOSECONDS_A_DAY).rem_euclid(i128::from(microseconds) * 1000)
        }
        (months, _) => midnight(month_number(day_of(moment)).div_euclid(months) * months, 1)?,
    };
    timestamp(call, start)
}

/// The boundaries of a unit that lie between two moments. As in DuckDB, weeks are whole spans of seven days.
pub(super) fn difference(call: &Call<'_>) -> Outcome {
    if has_an_infinity(call) {
        return Ok(Datum::NULL);
    }
    let field = Field::named(call.text(0))?;
    let (months, microseconds) = if field == Field::Week { Field::Day } else { field }.step()?;
    let units = |at: usize| match months {
        0 => call.nanoseconds(at).div_euclid(i128::from(microseconds) * 1000),
        _ => month_number(day_of(call.nanoseconds(at))).div_euclid(months).into(),
    };
    call.checked(Some((units(2) - units(1)) / if field == Field::Week { 7 } else { 1 }))
}
