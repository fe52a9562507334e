//! Reading the file of a live index's tables, by the cell or as the chunks of a frame.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    lookups::{Lookup, StoredPartition},
    pieces::{self, Column, StoredPiece},
};
use crate::{
    base::error::{Error, ErrorKind, Result},
    format::{Mapped, Reader, extension::Extension, rows::Cell},
    live::schema::{Schema, TableSchema},
    table::{
        chunk::Chunk,
        spill::{Deferred, Held, Summary},
    },
    value::TextBuffer,
};

/// The JSON in the manifest.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Contents {
    pub schema: Schema,
    pub tables: Vec<StoredTable>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredTable {
    pub pieces: Vec<StoredPiece>,
    pub lookups: Vec<Vec<StoredPartition>>,
}

/// One table of the file.
pub(in crate::live) struct PackedTable {
    pub file: Arc<Mapped>,
    pub rows: u32,
    /// The first row of each piece, and the end.
    firsts: Vec<u32>,
    pieces: Vec<Vec<Column>>,
    lookups: Vec<Lookup>,
}

pub(in crate::live) fn open(file: &Arc<Mapped>) -> Result<(Schema, Vec<PackedTable>)> {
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
    let tables =
        tables.iter().zip(&schema.tables).map(|(stored, about)| PackedTable::new(stored, about, file));
    tables.collect::<Option<_>>().map(|tables| (schema.clone(), tables)).ok_or_else(malformed)
}

impl PackedTable {
    fn new(stored: &StoredTable, about: &TableSchema, file: &Arc<Mapped>) -> Option<Self> {
        let (tables, types) = (&file.manifest.tables, about.types());
        let (mut rows, mut firsts, mut pieces) = (0u32, vec![0], Vec::new());
        for piece in &stored.pieces {
            pieces.push(pieces::resolve(piece, &types, tables)?);
            rows = rows.checked_add(piece.rows)?;
            firsts.push(rows);
        }
        let lookups = stored.lookups.iter().map(|own| Lookup::resolve(own, tables)).collect::<Option<_>>()?;
        Some(Self { file: file.clone(), rows, firsts, pieces, lookups })
    }

    #[inline]
    fn piece_of(&self, row: u32) -> usize {
        self.firsts.partition_point(|&first| first <= row) - 1
    }

    /// What gives the cell of a row in each slot.
    #[inline]
    pub(in crate::live) fn cells<'f>(
        &self,
        reader: &Reader<'f>,
        row: u32,
        buffer: &'f TextBuffer,
    ) -> impl Fn(usize) -> Cell<'f> {
        let piece = self.piece_of(row);
        move |slot| self.pieces[piece][slot].cell(reader, row - self.firsts[piece], buffer)
    }

    /// The rows that may have this hash in a lookup.
    #[inline]
    pub(in crate::live) fn candidates(
        &self,
        reader: &Reader<'_>,
        lookup: usize,
        hash: u32,
    ) -> impl Iterator<Item = u32> {
        self.lookups[lookup].candidates(reader, hash).filter(|&row| row < self.rows)
    }

    /// For each piece, how many rows are left without those that are `removed`, which ascend, and a deferred chunk of them for each slot.
    pub(in crate::live) fn pieces_without(self: &Arc<Self>, mut removed: &[u32]) -> Vec<(usize, Vec<Held>)> {
        let piece = |(piece, ends): (usize, &[u32])| {
            let own = removed.split_off(..removed.partition_point(|&row| row < ends[1])).unwrap_or_default();
            let (len, removed) =
                (ends[1] - ends[0], Arc::<[u32]>::from_iter(own.iter().map(|row| row - ends[0])));
            let chunk = |slot| {
                Held::Deferred(Arc::new(Remainder {
                    table: self.clone(),
                    piece,
                    slot,
                    len,
                    removed: removed.clone(),
                }))
            };
            (len as usize - removed.len(), (0..self.pieces[piece].len()).map(chunk).collect())
        };
        self.firsts.windows(2).enumerate().map(piece).filter(|&(rows, _)| rows > 0).collect()
    }
}

/// A column of a piece, without some of its rows.
struct Remainder {
    table: Arc<PackedTable>,
    piece: usize,
    slot: usize,
    len: u32,
    removed: Arc<[u32]>,
}

impl Deferred for Remainder {
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk> {
        let (column, reader) = (&self.table.pieces[self.piece][self.slot], self.table.file.reader());
        let mut skipped = 0;
        let in_piece = |row: u32| {
            while self.removed.get(skipped).is_some_and(|&removed| removed <= row + skipped as u32) {
                skipped += 1;
            }
            row + skipped as u32
        };
        reader.finish(match rows {
            Some(rows) => column.chunk(&reader, rows.iter().copied().map(in_piece)),
            None => column.chunk(&reader, (0..self.len - self.removed.len() as u32).map(in_piece)),
        })
    }

    fn summary(&self) -> Summary {
        self.table.pieces[self.piece][self.slot].summary(self.len as usize - self.removed.len())
    }
}
