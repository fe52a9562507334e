//! Counting and copying the rows of an atom that each shard needs.

use std::ops::{ControlFlow, Range};

use rayon::prelude::*;

use super::{
    atom::{Atom, Marks},
    passes::Workplace,
    ranges::RANGES,
};
use crate::{
    base::error::Result,
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
        spill::Held,
    },
};

/// Pieces are copied several at a time, up to this many rows a shard, so that they do not shrink with every split.
const ROWS_A_PIECE: usize = 1 << 15;

/// For each mark, and by 1 more than a row's mark before that one, or 0: the rows.
pub(super) struct Counts(Box<[[u64; RANGES]; RANGES]>);

impl Counts {
    pub(super) fn new(atom: &Atom, marks: &Marks, workplace: Workplace<'_>) -> Result<Self> {
        let mut counts = Box::new([[0; RANGES]; RANGES]);
        workplace.scan(
            atom,
            |piece| marks.of(atom, piece),
            |_, marks| {
                for mut rest in marks {
                    let mut after_previous = 0;
                    while rest != 0 {
                        let mark = rest.trailing_zeros() as usize;
                        counts[mark][after_previous] += 1;
                        after_previous = mark + 1;
                        rest &= rest - 1;
                    }
                }
                ControlFlow::Continue(())
            },
        )?;
        Ok(Self(counts))
    }

    /// The rows that have any of these marks. Each counts at the first that it has.
    pub(super) fn rows(&self, marks: &Range<usize>) -> u64 {
        self.0[marks.clone()].iter().flat_map(|by_previous| &by_previous[..=marks.start]).sum()
    }
}

/// One atom for each of `wanted`, of the rows that have any of its marks.
pub(super) fn scatter(
    atom: &Atom,
    marks: &Marks,
    wanted: &[u32],
    workplace: Workplace<'_>,
) -> Result<Vec<Atom>> {
    let mut frames = vec![atom.frame.rows_at([])?; wanted.len()];
    let copies = batches(atom, wanted.len(), workplace)
        .into_par_iter()
        .map(|pieces| copy(atom, marks, wanted, pieces, workplace));
    for copies in copies.collect::<Result<Vec<_>>>()? {
        for (frame, Piece { rows, chunks }) in frames.iter_mut().zip(copies).filter(|(_, copy)| copy.rows > 0)
        {
            frame.lens.push(rows);
            frame.columns.values_mut().zip(chunks).for_each(|(column, chunk)| column.chunks.push(chunk));
        }
    }
    Ok(frames.into_iter().map(|frame: Frame| atom.with_rows(frame)).collect())
}

/// Runs of pieces, of which one column for each thread fits in a small part of the memory.
fn batches(atom: &Atom, shards: usize, workplace: Workplace<'_>) -> Vec<Range<usize>> {
    let widest = atom.frame.columns.values().map(FrameColumn::entry_bytes).max().unwrap_or(0);
    let row_bytes = 2 * widest / atom.frame.rows().max(1) as u64 + 4 * (shards as u64 + 3);
    let fitting = workplace.memory.free() / 4 / rayon::current_num_threads() as u64 / row_bytes;
    let most = (shards * ROWS_A_PIECE).min(fitting as usize);
    let mut batches: Vec<Range<usize>> = Vec::new();
    let mut rows = 0;
    for (piece, &len) in atom.frame.lens.iter().enumerate() {
        rows += len;
        match batches.last_mut() {
            Some(batch) if rows <= most => batch.end += 1,
            _ => {
                batches.push(piece..piece + 1);
                rows = len;
            }
        }
    }
    batches
}

/// For each of `wanted`, which have no mark in common, the rows that have any of its marks.
fn rows_by_shard(marks: &[u32], wanted: &[u32]) -> Vec<Vec<u32>> {
    let shard_of: [usize; RANGES] = std::array::from_fn(|mark| {
        wanted.iter().position(|&own| own >> mark & 1 == 1).unwrap_or(wanted.len())
    });
    let all = wanted.iter().fold(0, |all, own| all | own);
    let mut rows = vec![Vec::new(); wanted.len()];
    for (row, marks) in (0..).zip(marks) {
        let mut rest = marks & all;
        while rest != 0 {
            let shard = shard_of[rest.trailing_zeros() as usize];
            rows[shard].push(row);
            rest &= !wanted[shard];
        }
    }
    rows
}

/// The rows that one shard gets of some pieces.
struct Piece {
    rows: usize,
    chunks: Vec<Held>,
}

fn copy(
    atom: &Atom,
    marks: &Marks,
    wanted: &[u32],
    pieces: Range<usize>,
    workplace: Workplace<'_>,
) -> Result<Vec<Piece>> {
    workplace.observer.keep_going()?;
    // One for each shard and piece.
    let mut rows: Vec<Vec<Vec<u32>>> = vec![Vec::new(); wanted.len()];
    for piece in pieces.clone() {
        rows.iter_mut()
            .zip(rows_by_shard(&marks.of(atom, piece)?, wanted))
            .for_each(|(rows, own)| rows.push(own));
    }
    let mut copies: Vec<Piece> =
        rows.iter().map(|rows| Piece { rows: rows.iter().map(Vec::len).sum(), chunks: Vec::new() }).collect();
    for column in atom.frame.columns.values() {
        let chunks = column.chunks[pieces.clone()].iter().map(Held::read).collect::<Result<Vec<_>>>()?;
        for (copy, rows) in copies.iter_mut().zip(&rows).filter(|(copy, _)| copy.rows > 0) {
            let gathered = chunks
                .iter()
                .zip(rows)
                .filter(|(_, rows)| !rows.is_empty())
                .map(|(chunk, rows)| chunk.gathered(rows));
            copy.chunks.push(workplace.memory.spill(&Chunk::concatenated(gathered.collect()))?);
        }
    }
    Ok(copies)
}
