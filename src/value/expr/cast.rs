//! Converting a value to another type, with DuckDB's rounding and spellings.

use std::ops::RangeInclusive;

use super::{
    datum::{Datum, shown},
    subtype::Subtype,
};
use crate::value::{
    Decimal, TimeUnit, Type, Value,
    calendar::NANOSECONDS_A_DAY,
    dates::{self, DateOrder},
    numeral::{Numeral, parse_truth},
};

/// The target of a `CAST`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cast {
    pub to: Type,
    /// The ordinals of a narrower exact type, such as `SMALLINT` or `DECIMAL(6,2)`.
    pub bounds: Option<RangeInclusive<i128>>,
    /// Whether a float is rounded to 32 bits.
    pub is_single: bool,
    /// `TRY_CAST`: a value that does not convert becomes NULL.
    pub or_null: bool,
}

impl Cast {
    pub(crate) fn to(value_type: Type) -> Self {
        Self { to: value_type, bounds: None, is_single: false, or_null: false }
    }

    /// A cast to the type of this SQL name.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase().replace(" with time zone", "tz").replace(" without time zone", "");
        let (base, arguments) = name.split_once('(').unwrap_or((&name, ""));
        let integer =
            |least: i128, most: i128| Self { bounds: Some(least..=most), ..Self::to(Type::Integer) };
        let decimal = |digits: u32, to: Type| {
            let most = 10i128.checked_pow(digits)? - 1;
            Some(Self { bounds: Some(-most..=most), ..Self::to(to) })
        };
        let timestamp = |unit| Self::to(Type::Timestamp { unit, utc: false });
        Some(match base {
            "tinyint" | "int1" => integer(i8::MIN.into(), i8::MAX.into()),
            "smallint" | "int2" | "int16" | "short" => integer(i16::MIN.into(), i16::MAX.into()),
            "integer" | "int" | "int4" | "int32" | "signed" => integer(i32::MIN.into(), i32::MAX.into()),
            "int8" | "long" => Self::to(Type::Integer),
            "utinyint" => integer(0, u8::MAX.into()),
            "usmallint" => integer(0, u16::MAX.into()),
            "uinteger" => integer(0, u32::MAX.into()),
            "ubigint" => Self { to: Type::Decimal { scale: 0 }, ..integer(0, u64::MAX.into()) },
            "hugeint" | "int128" => Self::to(Type::Decimal { scale: 0 }),
            "float"
                if arguments
                    .trim_end_matches(')')
                    .parse()
                    .is_ok_and(|bits: u32| bits > f32::MANTISSA_DIGITS) =>
            {
                Self::to(Type::Float)
            }
            "real" | "float" | "float4" => Self { is_single: true, ..Self::to(Type::Float) },
            "double precision" | "float8" => Self::to(Type::Float),
            "decimal" | "numeric" if arguments.is_empty() => decimal(18, Type::Decimal { scale: 3 })?,
            "decimal" | "numeric" => {
                decimal(arguments.split([',', ')']).next()?.trim().parse().ok()?, name.parse().ok()?)?
            }
            "char" | "character" | "character varying" | "bpchar" | "nvarchar" => Self::to(Type::Text),
            "timestamp_s" => timestamp(TimeUnit::Second),
            "timestamp_ms" => timestamp(TimeUnit::Millisecond),
            "timestamp_ns" => timestamp(TimeUnit::Nanosecond),
            _ => Self::to(name.parse().ok()?),
        })
    }

    pub(super) fn subtype(&self) -> Subtype {
        // The bounds of a DECIMAL are symmetric, and those of an integer type are not.
        let is_decimal =
            self.bounds.as_ref().is_some_and(|bounds| bounds.start().checked_neg() == Some(*bounds.end()));
        match self.to {
            Type::Float if self.is_single => Subtype::Single,
            Type::Decimal { scale: 0 } if is_decimal => Subtype::Decimal,
            Type::Integer if self.bounds.is_some() => Subtype::Narrow,
            _ => Subtype::Plain,
        }
    }

    /// Whether any value of that type converts.
    pub(super) fn accepts(&self, from: Type) -> bool {
        match (from, self.to) {
            (Type::Text, _) | (_, Type::Text) | (Type::Timestamp { .. }, Type::Time { .. }) => true,
            _ if from.is_kept_as_text() || self.to.is_kept_as_text() => from.common(self.to).is_some(),
            _ if from.is_in_ticks() || self.to.is_in_ticks() => from.common(self.to).is_some(),
            _ => from.is_temporal() == self.to.is_temporal(),
        }
    }

    /// Whether an ordinary value of that type can fail to convert.
    pub(super) fn may_fail(&self, from: Type) -> bool {
        let only_widens = self.bounds.is_none() && from.common(self.to) == Some(self.to);
        !self.or_null && self.to != Type::Text && !only_widens
    }

    pub(super) fn apply<'a>(&self, datum: Datum<'a>) -> Result<Datum<'a>, String> {
        match (datum.value(), self.to) {
            (Value::Null, _) | (Value::Text(_), Type::Text) => Ok(datum),
            (value, Type::Text) => Ok(Datum::Text(spelled(value))),
            (value, _) => match self.converted_to_any(value) {
                Some(converted) => Ok(converted),
                None if self.or_null => Ok(Datum::NULL),
                None => {
                    Err(format!("{} cannot be cast to this type; TRY_CAST gives NULL instead", shown(&value)))
                }
            },
        }
    }

    fn converted_to_any(&self, value: Value<'_>) -> Option<Datum<'static>> {
        match value {
            _ if !self.to.is_kept_as_text() => self.converted(value).map(Datum::Value),
            Value::Text(text) => self.to.read(text).map(Datum::owning),
            _ => Some(self.to.cast(value)).filter(|cast| !cast.is_null()).map(Datum::owning),
        }
    }

    fn converted(&self, value: Value<'_>) -> Option<Value<'static>> {
        let ordinal = match (value, self.to) {
            _ if let Some(sign) = value.infinite_sign() => sign * self.to.infinity()?,
            (Value::Text(text), to)
                if to.is_temporal()
                    && let Some(sign) = sign_of_infinity(text) =>
            {
                sign * to.infinity()?
            }
            (Value::Text(text), Type::Boolean) => parse_truth(text.trim())?.into(),
            (Value::Text(text), Type::Date | Type::Timestamp { utc: false, .. }) => {
                return self
                    .converted(dates::parse(text.trim(), DateOrder::Unambiguous)?.without_zone().value()?);
            }
            (Value::Text(text), _) => return self.converted(self.to.read(text)?),
            (Value::Boolean(boolean), _) => return self.converted(Value::Integer(boolean.into())),
            (Value::Time(ticks) | Value::Duration(ticks), Type::Time { unit } | Type::Duration { unit }) => {
                rounded_quotient(ticks.nanoseconds(), unit.nanoseconds())
            }
            (_, Type::Time { unit }) => {
                rounded_quotient(value.as_nanoseconds()?.rem_euclid(NANOSECONDS_A_DAY), unit.nanoseconds())
            }
            (_, Type::Boolean) => (value.as_float()? != 0.0).into(),
            (_, Type::Float) => return self.float(value.as_float()?),
            (_, Type::Date) => value.as_nanoseconds()?.div_euclid(NANOSECONDS_A_DAY),
            (_, Type::Timestamp { unit, .. }) => {
                rounded_quotient(value.as_nanoseconds()?, unit.nanoseconds())
            }
            (Value::Float(float), _) if self.to.scale() == 0 && self.subtype() != Subtype::Decimal => {
                whole(float.round_ties_even())?
            }
            (Value::Float(float), _) => whole((float * 10f64.powi(self.to.scale().into())).round())?,
            _ => rescaled(value.as_decimal()?, self.to.scale())?,
        };
        let is_within_bounds = self.bounds.as_ref().is_none_or(|bounds| bounds.contains(&ordinal));
        (is_within_bounds && self.to.has_ordinal(ordinal)).then(|| self.to.value(ordinal))
    }

    fn float(&self, float: f64) -> Option<Value<'static>> {
        let rounded = if self.is_single { f64::from(float as f32) } else { float };
        (rounded.is_finite() == float.is_finite()).then_some(Value::Float(rounded))
    }
}

/// A value in the type that it has in common with others. An integer may stay wider than its type.
pub(super) fn widened(value: Value<'_>, to: Type) -> Result<Value<'_>, String> {
    if value.is_null() || to == Type::Integer {
        return Ok(value);
    }
    let widened = to.cast(value);
    if widened.is_null() { Err(format!("{} overflows the type {to}", shown(&value))) } else { Ok(widened) }
}

fn sign_of_infinity(text: &str) -> Option<i128> {
    let (sign, word) = text.trim().strip_prefix('-').map_or((1, text.trim()), |rest| (-1, rest));
    word.eq_ignore_ascii_case("infinity").then_some(sign)
}

fn whole(float: f64) -> Option<i128> {
    (float.abs() < 1e38).then_some(float as i128)
}

/// Halves round away from zero.
pub(super) fn rounded_quotient(dividend: i128, divisor: i128) -> i128 {
    let remainder = (dividend % divisor).abs();
    dividend / divisor + if remainder >= divisor - remainder { dividend.signum() } else { 0 }
}

/// The units of a decimal at another scale.
fn rescaled(decimal: Decimal, scale: u8) -> Option<i128> {
    match decimal.scale().checked_sub(scale) {
        Some(dropped) => Some(rounded_quotient(decimal.units(), 10i128.pow(dropped.into()))),
        None => decimal.units_at(scale),
    }
}

/// A value as `CAST(… AS VARCHAR)` spells it.
pub(super) fn spelled(value: Value<'_>) -> String {
    match value {
        _ if let Some(sign) = value.infinite_sign() => {
            if sign < 0 { "-infinity" } else { "infinity" }.to_owned()
        }
        Value::Float(float) if float.is_nan() => "nan".to_owned(),
        Value::Float(float) if float != 0.0 && float.is_finite() && !(1e-4..1e16).contains(&float.abs()) => {
            let scientific = format!("{float:e}");
            let exponent = Numeral::parse(&scientific).and_then(|numeral| numeral.exponent).unwrap_or(0);
            format!("{}e{exponent:+03}", scientific.split('e').next().unwrap_or_default())
        }
        Value::Timestamp(time) => time.to_string().replace('Z', "+00"),
        value => value.to_string(),
    }
}
