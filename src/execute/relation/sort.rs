//! Sorting a relation and merging its equal rows.

use std::ops::Range;

use rayon::prelude::*;

use super::{
    PARALLEL_ROWS, Relation, Weights, largest,
    sort_keys::{Key, sorted},
};
use crate::plan::conjunctive::Var;

/// Rows compared at once, one column after another, so that the loops vectorize.
const STRIP: usize = 4096;

impl Relation {
    /// The distinct rows of these columns, sorted. If `counting`, a row weighs as much as all its copies.
    pub(crate) fn grouped(mut self, variables: &[Var], counting: bool) -> Self {
        let places: Vec<usize> = variables.iter().map(|&variable| self.place_of(variable)).collect();
        self.columns = places.into_iter().map(|place| std::mem::take(&mut self.columns[place])).collect();
        self.variables = variables.to_vec();
        if !counting {
            self.weights = Weights::Ones;
        }
        if any_step(&self.leading(variables.len()), self.len, |step| step <= 0) {
            if !is_sorted(&self.leading(variables.len()), self.len) {
                self.sort();
            }
            if self.has_ties(variables.len()) {
                return self.merged(counting);
            }
        }
        self
    }

    pub(crate) fn is_sorted(&self) -> bool {
        is_sorted(&self.leading(self.columns.len()), self.len)
    }

    /// Whether two neighbouring rows agree on the first `prefix` columns.
    pub(crate) fn has_ties(&self, prefix: usize) -> bool {
        any_step(&self.leading(prefix), self.len, |step| step == 0)
    }

    fn leading(&self, columns: usize) -> Vec<&[u32]> {
        self.columns[..columns].iter().map(Vec::as_slice).collect()
    }

    fn merged(&self, counting: bool) -> Self {
        let starts = self.run_starts(self.columns.len());
        let mut merged = self.run_heads(self.columns.len(), &starts, &self.weights);
        if !counting {
            merged.weights = Weights::Ones;
        }
        merged
    }

    /// Where each run of rows that agree on the first `prefix` columns starts, and then the length.
    pub(crate) fn run_starts(&self, prefix: usize) -> Vec<u32> {
        let columns = self.leading(prefix);
        let starts = strips(self.len).map(|strip| {
            let mut starts = vec![0; strip.len()];
            let mut found = 0;
            for (step, row) in steps(&columns, strip.clone()).into_iter().zip(strip) {
                starts[found] = row as u32;
                found += usize::from(step != 0);
            }
            starts[..found].to_vec()
        });
        let starts: Vec<Vec<u32>> = starts.collect();
        let mut all = Vec::with_capacity(starts.iter().map(Vec::len).sum::<usize>() + 2);
        all.extend((self.len > 0).then_some(0));
        starts.into_iter().for_each(|starts| all.extend(starts));
        all.push(self.len as u32);
        all
    }

    /// One row for each run: its first `prefix` columns, and the total of its `weights`.
    pub(crate) fn run_heads(&self, prefix: usize, starts: &[u32], weights: &Weights) -> Self {
        let heads = &starts[..starts.len() - 1];
        let (columns, weights) = rayon::join(
            || self.columns[..prefix].iter().map(|column| super::gather(column, heads)).collect(),
            || starts.windows(2).map(|run| weights.total(run[0] as usize..run[1] as usize)).collect(),
        );
        Self { variables: self.variables[..prefix].to_vec(), columns, len: heads.len(), weights }
    }

    fn sort(&mut self) {
        let widths: Vec<u32> = self.columns.iter().map(|column| width_of(column)).collect();
        match (&self.weights, widths.iter().sum::<u32>()) {
            (Weights::Ones, ..u64::BITS) => self.sort_packed::<u64>(&widths),
            (Weights::Ones, ..u128::BITS) => self.sort_packed::<u128>(&widths),
            _ => self.select(&self.sorted_rows(&self.variables)),
        }
    }

    /// A whole row is one integer, so the rows themselves are sorted and unpacked again.
    fn sort_packed<K: Key>(&mut self, widths: &[u32]) {
        let keys_of = |rows: Range<usize>| {
            let mut keys = vec![K::default(); rows.len()];
            for (column, &width) in self.columns.iter().zip(widths) {
                keys.iter_mut()
                    .zip(&column[rows.clone()])
                    .for_each(|(key, &code)| *key = *key << width | code.into());
            }
            keys
        };
        let keys = sorted(self.len, widths.iter().sum(), keys_of);
        let mut shift: u32 = widths.iter().sum();
        for (column, &width) in self.columns.iter_mut().zip(widths) {
            shift -= width;
            let mask = ((1u64 << width) - 1) as u32;
            column.par_chunks_mut(PARALLEL_ROWS).zip(keys.par_chunks(PARALLEL_ROWS)).for_each(
                |(codes, keys)| {
                    codes
                        .iter_mut()
                        .zip(keys)
                        .for_each(|(code, &key)| *code = (key >> shift).low_bits() & mask);
                },
            );
        }
    }

    /// The rows in the order of some variables, and else in their own.
    pub(crate) fn sorted_rows(&self, variables: &[Var]) -> Vec<u32> {
        let columns = self.columns_of(variables.iter().copied());
        let row_bits = usize::BITS - self.len.leading_zeros();
        let rows =
            LongRows { widths: columns.iter().map(|column| width_of(column)).collect(), columns, row_bits };
        let keys_of = |some: Range<usize>| {
            let mut keys: Vec<u64> = some.map(|row| row as u64).collect();
            rows.load(&mut keys, 0);
            keys
        };
        let mut keys = sorted(self.len, rows.bits_from(0) + row_bits, keys_of);
        rows.settle_ties(&mut keys, 0);
        keys.par_iter().with_min_len(PARALLEL_ROWS).map(|&key| rows.row_of(key) as u32).collect()
    }
}

/// Rows whose codes, end to end, may be too long for one integer. A key is some of those bits, and then a row's number.
struct LongRows<'a> {
    columns: Vec<&'a [u32]>,
    widths: Vec<u32>,
    row_bits: u32,
}

impl LongRows<'_> {
    fn row_of(&self, key: u64) -> usize {
        (key & ((1 << self.row_bits) - 1)) as usize
    }

    /// How many bits a key has of its row, after the first so many.
    fn bits_from(&self, skipped: u32) -> u32 {
        (self.widths.iter().sum::<u32>() - skipped).min(u64::BITS - self.row_bits)
    }

    /// Gives each key the bits of its row that follow the first so many.
    fn load(&self, keys: &mut [u64], skipped: u32) {
        keys.iter_mut().for_each(|key| *key = self.row_of(*key) as u64);
        let end = skipped + self.bits_from(skipped);
        let mut column_end = 0;
        for (column, &width) in self.columns.iter().zip(&self.widths) {
            let start = column_end.max(skipped);
            column_end += width;
            let taken_end = column_end.min(end);
            if start < taken_end {
                let bits = |code: u32| {
                    u64::from(code >> (column_end - taken_end)) & ((1 << (taken_end - start)) - 1)
                };
                let shift = self.row_bits + end - taken_end;
                keys.iter_mut().for_each(|key| *key |= bits(column[self.row_of(*key)]) << shift);
            }
        }
    }

    /// The keys are sorted by the bits that follow the first so many. It sorts those that agree by the later bits.
    fn settle_ties(&self, keys: &mut [u64], skipped: u32) {
        let skipped = skipped + self.bits_from(skipped);
        if self.bits_from(skipped) == 0 {
            return;
        }
        let agree = |a: &u64, b: &u64| a >> self.row_bits == b >> self.row_bits;
        let settle = |ties: &mut [u64]| match ties.len() {
            1 => {}
            ..PARALLEL_ROWS => {
                self.load(ties, skipped);
                ties.sort_unstable();
                self.settle_ties(ties, skipped);
            }
            _ => {
                ties.par_chunks_mut(PARALLEL_ROWS).for_each(|ties| self.load(ties, skipped));
                ties.par_sort_unstable();
                self.settle_ties(ties, skipped);
            }
        };
        if keys.len() < PARALLEL_ROWS {
            keys.chunk_by_mut(agree).for_each(settle);
        } else {
            keys.par_chunk_by_mut(agree).for_each(settle);
        }
    }
}

fn width_of(column: &[u32]) -> u32 {
    u32::BITS - largest(column).leading_zeros()
}

/// Every row but the first.
fn strips(len: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (1..len)
        .into_par_iter()
        .step_by(STRIP)
        .with_min_len(PARALLEL_ROWS / STRIP)
        .map(move |start| start..len.min(start + STRIP))
}

/// For each row: 1 if it sorts after the row before, -1 if before, and 0 if they are equal.
fn steps(columns: &[&[u32]], rows: Range<usize>) -> Vec<i32> {
    let mut steps = vec![0; rows.len()];
    for column in columns {
        for (step, (code, previous)) in
            steps.iter_mut().zip(column[rows.clone()].iter().zip(&column[rows.start - 1..]))
        {
            let own = i32::from(code > previous) - i32::from(code < previous);
            *step = if *step == 0 { own } else { *step };
        }
        if !steps.contains(&0) {
            break;
        }
    }
    steps
}

fn any_step(columns: &[&[u32]], len: usize, is_wanted: impl Fn(i32) -> bool + Sync) -> bool {
    strips(len).any(|strip| steps(columns, strip).into_iter().fold(false, |any, step| any | is_wanted(step)))
}

pub(super) fn is_sorted(columns: &[&[u32]], len: usize) -> bool {
    !any_step(columns, len, |step| step < 0)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// Large and wide enough for each way of sorting.
    #[test]
    fn grouping_sorts_and_counts_like_a_map() {
        for (len, moduli) in [
            (100_000, vec![300, 500]),
            (90_000, vec![u32::MAX - 9, 3, u32::MAX - 9, 70_000]),
            (3_000, vec![2, 3, u32::MAX - 9, u32::MAX - 9, u32::MAX - 9, u32::MAX - 9]),
            (40_000, vec![2, 1, u32::MAX - 9, 7, u32::MAX - 9, u32::MAX - 9, u32::MAX - 9]),
            (5, vec![]),
        ] {
            let code = |row: u32, at: usize| {
                xxhash_rust::xxh3::xxh3_64_with_seed(&(row % 70_001 % (len - 2)).to_le_bytes(), at as u64)
                    as u32
            };
            let columns: Vec<Vec<u32>> = moduli
                .iter()
                .enumerate()
                .map(|(at, modulus)| (0..len).map(|row| code(row, at) % modulus).collect())
                .collect();
            let mut expected: BTreeMap<Vec<u32>, u128> = BTreeMap::new();
            (0..len as usize).for_each(|row| {
                *expected.entry(columns.iter().map(|column| column[row]).collect()).or_default() += 1
            });

            let variables: Vec<Var> = (0..moduli.len()).collect();
            let grouped =
                Relation { variables: variables.clone(), columns, len: len as usize, weights: Weights::Ones }
                    .grouped(&variables, true);
            let rows = (0..grouped.len).map(|row| {
                (grouped.columns.iter().map(|column| column[row]).collect(), grouped.weights.get(row))
            });
            assert_eq!(rows.collect::<Vec<(Vec<u32>, u128)>>(), expected.into_iter().collect::<Vec<_>>());
        }
    }
}
