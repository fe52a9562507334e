//! The distinct values of one column, each with a number, and finding those of another column among them.

use foldhash::HashMap;
use rayon::prelude::*;

use super::{
    batch::Cells,
    chunk::{Entries, Interner, NULL, widest},
};
use crate::base::work::simd::accelerated;

/// The number of what is not in a set.
pub(crate) const ABSENT: u32 = u32::MAX;

/// A bitmap may have so many bits for each row, which is less than a hash table takes, and a few more in any case.
const BITS_A_ROW: i128 = 128;
const FREE_BITS: i128 = 1 << 23;
/// In a hash table that may be only seven sixteenths full.
const BYTES_A_HASHED_VALUE: u64 = 76;

pub(super) struct ValueSet {
    values: Values,
    /// The number of NULL, or [`ABSENT`].
    null: u32,
    len: u32,
}

enum Values {
    Bitmap(Bitmap),
    Ordinals(HashMap<i128, u32>),
    Texts(Interner),
}

/// A bit for each ordinal from `min` on. It is small enough for the cache where a hash table is not.
struct Bitmap {
    min: i128,
    /// Each has 32 bits, and how many bits are set before them. The last is empty, and stands for all that are outside.
    words: Vec<(u32, u32)>,
}

impl ValueSet {
    /// The values of a column that comes in pieces. NULL is left out unless `nulls_match`.
    pub(super) fn new(pieces: &[&Cells], nulls_match: bool) -> Self {
        let rows: usize = pieces.iter().map(|cells| cells.ids().len()).sum();
        let bounds =
            pieces.par_iter().filter_map(|cells| cells.entries().bounds_of(cells.ids())).reduce_with(widest);
        let most_bits = (FREE_BITS + BITS_A_ROW * rows as i128).min(u32::MAX.into());
        let (values, len) = match bounds {
            Some((min, max)) if max.checked_sub(min).is_some_and(|span| span < most_bits) => {
                let bitmap = Bitmap::new(pieces, min, (max - min) as usize + 1);
                let (_, len) = bitmap.words[bitmap.words.len() - 1];
                (Values::Bitmap(bitmap), len)
            }
            Some(_) => {
                let mut numbers = HashMap::default();
                for cells in pieces {
                    for ordinal in cells.ids().iter().filter_map(|&id| cells.entries().ordinal(id)) {
                        let next = numbers.len() as u32;
                        numbers.entry(ordinal).or_insert(next);
                    }
                }
                let len = numbers.len() as u32;
                (Values::Ordinals(numbers), len)
            }
            None => {
                let mut interner = Interner::default();
                for cells in pieces {
                    if let Entries::Texts(texts) = cells.entries() {
                        for_each_entry(cells, ABSENT, |id| interner.id(texts.get(id)));
                    }
                }
                let len = interner.strings.ends.len() as u32;
                (Values::Texts(interner), len)
            }
        };
        let has_null = nulls_match && pieces.iter().any(|cells| cells.ids().contains(&NULL));
        Self { values, null: if has_null { len } else { ABSENT }, len: len + u32::from(has_null) }
    }

    /// All numbers are below this.
    pub(super) fn len(&self) -> u32 {
        self.len
    }

    pub(super) fn bytes(&self) -> u64 {
        match &self.values {
            Values::Bitmap(bitmap) => size_of_val(&bitmap.words[..]) as u64,
            Values::Ordinals(_) => BYTES_A_HASHED_VALUE * u64::from(self.len),
            Values::Texts(interner) => {
                BYTES_A_HASHED_VALUE * u64::from(self.len) + interner.strings.text.capacity() as u64
            }
        }
    }

    /// The number of each row's value. They must have the type of the set's.
    pub(super) fn find(&self, cells: &Cells) -> Vec<u32> {
        let null = self.null;
        match (&self.values, cells.entries()) {
            (Values::Bitmap(bitmap), &Entries::Range { min, .. }) => {
                let shift =
                    min.saturating_sub(bitmap.min).clamp(i64::MIN.into(), (i64::MAX / 2).into()) as i64;
                let number =
                    |&id: &u32| if id == NULL { null } else { bitmap.find((shift + i64::from(id)) as u64) };
                accelerated(|| cells.ids().iter().map(number).collect())
            }
            (Values::Texts(interner), Entries::Texts(texts)) => {
                for_each_entry(cells, null, |id| interner.find(texts.get(id)).unwrap_or(ABSENT))
            }
            (_, entries) => for_each_entry(cells, null, |id| {
                entries.ordinal(id).map_or(ABSENT, |own| self.find_ordinal(own))
            }),
        }
    }

    #[inline]
    pub(super) fn find_ordinal(&self, ordinal: i128) -> u32 {
        match &self.values {
            Values::Bitmap(bitmap) => {
                bitmap.find(ordinal.saturating_sub(bitmap.min).try_into().unwrap_or(u64::MAX))
            }
            Values::Ordinals(numbers) => numbers.get(&ordinal).copied().unwrap_or(ABSENT),
            Values::Texts(_) => ABSENT,
        }
    }
}

impl Bitmap {
    fn new(pieces: &[&Cells], min: i128, bits: usize) -> Self {
        let mut words = vec![(0u32, 0u32); bits.div_ceil(32) + 1];
        let mut set = |place: u32| words[place as usize / 32].0 |= 1 << (place % 32);
        for cells in pieces {
            let ids = cells.ids().iter().copied().filter(|&id| id != NULL);
            match cells.entries() {
                Entries::Range { min: own, .. } => {
                    ids.for_each(|id| set(id.wrapping_add((own - min) as u32)))
                }
                entries => {
                    ids.filter_map(|id| entries.ordinal(id)).for_each(|ordinal| set((ordinal - min) as u32))
                }
            }
        }
        let mut count = 0;
        for (bits, before) in &mut words {
            *before = count;
            count += bits.count_ones();
        }
        Self { min, words }
    }

    #[inline(always)]
    fn find(&self, place: u64) -> u32 {
        let (bits, before) = self.words[(place / 32).min(self.words.len() as u64 - 1) as usize];
        let bit = 1u32 << (place % 32);
        // This has no branch, for whether a value is there is hard to predict.
        (before + (bits & (bit - 1)).count_ones()) | u32::from(bits & bit == 0).wrapping_neg()
    }
}

/// A number for each row: `null`, or what `number` gives for its id. That is asked once an entry if those are few.
fn for_each_entry(cells: &Cells, null: u32, mut number: impl FnMut(u32) -> u32) -> Vec<u32> {
    const UNASKED: u32 = ABSENT - 1;
    let (ids, entries) = (cells.ids(), cells.entries().len() as usize);
    if entries >= ids.len() {
        return ids.iter().map(|&id| if id == NULL { null } else { number(id) }).collect();
    }
    let mut known = vec![UNASKED; entries];
    let of_row = |&id: &u32| match known.get_mut(id as usize) {
        Some(known) => {
            if *known == UNASKED {
                *known = number(id);
            }
            *known
        }
        None => null,
    };
    ids.iter().map(of_row).collect()
}
