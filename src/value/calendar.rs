//! Dates and timestamps, and their common spellings.

use std::fmt;

use jiff::{SignedDuration, civil, fmt::strtime};

use super::{Type, Value};

const SECOND: i128 = 1_000_000_000;
pub(crate) const NANOSECONDS_A_DAY: i128 = 86_400 * SECOND;
const EPOCH: civil::Date = civil::date(1970, 1, 1);
/// The calendar repeats every 400 years, which extends jiff's years to all that a source can hold.
const DAYS_IN_400_YEARS: i64 = 146_097;

/// The precision of a [`Timestamp`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum TimeUnit {
    /// Whole seconds.
    Second,
    /// 10⁻³ seconds.
    Millisecond,
    /// 10⁻⁶ seconds.
    Microsecond,
    /// 10⁻⁹ seconds.
    Nanosecond,
}

impl TimeUnit {
    /// The coarsest unit with at least that many decimal places of a second.
    pub(crate) fn holding(places: u8) -> Self {
        match places {
            0 => Self::Second,
            1..=3 => Self::Millisecond,
            4..=6 => Self::Microsecond,
            _ => Self::Nanosecond,
        }
    }

    pub(crate) fn places(self) -> u8 {
        self as u8 * 3
    }

    pub(crate) fn nanoseconds(self) -> i128 {
        10i128.pow((9 - self.places()).into())
    }
}

/// A count of [`TimeUnit`]s since 1970-01-01 00:00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Timestamp {
    ticks: i64,
    unit: TimeUnit,
    utc: bool,
}

impl Timestamp {
    /// `utc` says whether this is an instant in UTC, rather than a reading of some clock.
    pub fn new(ticks: i64, unit: TimeUnit, utc: bool) -> Self {
        Self { ticks, unit, utc }
    }

    /// Units since 1970-01-01 00:00.
    pub fn ticks(self) -> i64 {
        self.ticks
    }

    /// The length of a tick.
    pub fn unit(self) -> TimeUnit {
        self.unit
    }

    /// Whether this is an instant in UTC.
    pub fn is_utc(self) -> bool {
        self.utc
    }

    /// Nanoseconds since 1970-01-01 00:00.
    pub fn nanoseconds(self) -> i128 {
        i128::from(self.ticks) * self.unit.nanoseconds()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.nanoseconds();
        write_date(time.div_euclid(NANOSECONDS_A_DAY) as i64, f)?;
        let of_day = time.rem_euclid(NANOSECONDS_A_DAY) as u64;
        let (seconds, mut fraction, mut places) = (of_day / SECOND as u64, of_day % SECOND as u64, 9);
        write!(f, " {:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if fraction > 0 {
            while fraction.is_multiple_of(10) {
                (fraction, places) = (fraction / 10, places - 1);
            }
            write!(f, ".{fraction:0places$}")?;
        }
        f.write_str(if self.utc { "Z" } else { "" })
    }
}

pub(crate) fn write_date(days: i64, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let date = EPOCH.saturating_add(SignedDuration::from_hours(days.rem_euclid(DAYS_IN_400_YEARS) * 24));
    let year = i64::from(date.year()) + days.div_euclid(DAYS_IN_400_YEARS) * 400;
    write!(f, "{}{:04}-{:02}-{:02}", if year < 0 { "-" } else { "" }, year.abs(), date.month(), date.day())
}

fn days_since_epoch(year: i64, month: i64, day: i64) -> Option<i64> {
    let date =
        civil::Date::new(year.rem_euclid(400) as i16, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(EPOCH).as_hours() / 24 + year.div_euclid(400) * DAYS_IN_400_YEARS)
}

/// How to read `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    /// Not at all: only spellings that leave no doubt.
    Unambiguous,
    DayFirst,
    MonthFirst,
}

/// A parsed date or timestamp, before its column's type is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moment {
    nanoseconds: i128,
    pub has_time: bool,
    pub has_zone: bool,
}

impl Moment {
    /// A date, or a timestamp in microseconds unless it is finer than that.
    pub(crate) fn natural_type(self) -> Type {
        let unit = if self.nanoseconds % 1000 == 0 { TimeUnit::Microsecond } else { TimeUnit::Nanosecond };
        if self.has_time { Type::Timestamp { unit, utc: self.has_zone } } else { Type::Date }
    }

    /// `None` if the moment is too far from 1970 for its precision.
    pub(crate) fn value(self) -> Option<Value<'static>> {
        if !self.has_time {
            return i32::try_from(self.nanoseconds / NANOSECONDS_A_DAY).ok().map(Value::Date);
        }
        let unit = [0, 3, 6, 9]
            .map(TimeUnit::holding)
            .into_iter()
            .find(|unit| self.nanoseconds % unit.nanoseconds() == 0)?;
        let ticks = i64::try_from(self.nanoseconds / unit.nanoseconds()).ok()?;
        Some(Value::Timestamp(Timestamp::new(ticks, unit, self.has_zone)))
    }
}

/// Reads a date, then perhaps a time, then perhaps a zone.
pub(crate) fn parse(text: &str, order: DateOrder) -> Option<Moment> {
    let mut rest = Scanner(text);
    let midnight = i128::from(rest.date(order)?) * NANOSECONDS_A_DAY;
    if rest.0.is_empty() {
        return Some(Moment { nanoseconds: midnight, has_time: false, has_zone: false });
    }
    rest.skip_any(&["T", ", ", " "])?;
    let local = midnight + rest.time()?;
    let offset = if rest.0.is_empty() { None } else { Some(rest.zone()?) };
    let nanoseconds = local - offset.unwrap_or(0);
    rest.0.is_empty().then_some(Moment { nanoseconds, has_time: true, has_zone: offset.is_some() })
}

/// Reads text by a `strptime` format.
pub(crate) fn parse_with_format(text: &str, format: &str) -> Option<Moment> {
    let parsed = strtime::parse(format, text).ok()?;
    let local = parsed.to_datetime().ok()?.duration_since(EPOCH.at(0, 0, 0, 0)).as_nanos();
    let offset = parsed.offset().map(|offset| i128::from(offset.seconds()) * SECOND);
    Some(Moment {
        nanoseconds: local - offset.unwrap_or(0),
        has_time: parsed.hour().is_some(),
        has_zone: offset.is_some(),
    })
}

struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn skip_any(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        let found = choices.iter().find(|choice| {
            self.0.get(..choice.len()).is_some_and(|start| start.eq_ignore_ascii_case(choice))
        })?;
        self.0 = &self.0[found.len()..];
        Some(found)
    }

    fn take_while(&mut self, most: usize, wanted: fn(&u8) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take(most).take_while(wanted).count());
        self.0 = rest;
        taken
    }

    fn number(&mut self, fewest_digits: usize, most_digits: usize) -> Option<i64> {
        let digits = self.take_while(most_digits, u8::is_ascii_digit);
        digits.parse().ok().filter(|_| digits.len() >= fewest_digits)
    }

    fn month_name(&mut self) -> Option<i64> {
        const MONTHS: &str =
            "january february march april may june july august september october november december";
        let word = self.take_while(9, u8::is_ascii_alphabetic).to_ascii_lowercase();
        let month = MONTHS.split(' ').position(|name| word.len() >= 3 && name.starts_with(&word))?;
        Some(month as i64 + 1)
    }

    fn date(&mut self, order: DateOrder) -> Option<i64> {
        if self.0.starts_with(|c: char| c.is_ascii_alphabetic()) {
            let month = self.month_name()?;
            self.skip_any(&[". ", " ", "-"])?;
            let day = self.number(1, 2)?;
            self.skip_any(&[", ", " ", "-"])?;
            return days_since_epoch(self.number(4, 4)?, month, day);
        }
        let sign = if self.skip_any(&["-"]).is_some() { -1 } else { 1 };
        let first = self.take_while(12, u8::is_ascii_digit);
        let (year_first, first) = (first.len() >= 4, first.parse::<i64>().ok()?);
        let separator = self.skip_any(&["-", "/", ".", " "])?;
        let named = self.0.starts_with(|c: char| c.is_ascii_alphabetic());
        let second = if named { self.month_name()? } else { self.number(1, 2)? };
        self.skip_any(&[separator]).filter(|_| named || separator != " ")?;
        if year_first {
            // Years of more digits are only read as this crate prints them, for `12345-6-7` is more likely a code.
            let digits = if first > 9999 { 2 } else { 1 };
            return days_since_epoch(sign * first, second, self.number(digits, 2)?);
        }
        let year = self.number(4, 4).filter(|_| sign > 0)?;
        match order {
            _ if named || separator == "." => days_since_epoch(year, second, first),
            DateOrder::DayFirst => days_since_epoch(year, second, first),
            DateOrder::MonthFirst => days_since_epoch(year, first, second),
            DateOrder::Unambiguous => None,
        }
    }

    fn time(&mut self) -> Option<i128> {
        let mut hour = self.number(1, 2)?;
        self.skip_any(&[":"])?;
        let minute = self.number(2, 2)?;
        let second = if self.skip_any(&[":"]).is_some() { self.number(2, 2)? } else { 0 };
        let mut fraction = 0;
        if self.skip_any(&[".", ","]).is_some() {
            let digits = self.take_while(9, u8::is_ascii_digit);
            fraction = digits.parse::<i128>().ok()? * 10i128.pow(9 - digits.len() as u32);
        }
        if let Some(half) = self.skip_any(&[" am", " pm", "am", "pm"]) {
            hour =
                (1..=12).contains(&hour).then_some(hour % 12 + if half.ends_with("pm") { 12 } else { 0 })?;
        }
        (hour < 24 && minute < 60 && second < 60)
            .then(|| i128::from(hour * 3600 + minute * 60 + second) * SECOND + fraction)
    }

    fn zone(&mut self) -> Option<i128> {
        self.skip_any(&[" "]);
        let sign = match self.skip_any(&["+", "-", "Z", "UTC", "GMT"])? {
            "+" => 1,
            "-" => -1,
            _ => return Some(0),
        };
        let hours = self.number(2, 2)?;
        let minutes =
            if self.skip_any(&[":"]).is_none() && self.0.is_empty() { 0 } else { self.number(2, 2)? };
        (hours < 24 && minutes < 60).then(|| i128::from(sign * (hours * 3600 + minutes * 60)) * SECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reprinted(text: &str, order: DateOrder) -> Option<String> {
        Some(parse(text, order)?.value()?.to_string())
    }

    #[test]
    fn common_spellings_are_read() {
        for text in
            ["2024-01-31", "2024/1/31", "31.01.2024", "31 Jan 2024", "31-JAN-2024", "January 31, 2024"]
        {
            assert_eq!(reprinted(text, DateOrder::Unambiguous).as_deref(), Some("2024-01-31"), "{text}");
        }
        let cases = [
            ("1/2/2024 12:05 AM", "2024-01-02 00:05:00"),
            ("2024-01-31T23:30:00.120-01:00", "2024-02-01 00:30:00.12Z"),
            ("1969-12-31 23:59:59.999999999", "1969-12-31 23:59:59.999999999"),
        ];
        for (text, want) in cases {
            assert_eq!(reprinted(text, DateOrder::MonthFirst).as_deref(), Some(want));
        }
    }

    #[test]
    fn doubtful_and_impossible_dates_are_not_read() {
        for text in ["01/02/2024", "2023-02-29", "2024-01-31 24:00", "1.2.3", "31/01/24", "2024-01-31x"] {
            assert_eq!(reprinted(text, DateOrder::Unambiguous), None, "{text}");
        }
    }

    #[test]
    fn every_date_prints_and_reads_back() {
        for days in [i32::MIN, -719_529, -1, 0, 11_016, i32::MAX] {
            let text = Value::Date(days).to_string();
            assert_eq!(parse(&text, DateOrder::Unambiguous).and_then(Moment::value), Some(Value::Date(days)));
        }
    }
}
