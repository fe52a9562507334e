//! The file of a live index's tables: their rows as bytes, and hash tables that find them.

use serde::{Deserialize, Serialize};

use super::schema::Schema;
use crate::{
    base::error::{Error, ErrorKind, Result},
    format::{Field, Mapped, Reader, extension::Extension, manifest, rows::Bytes},
};

/// So many rows share an offset.
pub(super) const ROWS_A_RUN: usize = 16;
pub(super) const TAG_BITS: u32 = 8;
const ROWS_A_BUCKET: usize = 4;

/// The JSON in the manifest.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Contents {
    pub schema: Schema,
    pub tables: Vec<StoredTable>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct StoredTable {
    pub pieces: Vec<StoredPiece>,
    pub lookups: Vec<StoredLookup>,
}

/// Rows, each after its length, and the offset of each run and of the end.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredPiece {
    pub rows: u32,
    pub bytes: u32,
    pub offsets: manifest::Field,
}

/// The rows by their buckets, each with the low bits of its hash, and where each bucket starts.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredLookup {
    pub starts: manifest::Field,
    pub rows: manifest::Field,
    pub tags: manifest::Field,
}

pub(super) fn hash(cells: &[u8]) -> u32 {
    crate::format::rows::hash(cells) as u32
}

pub(super) fn bucket_count(rows: usize) -> usize {
    rows / ROWS_A_BUCKET + 1
}

pub(super) fn bucket_of(hash: u32, buckets: usize) -> usize {
    ((u64::from(hash) * buckets as u64) >> u32::BITS) as usize
}

pub(super) fn tag_of(hash: u32) -> u32 {
    hash % (1 << TAG_BITS)
}

/// One table of the file.
pub(super) struct PackedTable {
    pub rows: u32,
    /// Each with its first row, and its first byte in the body.
    pieces: Vec<(u32, u64, Field)>,
    /// The starts, the rows and the tags.
    lookups: Vec<[Field; 3]>,
}

pub(super) fn open(file: &Mapped) -> Result<(Schema, Vec<PackedTable>)> {
    let malformed = || file.damaged("it does not describe its tables");
    let [Extension::Tables(json)] = &file.manifest.extensions[..] else { return Err(malformed()) };
    // It has passed its checksum.
    let Contents { schema, tables } = serde_json::from_str(json).map_err(|cause| {
        Error::new(
            ErrorKind::TooNew,
            format!("{} is of a later release ({cause}); upgrade joindex", file.path.display()),
        )
    })?;
    let lookups = schema.tables.iter().map(|table| table.lookups.len());
    if !schema.is_sound() || !lookups.eq(tables.iter().map(|table| table.lookups.len())) {
        return Err(malformed());
    }
    let tables = tables.iter().map(|table| PackedTable::new(table, &file.manifest.tables));
    Ok((schema, tables.collect::<Option<_>>().ok_or_else(malformed)?))
}

impl PackedTable {
    fn new(stored: &StoredTable, tables: &[manifest::Table]) -> Option<Self> {
        let field = |field, len: usize, bits| Field::resolve(field, tables, len as u64, bits);
        let (mut rows, mut pieces) = (0u32, Vec::new());
        for piece in &stored.pieces {
            let offsets = field(piece.offsets, (piece.rows as usize).div_ceil(ROWS_A_RUN) + 1, 48)?;
            pieces.push((rows, tables.get(piece.bytes as usize)?.offset, offsets));
            rows = rows.checked_add(piece.rows)?;
        }
        let len = rows as usize;
        let lookup = |own: &StoredLookup| {
            Some([
                field(own.starts, bucket_count(len) + 1, 32)?,
                field(own.rows, len, 32)?,
                field(own.tags, len, TAG_BITS)?,
            ])
        };
        Some(Self { rows, pieces, lookups: stored.lookups.iter().map(lookup).collect::<Option<_>>()? })
    }

    #[inline]
    pub(super) fn row<'f>(&self, reader: &Reader<'f>, row: u32) -> &'f [u8] {
        let (first, start, offsets) =
            &self.pieces[self.pieces.partition_point(|&(first, ..)| first <= row) - 1];
        let (run, skipped) =
            (u64::from(row - first) / ROWS_A_RUN as u64, (row - first) as usize % ROWS_A_RUN);
        let mut bytes =
            Bytes(reader.bytes(start + offsets.get(reader, run)..start + offsets.get(reader, run + 1)));
        std::iter::from_fn(|| bytes.bytes()).nth(skipped).unwrap_or_else(|| reader.broken())
    }

    /// The rows that may have this hash in a lookup.
    #[inline]
    pub(super) fn candidates(
        &self,
        reader: &Reader<'_>,
        lookup: usize,
        hash: u32,
    ) -> impl Iterator<Item = u32> {
        let [starts, rows, tags] = &self.lookups[lookup];
        let bucket = bucket_of(hash, bucket_count(self.rows as usize)) as u64;
        let places = starts.get(reader, bucket)..starts.get(reader, bucket + 1).min(self.rows.into());
        let tagged = places.filter(move |&place| tags.get(reader, place) == u64::from(tag_of(hash)));
        tagged.map(|place| rows.get(reader, place) as u32).filter(|&row| row < self.rows)
    }
}
