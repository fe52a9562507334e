//! The values that a client gives for parameters.

use std::{borrow::Cow, ops::RangeInclusive};

use tokio_postgres::types::Kind;

use super::PgType;
use crate::{
    base::text::quoted,
    database::postgres::decode::Codec,
    value::{
        Decimal, ItemType, Type, Value,
        expr::{datum::Datum, dialect::Dialect},
        list, print,
    },
    wire::failure::{Failure, Outcome, code},
};

/// Our type for a parameter's, if we have one.
pub(in crate::wire) fn value_type(own: &PgType) -> Option<Type> {
    Codec::of(own)?.value_type(-1)
}

/// With no type, it is read as text in quotes would be, and takes the type of what it meets. So is an interval.
pub(in crate::wire) fn from_text(bytes: &[u8], own: Option<&PgType>) -> Outcome<Datum<'static>> {
    let text = str::from_utf8(bytes)
        .map_err(|_| Failure::new(code::CHARACTER_NOT_IN_REPERTOIRE, "a parameter is not UTF-8"))?;
    let value = match own.and_then(value_type) {
        _ if own == Some(&PgType::UUID) => Some(Datum::Text(print::usual_uuid(text))),
        Some(Type::List(item_type)) if let Some(Kind::Array(of)) = own.map(PgType::kind) => {
            let item = |text: Option<Cow<'_, str>>| {
                text.map_or(Ok(Datum::NULL), |text| from_text(text.as_bytes(), Some(of)))
            };
            let items = list::items_of_any_list(text)
                .map(|all| all.into_iter().map(item).collect::<Outcome<Vec<_>>>());
            items.transpose()?.map(|items| list_of(&items, item_type.get()))
        }
        None | Some(Type::Text | Type::Duration { .. }) => Some(Datum::Text(text.to_owned())),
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
                item.items(bytes).map(|items| list_of(&items, item.value_type(-1).unwrap_or(Type::Text)))
            }
            codec => match codec.value(bytes) {
                Err(problem) if *own == PgType::NUMERIC => long_numeric(bytes).ok_or(problem),
                value => value.map(|datum| Datum::owning(datum.value())),
            },
        };
    value.map_err(|problem| {
        Failure::new(
            code::INVALID_BINARY_REPRESENTATION,
            format!("in a parameter of the type {own}: {problem}"),
        )
    })
}

/// Items that have no type in common stay text.
fn list_of(items: &[Datum<'_>], declared: Type) -> Datum<'static> {
    let text = list::spelled(items.iter().map(Datum::value));
    let common = items.iter().filter_map(|item| item.value().value_type()).try_fold(declared, Type::common);
    let list = common.and_then(ItemType::new).and_then(|own| Type::List(own).read(&text)).map(Datum::owning);
    list.unwrap_or(Datum::Text(text))
}

/// asyncpg sends a float with all its places. The last that fits is made a 1, so it still compares rightly with any shorter decimal.
fn long_numeric(bytes: &[u8]) -> Option<Datum<'static>> {
    let words: Vec<i16> = bytes.as_chunks().0.iter().map(|&pair| i16::from_be_bytes(pair)).collect();
    let [_, weight, sign @ (0 | 0x4000), _, digits @ ..] = &words[..] else { return None };
    let digit =
        |exponent: i32| usize::try_from(i32::from(*weight) - exponent).ok().and_then(|at| digits.get(at));
    let spelled = |exponents: RangeInclusive<i32>| -> String {
        exponents.rev().map(|exponent| format!("{:04}", digit(exponent).unwrap_or(&0))).collect()
    };
    let whole = spelled(0..=(*weight).into());
    let whole = whole.trim_start_matches('0');
    let places = usize::from(Decimal::MAX_DIGITS).checked_sub(whole.len() + 1)?;
    let units: i128 = format!("{whole}{}1", spelled(-10..=-1).get(..places)?).parse().ok()?;
    Decimal::new(if *sign == 0 { units } else { -units }, places as u8 + 1)
        .map(|own| Value::Decimal(own).into())
}
