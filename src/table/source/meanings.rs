//! Columns that mean more to the program that wrote them than their plain values say.

use std::sync::{Arc, OnceLock};

use arrow_array::{Array, ArrayRef, Int64Array, cast::AsArray, types::Int64Type};
use arrow_schema::{DataType, Field};
use jiff::{Span, civil::date};

use crate::value::{TimeUnit, Type, Value, arrow, calendar::NANOSECONDS_A_DAY};

#[derive(Clone)]
pub(super) enum Meaning {
    /// Ordered categories of text. Polars lists them; otherwise they are the first dictionary that is read.
    Categories(Arc<OnceLock<Vec<String>>>),
    /// Periods of pandas, counted from 1970, with their frequency.
    Periods(String),
}

impl Meaning {
    pub(super) fn of(field: &Field) -> Option<Self> {
        let metadata = field.metadata();
        if let Some((_, listed)) = metadata.iter().find(|(key, _)| key.starts_with("_PL_ENUM_VALUES")) {
            return Some(Self::Categories(Arc::new(polars_categories(listed)?.into())));
        }
        if field.extension_type_name() == Some("pandas.period") && *field.data_type() == DataType::Int64 {
            let about: serde_json::Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
            return Some(Self::Periods(about["freq"].as_str()?.to_owned()));
        }
        (field.dict_is_ordered() == Some(true)).then(|| Self::Categories(Arc::default()))
    }

    /// `column` is as `--type` names it.
    pub(super) fn warning(&self, column: &str) -> String {
        match self {
            Self::Categories(_) => format!(
                "these are ordered categories, but they sort by their values; --type {column}=integer reads text ones as their places in that order"
            ),
            Self::Periods(_) => format!(
                "these are pandas periods, and are read as their numbers since 1970; --type {column}=timestamp reads them as their starts"
            ),
        }
    }

    /// Whether a column that is given this type is read by its meaning.
    pub(super) fn is_asked_for_by(&self, forced: Type) -> bool {
        match self {
            Self::Categories(_) => forced == Type::Integer,
            Self::Periods(_) => forced.is_temporal(),
        }
    }

    pub(super) fn read(&self, array: ArrayRef) -> Result<ArrayRef, String> {
        match self {
            Self::Categories(known) => places(array, known),
            Self::Periods(frequency) => array
                .as_primitive_opt::<Int64Type>()
                .map_or(Ok(array.clone()), |periods| starts(periods, frequency)),
        }
    }
}

/// Each is written after its length and a semicolon.
fn polars_categories(mut listed: &str) -> Option<Vec<String>> {
    let mut categories = Vec::new();
    while let Some((len, rest)) = listed.split_once(';') {
        let (category, rest) = rest.split_at_checked(len.parse().ok()?)?;
        categories.push(category.to_owned());
        listed = rest;
    }
    Some(categories)
}

fn texts(array: &dyn Array) -> Option<Vec<Option<&str>>> {
    match array.data_type() {
        DataType::Utf8 => Some(array.as_string::<i32>().iter().collect()),
        DataType::LargeUtf8 => Some(array.as_string::<i64>().iter().collect()),
        DataType::Utf8View => Some(array.as_string_view().iter().collect()),
        _ => None,
    }
}

fn places(array: ArrayRef, known: &OnceLock<Vec<String>>) -> Result<ArrayRef, String> {
    let Some(dictionary) = array.as_any_dictionary_opt() else { return Ok(array) };
    // Categories that are numbers are read as those.
    let is_word = |text: &Option<&str>| text.is_some_and(|text| Type::Integer.read(text).is_none());
    let Some(own) = texts(dictionary.values()).filter(|own| own.iter().any(is_word)) else {
        return Ok(array);
    };
    let all = known.get_or_init(|| own.iter().flatten().map(|&text| text.to_owned()).collect());
    let place = |text: &Option<&str>| all.iter().position(|category| Some(&category[..]) == *text);
    let places: Vec<usize> = own
        .iter()
        .map(place)
        .collect::<Option<_>>()
        .ok_or("its categories differ from one part of the data to another, so they have no one order")?;
    let keys = dictionary.normalized_keys().into_iter().enumerate();
    Ok(Arc::new(Int64Array::from_iter(
        keys.map(|(row, key)| array.is_valid(row).then(|| places[key] as i64)),
    )))
}

fn starts(periods: &Int64Array, frequency: &str) -> Result<ArrayRef, String> {
    let unit = if frequency.ends_with("ns") { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    let ticks = periods.try_unary(|period| {
        let start =
            start_of(period, frequency).and_then(|start| i64::try_from(start / unit.nanoseconds()).ok());
        start.ok_or_else(|| {
            format!("period {period} of the frequency {frequency:?} cannot be read as a timestamp")
        })
    })?;
    Ok(arrow::array_of_ordinals(Type::Timestamp { unit, utc: false }, ticks))
}

/// In nanoseconds. The anchor of a year, a quarter or a week is the month or the day with which it ends.
fn start_of(period: i64, frequency: &str) -> Option<i128> {
    const MONTHS: [&str; 12] =
        ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
    const DAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];
    let frequency = frequency.trim_start_matches(|digit: char| digit.is_ascii_digit());
    let (base, anchor) = frequency.split_once('-').unwrap_or((frequency, ""));
    let among = |names: &[&str]| names.iter().position(|&name| name == anchor).map(|at| at as i64);
    let after_months = |months: i64| {
        let first = date(1970, 1, 1).checked_add(Span::new().try_months(months).ok()?).ok()?;
        Value::Date((first - date(1970, 1, 1)).get_days()).as_nanoseconds()
    };
    let times = |nanoseconds: i128| Some(i128::from(period) * nanoseconds);
    match base {
        "Y" | "A" => after_months(period.checked_mul(12)?.checked_add(among(&MONTHS)? - 11)?),
        "Q" => after_months(period.checked_mul(3)?.checked_add(among(&MONTHS)? - 11)?),
        "M" => after_months(period),
        "W" => Some((i128::from(period) * 7 + i128::from(among(&DAYS)?) - 10) * NANOSECONDS_A_DAY),
        "D" => times(NANOSECONDS_A_DAY),
        "h" | "H" => times(3_600_000_000_000),
        "min" | "T" => times(60_000_000_000),
        "s" | "S" => times(1_000_000_000),
        "ms" | "L" => times(1_000_000),
        "us" | "U" => times(1_000),
        "ns" => times(1),
        _ => None,
    }
}
