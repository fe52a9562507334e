//! Text in quotes, read as a value of the type that it meets.

use super::{cast::Cast, datum::Datum, dialect::Dialect, interval};
use crate::value::{Binary, Ticks, TimeUnit, Type, Value, numeral::parse_truth};

/// Text in quotes as a value that compares with a type other than text. It is never rounded to that type.
pub(crate) fn read(text: &str, wanted: Type) -> Option<Datum<'static>> {
    let value = if wanted == Type::Boolean { parse_truth(text.trim())?.into() } else { wanted.read(text)? };
    Some(Datum::owning(value))
}

impl Dialect {
    /// Text in quotes as a value that compares with another type. PostgreSQL drops a time or a zone that the type lacks.
    pub(crate) fn read(self, text: &str, wanted: Type) -> Option<Datum<'static>> {
        match self {
            Self::Postgres if wanted.is_temporal() => {
                // JDBC writes a date with a zone but no time.
                let midnight = text
                    .split_once(' ')
                    .filter(|(_, zone)| zone.starts_with(['+', '-']))
                    .map(|(date, zone)| format!("{date} 00:00{zone}"));
                let text = midnight.as_deref().unwrap_or(text);
                Some(Datum::owning(Cast::to(wanted).apply(Datum::Value(text.into())).ok()?.value()))
            }
            Self::Postgres
                if let Type::Duration { .. } = wanted
                    && let Some((0, microseconds)) = interval::parse(text) =>
            {
                Some(Value::Duration(Ticks::new(microseconds, TimeUnit::Microsecond)).into())
            }
            Self::Postgres if let Type::Time { .. } = wanted => read(text.split(['+', '-']).next()?, wanted),
            Self::Postgres if wanted == Type::Binary && text.starts_with("\\x") => bytes_in_hex(text.into()),
            _ => read(text, wanted),
        }
    }
}

/// Text such as `\x00ff`, which has two digits for each byte.
pub(crate) fn bytes_in_hex(text: Value<'_>) -> Option<Datum<'static>> {
    let Value::Text(text) = text else { return None };
    let digits: Vec<u32> =
        text.strip_prefix("\\x")?.chars().map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    let bytes: Vec<u8> = pairs.iter().map(|[high, low]| (high * 16 + low) as u8).collect();
    Some(Datum::owning(Value::Binary(Binary::new(&bytes))))
}
