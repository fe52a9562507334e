//! The common spellings of dates and timestamps.

use jiff::{civil, fmt::strtime};

use super::{
    TimeUnit, Timestamp, Type, Value,
    calendar::{EPOCH, NANOSECONDS_A_DAY, SECOND, days_since_epoch},
};

/// How to read `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    /// Not at all: only spellings that leave no doubt.
    Unambiguous,
    DayFirst,
    MonthFirst,
}

impl DateOrder {
    /// The order that a `strptime` format shows, which then holds for the other spellings of its file too.
    pub(crate) fn of_format(format: &str) -> Self {
        let format = format.replace("%-", "%").replace("%e", "%d").replace("%D", "%m/%d/%y");
        let [day, month, year] = ["%d", "%m", "%y"].map(|field| format.find(field));
        match (day, month, year.or(format.find("%Y"))) {
            (Some(day), Some(month), Some(year)) if day.max(month) < year => {
                if day < month {
                    Self::DayFirst
                } else {
                    Self::MonthFirst
                }
            }
            _ => Self::Unambiguous,
        }
    }
}

/// A parsed date or timestamp, before its column's type is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moment {
    nanoseconds: i128,
    /// How far its zone is from UTC.
    offset: i128,
    pub has_time: bool,
    pub has_zone: bool,
}

impl Moment {
    /// A date, or a timestamp in microseconds unless it is finer than that.
    pub(crate) fn natural_type(self) -> Type {
        let unit = if self.nanoseconds % 1000 == 0 { TimeUnit::Microsecond } else { TimeUnit::Nanosecond };
        if self.has_time { Type::Timestamp { unit, utc: self.has_zone } } else { Type::Date }
    }

    /// What a clock in its zone shows.
    pub(crate) fn without_zone(self) -> Self {
        Self { nanoseconds: self.nanoseconds + self.offset, offset: 0, has_zone: false, ..self }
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
        return Some(Moment { nanoseconds: midnight, offset: 0, has_time: false, has_zone: false });
    }
    rest.skip_any(&["T", ", ", " "])?;
    let local = midnight + rest.time()?;
    let offset = if rest.0.is_empty() { None } else { Some(rest.zone()?) };
    let nanoseconds = local - offset.unwrap_or(0);
    rest.0.is_empty().then_some(Moment {
        nanoseconds,
        offset: offset.unwrap_or(0),
        has_time: true,
        has_zone: offset.is_some(),
    })
}

/// Reads text by a `strptime` format.
pub(crate) fn parse_with_format(text: &str, format: &str) -> Option<Moment> {
    // `%Y` would take the `24` of `01/02/24` for the year 24.
    let parsed = strtime::parse(format, text).ok().filter(|parsed| {
        parsed.year().is_none_or(|year| year >= 100 || text.contains(&format!("{year:04}")))
    })?;
    let local = parsed.to_datetime().ok()?.duration_since(EPOCH.at(0, 0, 0, 0)).as_nanos();
    if parsed.iana_time_zone().is_some() && parsed.offset().is_none() {
        return None;
    }
    // A day without a time is the same day in any zone.
    let offset = parsed.hour().and(parsed.offset()).map(|offset| i128::from(offset.seconds()) * SECOND);
    Some(Moment {
        nanoseconds: local - offset.unwrap_or(0),
        offset: offset.unwrap_or(0),
        has_time: parsed.hour().is_some(),
        has_zone: offset.is_some(),
    })
}

/// Whether text fits a format but for a zone that it gives by name alone.
pub(crate) fn names_a_zone(text: &str, format: &str) -> bool {
    strtime::parse(format, text)
        .is_ok_and(|parsed| parsed.iana_time_zone().is_some() && parsed.offset().is_none())
}

/// Whether what a format reads could be taken for an ISO date with day and month swapped.
pub(crate) fn has_day_between_year_and_month(format: &str) -> bool {
    let format = format.replace("%-", "%").replace("%e", "%d");
    matches!(
        ["%Y", "%d", "%m"].map(|field| format.find(field)),
        [Some(year), Some(day), Some(month)] if year < day && day < month
    )
}

/// Whether a format can read back a whole date that it has written.
pub(crate) fn is_date_format(format: &str) -> bool {
    let mut sample = strtime::BrokenDownTime::from(civil::date(2001, 11, 22).at(13, 14, 15, 0));
    sample.set_offset(Some(jiff::tz::Offset::UTC));
    sample.to_string(format).is_ok_and(|text| parse_with_format(&text, format).is_some())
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
        if digits.len() >= fewest_digits { digits.parse().ok() } else { None }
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
        let year_first = first.len() >= 4;
        let first = first.parse::<i64>().ok()?;
        let separator = self.skip_any(&["-", "/", ".", " "])?;
        let named = self.0.starts_with(|c: char| c.is_ascii_alphabetic());
        let second = if named { self.month_name()? } else { self.number(1, 2)? };
        self.skip_any(&[separator])?;
        if separator == " " && !named {
            return None;
        }
        if year_first {
            // Years of more digits are only read as this crate prints them, for `12345-6-7` is more likely a code.
            let digits = if first > 9999 { 2 } else { 1 };
            return days_since_epoch(sign * first, second, self.number(digits, 2)?);
        }
        let year = self.number(4, 4)?;
        if sign <= 0 {
            return None;
        }
        match order {
            DateOrder::MonthFirst if !named => days_since_epoch(year, first, second),
            DateOrder::DayFirst | DateOrder::MonthFirst => days_since_epoch(year, second, first),
            DateOrder::Unambiguous if named || separator == "." => days_since_epoch(year, second, first),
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
