//! Some rows of one column of a Parquet file, which stay in the file until a query asks for them.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::PathBuf,
    sync::Arc,
};

use arrow_schema::DataType;
use bytes::{Buf, Bytes, buf::Reader};
use parquet::{
    basic::Type as PhysicalType,
    errors::ParquetError,
    file::{
        metadata::ColumnChunkMetaData,
        reader::{ChunkReader, Length},
        serialized_reader::SerializedPageReader,
        statistics::Statistics,
    },
};

use super::{
    ParquetFile, Slice,
    pages::{Decoder, Wanted},
    plain::Plain,
    version_of,
};
use crate::{
    base::{
        error::{Error, Result, contain_panic},
        text::quoted,
    },
    table::{
        chunk::{Chunk, NULL},
        source::{stream::decoding, structs::ColumnPath},
        spill::{Claim, Deferred, Summary},
    },
    value::Type,
};

/// A file that is opened again for each read, for a table may have more files than a process may have open.
pub(super) struct KeptFile {
    pub file: ParquetFile,
    pub path: PathBuf,
    /// For its footer.
    pub _claim: Claim,
}

pub(super) struct StoredColumn {
    kept: Arc<KeptFile>,
    path: ColumnPath,
    /// Its number among the file's flat columns.
    leaf: usize,
    slice: Slice,
    summary: Summary,
}

impl ParquetFile {
    /// The number among the flat columns of one whose type is known without its values.
    pub(super) fn deferrable_leaf(&self, path: &ColumnPath) -> Option<usize> {
        let schema = self.metadata.parquet_schema();
        let data_type = self.schema().field(path.root).data_type();
        let is_flat = schema.root_schema().get_fields()[path.root].is_primitive() && !data_type.is_nested();
        let has_firm_type = data_type.is_primitive() && *data_type != DataType::UInt64
            || matches!(
                data_type,
                DataType::Boolean
                    | DataType::Utf8
                    | DataType::LargeUtf8
                    | DataType::Utf8View
                    | DataType::Dictionary(..)
            );
        if !is_flat || !has_firm_type || path.meaning.is_some() {
            return None;
        }
        (path.root..schema.num_columns()).find(|&leaf| schema.get_column_root_idx(leaf) == path.root)
    }
}

impl KeptFile {
    fn open(&self) -> io::Result<File> {
        let file = File::open(&self.path)?;
        if version_of(file.metadata()) != self.file.version {
            return Err(io::Error::other("it has changed while it was being read"));
        }
        Ok(file)
    }
}

impl StoredColumn {
    /// `None` if the footer does not say whether it has any values.
    pub(super) fn new(
        kept: &Arc<KeptFile>,
        (path, value_type): (&ColumnPath, Type),
        leaf: usize,
        slice: &Slice,
    ) -> Option<Self> {
        let file = &kept.file;
        let group = file.metadata.metadata().row_group(slice.group);
        let about = group.column(leaf);
        let nulls = match about.column_descr().max_def_level() {
            0 => 0,
            _ => about.statistics()?.null_count_opt()?,
        };
        let rows = slice.rows.len() as u64;
        let plain = Plain::of_column(file.schema().field(path.root).data_type(), about.column_descr());
        let bounds = plain.and_then(|_| bounds_of(about));
        let entry_bytes = match (value_type, bounds) {
            (Type::Text, _) => {
                let bytes = about.uncompressed_size().unsigned_abs()
                    / (group.num_rows().unsigned_abs() / rows).max(1);
                bytes.saturating_add(bytes.min(size_of::<usize>() as u64 * rows))
            }
            (_, Some((min, max))) if max - min < i32::MAX.into() => 0,
            _ => size_of::<i128>() as u64 * rows,
        };
        let summary = Summary {
            rows: slice.rows.len(),
            has_values: true,
            may_have_nulls: nulls > 0,
            bounds,
            entry_bytes,
        };
        (nulls < rows && about.num_values() == group.num_rows()).then(|| Self {
            kept: kept.clone(),
            path: path.clone(),
            leaf,
            slice: slice.clone(),
            summary,
        })
    }

    fn about(&self) -> &ColumnChunkMetaData {
        self.kept.file.metadata.metadata().row_group(self.slice.group).column(self.leaf)
    }

    /// Plans rely on the summary, and skip rows by it.
    fn contradicts_summary(&self, chunk: &Chunk) -> bool {
        let is_outside = |(least, most): (i128, i128)| {
            self.summary.bounds.is_some_and(|(min, max)| least < min || most > max)
        };
        let has_nulls = || chunk.ids.iter().fold(false, |any, &id| any | (id == NULL));
        (!self.summary.may_have_nulls && has_nulls())
            || (chunk.entries.range().is_none_or(is_outside) && chunk.bounds().is_some_and(is_outside))
    }

    /// `None` where Arrow's reader must do it.
    fn decoded(&self, opened: File, wanted: &Wanted<'_>) -> Option<Chunk> {
        let about = self.about();
        let values = Plain::of_column(
            self.kept.file.schema().field(self.path.root).data_type(),
            about.column_descr(),
        )?;
        let (start, len) = about.byte_range();
        let bytes = read_at(opened, start, len)?;
        let rows = self.kept.file.metadata.metadata().row_group(self.slice.group).num_rows() as usize;
        let pages = SerializedPageReader::new(Arc::new(Window { start, bytes }), about, rows, None).ok()?;
        Decoder::new(values, about.column_descr().max_def_level() > 0).read(pages, rows, wanted)
    }
}

impl Deferred for StoredColumn {
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk> {
        let label = &self.kept.file.origin.label;
        let wanted = Wanted { range: self.slice.rows.clone(), rows };
        if wanted.len() == 0 {
            return Ok(Chunk::default());
        }
        let opened = decoding(label, "Parquet", || self.kept.open())?;
        let chunk = match contain_panic(|| self.decoded(opened, &wanted)) {
            Ok(Some(chunk)) => chunk,
            _ => {
                let (_, all) = self
                    .kept
                    .file
                    .read_slice(&self.slice, std::slice::from_ref(&self.path))?
                    .columns
                    .swap_remove(0);
                match rows {
                    Some(rows) => all.gathered(rows),
                    None => all,
                }
            }
        };
        if self.contradicts_summary(&chunk) {
            return Err(Error::bad_source(format!(
                "{label} is damaged: the values of {} in row group {} contradict the statistics in its footer",
                quoted(&self.path.name),
                self.slice.group
            )));
        }
        Ok(chunk)
    }

    fn summary(&self) -> Summary {
        self.summary
    }
}

/// Only those of integers, for writers disagree on the order of text and on NaN.
fn bounds_of(column: &ColumnChunkMetaData) -> Option<(i128, i128)> {
    let (min, max) = match (column.statistics()?, column.column_type()) {
        (Statistics::Int32(own), PhysicalType::INT32) => ((*own.min_opt()?).into(), (*own.max_opt()?).into()),
        (Statistics::Int64(own), PhysicalType::INT64) => ((*own.min_opt()?).into(), (*own.max_opt()?).into()),
        _ => return None,
    };
    (min <= max).then_some((min, max))
}

fn read_at(mut file: File, start: u64, len: u64) -> Option<Bytes> {
    if start.checked_add(len)? > file.metadata().ok()?.len() {
        return None;
    }
    let mut bytes = vec![0; len as usize];
    file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut bytes)).ok()?;
    Some(bytes.into())
}

/// The bytes of a file from `start` on, so that all pages of a column take one read.
struct Window {
    start: u64,
    bytes: Bytes,
}

impl Length for Window {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for Window {
    type T = Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.get_bytes(start, self.len().saturating_sub(start) as usize)?.reader())
    }

    fn get_bytes(&self, start: u64, len: usize) -> Result<Bytes, ParquetError> {
        self.bytes.get_bytes(start.saturating_sub(self.start), len)
    }
}
