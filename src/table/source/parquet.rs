//! Parquet files, read one row group a thread.

use std::{fs::File, ops::Range, path::PathBuf, sync::Arc};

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
    schema::types::TypePtr,
};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use rayon::prelude::*;

use super::{
    arrow,
    batch::{Batch, Origin},
    stream::{decoding, no_rows},
    structs::{ColumnPath, extracted},
};
use crate::base::{
    error::{Error, Result, contain_panic},
    text::quoted,
    work::observer::Observer,
};

#[derive(Clone)]
pub(super) enum Content {
    /// Each thread opens the file for itself, for a handle has one position.
    File(PathBuf),
    Memory(Bytes),
}

#[derive(Clone)]
pub(super) struct ParquetFile {
    origin: Arc<Origin>,
    content: Content,
    metadata: ArrowReaderMetadata,
    /// As the writer declared it, and not as it is read.
    pub written_schema: SchemaRef,
    /// The same in all scans of the file, so that their batches line up.
    batch_rows: usize,
}

impl ParquetFile {
    pub(super) fn open(label: String, content: Content) -> Result<Self> {
        let (metadata, written_schema) = decoding(&label, "Parquet", || match &content {
            Content::File(path) => metadata(&File::open(path)?),
            Content::Memory(bytes) => metadata(bytes),
        })?;
        Ok(Self {
            origin: Arc::new(Origin { label, csv: None }),
            content,
            metadata,
            written_schema,
            batch_rows: arrow::batch_rows(0, 0, 0),
        })
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// Runs of the wanted columns that can be decoded together within `room`, and sizes the batches for them.
    ///
    /// A decoder holds a column's dictionary and a page, which may be all that the row group has of it.
    pub(super) fn plan_scans(&mut self, wanted: &[ColumnPath], room: u64) -> Vec<Range<usize>> {
        let groups = self.metadata.metadata().row_groups();
        let mut scans = vec![(0..0, 0u64)];
        for at in 0..wanted.len() {
            let bytes =
                (0..groups.len()).map(|group| self.decoded_bytes(group, &wanted[at..=at])).max().unwrap_or(0);
            match scans.last_mut() {
                Some((scan, total)) if scan.start == at || total.saturating_add(bytes) <= room => {
                    scan.end = at + 1;
                    *total = total.saturating_add(bytes);
                }
                _ => scans.push((at..at + 1, bytes)),
            }
        }
        let rows = groups.iter().map(|group| group.num_rows().unsigned_abs()).max().unwrap_or(0);
        self.batch_rows =
            arrow::batch_rows(rows, scans.iter().map(|&(_, bytes)| bytes).max().unwrap_or(0), room);
        scans.into_iter().map(|(scan, _)| scan).collect()
    }

    /// Gives `sink` each batch with its share of the rows.
    pub(super) fn scan(
        self,
        wanted: &[ColumnPath],
        read_ahead: u64,
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch, f64) -> Result<()>,
    ) -> Result<()> {
        // An empty batch carries the types, and refuses a nested column before anything is read.
        let empty =
            extracted(&no_rows(&self.origin.label, "Parquet", self.schema().clone())?, wanted, |root| root)?;
        sink(arrow::batch(&self.origin, &empty, &Vec::from_iter(0..wanted.len()), 0)?, 0.0)?;
        let mut rows = 0u64;
        let mut groups = Vec::new();
        for (group, metadata) in self.metadata.metadata().row_groups().iter().enumerate() {
            groups.push((group, rows));
            rows = rows.saturating_add(metadata.num_rows().unsigned_abs());
        }
        let declared = self.metadata.metadata().file_metadata().num_rows();
        if u64::try_from(declared) != Ok(rows) {
            let label = &self.origin.label;
            return Err(Error::bad_source(format!(
                "{label} is damaged: its footer counts {declared} rows, but its row groups {rows}"
            )));
        }
        let mut hand_on = |batch: Batch| {
            let share = batch.rows as f64 / rows.max(1) as f64;
            sink(batch, share)
        };
        let largest = groups.iter().map(|&(group, _)| self.decoded_bytes(group, wanted)).fold(1, u64::max);
        let at_once = (read_ahead / largest).clamp(1, 8 * rayon::current_num_threads() as u64);
        for some in groups.chunks(at_once as usize) {
            if let &[(group, first_row)] = some {
                self.row_group(group, first_row, wanted, observer, &mut hand_on)?;
                continue;
            }
            let read = some.par_iter().map(|&(group, first_row)| {
                let mut batches = Vec::new();
                let mut keep = |batch| {
                    batches.push(batch);
                    Ok(())
                };
                self.row_group(group, first_row, wanted, observer, &mut keep).map(|()| batches)
            });
            read.collect::<Vec<_>>()
                .into_iter()
                .try_for_each(|batches| batches?.into_iter().try_for_each(&mut hand_on))?;
        }
        Ok(())
    }

    /// Roughly what the wanted columns of a row group take as chunks.
    fn decoded_bytes(&self, group: usize, wanted: &[ColumnPath]) -> u64 {
        let is_wanted = |leaf: usize| {
            wanted.iter().any(|path| path.root == self.metadata.parquet_schema().get_column_root_idx(leaf))
        };
        let columns = self.metadata.metadata().row_group(group).columns().iter().enumerate();
        let bytes = columns.filter(|&(leaf, _)| is_wanted(leaf)).map(|(_, column)| {
            // A dictionary stores a text once, which decoding repeats.
            let decoded =
                column.uncompressed_size().max(column.unencoded_byte_array_data_bytes().unwrap_or(0));
            column.num_values().unsigned_abs().saturating_mul(4).saturating_add(decoded.unsigned_abs())
        });
        bytes.fold(0, u64::saturating_add)
    }

    fn row_group(
        &self,
        group: usize,
        first_row: u64,
        paths: &[ColumnPath],
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let label = &self.origin.label;
        let mut roots: Vec<usize> = paths.iter().map(|path| path.root).collect();
        roots.sort_unstable();
        roots.dedup();
        let wanted = &roots[..];
        let mut reader = decoding(label, "Parquet", || match &self.content {
            Content::File(path) => self.reader(File::open(path)?, group, wanted),
            Content::Memory(bytes) => self.reader(bytes.clone(), group, wanted),
        })?;
        if let Some(&column) = wanted.iter().find(|&&column| self.is_polars_int128(column)) {
            let name = quoted(self.schema().field(column).name());
            return Err(Error::bad_source(format!(
                "{label}, column {name}: Polars' 128-bit integers are not read; cast them to Decimal(38, 0)"
            )));
        }
        let mut read = 0;
        while let Some(rows) = decoding(label, "Parquet", || reader.next().transpose())? {
            observer.keep_going()?;
            // The reader yields the wanted columns in the file's order.
            let rows = extracted(&rows, paths, |root| roots.partition_point(|&other| other < root))?;
            sink(arrow::batch(&self.origin, &rows, &Vec::from_iter(0..paths.len()), first_row + read)?)?;
            read += rows.num_rows() as u64;
        }
        let declared = self.metadata.metadata().row_group(group).num_rows();
        if i64::try_from(read) != Ok(declared) {
            return Err(Error::bad_source(format!(
                "{label} is damaged: row group {group} counts {declared} rows, but holds {read}"
            )));
        }
        Ok(())
    }

    /// Polars writes them as 16 bare bytes, which would pass for a UUID.
    fn is_polars_int128(&self, column: usize) -> bool {
        let stored = &self.metadata.parquet_schema().root_schema().get_fields()[column];
        self.metadata
            .metadata()
            .file_metadata()
            .created_by()
            .is_some_and(|writer| writer.starts_with("Polars"))
            && *self.schema().field(column).data_type() == DataType::FixedSizeBinary(16)
            && stored.get_basic_info().logical_type_ref().is_none()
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
            .with_batch_size(self.batch_rows)
            .build()
    }
}

/// The metadata with the schema to read by, and the schema that was written.
fn metadata(content: &impl ChunkReader) -> Result<(ArrowReaderMetadata, SchemaRef), ParquetError> {
    // The Arrow schema that a writer may have embedded has types that only it knows.
    let load = |skips: bool| {
        ArrowReaderMetadata::load(content, ArrowReaderOptions::new().with_skip_arrow_metadata(skips))
    };
    let metadata = contain_panic(|| load(false)).ok().and_then(Result::ok).map_or_else(|| load(true), Ok)?;
    let written = metadata.schema().clone();
    let roots = metadata.parquet_schema().root_schema().get_fields();
    let readable = |(field, root): (&FieldRef, &TypePtr)| {
        let data_type = match field.data_type() {
            // In nanoseconds, an INT96 timestamp such as 9999-12-31 would wrap around.
            DataType::Timestamp(_, zone)
                if root.is_primitive() && root.get_physical_type() == PhysicalType::INT96 =>
            {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            // The decoder knows dictionaries of few types, and narrow keys overflow where row groups differ.
            DataType::Dictionary(_, values)
                if matches!(**values, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View) =>
            {
                DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8))
            }
            DataType::Dictionary(_, values) => DataType::clone(values),
            _ => return field.clone(),
        };
        Arc::new(Field::clone(field).with_data_type(data_type))
    };
    let schema = Schema::new(written.fields().iter().zip(roots).map(readable).collect::<Vec<_>>());
    if schema.fields() == written.fields() {
        return Ok((metadata, written));
    }
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    Ok((ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)?, written))
}
