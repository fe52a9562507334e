//! The values of one variable, and the codes that stand for them.

use rayon::prelude::*;

use super::encode::{Piece, as_bitmap_ranks, as_dictionary, as_range};
use crate::{
    base::{error::Result, work::limits},
    table::{
        chunk::{Chunk, Entries, NULL, widest},
        spill::Held,
    },
    value::{Direction, Type, Value},
};

/// A bitmap of up to so many bits for each row is faster than a sort, and smaller.
const BITS_A_ROW: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Domain {
    pub value_type: Type,
    pub direction: Direction,
    /// Ascending and distinct: offsets from the minimum where that is compact, and otherwise a dictionary.
    pub entries: Entries,
}

impl Domain {
    /// The domain of several columns, each given as chunks, and the codes of each.
    pub(crate) fn encode(
        value_type: Type,
        direction: Direction,
        columns: Vec<Vec<impl Into<Held>>>,
    ) -> Result<(Self, Vec<Vec<u32>>)> {
        let columns: Vec<Vec<Held>> =
            columns.into_iter().map(|chunks| chunks.into_iter().map(Into::into).collect()).collect();
        let mut codes: Vec<Vec<u32>> =
            columns.iter().map(|chunks| vec![0; chunks.iter().map(Held::len).sum()]).collect();
        let pieces = Piece::all(columns, &mut codes)?;
        let rows: usize = pieces.iter().map(|piece| piece.ids.len()).sum();
        let bounds =
            pieces.par_iter().filter_map(|piece| piece.entries().bounds_of(piece.ids)).reduce_with(widest);
        let entries = match bounds {
            Some((min, max)) if Self::is_dense((min, max), rows) => {
                as_range(pieces, direction, min, (max - min) as u32 + 1)
            }
            Some((min, max)) if max.abs_diff(min) < (BITS_A_ROW * rows).min(limits::ROWS.most) as u128 => {
                as_bitmap_ranks(pieces, direction, min, (max - min) as u32)
            }
            _ => as_dictionary(pieces, direction, value_type.is_kept_as_text())?,
        };
        Ok((Self { value_type, direction, entries }, codes))
    }

    /// Whether so many rows within these bounds get their offsets as codes, and no dictionary.
    pub(crate) fn is_dense((min, max): (i128, i128), rows: usize) -> bool {
        max.abs_diff(min) < (4 * rows + 1024).min(limits::ROWS.most) as u128
    }

    /// How many codes there are, NULL's among them.
    pub(crate) fn codes(&self) -> usize {
        self.entries.len() as usize + 1
    }

    pub(crate) fn null_code(&self) -> u32 {
        self.direction.null_code(self.entries.len())
    }

    #[inline]
    pub(crate) fn ordinal(&self, code: u32) -> Option<i128> {
        self.entries.ordinal(self.direction.entry(code, self.entries.len())?)
    }

    #[inline]
    pub(crate) fn value(&self, code: u32) -> Value<'_> {
        self.entries.value(self.direction.entry(code, self.entries.len()).unwrap_or(NULL), self.value_type)
    }

    /// The values of these codes, in a type that holds them.
    pub(crate) fn chunk(&self, codes: &[u32], value_type: Type) -> Chunk {
        if self.value_type != value_type {
            return Chunk::of_values(value_type, codes.iter().map(|&code| value_type.cast(self.value(code))));
        }
        let entry = |&code: &u32| self.direction.entry(code, self.entries.len()).unwrap_or(NULL);
        Chunk { entries: self.entries.clone(), ids: codes.iter().map(entry).collect() }
    }

    /// The code of the value that equals this one, if there is one.
    pub(crate) fn code(&self, value: &Value<'_>) -> Option<u32> {
        let entry = match (&self.entries, value) {
            (_, Value::Null) => return Some(self.null_code()),
            (Entries::Range { min, len }, _) => {
                u32::try_from(self.value_type.ordinal(value)?.checked_sub(*min)?)
                    .ok()
                    .filter(|entry| entry < len)?
            }
            (Entries::Numbers(ordinals), _) => {
                ordinals.binary_search(&self.value_type.ordinal(value)?).ok()? as u32
            }
            (Entries::Texts(texts), _) => texts.find_sorted(&self.value_type.cast(*value).kept()?)?,
        };
        Some(self.direction.code(entry, self.entries.len()))
    }

    /// Replaces a dictionary of numbers by the range that they span, if that takes no more space for so many rows.
    /// Returns each old code's new one.
    pub(crate) fn widen_to_range(&mut self, rows: usize) -> Option<Vec<u32>> {
        const SLOT_BITS: usize = 32;
        let Entries::Numbers(ordinals) = &self.entries else { return None };
        let min = *ordinals.first()?;
        let len = i32::try_from(ordinals.last()?.checked_sub(min)?).ok()? as u32 + 1;
        let bits = |most: usize| most.ilog2() as usize + 1;
        let added_bits = rows * (bits(len as usize) - bits(ordinals.len()));
        if added_bits > ordinals.len() * (bits(len as usize) + SLOT_BITS) {
            return None;
        }
        let new_code = |code: u32| {
            self.ordinal(code).map_or(self.direction.null_code(len), |ordinal| {
                self.direction.code((ordinal - min) as u32, len)
            })
        };
        let new_codes = (0..self.codes() as u32).map(new_code).collect();
        self.entries = Entries::Range { min, len };
        Some(new_codes)
    }

    /// Drops the dictionary's entries that `codes` lacks, and returns each old code's new one, or [`NULL`].
    pub(crate) fn prune(&mut self, codes: &[u32]) -> Option<Vec<u32>> {
        if let Entries::Range { .. } = self.entries {
            return None;
        }
        let direction = self.direction;
        let len = self.entries.len();
        let mut is_used = vec![false; self.codes()];
        codes.iter().for_each(|&code| is_used[code as usize] = true);
        let kept: Vec<u32> = (0..len).filter(|&entry| is_used[direction.code(entry, len) as usize]).collect();
        if kept.len() == len as usize {
            return None;
        }
        self.entries = self.entries.select(&kept);
        let mut new_codes = vec![NULL; len as usize + 1];
        new_codes[direction.null_code(len) as usize] = self.null_code();
        for (new_entry, &entry) in kept.iter().enumerate() {
            new_codes[direction.code(entry, len) as usize] =
                direction.code(new_entry as u32, kept.len() as u32);
        }
        Some(new_codes)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The steps lead to offsets, to a bitmap and to a sort.
        #[test]
        fn codes_sort_as_their_values_do(
            numbers in prop::collection::vec(prop::option::of(-40i64..40), 0..300),
            step in prop::sample::select(vec![1, 63, 64, 1 << 40]),
            descending: bool,
            nulls_first: bool,
        ) {
            let direction = Direction { descending, nulls_first };
            let ordinals: Vec<_> = numbers.iter().map(|number| number.map(|own| i128::from(own * step))).collect();
            let chunks = ordinals.chunks(70).map(Chunk::of_ordinals).collect();
            let (domain, codes) = Domain::encode(Type::Integer, direction, vec![chunks]).unwrap();
            prop_assert_eq!(Vec::from_iter(codes[0].iter().map(|&code| domain.ordinal(code))), ordinals);
            for code in 1..domain.codes() as u32 {
                prop_assert!(direction.compare(&domain.value(code - 1), &domain.value(code)).is_lt());
            }
        }
    }
}
