//! Finding the row that has given codes.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use rayon::prelude::*;

use super::{PARALLEL_ROWS, largest};

/// No such row.
pub(crate) const MISSING: u32 = u32::MAX;

/// Leads from codes to the first row that has them.
pub(crate) enum RowFinder<'a> {
    /// A cell for every combination of codes below `sizes`.
    Direct {
        sizes: Vec<u32>,
        rows: Vec<u32>,
    },
    Hashed {
        columns: Vec<&'a [u32]>,
        hasher: RandomState,
        rows: HashTable<u32>,
    },
}

impl<'a> RowFinder<'a> {
    pub(crate) fn new(columns: Vec<&'a [u32]>, len: usize) -> Self {
        let sizes: Vec<u32> = columns.iter().map(|column| largest(column) + 1).collect();
        let cells = sizes.iter().fold(1usize, |cells, &size| cells.saturating_mul(size as usize));
        if cells <= 8 * len + (1 << 16) {
            let mut rows = vec![MISSING; cells];
            for row in (0..len).rev() {
                if let Some(cell) = cell(&sizes, &columns, row) {
                    rows[cell] = row as u32;
                }
            }
            return Self::Direct { sizes, rows };
        }
        let hasher = RandomState::default();
        let mut rows = HashTable::with_capacity(len);
        for row in 0..len {
            let is_same = |&known: &u32| columns.iter().all(|column| column[known as usize] == column[row]);
            rows.entry(hash(&hasher, &columns, row), is_same, |&known| {
                hash(&hasher, &columns, known as usize)
            })
            .or_insert(row as u32);
        }
        Self::Hashed { columns, hasher, rows }
    }

    /// Looks up each of the `len` rows of `keys`.
    pub(crate) fn find_all(&self, keys: &[&[u32]], len: usize) -> Vec<u32> {
        let wanted = (0..len).into_par_iter().with_min_len(PARALLEL_ROWS);
        match self {
            Self::Direct { sizes, rows } => {
                wanted.map(|row| cell(sizes, keys, row).map_or(MISSING, |cell| rows[cell])).collect()
            }
            Self::Hashed { columns, hasher, rows } => {
                let find = |row: usize| {
                    let is_same = |&known: &u32| {
                        columns.iter().zip(keys).all(|(column, key)| column[known as usize] == key[row])
                    };
                    rows.find(hash(hasher, keys, row), is_same).copied().unwrap_or(MISSING)
                };
                wanted.map(find).collect()
            }
        }
    }
}

/// As [`RowFinder::find_all`], in one pass over two sorted lists of rows.
pub(super) fn merge(keys: &[&[u32]], columns: &[&[u32]]) -> Vec<u32> {
    let mut row = 0;
    let find = |wanted: usize| {
        while row < columns[0].len() {
            match columns.iter().zip(keys).find(|(column, key)| column[row] != key[wanted]) {
                None => return row as u32,
                Some((column, key)) if column[row] > key[wanted] => break,
                Some(_) => row += 1,
            }
        }
        MISSING
    };
    (0..keys[0].len()).map(find).collect()
}

#[inline]
fn cell(sizes: &[u32], columns: &[&[u32]], row: usize) -> Option<usize> {
    sizes.iter().zip(columns).try_fold(0, |cell, (&size, column)| {
        (column[row] < size).then(|| cell * size as usize + column[row] as usize)
    })
}

#[inline]
fn hash(state: &RandomState, columns: &[&[u32]], row: usize) -> u64 {
    let mut hasher = state.build_hasher();
    columns.iter().for_each(|column| hasher.write_u32(column[row]));
    hasher.finish()
}
