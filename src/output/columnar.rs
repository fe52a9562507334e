//! Parquet and Arrow IPC.

use std::{
    io::{self, BufWriter, Write},
    sync::Arc,
};

use arrow_array::{ArrayRef, RecordBatch, types::TimestampMillisecondType};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef, TimeUnit};
use parquet::{
    arrow::{
        ArrowWriter,
        arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves},
    },
    basic::Compression,
    errors::ParquetError,
    file::{
        properties::{EnabledStatistics, WriterProperties},
        writer::SerializedFileWriter,
    },
};

use super::{
    Encoder, Out,
    pieces::{Encode, Encoded},
};
use crate::{
    base::error::{Error, Result},
    value::arrow,
};

/// A row group is held in memory until it is full.
const ROW_GROUP_ROWS: usize = 1 << 19;
const ROW_GROUP_BYTES: usize = 64 << 20;

pub(super) struct Parquet {
    file: SerializedFileWriter<Out>,
    factory: Arc<ArrowRowGroupWriterFactory>,
    current: Option<RowGroup>,
}

struct RowGroup {
    columns: Vec<ArrowColumnWriter>,
    rows: usize,
}

impl RowGroup {
    fn new(factory: &ArrowRowGroupWriterFactory) -> Result<Self> {
        // The number matters only to encryption.
        Ok(Self { columns: factory.create_column_writers(0).map_err(parquet_failure)?, rows: 0 })
    }

    /// Each column, even one of lists, has one leaf.
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = without_seconds(batch)?;
        self.rows += batch.num_rows();
        let arrays = batch.schema_ref().fields().iter().zip(batch.columns());
        arrays
            .zip(&mut self.columns)
            .try_for_each(|((field, array), column)| {
                compute_leaves(field, array)?.iter().try_for_each(|leaf| column.write(leaf))
            })
            .map_err(parquet_failure)
    }

    fn is_full(&self) -> bool {
        self.rows >= ROW_GROUP_ROWS
            || self.columns.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum::<usize>()
                >= ROW_GROUP_BYTES
    }

    fn close(self) -> Result<Encoded> {
        if self.rows == 0 {
            return Ok(Encoded::RowGroup(Vec::new()));
        }
        let chunks = self.columns.into_iter().map(ArrowColumnWriter::close);
        chunks.collect::<Result<_, _>>().map(Encoded::RowGroup).map_err(parquet_failure)
    }
}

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
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let schema = without_seconds(&RecordBatch::new_empty(schema.clone()))?.schema();
        let writer = ArrowWriter::try_new(out, schema, Some(properties.build()))
            .and_then(ArrowWriter::into_serialized_writer);
        let (file, factory) = writer.map_err(parquet_failure)?;
        Ok(Self { file, factory: Arc::new(factory), current: None })
    }

    fn end_row_group(&mut self) -> Result<()> {
        self.current.take().map_or(Ok(()), |group| self.append(group.close()?))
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
        let group = self.current.take().map_or_else(|| RowGroup::new(&self.factory), Ok)?;
        let group = self.current.insert(group);
        group.write(batch)?;
        if group.is_full() { self.end_row_group() } else { Ok(()) }
    }

    fn piece_bytes(&self) -> usize {
        ROW_GROUP_BYTES / 4
    }

    fn piece_encoder(&mut self) -> Result<Encode> {
        self.end_row_group()?;
        let factory = self.factory.clone();
        Ok(Box::new(move |batches| {
            let mut group = RowGroup::new(&factory)?;
            for batch in batches {
                group.write(&batch?)?;
            }
            group.close()
        }))
    }

    fn append(&mut self, piece: Encoded) -> Result<()> {
        let Encoded::RowGroup(chunks) = piece else { unreachable!("its pieces are row groups") };
        if chunks.is_empty() {
            return Ok(());
        }
        let mut group = self.file.next_row_group().map_err(parquet_failure)?;
        chunks
            .into_iter()
            .try_for_each(|chunk| chunk.append_to_row_group(&mut group))
            .map_err(parquet_failure)?;
        group.close().map(drop).map_err(parquet_failure)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.end_row_group()?;
        self.file.finish().map_err(parquet_failure)?;
        Ok(self.file.flush()?)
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
