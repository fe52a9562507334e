//! Reading an interval from text.

use super::functions::length_of_unit;
use crate::value::{Decimal, numeral::Numeral};

/// The months and the microseconds of a text such as `1 day 2.5 hours` or `01:30:00`.
pub(crate) fn parse(text: &str) -> Option<(i64, i64)> {
    let spaced = text.replace(|c: char| c.is_ascii_digit(), "\0");
    let mut words = Vec::new();
    // A unit may follow its number with no space, as in `90min`.
    for (word, shape) in text.split_whitespace().zip(spaced.split_whitespace()) {
        let (number, unit) = word.split_at(shape.rfind('\0').map_or(0, |last| last + 1));
        words.extend([number, unit].into_iter().filter(|part| !part.is_empty()));
    }
    let mut amounts = Vec::new();
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        if word.contains(':') {
            // The sign of a clock is that of all its parts.
            let (sign, clock) = word.strip_prefix('-').map_or((1, word), |clock| (-1, clock));
            amounts.extend(
                clock
                    .splitn(3, ':')
                    .zip(["hour", "minute", "second"])
                    .map(|(number, unit)| (sign, number, unit)),
            );
        } else {
            amounts.push((1, word, words.next().unwrap_or("second")));
        }
    }
    let mut months = 0i64;
    let mut microseconds = 0i64;
    for &(sign, number, unit) in &amounts {
        let number = Numeral::parse(number)?.decimal()?;
        let whole =
            |length: i64| i64::try_from(number.checked_mul(Decimal::from(sign * length))?.units_at(0)?).ok();
        let (unit_months, unit_microseconds) = length_of_unit(unit)?;
        months = months.checked_add(whole(unit_months)?)?;
        microseconds = microseconds.checked_add(whole(unit_microseconds)?)?;
    }
    (!amounts.is_empty()).then_some((months, microseconds))
}
