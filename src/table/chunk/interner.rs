//! Finding the distinct texts of a column.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::{HashTable, hash_table::Entry};

use super::entries::Strings;

/// Numbers distinct strings in the order in which they first come.
#[derive(Default)]
pub(crate) struct Interner {
    hasher: RandomState,
    /// An id and its hash, so that neither growing nor a near miss reads the text.
    known: HashTable<(u32, u32)>,
    pub strings: Strings,
}

impl Interner {
    #[inline]
    pub(crate) fn id(&mut self, text: &str) -> u32 {
        let Self { hasher, known, strings } = self;
        let hash = hasher.hash_one(text) as u32;
        let is_same = |&(id, own): &(u32, u32)| own == hash && strings.get(id) == text;
        match known.entry(widened(hash), is_same, |&(_, own)| widened(own)) {
            Entry::Occupied(entry) => entry.get().0,
            Entry::Vacant(entry) => {
                let id = strings.ends.len() as u32;
                entry.insert((id, hash));
                strings.push(text);
                id
            }
        }
    }

    #[inline]
    pub(crate) fn find(&self, text: &str) -> Option<u32> {
        let hash = self.hasher.hash_one(text) as u32;
        let found = self.known.find(widened(hash), |&(id, own)| own == hash && self.strings.get(id) == text);
        found.map(|&(id, _)| id)
    }
}

/// The table takes its tags from the top bits of a hash, and its places from the bottom ones.
#[inline]
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
