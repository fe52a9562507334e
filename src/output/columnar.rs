//! Parquet and Arrow IPC.

use std::{
    io::{self, BufWriter, Write},
    sync::Arc,
};

use arrow_array::{ArrayRef, RecordBatch, types::TimestampMillisecondType};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef, TimeUnit};
use parquet::{
    arrow::ArrowWriter,
    basic::Compression,
    errors::ParquetError,
    file::properties::{EnabledStatistics, WriterProperties},
};

use super::{Encoder, Out};
use crate::{Error, Result, value::arrow};

/// A row group is held in memory until it is full.
const ROW_GROUP_ROWS: usize = 1 << 19;
const ROW_GROUP_BYTES: usize = 64 << 20;

pub(super) struct Parquet(ArrowWriter<Out>);

impl Parquet {
    pub(super) fn new(out: Out, schema: &SchemaRef) -> Result<Self> {
        if schema.fields().is_empty() {
            return Err(Error::usage(
                "Parquet cannot hold the answer of a Boolean query, which has no columns",
            ));
        }
        // Indexes of pages would stay in memory until the end, and so grow with the output.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
            .set_max_row_group_bytes(Some(ROW_GROUP_BYTES))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let schema = without_seconds(&RecordBatch::new_empty(schema.clone()))?.schema();
        ArrowWriter::try_new(out, schema, Some(properties.build())).map(Self).map_err(parquet_failure)
    }
}

/// Parquet has no timestamps in seconds, so those become milliseconds.
fn without_seconds(batch: &RecordBatch) -> Result<RecordBatch> {
    let column = |(field, array): (&Arc<arrow_schema::Field>, &ArrayRef)| {
        let DataType::Timestamp(TimeUnit::Second, zone) = field.data_type() else {
            return Ok((field.name().clone(), array.clone(), field.is_nullable()));
        };
        let too_far = || Error::usage("a timestamp is too far from 1970 for Parquet");
        let milliseconds = arrow::ticks(array, TimeUnit::Second)
            .try_unary::<_, TimestampMillisecondType, _>(|seconds| {
                seconds.checked_mul(1000).ok_or_else(too_far)
            })?;
        Ok((
            field.name().clone(),
            Arc::new(milliseconds.with_timezone_opt(zone.clone())) as ArrayRef,
            field.is_nullable(),
        ))
    };
    let columns =
        batch.schema_ref().fields().iter().zip(batch.columns()).map(column).collect::<Result<Vec<_>>>()?;
    RecordBatch::try_from_iter_with_nullable(columns).map_err(Error::usage)
}

fn parquet_failure(error: ParquetError) -> Error {
    match error {
        ParquetError::External(cause) => {
            cause.downcast::<io::Error>().map_or_else(io::Error::other, |cause| *cause).into()
        }
        other => io::Error::other(other).into(),
    }
}

impl Encoder for Parquet {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.write(&without_seconds(batch)?).map_err(parquet_failure)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.0.finish().map_err(parquet_failure)?;
        Ok(self.0.sync()?)
    }
}

pub(super) struct Arrow(FileWriter<BufWriter<Out>>);

impl Arrow {
    pub(super) fn new(out: Out, schema: &SchemaRef) -> Result<Self> {
        FileWriter::try_new_buffered(out, schema).map(Self).map_err(arrow_failure)
    }
}

fn arrow_failure(error: ArrowError) -> Error {
    match error {
        ArrowError::IoError(_, cause) => cause.into(),
        other => io::Error::other(other).into(),
    }
}

impl Encoder for Arrow {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.write(batch).map_err(arrow_failure)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(self.0.into_inner().map_err(arrow_failure)?.flush()?)
    }
}
