//! Parquet files, read one row group a thread.

use std::{fs::File, path::PathBuf, sync::Arc};

use ::parquet::{
    arrow::{
        ProjectionMask,
        arrow_reader::{
            ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
            ParquetRecordBatchReaderBuilder,
        },
    },
    basic::Type as PhysicalType,
    errors::ParquetError,
    file::reader::ChunkReader,
};
use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use rayon::prelude::*;

use super::{
    arrow::{self, BATCH_ROWS},
    batch::{Batch, Origin},
    stream::decoding,
};
use crate::{Observer, Result, error::contain_panic, limits};

pub(super) enum Content {
    /// Each thread opens the file for itself, for a handle has one position.
    File(PathBuf),
    Memory(Bytes),
}

pub(super) struct ParquetFile {
    origin: Arc<Origin>,
    content: Content,
    metadata: ArrowReaderMetadata,
}

impl ParquetFile {
    pub(super) fn open(label: String, content: Content) -> Result<Self> {
        let metadata = decoding(&label, "Parquet", || match &content {
            Content::File(path) => metadata(&File::open(path)?),
            Content::Memory(bytes) => metadata(bytes),
        })?;
        Ok(Self { origin: Arc::new(Origin { label, csv: None }), content, metadata })
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// Gives `sink` each batch with its share of the rows.
    pub(super) fn scan(
        self,
        wanted: &[usize],
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch, f64) -> Result<()>,
    ) -> Result<()> {
        // An empty batch carries the types, and refuses a nested column before anything is read.
        sink(arrow::batch(&self.origin, &RecordBatch::new_empty(self.schema().clone()), wanted, 0)?, 0.0)?;
        let mut rows = 0u64;
        let mut groups = Vec::new();
        for (group, metadata) in self.metadata.metadata().row_groups().iter().enumerate() {
            groups.push((group, rows));
            rows = rows.saturating_add(metadata.num_rows().unsigned_abs());
        }
        limits::ROWS.check(usize::try_from(rows).unwrap_or(usize::MAX))?;
        for some in groups.chunks(8 * rayon::current_num_threads()) {
            let read: Vec<Result<Vec<Batch>>> = some
                .par_iter()
                .map(|&(group, first_row)| self.row_group(group, first_row, wanted, observer))
                .collect();
            for batch in read.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten() {
                let share = batch.rows as f64 / rows.max(1) as f64;
                sink(batch, share)?;
            }
        }
        Ok(())
    }

    fn row_group(
        &self,
        group: usize,
        mut first_row: u64,
        wanted: &[usize],
        observer: &dyn Observer,
    ) -> Result<Vec<Batch>> {
        let label = &self.origin.label;
        let mut reader = decoding(label, "Parquet", || match &self.content {
            Content::File(path) => self.reader(File::open(path)?, group, wanted),
            Content::Memory(bytes) => self.reader(bytes.clone(), group, wanted),
        })?;
        // The reader yields the wanted columns in the file's order.
        let slots: Vec<usize> =
            wanted.iter().map(|column| wanted.iter().filter(|other| *other < column).count()).collect();
        let mut batches = Vec::new();
        while let Some(rows) = decoding(label, "Parquet", || reader.next().transpose())? {
            observer.keep_going()?;
            batches.push(arrow::batch(&self.origin, &rows, &slots, first_row)?);
            first_row += rows.num_rows() as u64;
        }
        Ok(batches)
    }

    fn reader(
        &self,
        content: impl ChunkReader + 'static,
        group: usize,
        wanted: &[usize],
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        ParquetRecordBatchReaderBuilder::new_with_metadata(content, self.metadata.clone())
            .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), wanted.iter().copied()))
            .with_row_groups(vec![group])
            .with_batch_size(BATCH_ROWS)
            .build()
    }
}

fn metadata(content: &impl ChunkReader) -> Result<ArrowReaderMetadata, ParquetError> {
    // The Arrow schema that a writer may have embedded has types that only it knows.
    let load = |skips: bool| {
        ArrowReaderMetadata::load(content, ArrowReaderOptions::new().with_skip_arrow_metadata(skips))
    };
    let metadata = contain_panic(|| load(false)).ok().and_then(Result::ok).map_or_else(|| load(true), Ok)?;
    // In nanoseconds, an INT96 timestamp such as 9999-12-31 would wrap around.
    let roots = metadata.parquet_schema().root_schema().get_fields();
    let is_int96 =
        |at: usize| roots[at].is_primitive() && roots[at].get_physical_type() == PhysicalType::INT96;
    if !(0..roots.len()).any(is_int96) {
        return Ok(metadata);
    }
    let fields = metadata.schema().fields().iter().enumerate().map(|(at, field)| match field.data_type() {
        DataType::Timestamp(_, zone) if is_int96(at) => Arc::new(
            Field::clone(field).with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone())),
        ),
        _ => field.clone(),
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), ArrowReaderOptions::new().with_schema(schema))
}
