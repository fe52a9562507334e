//! Writing the file of a live index's tables.

use std::io;

use rayon::prelude::*;

use super::{
    packed::{self, Contents, ROWS_A_RUN, StoredLookup, StoredPiece, StoredTable},
    schema::{Schema, TableSchema},
};
use crate::{
    base::{
        error::{Error, Result},
        work::{limits, observer::Observer},
    },
    format::{
        Body, Destination, Finished, Numbers,
        extension::Extension,
        manifest::Manifest,
        rows::{self, Cell},
    },
    table::{
        chunk::{Chunk, Entries, NULL},
        frame::Frame,
        spill::Memory,
    },
};

/// What each row takes in memory: a hash for each lookup, and then its place, its tag and its share of a bucket in one.
const HASH_BYTES: usize = 4;
const SORTING_BYTES: usize = 10;

/// Returns for each table the rows whose key has the hash of another's. Only those can have the same key too.
pub(crate) fn pack(
    schema: &Schema,
    frames: &mut [Frame],
    create_file: Destination<'_>,
    memory: &Memory,
    observer: &dyn Observer,
) -> Result<Vec<Vec<u32>>> {
    let (mut body, mut tables, mut suspects) = (Body::new(Some(create_file)), Vec::new(), Vec::new());
    for (number, table) in schema.tables.iter().enumerate() {
        let bytes = (frames[number].rows() * (HASH_BYTES * table.lookups.len() + SORTING_BYTES)) as u64;
        if bytes > memory.free() {
            frames.iter_mut().try_for_each(|frame| frame.evict(memory))?;
        }
        let frame = &frames[number];
        limits::ROWS.check(frame.rows())?;
        let _claim = memory.claim(bytes).ok_or_else(|| {
            memory.refusal(bytes, "a live index sorts the hashes of a table's keys in memory")
        })?;
        let (mut stored, mut hashes) = (StoredTable::default(), vec![Vec::new(); table.lookups.len()]);
        let pieces: Vec<usize> = (0..frame.lens.len()).filter(|&piece| frame.lens[piece] > 0).collect();
        for some in pieces.chunks(rayon::current_num_threads()) {
            observer.keep_going()?;
            for piece in
                some.par_iter().map(|&piece| Piece::new(table, frame, piece)).collect::<Result<Vec<_>>>()?
            {
                let (bytes, offsets) = (body.bytes(&piece.bytes), body.list(Numbers::U64(&piece.offsets)));
                stored.pieces.push(StoredPiece { rows: piece.hashes[0].len() as u32, bytes, offsets });
                hashes.iter_mut().zip(piece.hashes).for_each(|(all, own)| all.extend(own));
            }
        }
        for (lookup, hashes) in hashes.iter().enumerate() {
            let buckets = Buckets::new(hashes);
            if lookup == 0 {
                suspects.push(if table.key.is_empty() { Vec::new() } else { buckets.with_equal(hashes) });
            }
            stored.lookups.push(buckets.packed(hashes, &mut body));
        }
        tables.push(stored);
    }
    let json = serde_json::to_string(&Contents { schema: schema.clone(), tables })
        .map_err(|cause| Error::refused(cause.to_string()))?;
    let Finished { file, bytes, tables } = body.finish()?;
    let mut manifest = Manifest { tables, extensions: vec![Extension::Tables(json)], ..Manifest::default() };
    file.map_or_else(create_file, Ok)?.finish(&bytes, &mut manifest, &mut io::empty())?;
    Ok(suspects)
}

#[inline]
pub(super) fn cell_of(chunk: &Chunk, row: usize) -> Cell<'_> {
    match (chunk.ids[row], &chunk.entries) {
        (NULL, _) => Cell::Null,
        (id, Entries::Texts(texts)) => Cell::Text(texts.get(id)),
        (id, entries) => entries.ordinal(id).map_or(Cell::Null, Cell::Ordinal),
    }
}

struct Piece {
    bytes: Vec<u8>,
    offsets: Vec<u64>,
    /// By lookup and row.
    hashes: Vec<Vec<u32>>,
}

impl Piece {
    fn new(table: &TableSchema, frame: &Frame, piece: usize) -> Result<Self> {
        let chunks = Vec::from_iter(
            frame.read_piece(piece, table.columns.iter().map(|own| own.number))?.into_values(),
        );
        if let Some(&slot) =
            table.lookups[0].iter().find(|&&slot| !table.key.is_empty() && chunks[slot].ids.contains(&NULL))
        {
            return Err(table.null_in_key(slot));
        }
        let (mut bytes, mut offsets, mut cells) = (Vec::new(), Vec::new(), Vec::new());
        let mut hashes = vec![Vec::with_capacity(frame.lens[piece]); table.lookups.len()];
        for row in 0..frame.lens[piece] {
            if row % ROWS_A_RUN == 0 {
                offsets.push(bytes.len() as u64);
            }
            cells.clear();
            chunks.iter().for_each(|chunk| cell_of(chunk, row).push(&mut cells));
            rows::push_bytes(&mut bytes, &cells);
            for (hashes, slots) in hashes.iter_mut().zip(&table.lookups) {
                cells.clear();
                slots.iter().for_each(|&slot| cell_of(&chunks[slot], row).push(&mut cells));
                hashes.push(packed::hash(&cells));
            }
        }
        offsets.push(bytes.len() as u64);
        Ok(Self { bytes, offsets, hashes })
    }
}

struct Buckets {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Buckets {
    fn new(hashes: &[u32]) -> Self {
        let count = packed::bucket_count(hashes.len());
        let (mut starts, mut rows) = (vec![0; count + 1], vec![0; hashes.len()]);
        hashes.iter().for_each(|&hash| starts[packed::bucket_of(hash, count)] += 1);
        (1..=count).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        // Each bucket fills from its end, which so moves to its start.
        for (row, &hash) in hashes.iter().enumerate().rev() {
            let start = &mut starts[packed::bucket_of(hash, count)];
            *start -= 1;
            rows[*start as usize] = row as u32;
        }
        Self { starts, rows }
    }

    /// One row of each hash that comes twice, and more of those that come more often.
    fn with_equal(&self, hashes: &[u32]) -> Vec<u32> {
        let of_bucket = |bucket: &mut Vec<(u32, u32)>, ends: &[u32]| {
            bucket.clear();
            bucket.extend(
                self.rows[ends[0] as usize..ends[1] as usize].iter().map(|&row| (hashes[row as usize], row)),
            );
            bucket.sort_unstable();
            Vec::from_iter(bucket.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].1))
        };
        self.starts.par_windows(2).map_init(Vec::new, of_bucket).flatten_iter().collect()
    }

    fn packed(self, hashes: &[u32], body: &mut Body<'_>) -> StoredLookup {
        let tags: Vec<u32> = self.rows.par_iter().map(|&row| packed::tag_of(hashes[row as usize])).collect();
        let fields = body.table(&[Numbers::U32(&self.rows), Numbers::U32(&tags)]);
        StoredLookup { starts: body.list(Numbers::U32(&self.starts)), rows: fields[0], tags: fields[1] }
    }
}
