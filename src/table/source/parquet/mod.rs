//! Parquet files. Their columns usually stay in the file as [`slices`], until a query asks for some of their rows.
//!
//! Row groups that are too large for that are read at once, in small batches, by Arrow's reader.

mod column;
mod pages;
mod plain;
mod runs;
mod slices;

use std::{fs::File, io, ops::Range, path::PathBuf, sync::Arc, time::SystemTime};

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
    /// The length and the time of change that the file had when its footer was read.
    version: Option<(u64, SystemTime)>,
    metadata: ArrowReaderMetadata,
    /// As the writer declared it, and not as it is read.
    pub written_schema: SchemaRef,
    /// The same in all scans of the file, so that their batches line up.
    batch_rows: usize,
}

/// Some consecutive rows of one row group.
#[derive(Clone)]
struct Slice {
    group: usize,
    rows: Range<usize>,
    /// The number of the group's first row in the file.
    first_row: u64,
}

impl ParquetFile {
    pub(super) fn open(label: String, content: Content) -> Result<Self> {
        let version = if let Content::File(path) = &content { version_of(path.metadata()) } else { None };
        let (metadata, written_schema) = decoding(&label, "Parquet", || match &content {
            Content::File(path) => metadata(&File::open(path)?),
            Content::Memory(bytes) => metadata(bytes),
        })?;
        Ok(Self {
            origin: Arc::new(Origin { label, csv: None }),
            content,
            version,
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
        sink(self.empty_batch(wanted)?, 0.0)?;
        let groups = self.row_groups()?;
        let rows = self.metadata.metadata().file_metadata().num_rows();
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

    /// It carries the types, and refuses a nested column before anything is read.
    fn empty_batch(&self, wanted: &[ColumnPath]) -> Result<Batch> {
        let empty = no_rows(&self.origin.label, "Parquet", self.schema().clone())?;
        arrow::batch(
            &self.origin,
            &extracted(&empty, wanted, |root| root)?,
            &Vec::from_iter(0..wanted.len()),
            0,
        )
    }

    /// The number of each row group, and that of its first row.
    fn row_groups(&self) -> Result<Vec<(usize, u64)>> {
        let mut rows = 0u64;
        let mut groups = Vec::new();
        for (group, metadata) in self.metadata.metadata().row_groups().iter().enumerate() {
            groups.push((group, rows));
            rows = rows.saturating_add(metadata.num_rows().try_into().unwrap_or(u64::MAX));
        }
        let declared = self.metadata.metadata().file_metadata().num_rows();
        if u64::try_from(declared) != Ok(rows) {
            let label = &self.origin.label;
            return Err(Error::bad_source(format!(
                "{label} is damaged: its footer counts {declared} rows, but its row groups {rows}"
            )));
        }
        Ok(groups)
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
        let rows = 0..self.metadata.metadata().row_group(group).num_rows() as usize;
        let mut unless_cancelled = |batch| observer.keep_going().and_then(|()| sink(batch));
        self.read_batches(&Slice { group, rows, first_row }, paths, self.batch_rows, &mut unless_cancelled)
    }

    fn read_slice(&self, slice: &Slice, paths: &[ColumnPath]) -> Result<Batch> {
        let mut whole = self.empty_batch(paths)?;
        self.read_batches(slice, paths, slice.rows.len(), &mut |batch| {
            whole = batch;
            Ok(())
        })?;
        Ok(whole)
    }

    fn read_batches(
        &self,
        slice: &Slice,
        paths: &[ColumnPath],
        batch_rows: usize,
        sink: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let label = &self.origin.label;
        let mut roots: Vec<usize> = paths.iter().map(|path| path.root).collect();
        roots.sort_unstable();
        roots.dedup();
        let mut reader = decoding(label, "Parquet", || match &self.content {
            Content::File(path) => self.reader(File::open(path)?, slice, &roots, batch_rows),
            Content::Memory(bytes) => self.reader(bytes.clone(), slice, &roots, batch_rows),
        })?;
        if let Some(&column) = roots.iter().find(|&&column| self.is_polars_int128(column)) {
            let name = quoted(self.schema().field(column).name());
            return Err(Error::bad_source(format!(
                "{label}, column {name}: Polars' 128-bit integers are not read; cast them to Decimal(38, 0)"
            )));
        }
        let mut read = slice.rows.start;
        while let Some(rows) = decoding(label, "Parquet", || reader.next().transpose())? {
            // The reader yields the wanted columns in the file's order.
            let rows = extracted(&rows, paths, |root| roots.partition_point(|&other| other < root))?;
            let first_row = slice.first_row + read as u64;
            sink(arrow::batch(&self.origin, &rows, &Vec::from_iter(0..paths.len()), first_row)?)?;
            read += rows.num_rows();
        }
        if read != slice.rows.end {
            let declared = self.metadata.metadata().row_group(slice.group).num_rows();
            return Err(Error::bad_source(format!(
                "{label} is damaged: row group {} counts {declared} rows, but holds {read}",
                slice.group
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
        slice: &Slice,
        wanted: &[usize],
        batch_rows: usize,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(content, self.metadata.clone())
            .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), wanted.iter().copied()))
            .with_row_groups(vec![slice.group])
            .with_batch_size(batch_rows);
        // A whole group is read to its end, so that rows which its footer leaves out are noticed.
        if slice.rows.len() as i64 != self.metadata.metadata().row_group(slice.group).num_rows() {
            builder = builder.with_offset(slice.rows.start).with_limit(slice.rows.len());
        }
        builder.build()
    }
}

fn version_of(metadata: io::Result<std::fs::Metadata>) -> Option<(u64, SystemTime)> {
    metadata.and_then(|metadata| Ok((metadata.len(), metadata.modified()?))).ok()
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
