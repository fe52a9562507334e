//! The cells of a batch, as the text formats print them.

use std::io::Write;

use arrow_array::{
    Array, BinaryArray, BooleanArray, Date32Array, Decimal128Array, Decimal256Array, Float64Array,
    Int64Array, ListArray, RecordBatch, StringArray, UInt64Array, cast::AsArray,
};
use arrow_schema::DataType;

use crate::{
    base::error::{Error, Result},
    value::{Binary, Type, Value, arrow, list},
};

/// One column, downcast once.
pub(super) enum Cells<'a> {
    Boolean(&'a BooleanArray),
    Integer(&'a Int64Array),
    Decimal(&'a Decimal128Array, Type),
    Float(&'a Float64Array),
    Text(&'a StringArray),
    Binary(&'a BinaryArray),
    /// The lists, and all their items.
    List(&'a ListArray, Box<Self>),
    Date(&'a Date32Array),
    /// Timestamps, times of day and durations.
    Ticks(Int64Array, Type),
    Position(&'a UInt64Array),
    WidePosition(&'a Decimal256Array),
}

pub(super) enum Cell<'a> {
    Value(Value<'a>),
    Position(u64),
    WidePosition(u128),
    List(Vec<Value<'a>>),
}

impl<'a> Cells<'a> {
    pub(super) fn of(batch: &'a RecordBatch) -> Result<Vec<Self>> {
        batch.columns().iter().map(|array| Self::new(array)).collect()
    }

    fn new(array: &'a dyn Array) -> Result<Self> {
        if let Some((value_type, counts)) = arrow::of_ticks(array) {
            return Ok(Self::Ticks(counts, value_type));
        }
        Ok(match *array.data_type() {
            DataType::Boolean => Self::Boolean(array.as_boolean()),
            DataType::Int64 => Self::Integer(array.as_primitive()),
            DataType::Decimal128(_, scale @ 0..=38) => {
                Self::Decimal(array.as_primitive(), Type::Decimal { scale: scale as u8 })
            }
            DataType::Float64 => Self::Float(array.as_primitive()),
            DataType::Utf8 => Self::Text(array.as_string()),
            DataType::Binary => Self::Binary(array.as_binary()),
            DataType::List(_) => {
                Self::List(array.as_list(), Box::new(Self::new(array.as_list::<i32>().values())?))
            }
            DataType::Date32 => Self::Date(array.as_primitive()),
            DataType::Timestamp(unit, ref zone) => {
                Self::Ticks(arrow::ticks(array, unit), arrow::timestamp_type(unit, zone.is_some()))
            }
            DataType::UInt64 => Self::Position(array.as_primitive()),
            DataType::Decimal256(39, 0) => Self::WidePosition(array.as_primitive()),
            ref other => {
                return Err(Error::usage(format!("no column of answers has the Arrow type {other}")));
            }
        })
    }

    pub(super) fn get(&self, row: usize) -> Cell<'a> {
        Cell::Value(match self {
            Self::Integer(array) if array.is_valid(row) => Value::Integer(array.value(row)),
            Self::Boolean(array) if array.is_valid(row) => Value::Boolean(array.value(row)),
            Self::Decimal(array, value_type) if array.is_valid(row) => value_type.value(array.value(row)),
            Self::Float(array) if array.is_valid(row) => Value::Float(array.value(row)),
            Self::Text(array) if array.is_valid(row) => Value::Text(array.value(row)),
            Self::Binary(array) if array.is_valid(row) => Value::Binary(Binary::new(array.value(row))),
            Self::List(lists, items) if lists.is_valid(row) => {
                let offsets = lists.value_offsets();
                let item = |at: i32| {
                    if let Cell::Value(value) = items.get(at as usize) { value } else { Value::Null }
                };
                return Cell::List((offsets[row]..offsets[row + 1]).map(item).collect());
            }
            Self::Date(array) if array.is_valid(row) => Value::Date(array.value(row)),
            Self::Ticks(array, value_type) if array.is_valid(row) => {
                value_type.value(array.value(row).into())
            }
            Self::Position(array) if array.is_valid(row) => return Cell::Position(array.value(row)),
            Self::WidePosition(array) if array.is_valid(row) => {
                return Cell::WidePosition(array.value(row).to_parts().0);
            }
            _ => Value::Null,
        })
    }
}

impl Cell<'_> {
    /// Appends the cell with no quoting or escaping; NULL as nothing.
    pub(super) fn print(&self, out: &mut Vec<u8>) {
        match *self {
            Cell::Value(Value::Null) => {}
            Cell::List(ref items) => out.extend_from_slice(list::spelled(items.iter().copied()).as_bytes()),
            Cell::Value(Value::Integer(integer)) => print_integer(integer, out),
            Cell::Position(position) => {
                out.extend_from_slice(itoa::Buffer::new().format(position).as_bytes())
            }
            Cell::WidePosition(position) => {
                out.extend_from_slice(itoa::Buffer::new().format(position).as_bytes())
            }
            // Writing to memory cannot fail.
            Cell::Value(value) => drop(write!(out, "{value}")),
        }
    }
}

#[inline(always)]
pub(super) fn print_integer(integer: i64, out: &mut Vec<u8>) {
    match integer {
        1..100_000_000 => print_short(integer as u64, out),
        _ => out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes()),
    }
}

/// Works out all eight digits at once, so that no branch and no copy depends on how many there are.
#[inline(always)]
fn print_short(number: u64, out: &mut Vec<u8>) {
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    let digits = tens | ((twos - 10 * tens) << 8);
    let zeros = digits.trailing_zeros() / 8;
    out.extend_from_slice(&((digits | u64::from_ne_bytes([b'0'; 8])) >> (8 * zeros)).to_le_bytes());
    out.truncate(out.len() - zeros as usize);
}

#[cfg(test)]
mod tests {
    #[test]
    fn short_integers_print_as_usual() {
        for number in (1..10_000).flat_map(|number| [number, number * 10_000, number * 10_001]) {
            let mut out = Vec::new();
            super::print_short(number, &mut out);
            assert_eq!(out, number.to_string().as_bytes());
        }
    }
}
