//! Columns that only ride along: their values are shown, but decide no order and join nothing.
//!
//! In `SELECT id, name FROM players ORDER BY score, id`, the ids already tell the rows apart, so the names need not be
//! sorted or hashed, and stay where they are until the file is packed. In place of codes, the relation has the numbers of
//! its atom's rows. Equal values then differ, which is harmless as long as earlier variables order the rows. Where
//! those turn out to tie, the column gets codes after all.

use std::panic::{RefUnwindSafe, UnwindSafe};

use rayon::prelude::*;

use crate::{
    base::error::Result,
    execute::relation::{Domain, gather},
    format::hash,
    table::{
        chunk::{Chunk, Entries, NULL, widest},
        spill::Held,
    },
    value::{Direction, Type},
};

/// A smaller dictionary is made in no time, and keeps the index readable by releases that know no riders.
const LEAST_DICTIONARY_BITS: u64 = 8 << 18;
/// Repeats are judged by the values whose hashes end in enough zeros to leave about so many.
const SAMPLE_ROWS: usize = 1 << 12;
/// About what a text's offset takes in a file, and a value's slot in a hash table.
const OFFSET_BITS: u64 = 28;
const SLOT_BITS: u64 = 40;
/// The end of a text alone takes eight bytes, so with fewer than these for each row, most texts are repeats.
const LEAST_ENTRY_BYTES_A_ROW: u64 = 3;

pub(crate) struct Rider {
    pub value_type: Type,
    direction: Direction,
    /// A last one has the NULL that all rows without a value share.
    pub chunks: Vec<Held>,
    /// The row of that NULL.
    pub null: u32,
    /// The least ordinal, unless it is text. No other is more than 64 bits above it.
    pub min: Option<i128>,
}

// The public types that hold a database promise these. A rider's chunks are only ever read.
impl UnwindSafe for Rider {}
impl RefUnwindSafe for Rider {}

/// What one pass over some rows has found.
#[derive(Default)]
struct Survey {
    bounds: Option<(i128, i128)>,
    text_bytes: u64,
    /// The hash of each value in the sample, and its bytes if it is text.
    sample: Vec<(u64, u64)>,
    nulls: Vec<u32>,
}

impl Rider {
    /// The rider and what its relation has for each row, if the values take less space by row than with a dictionary.
    ///
    /// The order of the rows and their chunks do not matter.
    pub(super) fn new(
        value_type: Type,
        direction: Direction,
        column: &[Held],
    ) -> Result<Option<(Self, Vec<u32>)>> {
        let rows: usize = column.iter().map(Held::len).sum();
        if is_plainly_no_rider(value_type, column, rows) {
            return Ok(None);
        }
        let rate = (rows / SAMPLE_ROWS).next_power_of_two() as u64;
        let surveys: Vec<Result<Survey>> =
            column.par_iter().map(|held| Ok(Survey::new(&*held.read()?, rate))).collect();
        let (mut all, mut first) = (Survey::default(), 0);
        for (survey, held) in surveys.into_iter().zip(column) {
            all.append(survey?, first);
            first += held.len() as u32;
        }
        if !all.favours_rows(value_type, rows, rate) {
            return Ok(None);
        }
        let null = rows as u32;
        let mut numbers: Vec<u32> = (0..null).into_par_iter().collect();
        all.nulls.iter().for_each(|&row| numbers[row as usize] = null);
        let chunks = column.iter().cloned().chain([Chunk::nulls(1).into()]).collect();
        Ok(Some((Self { value_type, direction, chunks, null, min: all.bounds.map(|(min, _)| min) }, numbers)))
    }

    /// Makes it an ordinary variable, and replaces these rows by their codes.
    pub(super) fn encode(self, rows: &mut Vec<u32>) -> Result<Domain> {
        let (domain, codes) = Domain::encode(self.value_type, self.direction, vec![self.chunks])?;
        *rows = gather(&codes[0], rows);
        Ok(domain)
    }
}

/// Most columns show it without being read.
fn is_plainly_no_rider(value_type: Type, column: &[Held], rows: usize) -> bool {
    if value_type.is_kept_as_text() {
        return column.iter().map(Held::entry_bytes).sum::<u64>() < LEAST_ENTRY_BYTES_A_ROW * rows as u64;
    }
    let bounds: Option<Vec<_>> =
        column.iter().filter(|held| held.len() > 0).map(Held::known_bounds).collect();
    bounds
        .is_some_and(|bounds| bounds.into_iter().reduce(widest).is_none_or(|all| Domain::is_dense(all, rows)))
}

impl Survey {
    /// About one in `rate` of the values is in the sample.
    fn new(chunk: &Chunk, rate: u64) -> Self {
        let mut survey = Self { bounds: chunk.bounds(), ..Self::default() };
        for (&id, row) in chunk.ids.iter().zip(0..) {
            let (hash, bytes) = match &chunk.entries {
                _ if id == NULL => {
                    survey.nulls.push(row);
                    continue;
                }
                Entries::Texts(texts) => (hash::of_text(texts.bytes(id)), texts.bytes(id).len() as u64),
                numbers => (hash::of_number(numbers.ordinal(id).unwrap_or(0) as u128), 0),
            };
            survey.text_bytes += bytes;
            if hash & (rate - 1) == 0 {
                survey.sample.push((hash, bytes));
            }
        }
        survey.drop_repeats();
        survey
    }

    /// Adds that of the rows from `first` on.
    fn append(&mut self, later: Self, first: u32) {
        self.bounds = self.bounds.into_iter().chain(later.bounds).reduce(widest);
        self.text_bytes += later.text_bytes;
        self.sample.extend(later.sample);
        self.nulls.extend(later.nulls.into_iter().map(|row| first + row));
    }

    fn drop_repeats(&mut self) {
        self.sample.sort_unstable();
        self.sample.dedup();
    }

    fn favours_rows(&mut self, value_type: Type, rows: usize, rate: u64) -> bool {
        let fixed_bits = match self.bounds {
            _ if value_type.is_kept_as_text() => OFFSET_BITS,
            Some((min, max)) if !Domain::is_dense((min, max), rows) => {
                u64::from(max.abs_diff(min).ilog2()) + 1
            }
            _ => return false,
        };
        self.drop_repeats();
        let (rows, distinct) = (rows as u64, rate * self.sample.len() as u64);
        let by_row = rows * fixed_bits + 8 * self.text_bytes;
        let dictionary =
            rate * self.sample.iter().map(|&(_, bytes)| fixed_bits + SLOT_BITS + 8 * bytes).sum::<u64>();
        fixed_bits <= u64::BITS.into()
            && distinct >= rows / 2
            && dictionary >= LEAST_DICTIONARY_BITS
            && by_row <= dictionary + rows * u64::from(distinct.ilog2())
    }
}
