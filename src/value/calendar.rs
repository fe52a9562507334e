//! Timestamps, and days as dates.

use std::fmt;

use jiff::{SignedDuration, civil};

pub(crate) const SECOND: i128 = 1_000_000_000;
pub(crate) const NANOSECONDS_A_DAY: i128 = 86_400 * SECOND;
pub(crate) const EPOCH: civil::Date = civil::date(1970, 1, 1);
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
        let seconds = of_day / SECOND as u64;
        let mut fraction = of_day % SECOND as u64;
        let mut places = 9;
        write!(f, " {:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if fraction > 0 {
            while fraction.is_multiple_of(10) {
                fraction /= 10;
                places -= 1;
            }
            write!(f, ".{fraction:0places$}")?;
        }
        f.write_str(if self.utc { "Z" } else { "" })
    }
}

/// A day of any year.
#[derive(Clone, Copy)]
pub(crate) struct Day {
    pub year: i64,
    /// The same day in a year that is a multiple of 400 away.
    pub date: civil::Date,
}

impl Day {
    pub(crate) fn new(days_since_epoch: i64) -> Self {
        let hours = days_since_epoch.rem_euclid(DAYS_IN_400_YEARS) * 24;
        let date = EPOCH.saturating_add(SignedDuration::from_hours(hours));
        Self { year: i64::from(date.year()) + days_since_epoch.div_euclid(DAYS_IN_400_YEARS) * 400, date }
    }

    /// The year that its week belongs to.
    pub(crate) fn iso_year(self) -> i64 {
        self.year + i64::from(self.date.iso_week_date().year() - self.date.year())
    }
}

pub(crate) fn write_date(days: i64, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let Day { year, date } = Day::new(days);
    write!(f, "{}{:04}-{:02}-{:02}", if year < 0 { "-" } else { "" }, year.abs(), date.month(), date.day())
}

pub(crate) fn days_since_epoch(year: i64, month: i64, day: i64) -> Option<i64> {
    let date =
        civil::Date::new(year.rem_euclid(400) as i16, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(EPOCH).as_hours() / 24 + year.div_euclid(400) * DAYS_IN_400_YEARS)
}
