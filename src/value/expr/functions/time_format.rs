//! `strftime` and `strptime`. `jiff` does the work, once DuckDB's own specifiers are translated.

use jiff::{
    SignedDuration,
    civil::{self, ISOWeekDate, Weekday},
    fmt::strtime,
    tz::Offset,
};

use super::{Argument, Call, Outcome, Problem, time::timestamp};
use crate::value::{
    TimeUnit, Type, Value,
    calendar::{EPOCH, SECOND},
    expr::{cast::spelled, datum::Datum},
};

/// `jiff`'s spelling of a format, for writing or for reading. `zone` is what `%Z` writes.
fn translated(format: &str, is_read: bool, zone: &str) -> Result<String, Problem> {
    let mut translation = String::new();
    let mut rest = format;
    while let Some((plain, specifier)) = rest.split_once('%') {
        let width = if specifier.starts_with('-') { 2 } else { 1 };
        let (name, after) = specifier.split_at_checked(width).ok_or("the format has a stray %")?;
        translation += plain;
        match name {
            "f" | "g" | "n" if is_read => translation += "%f",
            "f" => translation += "%6f",
            "g" => translation += "%3f",
            "n" => translation += "%9f",
            "c" => translation += "%Y-%m-%d %H:%M:%S",
            "x" => translation += "%Y-%m-%d",
            "X" => translation += "%H:%M:%S",
            "z" => translation += if is_read { "%z" } else { "+00" },
            "Z" if !is_read => translation += zone,
            _ if name.ends_with(|c| "aAbBdGhHIjmMpSTuUVwWyY%".contains(c)) => translation.extend(["%", name]),
            _ => return Err(format!("%{name} is no specifier of a format").into()),
        }
        rest = after;
    }
    Ok(translation + rest)
}

pub(super) fn write(moment: Value<'_>, format: &str) -> Outcome {
    if moment.infinite_sign().is_some() {
        return Ok(Datum::Text(spelled(moment)));
    }
    let since_epoch = SignedDuration::try_from_nanos_i128(moment.as_nanoseconds().unwrap_or(0));
    let time = since_epoch.and_then(|duration| EPOCH.at(0, 0, 0, 0).checked_add(duration).ok());
    let time = time.ok_or("strftime takes years of at most four digits")?;
    let zone = if matches!(moment, Value::Timestamp(time) if time.is_utc()) { "UTC" } else { "" };
    strtime::format(translated(format, false, zone)?, time)
        .map(Datum::Text)
        .map_err(|error| error.to_string().into())
}

pub(super) fn parsed_type(arguments: &[Argument<'_>]) -> Result<Type, Problem> {
    let Some(Value::Text(format)) = arguments[1].constant else {
        return Err("the format of strptime must be constant text".into());
    };
    translated(format, true, "")?;
    let unit = if format.contains("%n") { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    Ok(Type::Timestamp { unit, utc: format.contains("%z") })
}

pub(super) fn read(call: &Call<'_>) -> Outcome {
    let format = translated(call.text(1), true, "")?;
    let nanoseconds = parse(call.text(0).trim(), &format).ok_or("the text does not fit the format")?;
    timestamp(call, nanoseconds)
}

/// What the format leaves out is taken from 1900-01-01 00:00.
fn parse(text: &str, format: &str) -> Option<i128> {
    // `jiff` wants an offset's minutes, and no colon before them.
    let parsed = strtime::parse(format, text)
        .or_else(|_| strtime::parse(format.replace("%z", "%:z"), text))
        .or_else(|_| {
            strtime::parse(format, format!("{text}00"))
                .and_then(|parsed| parsed.to_timestamp().map(|_| parsed))
        })
        .ok()?;
    let date = parsed.to_date().ok().or_else(|| completed_date(&parsed))?;
    let part = |part: Option<i8>| part.unwrap_or(0);
    let fraction = parsed.subsec_nanosecond().unwrap_or(0);
    let time =
        civil::Time::new(part(parsed.hour()), part(parsed.minute()), part(parsed.second()), fraction).ok()?;
    let offset = i128::from(parsed.offset().unwrap_or(Offset::UTC).seconds()) * SECOND;
    Some(date.to_datetime(time).duration_since(EPOCH.at(0, 0, 0, 0)).as_nanos() - offset)
}

/// A week without a day stands for its first.
fn completed_date(parsed: &strtime::BrokenDownTime) -> Option<civil::Date> {
    let year = parsed.year().unwrap_or(1900);
    let new_year = civil::Date::new(year, 1, 1).ok()?;
    let in_week = |week: i8, first_day: Weekday| {
        let weekday = parsed.weekday().map_or(0, |weekday| weekday.since(first_day));
        let days = i64::from(first_day.since(new_year.weekday()) + weekday) + 7 * (i64::from(week) - 1);
        new_year.checked_add(SignedDuration::from_hours(24 * days)).ok()
    };
    if parsed.iso_week().is_some() || parsed.iso_week_year().is_some() {
        let weekday = parsed.weekday().unwrap_or(Weekday::Monday);
        let year = parsed.iso_week_year().unwrap_or(year);
        return ISOWeekDate::new(year, parsed.iso_week().unwrap_or(1), weekday).ok().map(ISOWeekDate::date);
    }
    match (parsed.day_of_year(), parsed.sunday_based_week(), parsed.monday_based_week()) {
        (Some(day), ..) => new_year.with().day_of_year(day).build().ok(),
        (_, Some(week), _) => in_week(week, Weekday::Sunday),
        (.., Some(week)) => in_week(week, Weekday::Monday),
        _ => civil::Date::new(year, parsed.month().unwrap_or(1), parsed.day().unwrap_or(1)).ok(),
    }
}
