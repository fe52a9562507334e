//! The smaller tables of a stream: their rows by key.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::{
    plan::conjunctive::Var,
    table::{
        batch::Cells,
        computing::places_of,
        frame::Frame,
        key_set::{ABSENT, KeySet},
        spill::Claim,
    },
};

/// What has been read of a stream's smaller tables, from when it is planned until it has run.
#[derive(Default)]
pub(super) struct PartnerTables {
    /// For each atom, the rows that its filters and the sieves have left.
    pub frames: BTreeMap<usize, Frame>,
    /// For an atom and some of its variables.
    pub by_key: BTreeMap<(usize, Vec<Var>), RowsByKey>,
    /// For all of that, for the columns that are read when the stream runs, and for its batches.
    pub claims: Vec<Claim>,
}

pub(super) struct RowsByKey {
    keys: KeySet,
    /// In the order of the numbers of their keys.
    rows: Vec<u32>,
    /// For each key and one more, where its rows start, unless each has just one.
    starts: Option<Vec<u32>>,
    /// The most rows that one key has.
    pub most_alike: u32,
}

impl RowsByKey {
    /// From the columns of the key in each piece, which has so many rows.
    pub(super) fn new(pieces: &[Vec<Cells>], lens: &[usize], nulls_match: &[bool]) -> Self {
        let keys = KeySet::new(pieces, nulls_match);
        let numbers: Vec<Vec<u32>> =
            pieces.par_iter().zip(lens).map(|(columns, &len)| keys.find(columns, len)).collect();
        let numbered =
            || (0u32..).zip(numbers.iter().flatten().copied()).filter(|&(_, number)| number != ABSENT);
        let mut rows = vec![0; numbered().count()];
        if rows.len() == keys.len() {
            numbered().for_each(|(row, number)| rows[number as usize] = row);
            return Self { keys, rows, starts: None, most_alike: 1 };
        }
        // Each key counts two places further on. Filling in its rows then moves its start to its own place.
        let mut starts = vec![0; keys.len() + 2];
        numbered().for_each(|(_, number)| starts[number as usize + 2] += 1);
        let most_alike = starts.iter().copied().max().unwrap_or(0);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        for (row, number) in numbered() {
            let next = &mut starts[number as usize + 1];
            rows[*next as usize] = row;
            *next += 1;
        }
        Self { keys, rows, starts: Some(starts), most_alike }
    }

    /// The pairs of one of so many rows and a partner with its key: first those rows, and then their partners.
    pub(super) fn pairs(&self, keys: &[Cells], len: usize) -> (Vec<u32>, Vec<u32>) {
        let numbers = self.keys.find(keys, len);
        let found = places_of(&numbers, |number| number != ABSENT);
        let Some(starts) = &self.starts else {
            let partners = found.iter().map(|&row| self.rows[numbers[row as usize] as usize]).collect();
            return (found, partners);
        };
        let (mut rows, mut partners) = (Vec::new(), Vec::new());
        for row in found {
            let number = numbers[row as usize] as usize;
            partners.extend_from_slice(&self.rows[starts[number] as usize..starts[number + 1] as usize]);
            rows.resize(partners.len(), row);
        }
        (rows, partners)
    }
}
