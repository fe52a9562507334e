//! Writing the file of a live index's tables.

use std::{io, ops::Range};

use rayon::prelude::*;

use super::{
    lookups::{Partitions, hash},
    pieces::{self, Draft},
    reading::{Contents, StoredTable},
};
use crate::{
    base::{
        error::{Error, Result},
        work::{limits, observer::Observer},
    },
    format::{Body, Destination, Finished, extension::Extension, manifest::Manifest},
    live::schema::{Schema, TableSchema},
    table::{
        chunk::{Chunk, NULL},
        frame::Frame,
        spill::Memory,
    },
};

/// Smaller pieces are joined up to this size, for each compaction adds some.
const ROWS_A_PIECE: usize = 1 << 16;
const BYTES_A_PIECE: u64 = 1 << 21;

/// Returns for each table the rows whose key has the hash of another's. Only those can have the same key too.
pub(crate) fn pack(
    schema: &Schema,
    frames: &[Frame],
    create_file: Destination<'_>,
    memory: &Memory,
    observer: &dyn Observer,
) -> Result<Vec<Vec<u32>>> {
    let (mut body, mut tables, mut all_suspects) = (Body::new(Some(create_file)), Vec::new(), Vec::new());
    for (table, frame) in schema.tables.iter().zip(frames) {
        limits::ROWS.check(frame.rows())?;
        let mut partitions =
            Vec::from_iter(table.lookups.iter().map(|_| Partitions::new(frame.rows(), memory)));
        let (mut stored, mut prepared) = (Vec::new(), Vec::<Piece>::new());
        // Some pieces are written while the next are prepared, so the last round has none of those.
        for next in joined_pieces(frame).chunks(rayon::current_num_threads()).chain([&[][..]]) {
            observer.keep_going()?;
            let write = || {
                prepared.iter().try_for_each(|piece| {
                    stored.push(pieces::write(piece.rows, &piece.columns, &mut body));
                    partitions
                        .iter_mut()
                        .zip(&piece.hashes)
                        .try_for_each(|(own, hashes)| own.add(hashes, memory))
                })
            };
            let prepare =
                || next.par_iter().map(|own| Piece::new(table, frame, own.clone())).collect::<Result<_>>();
            let (written, next) = rayon::join(write, prepare);
            prepared = written.and(next)?;
        }
        let mut suspects = Vec::new();
        let write = |(lookup, own): (usize, Partitions)| {
            own.write((lookup == 0 && !table.key.is_empty()).then_some(&mut suspects), &mut body, memory)
        };
        let lookups = partitions.into_iter().enumerate().map(write).collect::<Result<_>>()?;
        tables.push(StoredTable { pieces: stored, lookups });
        all_suspects.push(suspects);
    }
    let json = serde_json::to_string(&Contents { schema: schema.clone(), tables })
        .map_err(|cause| Error::refused(cause.to_string()))?;
    let Finished { file, bytes, tables } = body.finish()?;
    let mut manifest = Manifest { tables, extensions: vec![Extension::Tables(json)], ..Manifest::default() };
    file.map_or_else(create_file, Ok)?.finish(&bytes, &mut manifest, &mut io::empty())?;
    Ok(all_suspects)
}

/// The pieces of a frame that each piece of the file is to have.
fn joined_pieces(frame: &Frame) -> Vec<Range<usize>> {
    let (mut all, mut rows, mut bytes) = (Vec::<Range<usize>>::new(), 0, 0);
    for (piece, &len) in frame.lens.iter().enumerate().filter(|&(_, &len)| len > 0) {
        let own_bytes = frame.piece(piece).entry_bytes();
        (rows, bytes) = (rows + len, bytes + own_bytes);
        match all.last_mut() {
            Some(last) if rows <= ROWS_A_PIECE && bytes <= BYTES_A_PIECE => last.end = piece + 1,
            _ => {
                all.push(piece..piece + 1);
                (rows, bytes) = (len, own_bytes);
            }
        }
    }
    all
}

struct Piece {
    rows: usize,
    columns: Vec<Draft>,
    /// By lookup and row.
    hashes: Vec<Vec<u32>>,
}

impl Piece {
    fn new(table: &TableSchema, frame: &Frame, pieces: Range<usize>) -> Result<Self> {
        let read = |number: usize| {
            let chunks =
                frame.columns[&number].chunks[pieces.clone()].iter().map(|held| held.clone().into_chunk());
            chunks.collect::<Result<_>>().map(Chunk::concatenated)
        };
        let chunks = table.columns.iter().map(|own| read(own.number)).collect::<Result<Vec<Chunk>>>()?;
        if let Some(&slot) =
            table.lookups[0].iter().find(|&&slot| !table.key.is_empty() && chunks[slot].ids.contains(&NULL))
        {
            return Err(table.null_in_key(slot));
        }
        let rows = frame.lens[pieces].iter().sum();
        let hashes = table
            .lookups
            .iter()
            .map(|slots| hashes(&Vec::from_iter(slots.iter().map(|&slot| &chunks[slot])), rows))
            .collect();
        Ok(Self { rows, columns: chunks.into_iter().map(Draft::new).collect(), hashes })
    }
}

fn hashes(chunks: &[&Chunk], rows: usize) -> Vec<u32> {
    let mut cells = Vec::new();
    let mut hash_of = |ids: &dyn Fn(&Chunk) -> u32| {
        cells.clear();
        chunks.iter().for_each(|chunk| chunk.entries.cell(ids(chunk)).push(&mut cells));
        hash(&cells)
    };
    match chunks {
        [chunk] if (chunk.entries.len() as usize) < rows => {
            let (of_entries, of_null) =
                (Vec::from_iter((0..chunk.entries.len()).map(|id| hash_of(&|_| id))), hash_of(&|_| NULL));
            chunk.ids.iter().map(|&id| of_entries.get(id as usize).copied().unwrap_or(of_null)).collect()
        }
        _ => (0..rows).map(|row| hash_of(&|chunk| chunk.ids[row])).collect(),
    }
}
