//! The stored hash tables, which lead from a row's hash to its place in its bucket.
//!
//! A table is a list of groups of eight slots. A group starts with one byte of each slot's hash, so one
//! load and a few bit tricks search it with no branch. A row's home group lies at about a sixth of its
//! row number, so all buckets of a layer share one table and nothing needs to point into it.

use std::ops::Range;

use super::{Reader, manifest::Table};

/// Buckets of at most this many rows are scanned, and have no slots.
const MOST_SCANNED: u32 = 8;
pub(super) const GROUP_SLOTS: usize = 8;
const ROWS_A_GROUP: u32 = 6;

#[inline]
fn fold(number: u64) -> u64 {
    let product = u128::from(number ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline]
pub(crate) fn of_words(words: impl Iterator<Item = u64>) -> u64 {
    finished(words.fold(0, with_word))
}

/// One step of [`of_words`], which starts from 0.
#[inline]
pub(crate) fn with_word(hash: u64, word: u64) -> u64 {
    fold(hash ^ word)
}

#[inline]
pub(crate) fn finished(hash: u64) -> u64 {
    fold(hash)
}

#[inline]
pub(crate) fn of_number(number: u128) -> u64 {
    of_words([number as u64, (number >> 64) as u64].into_iter())
}

#[inline]
pub(crate) fn of_text(text: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text)
}

/// Never 0, which marks an empty slot.
#[inline]
pub(super) fn tag(hash: u64) -> u8 {
    (hash as u8).max(1)
}

#[inline]
pub(super) fn home(rows: &Range<u32>, hash: u64) -> u32 {
    (rows.start + (((hash >> 32) * u64::from(rows.end - rows.start)) >> 32) as u32) / ROWS_A_GROUP
}

pub(super) fn groups(rows: u32) -> u32 {
    rows / ROWS_A_GROUP + 1
}

#[inline]
pub(crate) fn is_hashed(rows: &Range<u32>) -> bool {
    rows.end.saturating_sub(rows.start) > MOST_SCANNED
}

/// A table, ready to be searched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slots {
    first_byte: u64,
    groups: u32,
    /// A group is eight bytes of tags and then as many bytes as a row has bits.
    row_bits: u64,
}

/// The high bit of each zero byte, and perhaps of some bytes above one.
#[inline(always)]
fn zero_bytes(word: u64) -> u64 {
    word.wrapping_sub(0x0101_0101_0101_0101) & !word & 0x8080_8080_8080_8080
}

impl Slots {
    /// `None` unless the table is one for that many rows.
    pub(crate) fn new(table: &Table, rows: u32) -> Option<Self> {
        let row_bits =
            u64::from(table.record_bits / 8).checked_sub(8).filter(|bits| (1..=32).contains(bits))?;
        (table.record_bits.is_multiple_of(8) && table.records == u64::from(groups(rows))).then_some(Self {
            first_byte: table.offset,
            groups: groups(rows),
            row_bits,
        })
    }

    /// The table, if a bucket with these rows is in it.
    #[inline(always)]
    pub(crate) fn for_bucket<'a>(slots: &'a Option<Self>, rows: &Range<u32>) -> Option<&'a Self> {
        match slots {
            Some(slots) if is_hashed(rows) => Some(slots),
            _ => None,
        }
    }

    #[inline(always)]
    fn byte(&self, group: u32) -> u64 {
        self.first_byte + u64::from(group) * (8 + self.row_bits)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, reader: &Reader<'_>, rows: &Range<u32>, hash: u64) {
        let byte = self.byte(home(rows, hash));
        reader.prefetch(byte);
        // The load of the last row reaches past the group.
        reader.prefetch(byte + 14 + self.row_bits);
    }

    /// The row in the first of the slots that `matches` marks.
    #[inline(always)]
    fn row(&self, reader: &Reader<'_>, group: u32, matches: u64) -> u32 {
        let slot = u64::from(matches.trailing_zeros() / 8 % 8);
        (reader.bits((self.byte(group) + 8) * 8 + slot * self.row_bits) & ((1 << self.row_bits) - 1)) as u32
    }

    /// A row of the bucket which, nine times in ten, is the one with this hash. It takes no branch.
    #[inline(always)]
    pub(crate) fn guess(&self, reader: &Reader<'_>, rows: &Range<u32>, hash: u64) -> u32 {
        let group = home(rows, hash);
        let matches = zero_bytes(reader.word(self.byte(group)) ^ u64::from_ne_bytes([tag(hash); 8]));
        rows.start + self.row(reader, group, matches).min(rows.end - rows.start - 1)
    }

    #[inline]
    fn find(
        &self,
        reader: &Reader<'_>,
        rows: &Range<u32>,
        hash: u64,
        mut is_wanted: impl FnMut(u32) -> bool,
    ) -> Option<u32> {
        let mut group = home(rows, hash);
        for _ in 0..self.groups {
            let tags = reader.word(self.byte(group));
            let mut matches = zero_bytes(tags ^ u64::from_ne_bytes([tag(hash); 8]));
            while matches != 0 {
                let row = self.row(reader, group, matches);
                if row < rows.end - rows.start && is_wanted(rows.start + row) {
                    return Some(rows.start + row);
                }
                matches &= matches - 1;
            }
            if zero_bytes(tags) != 0 {
                break;
            }
            group = if group + 1 < self.groups { group + 1 } else { 0 };
        }
        None
    }
}

/// The row of a bucket that `is_wanted`: through the hash table, or by a scan if the bucket is small.
#[inline(always)]
pub(crate) fn find(
    slots: &Option<Slots>,
    reader: &Reader<'_>,
    rows: Range<u32>,
    hash: impl FnOnce() -> u64,
    mut is_wanted: impl FnMut(u32) -> bool,
) -> Option<u32> {
    if let Some(slots) = Slots::for_bucket(slots, &rows) {
        return slots.find(reader, &rows, hash(), is_wanted);
    }
    let mut row = rows.start;
    let end = rows.end.min(rows.start.saturating_add(MOST_SCANNED));
    while row < end && !is_wanted(row) {
        row += 1;
    }
    (row < end).then_some(row)
}
