//! The stored hash tables: open addressing with linear probing, one table for each large bucket.
//!
//! A bucket's table lies at a fixed multiple of its row numbers, so nothing needs to point at it.

use std::ops::Range;

use super::{Field, Reader};

/// Buckets of at most this many rows are scanned, and have no table.
pub(crate) const MOST_SCANNED: u32 = 8;
const FINGERPRINT_BITS: u32 = 4;

#[inline]
fn fold(number: u64) -> u64 {
    let product = u128::from(number ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline]
pub(crate) fn of_words(words: impl Iterator<Item = u64>) -> u64 {
    fold(words.fold(0, |hash, word| fold(hash ^ word)))
}

#[inline]
pub(crate) fn of_number(number: u128) -> u64 {
    of_words([number as u64, (number >> 64) as u64].into_iter())
}

#[inline]
pub(crate) fn of_text(text: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text)
}

/// The first slot that belongs to `row` or a later one.
#[inline]
pub(crate) fn first_slot(row: u32) -> u64 {
    u64::from(row) * 3 / 2
}

/// The slots of a bucket, and the one where the search for `hash` starts.
#[inline]
fn table_and_home(rows: &Range<u32>, hash: u64) -> (Range<u64>, u64) {
    let table = first_slot(rows.start)..first_slot(rows.end);
    let offset = (u128::from(hash) * u128::from(table.end - table.start)) >> 64;
    (table.clone(), table.start + offset as u64)
}

/// The slots of all buckets and their `row_bits`, unless every bucket is small enough to scan.
///
/// `buckets` holds the first row of each, and then the number of rows.
pub(crate) fn build(buckets: &[u32], hash_of: impl Fn(usize) -> u64) -> Option<(Vec<u32>, u8)> {
    let ranges = || {
        buckets.windows(2).map(|pair| pair[0]..pair[1]).filter(|rows| rows.end - rows.start > MOST_SCANNED)
    };
    let row_bits = u32::BITS - ranges().map(|rows| rows.end - rows.start).max()?.leading_zeros();
    let fingerprint_mask = (1 << FINGERPRINT_BITS.min(u32::BITS - row_bits)) - 1;
    let mut slots = vec![0u32; first_slot(*buckets.last()?) as usize];
    for rows in ranges() {
        for row in rows.clone() {
            let hash = hash_of(row as usize);
            let (table, mut slot) = table_and_home(&rows, hash);
            while slots[slot as usize] != 0 {
                slot = if slot + 1 == table.end { table.start } else { slot + 1 };
            }
            slots[slot as usize] = ((hash & fingerprint_mask) << row_bits) as u32 | (row - rows.start + 1);
        }
    }
    Some((slots, row_bits as u8))
}

/// How many bits a slot takes.
pub(crate) fn slot_bits(row_bits: u8) -> u8 {
    (row_bits + FINGERPRINT_BITS as u8).min(32)
}

/// The hash tables of some rows, ready to be searched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slots {
    slots: Field,
    row_bits: u32,
    fingerprint_mask: u64,
}

impl Slots {
    pub(crate) fn new(slots: Field, row_bits: u8) -> Option<Self> {
        let fingerprint_bits = (row_bits <= 32).then(|| slot_bits(row_bits) - row_bits)?;
        Some(Self { slots, row_bits: row_bits.into(), fingerprint_mask: (1 << fingerprint_bits) - 1 })
    }

    /// The tables, if a bucket with these rows has one.
    #[inline]
    pub(crate) fn for_bucket<'a>(slots: &'a Option<Self>, rows: &Range<u32>) -> Option<&'a Self> {
        slots.as_ref().filter(|_| rows.end.saturating_sub(rows.start) > MOST_SCANNED)
    }

    #[inline]
    pub(crate) fn prefetch(&self, reader: &Reader<'_>, rows: &Range<u32>, hash: u64) {
        self.slots.prefetch(reader, table_and_home(rows, hash).1);
    }

    /// The first row with this hash that `is_wanted`.
    #[inline]
    pub(crate) fn find(
        &self,
        reader: &Reader<'_>,
        rows: &Range<u32>,
        hash: u64,
        mut is_wanted: impl FnMut(u32) -> bool,
    ) -> Option<u32> {
        let (table, mut slot) = table_and_home(rows, hash);
        for _ in table.clone() {
            let entry = self.slots.get(reader, slot);
            let row = (entry & ((1 << self.row_bits) - 1)).checked_sub(1)? as u32;
            if entry >> self.row_bits == hash & self.fingerprint_mask
                && row < rows.end - rows.start
                && is_wanted(rows.start + row)
            {
                return Some(rows.start + row);
            }
            slot = if slot + 1 == table.end { table.start } else { slot + 1 };
        }
        None
    }
}

/// The row of a bucket that `is_wanted`: through its hash table, or by a scan if it is small.
#[inline]
pub(crate) fn find(
    slots: &Option<Slots>,
    reader: &Reader<'_>,
    rows: Range<u32>,
    hash: impl FnOnce() -> u64,
    mut is_wanted: impl FnMut(u32) -> bool,
) -> Option<u32> {
    match Slots::for_bucket(slots, &rows) {
        Some(slots) => slots.find(reader, &rows, hash(), is_wanted),
        None => rows.take(MOST_SCANNED as usize).find(|&row| is_wanted(row)),
    }
}
