//! The distinct rows of some columns, each with a number, and finding other rows among them.
//!
//! Each column numbers its own values. The numbers of the first two make a pair, which is numbered in turn, and so on.
//! So any key comes down to sets of single values, most of which are bitmaps.

use rayon::prelude::*;

pub(crate) use super::value_set::ABSENT;
use super::{batch::Cells, chunk::Chunk, value_set::ValueSet};
use crate::value::Type;

/// The most that a set takes for each row and column while it is made, beside their text.
pub(crate) const BYTES_A_CELL: u64 = 96;

pub(crate) struct KeySet {
    columns: Vec<ValueSet>,
    /// For each column after the first, the pairs of its number and that of the columns before.
    pairs: Vec<ValueSet>,
}

impl KeySet {
    /// Each piece has the same columns. `nulls_match` says for each whether NULL equals NULL there.
    pub(crate) fn new(pieces: &[Vec<Cells>], nulls_match: &[bool]) -> Self {
        let column = |(at, &nulls_match): (usize, &bool)| {
            ValueSet::new(&pieces.iter().map(|columns| &columns[at]).collect::<Vec<_>>(), nulls_match)
        };
        let columns = nulls_match.par_iter().enumerate().map(column).collect();
        let mut set = Self { columns, pairs: Vec::new() };
        if set.columns.len() < 2 {
            return set;
        }
        let mut numbers: Vec<Vec<u32>> =
            pieces.par_iter().map(|columns| set.columns[0].find(&columns[0])).collect();
        for (at, column) in set.columns.iter().enumerate().skip(1) {
            let own: Vec<Vec<u32>> = pieces.par_iter().map(|columns| column.find(&columns[at])).collect();
            let pairs_of_piece = |(earlier, own): (&Vec<u32>, &Vec<u32>)| {
                let pairs = earlier.iter().zip(own).filter_map(|(&earlier, &own)| pair(earlier, own, column));
                Cells::new(Type::Integer, Chunk::of_numbers(pairs.collect()))
            };
            let pairs: Vec<Cells> = numbers.par_iter().zip(&own).map(pairs_of_piece).collect();
            let pairs = ValueSet::new(&pairs.iter().collect::<Vec<_>>(), false);
            if at + 1 < set.columns.len() {
                numbers
                    .par_iter_mut()
                    .zip(own)
                    .for_each(|(numbers, own)| combine(numbers, &own, column, &pairs));
            }
            set.pairs.push(pairs);
        }
        set
    }

    /// All numbers are below this.
    pub(crate) fn len(&self) -> usize {
        self.pairs.last().or(self.columns.first()).map_or(1, |last| last.len() as usize)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.columns.iter().chain(&self.pairs).map(ValueSet::bytes).sum()
    }

    /// The number of each of so many rows, or [`ABSENT`]. Their columns must have the types of the set's.
    pub(crate) fn find(&self, columns: &[Cells], rows: usize) -> Vec<u32> {
        let Some(first) = self.columns.first() else { return vec![0; rows] };
        let mut numbers = first.find(&columns[0]);
        for ((column, cells), pairs) in self.columns.iter().zip(columns).skip(1).zip(&self.pairs) {
            combine(&mut numbers, &column.find(cells), column, pairs);
        }
        numbers
    }
}

#[inline]
fn pair(earlier: u32, own: u32, column: &ValueSet) -> Option<i128> {
    (earlier != ABSENT && own != ABSENT)
        .then(|| (u64::from(earlier) * u64::from(column.len()) + u64::from(own)).into())
}

fn combine(numbers: &mut [u32], own: &[u32], column: &ValueSet, pairs: &ValueSet) {
    for (number, &own) in numbers.iter_mut().zip(own) {
        *number = pair(*number, own, column).map_or(ABSENT, |pair| pairs.find_ordinal(pair));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_rows_get_equal_numbers_whatever_their_chunks_are_like() {
        let numbers = |ordinals: &[Option<i128>]| Cells::new(Type::Integer, Chunk::of_ordinals(ordinals));
        let texts = |texts: &[Option<&str>]| Cells::new(Type::Text, Chunk::of_texts(texts.iter().copied()));
        for far in [90, 1 << 40, 1 << 100] {
            let pieces = [
                vec![numbers(&[Some(-3), None]), texts(&[Some("a"), Some("a")])],
                vec![numbers(&[Some(far), Some(-3), Some(7)]), texts(&[Some("b"), Some("a"), None])],
            ];
            let set = KeySet::new(&pieces, &[true, false]);
            let [first, second] = [set.find(&pieces[0], 2), set.find(&pieces[1], 3)];
            assert_eq!((set.len(), second[1], second[2]), (3, first[0], ABSENT));
            let sought = [
                numbers(&[Some(far), Some(far), Some(-4), Some(far + 64), None]),
                texts(&[Some("b"), Some("a"), Some("a"), Some("b"), Some("a")]),
            ];
            assert_eq!(set.find(&sought, 5), [second[0], ABSENT, ABSENT, ABSENT, first[1]]);
        }
    }
}
