//! One value: its type, its order, and how it is parsed and printed.
//!
//! Text, bytes and lists are *kept* as text. Every other value has an *ordinal*: an integer that sorts as
//! the value does among the values of its type. The rest of the crate stores and compares those two, and comes
//! back here for the meaning.

pub(crate) mod arrow;
mod binary;
pub(crate) mod calendar;
pub(crate) mod dates;
mod decimal;
mod direction;
pub(crate) mod expr;
pub(crate) mod list;
pub(crate) mod numeral;
pub(crate) mod packing;
pub(crate) mod precise;
pub(crate) mod print;
pub(crate) mod ranking;
mod row;
pub(crate) mod sort_key;
pub(crate) mod sum;
mod text_buffer;
mod ticks;
mod types;

use std::{borrow::Cow, cmp::Ordering};

pub use binary::Binary;
pub use calendar::{TimeUnit, Timestamp};
pub use decimal::Decimal;
pub(crate) use direction::Direction;
pub use list::{ItemType, List, ListItem};
pub use row::{Column, Row};
pub use text_buffer::TextBuffer;
pub use ticks::Ticks;
pub use types::Type;

/// One cell of an answer. Text borrows from the index that it came from.
///
/// `==` compares representations: `Integer(2)` and `Float(2.0)` differ, and NaN equals nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A missing value.
    #[default]
    Null,
    /// False sorts before true.
    Boolean(bool),
    /// A 64-bit integer.
    Integer(i64),
    /// An exact number of up to 38 digits.
    Decimal(Decimal),
    /// NaN sorts above every number, and -0.0 equals 0.0.
    Float(f64),
    /// Ordered by UTF-8 bytes.
    Text(&'a str),
    /// Days since 1970-01-01.
    Date(i32),
    /// A point in time.
    Timestamp(Timestamp),
    /// A time of day, since midnight.
    Time(Ticks),
    /// A length of time.
    Duration(Ticks),
    /// Ordered byte by byte.
    Binary(Binary<'a>),
    /// It can be selected, but not sorted by or compared.
    List(List<'a>),
}

impl<'a> Value<'a> {
    /// The text that stands for it, unless it has an ordinal or is NULL.
    #[inline]
    pub(crate) fn kept(&self) -> Option<Cow<'a, str>> {
        match *self {
            Value::Text(text) => Some(text.into()),
            Value::Binary(binary) => Some(binary.kept()),
            Value::List(list) => Some(list.kept()),
            _ => None,
        }
    }
}

impl Value<'_> {
    /// Whether this is NULL.
    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    /// The type, or `None` for NULL.
    pub fn value_type(&self) -> Option<Type> {
        Some(match *self {
            Value::Null => return None,
            Value::Boolean(_) => Type::Boolean,
            Value::Integer(_) => Type::Integer,
            Value::Decimal(decimal) => Type::Decimal { scale: decimal.scale() },
            Value::Float(_) => Type::Float,
            Value::Text(_) => Type::Text,
            Value::Date(_) => Type::Date,
            Value::Timestamp(time) => Type::Timestamp { unit: time.unit(), utc: time.is_utc() },
            Value::Time(ticks) => Type::Time { unit: ticks.unit() },
            Value::Duration(ticks) => Type::Duration { unit: ticks.unit() },
            Value::Binary(_) => Type::Binary,
            Value::List(list) => Type::List(list.item_type()),
        })
    }

    /// Compares as SQL does: `None` if either side is NULL or the types cannot be compared.
    #[inline]
    pub(crate) fn compare(&self, other: &Value<'_>) -> Option<Ordering> {
        Some(match (*self, *other) {
            (Value::Integer(a), Value::Integer(b)) => a.cmp(&b),
            (Value::Text(a), Value::Text(b)) => a.cmp(b),
            (Value::Boolean(a), Value::Boolean(b)) => a.cmp(&b),
            (Value::Date(a), Value::Date(b)) => a.cmp(&b),
            (Value::Float(_), _) | (_, Value::Float(_)) => {
                float_ordinal(self.as_float()?).cmp(&float_ordinal(other.as_float()?))
            }
            (Value::Date(_) | Value::Timestamp(_), _) => self.as_nanoseconds()?.cmp(&other.as_nanoseconds()?),
            (Value::Time(a), Value::Time(b)) | (Value::Duration(a), Value::Duration(b)) => {
                a.nanoseconds().cmp(&b.nanoseconds())
            }
            (Value::Binary(_) | Value::List(_), _) | (_, Value::Binary(_)) => {
                let common = self.value_type()?.common(other.value_type()?)?;
                common.cast(*self).kept()?.cmp(&common.cast(*other).kept()?)
            }
            _ => self.as_decimal()?.compare(other.as_decimal()?),
        })
    }

    /// Whether the values are not distinct: equal, or both NULL.
    pub(crate) fn is_same(&self, other: &Value<'_>) -> bool {
        self.compare(other).map_or(self.is_null() && other.is_null(), Ordering::is_eq)
    }

    /// An integer if the number is one and fits 64 bits, and otherwise a decimal.
    #[inline]
    pub(crate) fn exact(number: Decimal) -> Self {
        match i64::try_from(number.units()) {
            Ok(integer) if number.scale() == 0 => Value::Integer(integer),
            _ => Value::Decimal(number),
        }
    }

    #[inline]
    pub(crate) fn as_decimal(&self) -> Option<Decimal> {
        match *self {
            Value::Integer(integer) => Some(integer.into()),
            Value::Decimal(decimal) => Some(decimal),
            _ => None,
        }
    }

    pub(crate) fn as_float(&self) -> Option<f64> {
        match *self {
            Value::Float(float) => Some(float),
            _ => self.as_decimal().map(Decimal::to_f64),
        }
    }

    /// 1 or -1 for an infinite date or timestamp. DuckDB and PostgreSQL's drivers write those as the farthest that there are.
    pub(crate) fn infinite_sign(&self) -> Option<i128> {
        let value_type = self.value_type()?;
        let infinity = value_type.infinity()?;
        let ordinal = value_type.ordinal(self)?;
        (ordinal.abs() >= infinity).then(|| ordinal.signum())
    }

    pub(crate) fn as_nanoseconds(&self) -> Option<i128> {
        match *self {
            Value::Date(days) => Some(i128::from(days) * calendar::NANOSECONDS_A_DAY),
            Value::Timestamp(time) => Some(time.nanoseconds()),
            _ => None,
        }
    }
}

/// The ordinal of a float: all NaNs are one value above infinity, and both zeros are one value.
#[inline]
pub(crate) fn float_ordinal(float: f64) -> i128 {
    const NAN: i128 = 0x7ff8_0000_0000_0000;
    let magnitude = i128::from(float.abs().to_bits());
    match float {
        _ if float.is_nan() => NAN,
        _ if float < 0.0 => -magnitude,
        _ => magnitude,
    }
}

#[inline]
pub(crate) fn ordinal_float(ordinal: i128) -> f64 {
    let magnitude = f64::from_bits(ordinal.unsigned_abs() as u64);
    if ordinal < 0 { -magnitude } else { magnitude }
}

impl From<bool> for Value<'_> {
    fn from(boolean: bool) -> Self {
        Value::Boolean(boolean)
    }
}

impl From<i64> for Value<'_> {
    fn from(integer: i64) -> Self {
        Value::Integer(integer)
    }
}

impl From<f64> for Value<'_> {
    fn from(float: f64) -> Self {
        Value::Float(float)
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Value::Text(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn float_ordinals_sort_as_sql_does() {
        let floats = [f64::NEG_INFINITY, -1.5, -f64::MIN_POSITIVE, 0.0, 5e-324, 2.0, f64::INFINITY, f64::NAN];
        assert!(floats.windows(2).all(|pair| float_ordinal(pair[0]) < float_ordinal(pair[1])));
        assert_eq!(float_ordinal(-0.0), float_ordinal(0.0));
        assert_eq!(float_ordinal(-f64::NAN), float_ordinal(f64::NAN));
        assert_eq!(ordinal_float(float_ordinal(-1.5)), -1.5);
    }

    #[test]
    fn exact_numbers_compare_exactly_but_as_floats_against_a_float() {
        let odd = Value::Integer((1 << 53) + 1);
        let even = Value::Decimal(Decimal::new(10 << 53, 1).unwrap());
        assert_eq!(odd.compare(&even), Some(Ordering::Greater));
        assert_eq!(odd.compare(&Value::Float((1u64 << 53) as f64)), Some(Ordering::Equal));
        assert_eq!(odd.compare(&Value::Null), None);
        assert_eq!(odd.compare(&Value::Text("1")), None);
    }
}
