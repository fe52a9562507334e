//! Filling the hash tables that [`hash`](super::hash) searches.

use std::ops::Range;

use rayon::prelude::*;

use super::hash::{self, GROUP_SLOTS};
use crate::base::work::{piles::Piles, simd::prefetch, threads::filled};

/// So many groups fit the cache. A bucket that spans many times as many is entered pile by pile.
const GROUPS_A_PILE: usize = 1 << 13;
const FEWEST_ROWS_DEALT: usize = 1 << 17;
/// A bucket is dealt in so many rounds, so that the piles take less memory than the table that they fill.
const ROUNDS: usize = 5;
/// An entry's group is asked for so many entries before it is needed.
const AHEAD: usize = 16;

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
        let dealt = rows.len().div_ceil(ROUNDS);
        for first in rows.clone().step_by(dealt) {
            enter_by_piles(&mut groups, first..rows.end.min(first + dealt), entry);
        }
    }
    Some(Groups { groups, row_bits })
}

fn enter_by_piles(groups: &mut [Group], rows: Range<usize>, entry: impl Fn(usize) -> Entry + Sync) {
    let entries: Vec<Entry> = rows.into_par_iter().map(&entry).collect();
    let entries_of = |some: Range<usize>| entries[some].to_vec();
    let pile_of = |entry: Entry| entry.home as usize / GROUPS_A_PILE;
    let mut piles = Piles::deal(entries.len(), groups.len().div_ceil(GROUPS_A_PILE), entries_of, pile_of);
    let enter_pile = |(groups, pile): (&mut [Group], &mut [Entry])| {
        let home = |entry: &Entry| entry.home as usize % GROUPS_A_PILE;
        let mut without_room = Vec::new();
        for (at, entry) in pile.iter().enumerate() {
            pile.get(at + AHEAD).inspect(|later| prefetch(groups, home(later)));
            if !enter(&mut groups[home(entry)..], *entry) {
                without_room.push(*entry);
            }
        }
        without_room
    };
    let left: Vec<Entry> =
        groups.par_chunks_mut(GROUPS_A_PILE).zip(piles.each_mut()).flat_map_iter(enter_pile).collect();
    left.into_iter().for_each(|entry| enter_anywhere(groups, entry));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_comes_upon_every_row_of_a_bucket_that_was_entered_pile_by_pile() {
        let bucket = 20..FEWEST_ROWS_DEALT as u32 + 99;
        // Many rows are at home in the last group, and so go on to the first.
        let hash_of = |row: usize| {
            hash::of_number(row as u128) | if row.is_multiple_of(999) { u64::MAX << 32 } else { 0 }
        };
        let groups = build(&[0, bucket.start, bucket.end], hash_of).unwrap().groups;
        for row in bucket.clone() {
            let hash = hash_of(row as usize);
            let has_it = |group: &Group| {
                group
                    .tags
                    .into_iter()
                    .zip(group.rows)
                    .any(|slot| slot == (hash::tag(hash), row - bucket.start))
            };
            let (before, from_home) = groups.split_at(hash::home(&bucket, hash) as usize);
            let last = from_home.iter().chain(before).find(|group| has_it(group) || group.tags.contains(&0));
            assert!(last.is_some_and(has_it), "row {row}");
        }
    }
}
