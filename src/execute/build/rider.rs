//! Columns that only ride along: their values are shown, but decide no order and join nothing.
//!
//! In `SELECT id, name FROM players ORDER BY score, id`, the ids already tell the rows apart, so the names need not be
//! sorted or hashed. In place of codes, the relation has the number of each row's value. Equal values then differ, which
//! is harmless as long as earlier variables order the rows. Where those turn out to tie, the column gets codes after all.

use std::sync::Arc;

use rayon::prelude::*;

use crate::{
    base::error::Result,
    execute::relation::{Domain, gather},
    format::hash,
    table::{
        chunk::{Chunk, Entries, NULL, Strings, widest},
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

pub(crate) struct Rider {
    pub value_type: Type,
    direction: Direction,
    /// One for each row that is not NULL.
    pub values: RiderValues,
    /// How many there are, which is also the number that stands for NULL.
    pub len: u32,
}

pub(crate) enum RiderValues {
    Numbers { min: i128, offsets: Vec<u64> },
    Texts(Vec<Strings>),
}

impl Rider {
    /// Whether the values take less space by row than with a dictionary. The order of the rows and their chunks do not matter.
    pub(super) fn pays_off(value_type: Type, chunks: &[Arc<Chunk>]) -> bool {
        let rows: usize = chunks.iter().map(|chunk| chunk.ids.len()).sum();
        let most_distinct = chunks.iter().map(|chunk| chunk.ids.len().min(chunk.entries.len() as usize));
        if most_distinct.sum::<usize>() <= rows / 4 {
            return false;
        }
        let fixed_bits = match bounds(chunks) {
            _ if value_type.is_kept_as_text() => OFFSET_BITS,
            Some(bounds @ (min, max)) if !Domain::is_dense(bounds, rows) => {
                match u64::try_from(max.abs_diff(min)) {
                    Ok(span) => u64::from(span.ilog2()) + 1,
                    Err(_) => return false,
                }
            }
            _ => return false,
        };
        let rate = (rows / SAMPLE_ROWS).next_power_of_two() as u64;
        let (text_bytes, samples): (Vec<u64>, Vec<_>) =
            chunks.par_iter().map(|chunk| sample(chunk, rate)).unzip();
        let mut sample = samples.concat();
        sample.sort_unstable();
        sample.dedup();

        let (rows, distinct) = (rows as u64, rate * sample.len() as u64);
        let by_row = rows * fixed_bits + 8 * text_bytes.iter().sum::<u64>();
        let dictionary =
            rate * sample.iter().map(|&(_, bytes)| fixed_bits + SLOT_BITS + 8 * bytes).sum::<u64>();
        distinct >= rows / 2
            && dictionary >= LEAST_DICTIONARY_BITS
            && by_row <= dictionary + rows * u64::from(distinct.ilog2())
    }

    /// Also returns the number of each row's value.
    pub(super) fn new(value_type: Type, direction: Direction, chunks: Vec<Arc<Chunk>>) -> (Self, Vec<u32>) {
        let ids = || chunks.iter().flat_map(|chunk| &chunk.ids);
        let len = ids().filter(|&&id| id != NULL).count() as u32;
        let mut numbers = Vec::with_capacity(chunks.iter().map(|chunk| chunk.ids.len()).sum());
        let mut next = 0;
        for chunk in &chunks {
            numbers.extend(chunk.ids.iter().map(|&id| {
                next += u32::from(id != NULL);
                if id == NULL { len } else { next - 1 }
            }));
        }
        let values = match bounds(&chunks) {
            Some((min, _)) => {
                let offsets = chunks.par_iter().flat_map_iter(|chunk| {
                    let ordinals = chunk.ids.iter().filter_map(|&id| chunk.entries.ordinal(id));
                    ordinals.map(move |ordinal| ordinal.abs_diff(min) as u64)
                });
                RiderValues::Numbers { min, offsets: offsets.collect() }
            }
            None => RiderValues::Texts(chunks.into_par_iter().map(texts_by_row).collect()),
        };
        (Self { value_type, direction, values, len }, numbers)
    }

    /// Makes it an ordinary variable, and replaces the numbers of its values by their codes.
    pub(super) fn encode(self, numbers: &mut Vec<u32>) -> Result<Domain> {
        let chunks: Vec<Held> = match self.values {
            RiderValues::Numbers { min, offsets } => {
                let ordinals = offsets.into_iter().map(|offset| min + i128::from(offset));
                vec![Chunk::of_numbers(ordinals.collect()).into()]
            }
            RiderValues::Texts(lists) => {
                lists.into_iter().map(|list| Chunk::of_strings(list).into()).collect()
            }
        };
        let with_null = chunks.into_iter().chain([Chunk::nulls(1).into()]).collect();
        let (domain, codes) = Domain::encode(self.value_type, self.direction, vec![with_null])?;
        *numbers = gather(&codes[0], numbers);
        Ok(domain)
    }
}

fn bounds(chunks: &[Arc<Chunk>]) -> Option<(i128, i128)> {
    chunks.par_iter().filter_map(|chunk| chunk.bounds()).reduce_with(widest)
}

/// The bytes of all its rows' texts, and the hash and the bytes of about one in `rate` of its values.
fn sample(chunk: &Chunk, rate: u64) -> (u64, Vec<(u64, u64)>) {
    let mut text_bytes = 0;
    let mut sample = Vec::new();
    for &id in chunk.ids.iter().filter(|&&id| id != NULL) {
        let (hash, bytes) = match &chunk.entries {
            Entries::Texts(texts) => (hash::of_text(texts.bytes(id)), texts.bytes(id).len() as u64),
            numbers => (hash::of_number(numbers.ordinal(id).unwrap_or(0) as u128), 0),
        };
        text_bytes += bytes;
        if hash & (rate - 1) == 0 {
            sample.push((hash, bytes));
        }
    }
    (text_bytes, sample)
}

/// Texts that were read one after another are kept as they lie.
fn texts_by_row(chunk: Arc<Chunk>) -> Strings {
    let Chunk { entries: Entries::Texts(texts), mut ids } = Arc::unwrap_or_clone(chunk) else {
        return Strings::default();
    };
    ids.retain(|&id| id != NULL);
    if ids.iter().copied().eq(0..texts.ends.len() as u32) {
        texts
    } else {
        ids.iter().map(|&id| texts.get(id)).collect()
    }
}
