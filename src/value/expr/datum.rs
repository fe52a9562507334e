//! The result of an expression: a value, or text that it has made.

use crate::{
    base::text::quoted,
    value::{Type, Value},
};

#[derive(Clone, Debug)]
pub(crate) enum Datum<'a> {
    Value(Value<'a>),
    Text(String),
    /// Bytes or a list, as the text that they are kept as.
    Kept(Type, Box<str>),
}

impl Datum<'_> {
    pub(crate) const NULL: Self = Self::Value(Value::Null);

    #[inline]
    pub(crate) fn value(&self) -> Value<'_> {
        match self {
            Self::Value(value) => *value,
            Self::Text(text) => Value::Text(text),
            Self::Kept(value_type, text) => value_type.value_kept_as(text),
        }
    }

    /// The value of a column whose type is not text, which borrows nothing.
    #[inline]
    pub(crate) fn without_text(&self, value_type: Type) -> Value<'static> {
        value_type.ordinal(&self.value()).map_or(Value::Null, |ordinal| value_type.value(ordinal))
    }
}

impl Datum<'static> {
    /// A copy that borrows nothing.
    #[inline]
    pub(crate) fn owning(value: Value<'_>) -> Self {
        Self::Value(match value {
            Value::Text(text) => return Self::Text(text.to_owned()),
            Value::Binary(_) | Value::List(_) => {
                let kept = value.value_type().zip(value.kept());
                return kept.map_or(Self::NULL, |(value_type, text)| Self::Kept(value_type, text.into()));
            }
            Value::Null => Value::Null,
            Value::Boolean(boolean) => Value::Boolean(boolean),
            Value::Integer(integer) => Value::Integer(integer),
            Value::Decimal(decimal) => Value::Decimal(decimal),
            Value::Float(float) => Value::Float(float),
            Value::Date(days) => Value::Date(days),
            Value::Timestamp(time) => Value::Timestamp(time),
            Value::Time(ticks) => Value::Time(ticks),
            Value::Duration(ticks) => Value::Duration(ticks),
        })
    }
}

/// Unlike that of values, this equality makes NaN equal to itself, so every expression equals its copy.
impl PartialEq for Datum<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self.value(), other.value()) {
            (Value::Float(own), Value::Float(others)) => own.to_bits() == others.to_bits(),
            (own, others) => own == others,
        }
    }
}

impl<'a, T: Into<Value<'a>>> From<T> for Datum<'a> {
    #[inline]
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

/// A value as a message shows it.
pub(crate) fn shown(value: &Value<'_>) -> String {
    match value {
        Value::Null => "NULL".to_owned(),
        Value::Text(text) => quoted(text),
        value => value.to_string(),
    }
}
