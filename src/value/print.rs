//! Values as text.

use std::fmt;

use super::{Value, calendar};

/// Writes the value so that [`Type::parse`](super::Type::parse) reads it back: NULL is `\N`.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Value::Null => f.write_str("\\N"),
            Value::Boolean(boolean) => f.write_str(if boolean { "true" } else { "false" }),
            Value::Integer(integer) => f.write_str(itoa::Buffer::new().format(integer)),
            Value::Decimal(decimal) => decimal.fmt(f),
            Value::Float(float) => f.write_str(ryu::Buffer::new().format(float)),
            Value::Text(text) => f.write_str(text),
            Value::Binary(binary) => binary.fmt(f),
            Value::List(list) => list.fmt(f),
            Value::Date(days) => calendar::write_date(days.into(), f),
            Value::Timestamp(time) => time.fmt(f),
            Value::Time(ticks) | Value::Duration(ticks) => ticks.fmt(f),
        }
    }
}

/// The usual spelling of 16 bytes.
pub(crate) fn uuid(bytes: &[u8]) -> String {
    let digits = format!("{:032x}", bytes.iter().fold(0u128, |number, &byte| number << 8 | u128::from(byte)));
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}

/// In lower case and with four hyphens. What is no UUID stays as it is, and equals none.
pub(crate) fn usual_uuid(text: &str) -> String {
    let digits = text.replace(['-', '{', '}'], "").to_ascii_lowercase();
    if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return text.to_owned();
    }
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}
