//! Values in PostgreSQL's binary forms. [`crate::database::postgres::decode`] reads them.

use bytes::{BufMut, BytesMut};

use super::{about_type, microseconds, text::without_nul, with_length};
use crate::{
    database::postgres::decode::{DAYS_BEFORE_2000, MICROSECONDS_A_DAY},
    value::{Decimal, List, Value},
    wire::failure::{Failure, Outcome, code},
};

const A_DAY: i128 = MICROSECONDS_A_DAY as i128;

pub(super) fn write(value: Value<'_>, out: &mut BytesMut) -> Outcome<()> {
    let too_far =
        |_| Failure::new(code::DATETIME_FIELD_OVERFLOW, format!("{value} is out of PostgreSQL's range"));
    let since_2000 =
        || microseconds(value.as_nanoseconds().unwrap_or(0)) - i128::from(DAYS_BEFORE_2000) * A_DAY;
    match (value, value.infinite_sign()) {
        (Value::Date(_), Some(sign)) => out.put_i32(if sign < 0 { i32::MIN } else { i32::MAX }),
        (_, Some(sign)) => out.put_i64(if sign < 0 { i64::MIN } else { i64::MAX }),
        (Value::Null, _) => {}
        (Value::Boolean(boolean), _) => out.put_u8(boolean.into()),
        (Value::Integer(integer), _) => out.put_i64(integer),
        (Value::Float(float), _) => out.put_f64(float),
        (Value::Decimal(decimal), _) => write_numeric(decimal, out),
        (Value::Text(text), _) => out.put_slice(without_nul(text)?.as_bytes()),
        (Value::Binary(binary), _) => out.put_slice(&binary.bytes()),
        (Value::Date(_), _) => out.put_i32((since_2000() / A_DAY).try_into().map_err(too_far)?),
        (Value::Timestamp(_), _) => out.put_i64(since_2000().try_into().map_err(too_far)?),
        (Value::Time(ticks), _) => out.put_i64(microseconds(ticks.nanoseconds()) as i64),
        (Value::Duration(ticks), _) => {
            let (length, months) = (ticks.nanoseconds() / 1000, 0);
            out.put_i64((length % A_DAY) as i64);
            out.put_i32((length / A_DAY).try_into().map_err(too_far)?);
            out.put_i32(months);
        }
        (Value::List(list), _) => write_array(list, out)?,
    }
    Ok(())
}

/// Its digits are of base 10,000, with the point between two of them.
fn write_numeric(decimal: Decimal, out: &mut BytesMut) {
    let (mut rest, scale) = (decimal.units().unsigned_abs(), u32::from(decimal.scale()));
    // The last digit is filled up with zeros.
    let last = 10u128.pow(4 - scale.wrapping_neg() % 4);
    let mut digits = vec![(rest % last * (10_000 / last)) as i16];
    rest /= last;
    while rest > 0 {
        digits.push((rest % 10_000) as i16);
        rest /= 10_000;
    }
    let weight = digits.len() as i16 - 1 - scale.div_ceil(4) as i16;
    let digits = &digits[digits.iter().take_while(|&&digit| digit == 0).count()..];
    let sign = if decimal.units() < 0 { 0x4000 } else { 0 };
    let header = [digits.len() as i16, if digits.is_empty() { 0 } else { weight }, sign, scale as i16];
    header.iter().chain(digits.iter().rev()).for_each(|&word| out.put_i16(word));
}

fn write_array(list: List<'_>, out: &mut BytesMut) -> Outcome<()> {
    let items = Vec::from_iter(list.items());
    let (dimensions, has_nulls) = (!items.is_empty(), items.iter().any(|item| item.value().is_null()));
    out.put_i32(dimensions.into());
    out.put_i32(has_nulls.into());
    out.put_u32(about_type(list.item_type().get()).own.oid());
    if dimensions {
        let first_subscript = 1;
        out.put_u32(items.len() as u32);
        out.put_i32(first_subscript);
    }
    items.iter().try_for_each(|item| with_length(item.value(), out, write))
}
