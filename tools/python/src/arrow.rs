//! Tables in and out, through the Arrow PyCapsule interface.

use std::{
    ffi::CStr,
    sync::{Mutex, PoisonError},
};

use arrow_array::{
    Array, RecordBatch, RecordBatchIterator, RecordBatchReader,
    cast::AsArray,
    ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader},
    types::*,
};
use arrow_ipc::{reader::StreamReader, writer::StreamWriter};
use arrow_schema::{ArrowError, DataType, SchemaRef};
use joindex::{Binary, Column, Decimal, Error, ErrorKind, Join, Ticks, TimeUnit, Timestamp, Type, Value};
use pyo3::{
    IntoPyObjectExt,
    prelude::*,
    types::{PyCapsule, PyTuple},
};

use crate::{errors::OrRaise, values};

const STREAM: &CStr = c"arrow_array_stream";

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Source, format!("cannot read a table through Arrow: {cause}"))
}

/// Starts the stream of an object that has `__arrow_c_stream__`.
fn open(table: &Bound<'_, PyAny>) -> PyResult<RecordBatchStreamReader> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: a capsule of this name holds an ArrowArrayStream. `from_raw` moves it out and leaves a
    // released one, as the interface asks of a consumer.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
    // The producer may need the GIL on threads of its own.
    table.py().detach(|| RecordBatchStreamReader::try_new(stream)).map_err(unreadable).or_raise()
}

/// Reads all of it.
pub fn import(table: &Bound<'_, PyAny>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let reader = open(table)?;
    let schema = reader.schema();
    Ok((schema, table.py().detach(|| reader.collect::<Result<_, _>>()).map_err(unreadable).or_raise()?))
}

/// Adds a table whose rows are read when they are needed.
///
/// The stream that gave the schema goes on to give the rows, unless it would not last until then and `restarts`.
pub fn add_stream(join: Join, name: String, table: Bound<'_, PyAny>, restarts: bool) -> PyResult<Join> {
    let reader = open(&table)?;
    let schema = reader.schema();
    let first = Mutex::new((!restarts).then_some(reader));
    let table = table.unbind();
    Ok(join.arrow_stream(name, schema, move || {
        let first = first.lock().unwrap_or_else(PoisonError::into_inner).take();
        first.map_or_else(|| Python::attach(|py| open(table.bind(py))).map_err(unreadable), Ok)
    }))
}

pub fn export<'py>(
    py: Python<'py>,
    schema: SchemaRef,
    batches: impl Iterator<Item = joindex::Result<RecordBatch>> + Send + 'static,
) -> PyResult<Bound<'py, PyCapsule>> {
    let batches = batches.map(|batch| batch.map_err(|error| ArrowError::ExternalError(error.into())));
    PyCapsule::new_with_value(
        py,
        FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(batches, schema))),
        STREAM,
    )
}

/// A column's name, its type, and whether it is hidden.
pub fn describe(columns: &[Column]) -> Vec<(String, String, bool)> {
    columns.iter().map(|column| (column.name.clone(), column.value_type.to_string(), column.hidden)).collect()
}

/// Answers in memory.
#[pyclass(frozen, module = "joindex._native")]
pub struct Table {
    /// By column: its name, its type, and whether it is hidden.
    columns: Vec<(String, Type, bool)>,
    /// At least one.
    batches: Vec<RecordBatch>,
    /// By batch, and one more: the rows before it.
    starts: Vec<usize>,
}

impl Table {
    pub fn new(columns: &[Column], batches: Vec<RecordBatch>) -> Self {
        Self::of_columns(
            columns.iter().map(|column| (column.name.clone(), column.value_type, column.hidden)).collect(),
            batches,
        )
    }

    /// Named as in the batches. Positions and counts are integers.
    pub fn of_types(types: impl IntoIterator<Item = Type>, batches: Vec<RecordBatch>) -> Self {
        let schema = batches[0].schema();
        Self::of_columns(
            schema
                .fields()
                .iter()
                .zip(types)
                .map(|(field, own)| (field.name().clone(), own, false))
                .collect(),
            batches,
        )
    }

    fn of_columns(columns: Vec<(String, Type, bool)>, batches: Vec<RecordBatch>) -> Self {
        let mut starts = vec![0];
        batches.iter().for_each(|batch| starts.push(starts[starts.len() - 1] + batch.num_rows()));
        Self { columns, batches, starts }
    }
}

#[pymethods]
impl Table {
    /// From what [`Self::columns`] and [`Self::bytes`] gave.
    #[staticmethod]
    fn unpickled(columns: Vec<(String, String, bool)>, bytes: &[u8]) -> PyResult<Self> {
        let typed =
            |(name, value_type, hidden): (String, String, bool)| Ok((name, value_type.parse()?, hidden));
        let columns = columns.into_iter().map(typed).collect::<joindex::Result<_>>().or_raise()?;
        let batches =
            StreamReader::try_new(bytes, None).and_then(Iterator::collect).map_err(unreadable).or_raise()?;
        Ok(Self::of_columns(columns, batches))
    }

    /// As an Arrow stream.
    fn bytes(&self) -> PyResult<Vec<u8>> {
        let write = |mut writer: StreamWriter<Vec<u8>>| {
            self.batches.iter().try_for_each(|batch| writer.write(batch)).and_then(|()| writer.into_inner())
        };
        StreamWriter::try_new(Vec::new(), &self.batches[0].schema())
            .and_then(write)
            .map_err(unreadable)
            .or_raise()
    }

    fn columns(&self) -> Vec<(String, String, bool)> {
        self.columns
            .iter()
            .map(|(name, value_type, hidden)| (name.clone(), value_type.to_string(), *hidden))
            .collect()
    }

    fn size(&self) -> usize {
        self.starts[self.batches.len()]
    }

    fn rows<'py>(&self, py: Python<'py>, start: usize, stop: usize) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let row = |at: usize| {
            let batch = self.starts.partition_point(|&start| start <= at) - 1;
            let arrays = self.batches[batch].columns().iter().zip(&self.columns);
            let objects = arrays
                .map(|(array, &(_, value_type, _))| object(py, array, value_type, at - self.starts[batch]));
            PyTuple::new(py, objects.collect::<PyResult<Vec<_>>>()?)
        };
        (start..stop.min(self.size())).map(row).collect()
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export(py, self.batches[0].schema(), self.batches.clone().into_iter().map(Ok))
    }
}

fn object<'py>(
    py: Python<'py>,
    array: &dyn Array,
    value_type: Type,
    row: usize,
) -> PyResult<Bound<'py, PyAny>> {
    match value_type {
        Type::List(item_type) if array.is_valid(row) => {
            let items = array.as_list::<i32>().value(row);
            let objects = (0..items.len()).map(|item| object(py, &items, item_type.get(), item));
            objects.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Type::Integer if array.is_valid(row) && *array.data_type() != DataType::Int64 => {
            match array.as_primitive_opt::<UInt64Type>() {
                Some(counts) => counts.value(row).into_bound_py_any(py),
                None => array.as_primitive::<Decimal256Type>().value(row).to_parts().0.into_bound_py_any(py),
            }
        }
        _ => values::object(py, cell(array, value_type, row)),
    }
}

fn cell(array: &dyn Array, value_type: Type, row: usize) -> Value<'_> {
    match value_type {
        _ if array.is_null(row) => Value::Null,
        Type::Boolean => Value::Boolean(array.as_boolean().value(row)),
        Type::Integer => Value::Integer(array.as_primitive::<Int64Type>().value(row)),
        Type::Decimal { scale } => Decimal::new(array.as_primitive::<Decimal128Type>().value(row), scale)
            .map_or(Value::Null, Value::Decimal),
        Type::Float => Value::Float(array.as_primitive::<Float64Type>().value(row)),
        Type::Date => Value::Date(array.as_primitive::<Date32Type>().value(row)),
        Type::Timestamp { unit, utc } => {
            let ticks = match unit {
                TimeUnit::Second => array.as_primitive::<TimestampSecondType>().value(row),
                TimeUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().value(row),
                TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().value(row),
                _ => array.as_primitive::<TimestampNanosecondType>().value(row),
            };
            Value::Timestamp(Timestamp::new(ticks, unit, utc))
        }
        Type::Time { unit } if unit <= TimeUnit::Millisecond => {
            Value::Time(Ticks::new(array.to_data().buffer::<i32>(0)[row].into(), unit))
        }
        Type::Time { unit } => Value::Time(Ticks::new(array.to_data().buffer::<i64>(0)[row], unit)),
        Type::Duration { unit } => Value::Duration(Ticks::new(array.to_data().buffer::<i64>(0)[row], unit)),
        Type::Binary => Value::Binary(Binary::new(array.as_binary::<i32>().value(row))),
        _ => Value::Text(array.as_string::<i32>().value(row)),
    }
}
