//! The values that a client gives for parameters.

use super::PgType;
use crate::{
    base::text::quoted,
    database::postgres::decode::Codec,
    value::{
        Type,
        expr::{datum::Datum, dialect::Dialect},
        list, print,
    },
    wire::failure::{Failure, Outcome, code},
};

/// Our type for a parameter's, if we have one.
pub(in crate::wire) fn value_type(own: &PgType) -> Option<Type> {
    Codec::of(own)?.value_type(-1)
}

/// With no type, it is read as text in quotes would be, and takes the type of what it meets. So are a list and an interval.
pub(in crate::wire) fn from_text(bytes: &[u8], own: Option<&PgType>) -> Outcome<Datum<'static>> {
    let text = str::from_utf8(bytes)
        .map_err(|_| Failure::new(code::CHARACTER_NOT_IN_REPERTOIRE, "a parameter is not UTF-8"))?;
    let value = match own.and_then(value_type) {
        _ if own == Some(&PgType::UUID) => Some(Datum::Text(print::usual_uuid(text))),
        None | Some(Type::Text | Type::List(_) | Type::Duration { .. }) => Some(Datum::Text(text.to_owned())),
        Some(wanted) => Dialect::Postgres.read(text, wanted),
    };
    let problem =
        || format!("invalid input syntax for type {}: {}", own.map_or("", PgType::name), quoted(text));
    value.ok_or_else(|| Failure::new(code::INVALID_TEXT_REPRESENTATION, problem()))
}

pub(in crate::wire) fn from_binary(bytes: &[u8], own: &PgType) -> Outcome<Datum<'static>> {
    let value =
        match Codec::of(own).ok_or_else(|| Failure::unsupported(format!("a parameter of the type {own}")))? {
            Codec::Array(item) => {
                item.items(bytes).map(|items| Datum::Text(list::spelled(items.iter().map(Datum::value))))
            }
            codec => codec.value(bytes).map(|datum| Datum::owning(datum.value())),
        };
    value.map_err(|problem| {
        Failure::new(
            code::INVALID_BINARY_REPRESENTATION,
            format!("in a parameter of the type {own}: {problem}"),
        )
    })
}
