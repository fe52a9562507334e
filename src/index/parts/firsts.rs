//! Tables in memory that lead from a position to its first code, and from that to the rows of each part.
//!
//! Most overlaps of rules are empty for a given first row, and a bit says so. They take one pass over the first variable
//! to make, so they are made only once batches have taken about as long.

use std::{
    ops::Range,
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{Part, Parts};
use crate::format::Reader;

/// So many rows are read in the time that the tables save one lookup.
const ROWS_A_LOOKUP: u64 = 64;
const CODES_A_CELL: u64 = 8;

#[derive(Default)]
pub(in crate::index) struct LazyFirsts {
    lookups: AtomicU64,
    firsts: OnceLock<Firsts>,
}

pub(super) struct Firsts {
    /// Cell `i` holds the first code at position `i << shift`.
    cells: Vec<u32>,
    shift: u32,
    pub parts: Vec<FirstRows>,
}

/// The codes of the first variable that one part has.
pub(super) struct FirstRows {
    words: Vec<Word>,
    /// For each of them and one more, its first row. It is empty if each has one row.
    starts: Vec<u32>,
}

/// A bit for each of 32 codes, and how many are set in the words before.
#[derive(Clone, Copy, Default)]
struct Word {
    bits: u32,
    earlier: u32,
}

impl Parts {
    /// The tables, if they are worth making with so many more lookups.
    pub(super) fn firsts(&self, reader: &Reader<'_>, lookups: usize) -> Option<&Firsts> {
        let LazyFirsts { lookups: so_far, firsts } = &self.firsts;
        if firsts.get().is_none() {
            let work = |part: &Part| u64::from(part.first_layer_rows()) + self.first_codes / CODES_A_CELL;
            let lookups = so_far.fetch_add(lookups as u64, Relaxed) + lookups as u64;
            if lookups * ROWS_A_LOOKUP < self.parts.iter().map(work).sum() {
                return None;
            }
            let made = reader.finish(Firsts::new(self, reader)).ok()?;
            firsts.get_or_init(|| made);
        }
        firsts.get()
    }
}

impl Part {
    /// That layer has one bucket, for all before it are constant.
    fn first_layer_rows(&self) -> u32 {
        self.tree.layers[self.tree.places[0].layer].rows
    }
}

impl Firsts {
    fn new(parts: &Parts, reader: &Reader<'_>) -> Self {
        let codes = parts.first_codes;
        let count = parts.directory.get(reader, codes);
        let shift = (count / codes.div_ceil(CODES_A_CELL)).next_power_of_two().ilog2();
        let mut cells = Vec::new();
        for code in 0..codes {
            let end = parts.directory.get(reader, code + 1).min(count);
            cells.resize(cells.len().max(end.div_ceil(1 << shift) as usize), code as u32);
        }
        Self {
            cells,
            shift,
            parts: parts.parts.iter().map(|part| FirstRows::new(part, reader, codes)).collect(),
        }
    }

    /// The least and the greatest first code that a position may have, given the greatest of all.
    #[inline(always)]
    pub(super) fn codes_around(&self, position: u64, last: u32) -> (u32, u32) {
        let cell = (position >> self.shift) as usize;
        (*self.cells.get(cell).unwrap_or(&last), *self.cells.get(cell + 1).unwrap_or(&last))
    }
}

impl FirstRows {
    fn new(part: &Part, reader: &Reader<'_>, codes: u64) -> Self {
        let (field, rows) = (part.tree.places[0].field, part.first_layer_rows());
        let mut words = vec![Word::default(); codes.div_ceil(32) as usize];
        let (mut starts, mut last) = (Vec::new(), None);
        for row in 0..rows {
            let code = field.get(reader, row.into());
            if Some(code) < last || code >= codes {
                reader.broken::<()>();
            } else if last.replace(code) != Some(code) {
                words[code as usize / 32].bits |= 1 << (code % 32);
                starts.push(row);
            }
        }
        let mut earlier = 0;
        for word in &mut words {
            word.earlier = earlier;
            earlier += word.bits.count_ones();
        }
        starts.push(rows);
        Self { words, starts: if earlier == rows { Vec::new() } else { starts } }
    }

    /// The rows that have a code of the index.
    #[inline(always)]
    pub(super) fn rows(&self, code: u32) -> Range<u32> {
        let Word { bits, earlier } = self.words[code as usize / 32];
        let first = earlier + (bits & !(u32::MAX << (code % 32))).count_ones();
        let end = first + (bits >> (code % 32) & 1);
        if self.starts.is_empty() {
            first..end
        } else {
            self.starts[first as usize]..self.starts[end as usize]
        }
    }
}
