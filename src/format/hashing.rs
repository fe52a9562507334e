//! Filling the hash tables that [`hash`](super::hash) searches.

use std::ops::Range;

use rayon::prelude::*;

use super::hash::{self, GROUP_SLOTS};
use crate::base::work::{piles::Piles, threads::filled};

/// So many groups fit the cache. A bucket that spans many times as many is entered pile by pile.
const GROUPS_A_PILE: usize = 1 << 13;
const FEWEST_ROWS_DEALT: usize = 1 << 17;
/// This bounds the memory for the piles.
const MOST_ROWS_DEALT: usize = 1 << 21;

/// A table that is being built.
pub(crate) struct Groups {
    pub(super) groups: Vec<Group>,
    pub(super) row_bits: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    /// Slots fill in order.
    pub tags: [u8; GROUP_SLOTS],
    /// Counted from the start of their buckets.
    pub rows: [u32; GROUP_SLOTS],
}

#[derive(Clone, Copy, Default)]
struct Entry {
    home: u32,
    row: u32,
    tag: u8,
}

/// The table for these buckets, given as the first row of each and then the number of rows.
/// `None` if every bucket is small enough to scan. It is the same on any number of threads.
pub(crate) fn build(buckets: &[u32], hash_of: impl Fn(usize) -> u64 + Sync) -> Option<Groups> {
    let hashed = || buckets.windows(2).map(|pair| pair[0]..pair[1]).filter(hash::is_hashed);
    let row_bits = u32::BITS - hashed().map(|rows| rows.end - rows.start - 1).max()?.leading_zeros();
    let mut groups = filled(Group::default(), hash::groups(*buckets.last()?) as usize);
    for bucket in hashed() {
        let entry = |row: usize| {
            let hash = hash_of(row);
            Entry { home: hash::home(&bucket, hash), row: row as u32 - bucket.start, tag: hash::tag(hash) }
        };
        let rows = bucket.start as usize..bucket.end as usize;
        if rows.len() < FEWEST_ROWS_DEALT {
            rows.for_each(|row| enter_anywhere(&mut groups, entry(row)));
            continue;
        }
        for first in rows.clone().step_by(MOST_ROWS_DEALT) {
            enter_by_piles(&mut groups, first..rows.end.min(first + MOST_ROWS_DEALT), entry);
        }
    }
    Some(Groups { groups, row_bits })
}

fn enter_by_piles(groups: &mut [Group], rows: Range<usize>, entry: impl Fn(usize) -> Entry + Sync) {
    let entries_of = |rows: Range<usize>| rows.map(&entry).collect();
    let pile_of = |entry: Entry| entry.home as usize / GROUPS_A_PILE;
    let mut piles = Piles::deal(rows, groups.len().div_ceil(GROUPS_A_PILE), entries_of, pile_of);
    let without_room =
        groups.par_chunks_mut(GROUPS_A_PILE).zip(piles.each_mut()).flat_map_iter(|(groups, pile)| {
            pile.iter()
                .copied()
                .filter(|&entry| !enter(&mut groups[entry.home as usize % GROUPS_A_PILE..], entry))
        });
    without_room.collect::<Vec<_>>().into_iter().for_each(|entry| enter_anywhere(groups, entry));
}

/// After the last group comes the first. There are more slots than rows, so one has room.
#[inline]
fn enter_anywhere(groups: &mut [Group], entry: Entry) {
    if !enter(&mut groups[entry.home as usize..], entry) {
        enter(groups, entry);
    }
}

/// Takes the first empty slot of these groups, and returns whether there was one.
#[inline]
fn enter(groups: &mut [Group], entry: Entry) -> bool {
    for group in groups {
        let tags = u64::from_le_bytes(group.tags);
        let slot = GROUP_SLOTS - tags.leading_zeros() as usize / 8;
        if slot < GROUP_SLOTS {
            // The tags are written as they are read, all at once, so that the next entry need not wait for this one.
            group.tags = (tags | u64::from(entry.tag) << (8 * slot)).to_le_bytes();
            group.rows[slot] = entry.row;
            return true;
        }
    }
    false
}
