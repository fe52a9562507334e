//! Finding the row that has given codes.

use std::{hash::BuildHasher, ops::Range};

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::{PARALLEL_ROWS, largest};
use crate::base::work::{simd::prefetch, threads::filled};

/// No such row.
pub(crate) const MISSING: u32 = u32::MAX;

/// The hashes of so many rows are computed together, a column at a time.
const STRIP: usize = 1024;
/// A slot is fetched so many rows before it is needed.
const AHEAD: usize = 16;
/// The same for a cell, which takes less work.
const CELLS_AHEAD: usize = 48;

/// Leads from codes to the first row that has them.
pub(super) enum RowFinder<'a> {
    /// A cell for every combination of codes below `sizes`.
    Direct {
        sizes: Vec<u32>,
        rows: Vec<u32>,
    },
    Hashed(Slots<'a>),
}

/// A hash table with linear probing. It is larger than the cache, so it is our own, which can fetch slots early.
pub(super) struct Slots<'a> {
    columns: Vec<&'a [u32]>,
    seed: u64,
    /// A hash and a row, or [`MISSING`] for the row. At least a third are empty.
    slots: Vec<(u32, u32)>,
}

impl<'a> RowFinder<'a> {
    pub(super) fn new(columns: Vec<&'a [u32]>, len: usize) -> Self {
        Self::direct(&columns, len).unwrap_or_else(|| Self::Hashed(Slots::new(columns, len, |_| ())))
    }

    /// For each row, the first that has its codes.
    pub(super) fn firsts(columns: Vec<&[u32]>, len: usize) -> Vec<u32> {
        if let Some(direct) = RowFinder::direct(&columns, len) {
            return direct.find_all(&columns, len);
        }
        let mut firsts = Vec::with_capacity(len);
        Slots::new(columns, len, |first| firsts.push(first));
        firsts
    }

    fn direct(columns: &[&[u32]], len: usize) -> Option<Self> {
        let sizes: Vec<u32> = columns.iter().map(|column| largest(column) + 1).collect();
        let cells = sizes.iter().fold(1usize, |cells, &size| cells.saturating_mul(size as usize));
        if cells > 8 * len + (1 << 16) {
            return None;
        }
        let mut rows = filled(MISSING, cells);
        for first in (0..len).step_by(STRIP).rev() {
            let strip = first..len.min(first + STRIP);
            let cells = cells_of(&sizes, columns, strip.clone());
            for (at, row) in strip.enumerate().rev() {
                cells.get(at.wrapping_sub(CELLS_AHEAD)).inspect(|&&later| prefetch(&rows, later));
                rows[cells[at]] = row as u32;
            }
        }
        Some(Self::Direct { sizes, rows })
    }

    /// Looks up each of the `len` rows of `keys`.
    pub(super) fn find_all(&self, keys: &[&[u32]], len: usize) -> Vec<u32> {
        let mut found = filled(MISSING, len);
        let strips = found.par_chunks_mut(STRIP).enumerate().with_min_len(PARALLEL_ROWS / STRIP);
        strips.for_each(|(strip, found)| {
            let wanted = strip * STRIP..strip * STRIP + found.len();
            match self {
                Self::Direct { sizes, rows } => {
                    let cells = cells_of(sizes, keys, wanted);
                    for (at, found) in found.iter_mut().enumerate() {
                        cells.get(at + CELLS_AHEAD).inspect(|&&later| prefetch(rows, later));
                        *found = rows.get(cells[at]).copied().unwrap_or(MISSING);
                    }
                }
                Self::Hashed(slots) => {
                    let hashes = slots.hashes(keys, wanted.clone());
                    for (at, found) in found.iter_mut().enumerate() {
                        (_, *found) = slots.slots[slots.place(keys, wanted.start + at, &hashes[at..])];
                    }
                }
            }
        });
        found
    }
}

impl<'a> Slots<'a> {
    /// `on_row` is told for each row in turn which is the first with its codes.
    fn new(columns: Vec<&'a [u32]>, len: usize, mut on_row: impl FnMut(u32)) -> Self {
        let slots = vec![(0, MISSING); len + len / 2 + 1];
        let mut table = Self { columns, seed: RandomState::default().hash_one(len), slots };
        for first in (0..len).step_by(STRIP) {
            let hashes = table.hashes(&table.columns, first..len.min(first + STRIP));
            for (at, row) in (first..first + hashes.len()).enumerate() {
                let place = table.place(&table.columns, row, &hashes[at..]);
                let (hash, known) = &mut table.slots[place];
                (*hash, *known) = (hashes[at], (row as u32).min(*known));
                on_row(*known);
            }
        }
        table
    }

    fn hashes(&self, columns: &[&[u32]], rows: Range<usize>) -> Vec<u32> {
        const ODD_MIXER: u128 = 0x9e37_79b9_7f4a_7c15;
        let mixed = |word: u64| {
            let product = u128::from(word) * ODD_MIXER;
            product as u64 ^ (product >> 64) as u64
        };
        let mut hashes = vec![self.seed; rows.len()];
        for column in columns {
            hashes
                .iter_mut()
                .zip(&column[rows.clone()])
                .for_each(|(hash, &code)| *hash = mixed(*hash ^ u64::from(code)));
        }
        hashes.into_iter().map(|hash| mixed(hash) as u32).collect()
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u128::from(hash) * self.slots.len() as u128) >> 32) as usize
    }

    /// The slot that has the codes of a row of `keys`, or else would. `hashes` start with that row's.
    #[inline]
    fn place(&self, keys: &[&[u32]], row: usize, hashes: &[u32]) -> usize {
        hashes.get(AHEAD).inspect(|&&later| prefetch(&self.slots, self.home(later)));
        let mut place = self.home(hashes[0]);
        loop {
            let (hash, known) = self.slots[place];
            let is_same =
                || self.columns.iter().zip(keys).all(|(column, key)| column[known as usize] == key[row]);
            if known == MISSING || (hash == hashes[0] && is_same()) {
                return place;
            }
            place = if place + 1 < self.slots.len() { place + 1 } else { 0 };
        }
    }
}

/// As [`RowFinder::find_all`], in one pass over two sorted lists of rows.
pub(super) fn merge(keys: &[&[u32]], columns: &[&[u32]]) -> Vec<u32> {
    let mut row = 0;
    let find = |wanted: usize| {
        while row < columns[0].len() {
            match columns.iter().zip(keys).find(|(column, key)| column[row] != key[wanted]) {
                None => return row as u32,
                Some((column, key)) if column[row] > key[wanted] => break,
                Some(_) => row += 1,
            }
        }
        MISSING
    };
    (0..keys[0].len()).map(find).collect()
}

/// The cell of each row, which is past the last if one of its codes is too large.
fn cells_of(sizes: &[u32], columns: &[&[u32]], rows: Range<usize>) -> Vec<usize> {
    let past_last: usize = sizes.iter().map(|&size| size as usize).product();
    let mut cells = vec![0; rows.len()];
    let mut stride = past_last;
    for (&size, column) in sizes.iter().zip(columns) {
        stride /= size as usize;
        for (cell, &code) in cells.iter_mut().zip(&column[rows.clone()]) {
            *cell += if code < size { code as usize * stride } else { past_last };
        }
    }
    cells
}
