//! Values to and from the Arrow arrays that answers travel in.

use std::sync::Arc;

use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Decimal256Array, Int64Array, ListArray, RecordBatch,
    RecordBatchOptions, UInt64Array,
    builder::{BinaryBuilder, StringBuilder},
    cast::AsArray,
    make_array,
    types::*,
};
use arrow_buffer::{NullBuffer, OffsetBuffer, i256};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit as ArrowUnit};

use super::{Column, Decimal, ItemType, ListItem, TimeUnit, Type, Value};
use crate::base::error::{Error, Result};

/// The most that one array with 32-bit offsets can hold.
const MOST_BYTES: usize = i32::MAX as usize;

const UNITS: [(TimeUnit, ArrowUnit); 4] = [
    (TimeUnit::Second, ArrowUnit::Second),
    (TimeUnit::Millisecond, ArrowUnit::Millisecond),
    (TimeUnit::Microsecond, ArrowUnit::Microsecond),
    (TimeUnit::Nanosecond, ArrowUnit::Nanosecond),
];

fn arrow_unit(unit: TimeUnit) -> ArrowUnit {
    let (_, arrow_unit) = UNITS[unit as usize];
    arrow_unit
}

pub(crate) fn data_type(value_type: Type) -> DataType {
    match value_type {
        Type::Boolean => DataType::Boolean,
        Type::Integer => DataType::Int64,
        Type::Decimal { scale } => DataType::Decimal128(Decimal::MAX_DIGITS, scale as i8),
        Type::Float => DataType::Float64,
        Type::Text => DataType::Utf8,
        Type::Binary => DataType::Binary,
        Type::List(item_type) => DataType::new_list(data_type(item_type.get()), true),
        Type::Date => DataType::Date32,
        Type::Timestamp { unit, utc } => DataType::Timestamp(arrow_unit(unit), utc.then(|| "UTC".into())),
        Type::Time { unit } if unit <= TimeUnit::Millisecond => DataType::Time32(arrow_unit(unit)),
        Type::Time { unit } => DataType::Time64(arrow_unit(unit)),
        Type::Duration { unit } => DataType::Duration(arrow_unit(unit)),
    }
}

fn own_unit(unit: ArrowUnit) -> TimeUnit {
    UNITS.iter().find(|&&(_, arrows)| arrows == unit).map_or(TimeUnit::Nanosecond, |&(own, _)| own)
}

pub(crate) fn timestamp_type(unit: ArrowUnit, zoned: bool) -> Type {
    Type::Timestamp { unit: own_unit(unit), utc: zoned }
}

/// The type and the ordinals of an array of times of day or of durations.
pub(crate) fn of_ticks(array: &dyn Array) -> Option<(Type, Int64Array)> {
    Some(match *array.data_type() {
        DataType::Time32(unit) => {
            let narrow = retyped(array, DataType::Int32);
            (Type::Time { unit: own_unit(unit) }, narrow.as_primitive::<Int32Type>().unary(i64::from))
        }
        DataType::Time64(unit) => {
            (Type::Time { unit: own_unit(unit) }, retyped(array, DataType::Int64).as_primitive().clone())
        }
        DataType::Duration(unit) => {
            (Type::Duration { unit: own_unit(unit) }, retyped(array, DataType::Int64).as_primitive().clone())
        }
        _ => return None,
    })
}

fn retyped(array: &dyn Array, data_type: DataType) -> ArrayRef {
    make_array(
        array.to_data().into_builder().data_type(data_type).build().expect("both types have one layout"),
    )
}

/// The counts of time units in a timestamp array of any unit.
pub(crate) fn ticks(array: &dyn Array, unit: ArrowUnit) -> Int64Array {
    match unit {
        ArrowUnit::Second => array.as_primitive::<TimestampSecondType>().reinterpret_cast(),
        ArrowUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().reinterpret_cast(),
        ArrowUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().reinterpret_cast(),
        ArrowUnit::Nanosecond => array.as_primitive::<TimestampNanosecondType>().reinterpret_cast(),
    }
}

pub(crate) fn schema(columns: &[Column]) -> SchemaRef {
    let fields = columns.iter().map(|column| Field::new(&column.name, data_type(column.value_type), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// A batch that knows its length even when it has no columns, as for a Boolean query.
pub(crate) fn batch(schema: SchemaRef, arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(schema, arrays, &options).map_err(Error::usage)
}

/// Gives ordinals that fit 64 bits the Arrow type of their values.
pub(crate) fn array_of_ordinals(value_type: Type, ordinals: Int64Array) -> ArrayRef {
    let zone = matches!(value_type, Type::Timestamp { utc: true, .. }).then_some("UTC");
    match value_type {
        Type::Boolean => Arc::new(BooleanArray::from_unary(&ordinals, |ordinal| ordinal != 0)),
        Type::Decimal { .. } => {
            Arc::new(ordinals.unary::<_, Decimal128Type>(i128::from).with_data_type(data_type(value_type)))
        }
        Type::Float => {
            Arc::new(ordinals.unary::<_, Float64Type>(|ordinal| super::ordinal_float(ordinal.into())))
        }
        Type::Date => Arc::new(ordinals.unary::<_, Date32Type>(|days| days as i32)),
        Type::Timestamp { unit, .. } => match unit {
            TimeUnit::Second => {
                Arc::new(ordinals.reinterpret_cast::<TimestampSecondType>().with_timezone_opt(zone))
            }
            TimeUnit::Millisecond => {
                Arc::new(ordinals.reinterpret_cast::<TimestampMillisecondType>().with_timezone_opt(zone))
            }
            TimeUnit::Microsecond => {
                Arc::new(ordinals.reinterpret_cast::<TimestampMicrosecondType>().with_timezone_opt(zone))
            }
            TimeUnit::Nanosecond => {
                Arc::new(ordinals.reinterpret_cast::<TimestampNanosecondType>().with_timezone_opt(zone))
            }
        },
        Type::Time { unit } if unit <= TimeUnit::Millisecond => {
            retyped(&ordinals.unary::<_, Int32Type>(|count| count as i32), data_type(value_type))
        }
        Type::Time { .. } | Type::Duration { .. } => retyped(&ordinals, data_type(value_type)),
        Type::Integer | Type::Text | Type::Binary | Type::List(_) => Arc::new(ordinals),
    }
}

/// An array of values that are all NULL or of `value_type`.
pub(crate) fn array_of_values<'a>(
    value_type: Type,
    values: impl Iterator<Item = Value<'a>>,
) -> Result<ArrayRef> {
    Ok(match value_type {
        Type::Text => {
            let mut texts = StringBuilder::with_capacity(values.size_hint().0, 0);
            for value in values {
                match value {
                    Value::Text(text) if texts.values_slice().len() + text.len() > MOST_BYTES => {
                        return Err(too_long());
                    }
                    Value::Text(text) => texts.append_value(text),
                    _ => texts.append_null(),
                }
            }
            Arc::new(texts.finish())
        }
        Type::Binary => {
            let mut strings = BinaryBuilder::new();
            for value in values {
                let bytes = if let Value::Binary(binary) = value { Some(binary.bytes()) } else { None };
                if bytes.as_ref().is_some_and(|bytes| strings.values_slice().len() + bytes.len() > MOST_BYTES)
                {
                    return Err(too_long());
                }
                strings.append_option(bytes);
            }
            Arc::new(strings.finish())
        }
        Type::List(item_type) => array_of_lists(item_type, &values.collect::<Vec<_>>())?,
        Type::Decimal { .. } => {
            let units: Decimal128Array = values.map(|value| value_type.ordinal(&value)).collect();
            Arc::new(units.with_data_type(data_type(value_type)))
        }
        _ => {
            let ordinals = values.map(|value| value_type.ordinal(&value).map(|ordinal| ordinal as i64));
            array_of_ordinals(value_type, ordinals.collect())
        }
    })
}

pub(crate) fn too_long() -> Error {
    Error::refused("one batch holds at most 2 GB of text a column; ask for fewer rows")
}

fn array_of_lists(item_type: ItemType, lists: &[Value<'_>]) -> Result<ArrayRef> {
    let mut items: Vec<ListItem<'_>> = Vec::new();
    let mut offsets = vec![0];
    for list in lists {
        if let Value::List(list) = list {
            items.extend(list.items());
        }
        offsets.push(i32::try_from(items.len()).map_err(|_| too_long())?);
    }
    let values: Vec<Value<'_>> = items.iter().map(ListItem::value).collect();
    let nulls = Some(lists.iter().map(|list| !list.is_null()).collect());
    Ok(lists_of(array_of_values(item_type.get(), values.into_iter())?, offsets, nulls))
}

/// The lists whose items have these words. `offsets` has the first item of each, and the end.
pub(crate) fn lists_of_words(
    item_type: Type,
    words: Vec<i64>,
    offsets: Vec<i32>,
    nulls: Option<NullBuffer>,
) -> ArrayRef {
    let words = Int64Array::from(words);
    let items = if item_type == Type::Float {
        retyped(&words, DataType::Float64)
    } else {
        array_of_ordinals(item_type, words)
    };
    lists_of(items, offsets, nulls)
}

fn lists_of(items: ArrayRef, offsets: Vec<i32>, nulls: Option<NullBuffer>) -> ArrayRef {
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Arc::new(ListArray::new(field, OffsetBuffer::new(offsets.into()), items, nulls))
}

/// Positions or weights in an index of `count` answers: `uint64`, or a 256-bit decimal if that is too small.
pub(crate) fn array_of_counts(count: u128, numbers: impl Iterator<Item = u128>) -> ArrayRef {
    if count <= u64::MAX.into() {
        return Arc::new(UInt64Array::from_iter_values(numbers.map(|number| number as u64)));
    }
    let numbers = Decimal256Array::from_iter_values(numbers.map(|number| i256::from_parts(number, 0)));
    Arc::new(numbers.with_data_type(DataType::Decimal256(39, 0)))
}
