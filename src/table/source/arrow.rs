//! Arrow arrays of any flat type, and lists of them, as chunks.

use std::{
    ops::{Range, RangeInclusive},
    sync::Arc,
};

use arrow_array::{Array, ArrowPrimitiveType, OffsetSizeTrait, RecordBatch, cast::AsArray, types::*};
use arrow_schema::{DataType, Field};

use super::batch::{Batch, Cell, Marking, Origin};
use crate::{
    base::{error::Result, work::limits},
    table::chunk::{Chunk, Entries},
    value::{
        Binary, Decimal, ItemType, Type, Value, arrow, expr::subtype::Subtype, float_ordinal, list,
        print::uuid,
    },
};

/// Small enough for a chunk to stay in the cache, and for the threads to share the work evenly.
pub(crate) const BATCH_ROWS: usize = 1 << 16;
/// However wide the rows are, and however little memory there is, a batch may have so many bytes.
pub(crate) const BATCH_BYTES: RangeInclusive<u64> = 1 << 20..=64 << 20;

/// How many of these `rows`, which take `bytes`, make a batch where `room` is for reading ahead.
pub(super) fn batch_rows(rows: u64, bytes: u64, room: u64) -> usize {
    let fitting = room.clamp(*BATCH_BYTES.start(), *BATCH_BYTES.end()) / bytes.div_ceil(rows.max(1)).max(1);
    (fitting as usize).clamp(1, BATCH_ROWS)
}

/// The wanted columns of `rows`, whose first is row `first_row` of its file, counted from 0.
pub(super) fn batch(
    origin: &Arc<Origin>,
    rows: &RecordBatch,
    wanted: &[usize],
    first_row: u64,
) -> Result<Batch> {
    let lines = vec![(0, first_row + 1)];
    let column = |&at: &usize| {
        let cell = |row| Cell { origin, lines: &lines, row, column: rows.schema_ref().field(at).name() };
        let (value_type, chunk) = Picks { array: rows.column(at), rows: None }
            .chunk()
            .map_err(|(row, problem)| cell(row).error(problem))?;
        if let Entries::Texts(texts) = &chunk.entries {
            limits::RECORD_BYTES.check(texts.iter().map(str::len).max().unwrap_or(0))?;
        }
        Ok((value_type, chunk))
    };
    let columns = wanted.iter().map(column).collect::<Result<_>>()?;
    let markings = wanted.iter().map(|&at| marking(rows.schema_ref().field(at))).collect();
    Ok(Batch { origin: origin.clone(), rows: rows.num_rows(), lines, columns, markings })
}

/// The problem is in words.
pub(super) fn chunk(array: &dyn Array) -> Result<(Type, Chunk), String> {
    Picks { array, rows: None }.chunk().map_err(|(_, problem)| problem)
}

fn marking(field: &Field) -> Marking {
    let opaque_type = || {
        let about: serde_json::Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
        Some(about["type_name"].as_str()?.to_owned())
    };
    let type_in_database = field.metadata().get("ADBC:postgresql:typname").cloned().or_else(opaque_type);
    match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View
            if type_in_database.as_deref() == Some("numeric") =>
        {
            Marking::Numerals
        }
        other => Marking::Typed(subtype(other)),
    }
}

fn subtype(data_type: &DataType) -> Subtype {
    match data_type {
        DataType::Float32 => Subtype::Single,
        DataType::Decimal32(_, ..=0)
        | DataType::Decimal64(_, ..=0)
        | DataType::Decimal128(_, ..=0)
        | DataType::Decimal256(_, ..=0) => Subtype::Decimal,
        DataType::Dictionary(_, values) => subtype(values),
        DataType::RunEndEncoded(_, values) => subtype(values.data_type()),
        _ => Subtype::Plain,
    }
}

/// A row, and what is wrong with it.
type Problem = (usize, String);

/// An array, or for a dictionary, the rows of its values that its keys pick.
struct Picks<'a> {
    array: &'a dyn Array,
    rows: Option<Vec<Option<usize>>>,
}

impl Picks<'_> {
    fn chunk(&self) -> Result<(Type, Chunk), Problem> {
        let array = self.array;
        let float = |float: f64| Some(float_ordinal(float));
        if let Some((value_type, counts)) = arrow::of_ticks(array) {
            let count =
                |row: usize| Some(counts.value(row).into()).filter(|&count| value_type.has_ordinal(count));
            return Ok((value_type, Chunk::of_ordinals(&self.cells(count, "the time is not within a day")?)));
        }
        Ok(match *array.data_type() {
            DataType::Null => (Type::Text, Chunk::nulls(self.len())),
            DataType::Boolean => {
                (Type::Boolean, self.ordinals(|row| Some(array.as_boolean().value(row).into()))?)
            }
            DataType::Int8 => (Type::Integer, self.integers::<Int8Type>(array)?),
            DataType::Int16 => (Type::Integer, self.integers::<Int16Type>(array)?),
            DataType::Int32 => (Type::Integer, self.integers::<Int32Type>(array)?),
            DataType::Int64 => (Type::Integer, self.integers::<Int64Type>(array)?),
            DataType::UInt8 => (Type::Integer, self.integers::<UInt8Type>(array)?),
            DataType::UInt16 => (Type::Integer, self.integers::<UInt16Type>(array)?),
            DataType::UInt32 => (Type::Integer, self.integers::<UInt32Type>(array)?),
            DataType::UInt64 => {
                let chunk = self.primitives::<UInt64Type>(|integer| Some(integer.into()))?;
                let is_wide = chunk.ids.iter().any(|&id| chunk.entries.ordinal(id) > Some(i64::MAX.into()));
                (if is_wide { Type::Decimal { scale: 0 } } else { Type::Integer }, chunk)
            }
            DataType::Float16 => (Type::Float, self.primitives::<Float16Type>(|half| float(half.to_f64()))?),
            DataType::Float32 => {
                (Type::Float, self.primitives::<Float32Type>(|single| float(single.into()))?)
            }
            DataType::Float64 => (Type::Float, self.primitives::<Float64Type>(float)?),
            DataType::Decimal32(_, scale) => {
                self.decimals::<Decimal32Type>(scale, |units| Some(units.into()))?
            }
            DataType::Decimal64(_, scale) => {
                self.decimals::<Decimal64Type>(scale, |units| Some(units.into()))?
            }
            DataType::Decimal128(_, scale) => self.decimals::<Decimal128Type>(scale, Some)?,
            DataType::Decimal256(_, scale) => {
                self.decimals::<Decimal256Type>(scale, |units| units.to_i128())?
            }
            DataType::Date32 => (Type::Date, self.integers::<Date32Type>(array)?),
            DataType::Date64 => {
                let days = |milliseconds: i64| {
                    i32::try_from(milliseconds.div_euclid(86_400_000)).ok().map(i128::from)
                };
                (Type::Date, self.primitives::<Date64Type>(days)?)
            }
            DataType::Timestamp(unit, ref zone) => (
                arrow::timestamp_type(unit, zone.is_some()),
                self.integers::<Int64Type>(&arrow::ticks(array, unit))?,
            ),
            DataType::Utf8 => self.texts(|row| array.as_string::<i32>().value(row)),
            DataType::LargeUtf8 => self.texts(|row| array.as_string::<i64>().value(row)),
            DataType::Utf8View => self.texts(|row| array.as_string_view().value(row)),
            DataType::Binary => self.bytes(|row| array.as_binary::<i32>().value(row)),
            DataType::LargeBinary => self.bytes(|row| array.as_binary::<i64>().value(row)),
            DataType::BinaryView => self.bytes(|row| array.as_binary_view().value(row)),
            DataType::FixedSizeBinary(16) => self.texts(|row| uuid(array.as_fixed_size_binary().value(row))),
            DataType::FixedSizeBinary(_) => self.bytes(|row| array.as_fixed_size_binary().value(row)),
            DataType::Dictionary(..) => {
                let dictionary = array.as_any_dictionary();
                let keys =
                    if dictionary.values().is_empty() { Vec::new() } else { dictionary.normalized_keys() };
                self.through(dictionary.values(), |row| keys.get(row).copied()).chunk()?
            }
            DataType::RunEndEncoded(ref ends, _) => match ends.data_type() {
                DataType::Int16 => self.runs::<Int16Type>(),
                DataType::Int32 => self.runs::<Int32Type>(),
                _ => self.runs::<Int64Type>(),
            }
            .chunk()?,
            DataType::List(_) => self.offset_lists::<i32>()?,
            DataType::LargeList(_) => self.offset_lists::<i64>()?,
            DataType::ListView(_) => self.list_views::<i32>()?,
            DataType::LargeListView(_) => self.list_views::<i64>()?,
            DataType::FixedSizeList(_, len) => {
                let len = len as usize;
                self.lists(array.as_fixed_size_list().values(), |row| row * len..(row + 1) * len)?
            }
            DataType::Struct(_) => {
                return Err((0, "a nested column that is a struct is read by its fields, as in point.x; leave the whole out of the query".to_owned()));
            }
            ref nested if nested.is_nested() => {
                return Err((
                    0,
                    format!("a nested column ({nested}) cannot be used; leave it out of the query"),
                ));
            }
            ref other => {
                return Err((
                    0,
                    format!("the type {other} is not supported; leave the column out of the query"),
                ));
            }
        })
    }

    fn len(&self) -> usize {
        self.rows.as_ref().map_or(self.array.len(), Vec::len)
    }

    /// For each row of the column, the row of the array that holds its value.
    fn valid_rows(&self) -> impl Iterator<Item = Option<usize>> {
        let nulls = self.array.nulls();
        (0..self.len()).map(move |row| {
            self.rows
                .as_ref()
                .map_or(Some(row), |rows| rows[row])
                .filter(|&row| nulls.is_none_or(|nulls| nulls.is_valid(row)))
        })
    }

    fn cells<T>(&self, read: impl Fn(usize) -> Option<T>, problem: &str) -> Result<Vec<Option<T>>, Problem> {
        self.valid_rows()
            .enumerate()
            .map(|(at, row)| row.map(|row| read(row).ok_or_else(|| (at, problem.to_owned()))).transpose())
            .collect()
    }

    fn ordinals(&self, ordinal: impl Fn(usize) -> Option<i128>) -> Result<Chunk, Problem> {
        Ok(Chunk::of_ordinals(&self.cells(ordinal, "the value is out of range; a decimal holds 38 digits")?))
    }

    fn primitives<T: ArrowPrimitiveType>(
        &self,
        ordinal: impl Fn(T::Native) -> Option<i128>,
    ) -> Result<Chunk, Problem> {
        let values = self.array.as_primitive::<T>().values();
        self.ordinals(|row| ordinal(values[row]))
    }

    fn integers<T: ArrowPrimitiveType<Native: Ord + Into<i64>>>(
        &self,
        array: &dyn Array,
    ) -> Result<Chunk, Problem> {
        let values = array.as_primitive::<T>().values();
        if self.rows.is_none() && array.null_count() == 0 {
            return Ok(Chunk::of_integers(values));
        }
        self.ordinals(|row| Some(values[row].into().into()))
    }

    fn decimals<T: ArrowPrimitiveType>(
        &self,
        scale: i8,
        units: impl Fn(T::Native) -> Option<i128>,
    ) -> Result<(Type, Chunk), Problem> {
        let places = scale.max(0) as u8;
        let zeros = 10i128.checked_pow(scale.min(0).unsigned_abs().into());
        let chunk = self.primitives::<T>(|value| {
            Decimal::new(units(value)?.checked_mul(zeros?)?, places).map(Decimal::units)
        })?;
        Ok((Type::Decimal { scale: places.min(Decimal::MAX_DIGITS) }, chunk))
    }

    fn texts<S: AsRef<str>>(&self, text: impl Fn(usize) -> S) -> (Type, Chunk) {
        (Type::Text, Chunk::of_texts(self.valid_rows().map(|row| row.map(&text))))
    }

    /// Older writers store text without saying so. The column is binary if any of its batches is.
    fn bytes<'b>(&self, bytes: impl Fn(usize) -> &'b [u8]) -> (Type, Chunk) {
        if let Ok(texts) = self.cells(|row| str::from_utf8(bytes(row)).ok(), "") {
            return (Type::Text, Chunk::of_texts(texts.into_iter()));
        }
        let value = |row: usize| Value::Binary(Binary::new(bytes(row)));
        (
            Type::Binary,
            Chunk::of_values(Type::Binary, self.valid_rows().map(|row| row.map_or(Value::Null, value))),
        )
    }

    /// `span` gives the part of `all_items` that a row has.
    fn lists(
        &self,
        all_items: &dyn Array,
        span: impl Fn(usize) -> Range<usize>,
    ) -> Result<(Type, Chunk), Problem> {
        let spans: Vec<Option<Range<usize>>> = self.valid_rows().map(|row| row.map(&span)).collect();
        let picked = spans.iter().flatten().cloned().flatten().map(Some).collect();
        let nested = || {
            (
                0,
                format!(
                    "a nested column ({}) cannot be used; leave it out of the query",
                    self.array.data_type()
                ),
            )
        };
        if all_items.data_type().is_nested() {
            return Err(nested());
        }
        let items = Picks { array: all_items, rows: Some(picked) };
        let (value_type, chunk) = items.chunk().map_err(|(_, problem)| (0, problem))?;
        let list_type = ItemType::new(value_type).map(Type::List).ok_or_else(nested)?;
        let mut values = chunk.ids.iter().map(|&id| chunk.entries.value(id, value_type));
        let texts = spans
            .iter()
            .map(|span| span.as_ref().map(|span| list::spelled(values.by_ref().take(span.len()))));
        Ok((list_type, Chunk::of_texts(texts)))
    }

    fn offset_lists<O: OffsetSizeTrait>(&self) -> Result<(Type, Chunk), Problem> {
        let lists = self.array.as_list::<O>();
        let offsets = lists.value_offsets();
        self.lists(lists.values(), |row| offsets[row].as_usize()..offsets[row + 1].as_usize())
    }

    fn list_views<O: OffsetSizeTrait>(&self) -> Result<(Type, Chunk), Problem> {
        let lists = self.array.as_list_view::<O>();
        self.lists(lists.values(), |row| {
            let start = lists.value_offset(row).as_usize();
            start..start + lists.value_size(row).as_usize()
        })
    }

    /// What its rows pick, where the array's own rows pick these of `values`.
    fn through<'v>(&self, values: &'v dyn Array, pick: impl Fn(usize) -> Option<usize>) -> Picks<'v> {
        Picks { array: values, rows: Some(self.valid_rows().map(|row| pick(row?)).collect()) }
    }

    fn runs<T: RunEndIndexType>(&self) -> Picks<'_> {
        let runs = self.array.as_run::<T>();
        self.through(runs.values(), |row| Some(runs.get_physical_index(row)))
    }
}
