//! Column types, and the ordinals of their values.

use std::{fmt, str::FromStr};

use super::{
    Binary, Decimal, ItemType, List, Ticks, TimeUnit, Timestamp, Value,
    calendar::NANOSECONDS_A_DAY,
    dates::{self, DateOrder},
    float_ordinal,
    numeral::{Numeral, parse_boolean},
    ordinal_float,
};
use crate::base::{
    error::{Error, Result},
    text::quoted,
};

/// The type of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// True or false.
    Boolean,
    /// A 64-bit signed integer.
    Integer,
    /// An exact number of up to 38 digits.
    Decimal {
        /// Digits after the decimal point.
        scale: u8,
    },
    /// A 64-bit float.
    Float,
    /// UTF-8 text.
    Text,
    /// A calendar day.
    Date,
    /// A point in time.
    Timestamp {
        /// The precision.
        unit: TimeUnit,
        /// Whether it is an instant in UTC, rather than a reading of some clock.
        utc: bool,
    },
    /// A time of day, from 00:00 to 24:00.
    Time {
        /// The precision.
        unit: TimeUnit,
    },
    /// A length of time, which may be negative.
    Duration {
        /// The precision.
        unit: TimeUnit,
    },
    /// Any bytes.
    Binary,
    /// A list of values of one other type.
    List(ItemType),
}

impl Type {
    /// Reads text as a value that can be compared with this type. `\N` is NULL.
    ///
    /// The value need not be *of* the type: `2.5` is a fine bound for a column of integers.
    ///
    /// ```
    /// use joindex::{Type, Value};
    /// assert_eq!(Type::Integer.parse("-7")?, Value::Integer(-7));
    /// assert_eq!(Type::Date.parse("1970-01-02")?, Value::Date(1));
    /// assert!(Type::Integer.parse("seven").is_err());
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn parse(self, text: &str) -> Result<Value<'_>> {
        if text == "\\N" {
            return Ok(Value::Null);
        }
        self.read(text).ok_or_else(|| Error::usage(format!("{} is not {}", quoted(text), self.in_words())))
    }

    /// As [`Self::parse`], with no spelling for NULL.
    pub(crate) fn read(self, text: &str) -> Option<Value<'_>> {
        let trimmed = text.trim();
        match self {
            Type::Text => Some(Value::Text(text)),
            Type::Binary => Binary::parse(text).map(Value::Binary),
            Type::List(item_type) => List::parse(trimmed, item_type).map(Value::List),
            Type::Boolean => parse_boolean(trimmed).map(Value::Boolean),
            Type::Float => trimmed.parse().ok().map(Value::Float),
            Type::Integer | Type::Decimal { .. } => Numeral::parse(trimmed).map(|numeral| numeral.value()),
            Type::Date | Type::Timestamp { .. } => dates::parse(trimmed, DateOrder::Unambiguous)?.value(),
            Type::Time { .. } => Ticks::parse(trimmed)
                .filter(|ticks| (0..=NANOSECONDS_A_DAY).contains(&ticks.nanoseconds()))
                .map(Value::Time),
            Type::Duration { .. } => Ticks::parse(trimmed).map(Value::Duration),
        }
    }

    /// What a value of this type is called in a message.
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Type::Boolean => "true or false",
            Type::Integer | Type::Decimal { .. } | Type::Float => "a number",
            Type::Text => "text",
            Type::Date => "a date",
            Type::Timestamp { .. } => "a timestamp",
            Type::Time { .. } => "a time of day",
            Type::Duration { .. } => "a duration",
            Type::Binary => "a string of bytes",
            Type::List(_) => "a list",
        }
    }

    /// Whether its values have no ordinals.
    #[inline]
    pub(crate) fn is_kept_as_text(self) -> bool {
        matches!(self, Type::Text | Type::Binary | Type::List(_))
    }

    pub(crate) fn is_list(self) -> bool {
        matches!(self, Type::List(_))
    }

    /// The inverse of [`Value::kept`].
    #[inline]
    pub(crate) fn value_kept_as(self, text: &str) -> Value<'_> {
        match self {
            Type::Binary => Value::Binary(Binary::from_kept(text)),
            Type::List(item_type) => Value::List(List::from_kept(text, item_type)),
            _ => Value::Text(text),
        }
    }

    pub(crate) fn is_numeric(self) -> bool {
        matches!(self, Type::Integer | Type::Decimal { .. } | Type::Float)
    }

    pub(crate) fn is_temporal(self) -> bool {
        matches!(self, Type::Date | Type::Timestamp { .. })
    }

    pub(crate) fn is_in_ticks(self) -> bool {
        matches!(self, Type::Time { .. } | Type::Duration { .. })
    }

    /// The ordinal of an infinite date or timestamp.
    pub(crate) fn infinity(self) -> Option<i128> {
        match self {
            Type::Date => Some(i32::MAX.into()),
            Type::Timestamp { .. } => Some(i64::MAX.into()),
            _ => None,
        }
    }

    /// Whether an ordinal that was computed stands for a value of this type.
    pub(crate) fn has_ordinal(self, ordinal: i128) -> bool {
        match self {
            Type::Decimal { scale } => Decimal::new(ordinal, scale).is_some(),
            Type::Date => i32::try_from(ordinal).is_ok(),
            Type::Time { unit } => (0..=NANOSECONDS_A_DAY / unit.nanoseconds()).contains(&ordinal),
            _ => i64::try_from(ordinal).is_ok(),
        }
    }

    /// The digits after the point of an exact number.
    pub(crate) fn scale(self) -> u8 {
        if let Type::Decimal { scale } = self { scale } else { 0 }
    }

    /// The type in which values of both types are compared, if they can be.
    pub(crate) fn common(self, other: Type) -> Option<Type> {
        match (self, other) {
            _ if self == other => Some(self),
            (Type::Float, number) | (number, Type::Float) => number.is_numeric().then_some(Type::Float),
            _ if self.is_numeric() && other.is_numeric() => {
                Some(Type::Decimal { scale: self.scale().max(other.scale()) })
            }
            (Type::Date, time @ Type::Timestamp { .. }) | (time @ Type::Timestamp { .. }, Type::Date) => {
                Some(time)
            }
            (Type::Timestamp { unit: a, utc: a_utc }, Type::Timestamp { unit: b, utc: b_utc }) => {
                Some(Type::Timestamp { unit: a.max(b), utc: a_utc || b_utc })
            }
            (Type::Text, Type::Binary) | (Type::Binary, Type::Text) => Some(Type::Binary),
            (Type::List(a), Type::List(b)) => ItemType::new(a.get().common(b.get())?).map(Type::List),
            (Type::Time { unit: a }, Type::Time { unit: b }) => Some(Type::Time { unit: a.max(b) }),
            (Type::Duration { unit: a }, Type::Duration { unit: b }) => {
                Some(Type::Duration { unit: a.max(b) })
            }
            _ => None,
        }
    }

    /// The value with this ordinal.
    #[inline]
    pub(crate) fn value(self, ordinal: i128) -> Value<'static> {
        match self {
            Type::Boolean => Value::Boolean(ordinal != 0),
            Type::Integer => Value::Integer(ordinal as i64),
            Type::Decimal { scale } => Value::Decimal(Decimal::from_ordinal(ordinal, scale)),
            Type::Float => Value::Float(ordinal_float(ordinal)),
            Type::Text | Type::Binary | Type::List(_) => Value::Null,
            Type::Date => Value::Date(ordinal as i32),
            Type::Timestamp { unit, utc } => Value::Timestamp(Timestamp::new(ordinal as i64, unit, utc)),
            Type::Time { unit } => Value::Time(Ticks::new(ordinal as i64, unit)),
            Type::Duration { unit } => Value::Duration(Ticks::new(ordinal as i64, unit)),
        }
    }

    /// The ordinal of the value of this type that equals `value`, if there is one.
    #[inline]
    pub(crate) fn ordinal(self, value: &Value<'_>) -> Option<i128> {
        match (self, *value) {
            (Type::Integer, Value::Integer(integer)) => Some(integer.into()),
            _ => self.converted_ordinal(value),
        }
    }

    fn converted_ordinal(self, value: &Value<'_>) -> Option<i128> {
        let in_ticks =
            |tick: i128| value.as_nanoseconds().filter(|time| time % tick == 0).map(|time| time / tick);
        let exact = || match *value {
            Value::Float(float) => Numeral::parse(ryu::Buffer::new().format(float))?.decimal(),
            _ => value.as_decimal(),
        };
        match self {
            Type::Boolean => {
                if let Value::Boolean(boolean) = *value {
                    Some(boolean.into())
                } else {
                    None
                }
            }
            Type::Integer => exact()?.units_at(0).filter(|&units| i64::try_from(units).is_ok()),
            Type::Decimal { scale } => exact()?.units_at(scale),
            Type::Float => value.as_float().map(float_ordinal),
            Type::Text | Type::Binary | Type::List(_) => None,
            Type::Date => in_ticks(NANOSECONDS_A_DAY).filter(|&days| i32::try_from(days).is_ok()),
            Type::Timestamp { unit, .. } => {
                in_ticks(unit.nanoseconds()).filter(|&ticks| i64::try_from(ticks).is_ok())
            }
            Type::Time { unit } | Type::Duration { unit } => {
                let (Value::Time(ticks) | Value::Duration(ticks)) = *value else { return None };
                let is_whole = self.common(value.value_type()?).is_some()
                    && ticks.nanoseconds() % unit.nanoseconds() == 0;
                Some(ticks.nanoseconds() / unit.nanoseconds())
                    .filter(|&count| is_whole && i64::try_from(count).is_ok())
            }
        }
    }

    /// `value` in this type; NULL if the type has no such value.
    pub(crate) fn cast(self, value: Value<'_>) -> Value<'_> {
        if value.value_type() == Some(self) {
            return value;
        }
        match (self, value) {
            (Type::Binary, Value::Text(text)) => Value::Binary(Binary::new(text.as_bytes())),
            (Type::List(item_type), Value::List(list)) => {
                list.cast(item_type).map_or(Value::Null, Value::List)
            }
            _ => self.ordinal(&value).map_or(Value::Null, |ordinal| self.value(ordinal)),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Type::Boolean => f.write_str("boolean"),
            Type::Integer => f.write_str("integer"),
            Type::Decimal { scale } => write!(f, "decimal(38,{scale})"),
            Type::Float => f.write_str("float"),
            Type::Text => f.write_str("text"),
            Type::Date => f.write_str("date"),
            Type::Timestamp { unit, utc } => {
                write!(f, "timestamp{}({})", if utc { "tz" } else { "" }, unit.places())
            }
            Type::Time { unit } => write!(f, "time({})", unit.places()),
            Type::Duration { unit } => write!(f, "duration({})", unit.places()),
            Type::Binary => f.write_str("binary"),
            Type::List(item_type) => write!(f, "{}[]", item_type.get()),
        }
    }
}

/// Reads what [`Display`](fmt::Display) writes, and the usual SQL names such as `BIGINT` and `VARCHAR`.
/// A decimal or timestamp without arguments has 9 or 6 places.
impl FromStr for Type {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || {
            Error::usage(format!(
                "{} is not a type; use boolean, integer, decimal, decimal(P,S), float, text, date, timestamp, timestamptz, time, duration, binary, or a list such as integer[]",
                quoted(text)
            ))
        };
        let lower = text.to_ascii_lowercase().replace(' ', "");
        if let Some(item) = lower.strip_suffix("[]").filter(|item| !item.ends_with(']')) {
            return ItemType::new(item.parse()?).map(Type::List).ok_or_else(unknown);
        }
        let (name, arguments) =
            lower.strip_suffix(')').and_then(|rest| rest.split_once('(')).unwrap_or((&lower, ""));
        let numbers =
            arguments.split_terminator(',').map(|number| number.parse::<u8>().map_err(|_| unknown()));
        let numbers: Vec<u8> = numbers.collect::<Result<_>>()?;
        let unit = TimeUnit::holding(numbers.first().copied().unwrap_or(6));
        Ok(match (name, &numbers[..]) {
            ("boolean" | "bool", []) => Type::Boolean,
            ("integer" | "int" | "bigint" | "int64" | "smallint", []) => Type::Integer,
            ("float" | "double" | "real" | "float64", []) => Type::Float,
            ("text" | "varchar" | "string", [] | [_]) => Type::Text,
            ("date", []) => Type::Date,
            ("binary" | "blob" | "bytea" | "varbinary", []) => Type::Binary,
            ("decimal" | "numeric", []) => Type::Decimal { scale: 9 },
            ("decimal" | "numeric", [..=Decimal::MAX_DIGITS]) => Type::Decimal { scale: 0 },
            ("decimal" | "numeric", &[digits @ ..=Decimal::MAX_DIGITS, scale]) if scale <= digits => {
                Type::Decimal { scale }
            }
            ("time", [] | [..=9]) => Type::Time { unit },
            ("duration", [] | [..=9]) => Type::Duration { unit },
            ("timestamp" | "timestamptz" | "datetime", [] | [..=9]) => {
                Type::Timestamp { unit, utc: name.ends_with("tz") }
            }
            _ => return Err(unknown()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_round_trip() {
        let zoned = Type::Timestamp { unit: TimeUnit::Nanosecond, utc: true };
        for value_type in [Type::Boolean, Type::Decimal { scale: 2 }, Type::Text, zoned] {
            assert_eq!(value_type.to_string().parse::<Type>().unwrap(), value_type);
        }
        assert!("decimal(39,2)".parse::<Type>().is_err());
    }

    #[test]
    fn conversion_is_exact_or_nothing() {
        assert_eq!(Type::Decimal { scale: 2 }.ordinal(&Value::Float(0.1)), Some(10));
        assert_eq!(Type::Integer.ordinal(&Value::Float(2.5)), None);
        assert_eq!(Type::Integer.ordinal(&Value::Float(1e18)), Some(10i128.pow(18)));
        assert_eq!(Type::Date.ordinal(&Type::Date.parse("1970-01-03 00:00").unwrap()), Some(2));
        assert_eq!(Type::Date.ordinal(&Type::Date.parse("1970-01-03 00:01").unwrap()), None);
    }
}
