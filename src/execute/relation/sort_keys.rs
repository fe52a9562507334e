//! Sorting integers: they are dealt out by their top bits into piles that fit the cache, and each pile is sorted.

use std::ops::{BitOr, Range, Shl, Shr};

use rayon::prelude::*;

use super::PARALLEL_ROWS;
use crate::base::work::piles::Piles;

const PILE_BITS: u32 = 11;

pub(super) trait Key:
    Copy
    + Default
    + Ord
    + Send
    + Sync
    + From<u32>
    + BitOr<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    fn low_bits(self) -> u32;
}

impl Key for u64 {
    fn low_bits(self) -> u32 {
        self as u32
    }
}

impl Key for u128 {
    fn low_bits(self) -> u32 {
        self as u32
    }
}

/// The keys of `len` rows in order. Each has `width` bits.
pub(super) fn sorted<K: Key>(
    len: usize,
    width: u32,
    keys_of: impl Fn(Range<usize>) -> Vec<K> + Sync,
) -> Vec<K> {
    if len < 4 * PARALLEL_ROWS {
        let mut keys = keys_of(0..len);
        keys.sort_unstable();
        return keys;
    }
    let shift = width.saturating_sub(PILE_BITS);
    let mut piles = Piles::deal(len, 1 << PILE_BITS, keys_of, |key| (key >> shift).low_bits() as usize);
    let share = len.div_ceil(rayon::current_num_threads());
    piles.each_mut().into_par_iter().for_each(|pile| {
        if pile.len() > share / 2 { pile.par_sort_unstable() } else { pile.sort_unstable() }
    });
    piles.items
}
