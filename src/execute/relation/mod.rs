//! Relations as columns of order-preserving codes: sorting, semi-joins, counting and joining.
//!
//! A *code* stands for one value of a variable, and codes sort as the query wants the values to.
//! Nothing here but [`Domain`] knows what they stand for.

mod columns;
mod domain;
mod encode;
mod finder;
mod join;
mod numbering;
mod runs;
mod sort;
mod sort_codes;
mod sort_keys;
mod sort_texts;
mod texts;
mod weights;

use arrow_buffer::bit_util::{get_bit, set_bit};
pub(crate) use columns::{PARALLEL_ROWS, PickedRuns, Selection, gather, largest, scatter};
pub(crate) use domain::Domain;
pub(crate) use finder::MISSING;
use finder::RowFinder;
pub(crate) use join::MultiwayJoin;
pub(crate) use numbering::Numbering;
use rayon::prelude::*;
pub(crate) use runs::{Runs, cover};
pub(crate) use sort_codes::sort_codes;
pub(crate) use texts::Texts;
pub(crate) use weights::Weights;

use crate::plan::conjunctive::{Var, VarSet};

#[derive(Clone, Debug, Default)]
pub(crate) struct Relation {
    pub variables: Vec<Var>,
    /// One for each variable.
    pub columns: Vec<Vec<u32>>,
    pub len: usize,
    /// How many times each row counts.
    pub weights: Weights,
}

impl Relation {
    pub(crate) fn variable_set(&self) -> VarSet {
        self.variables.iter().copied().collect()
    }

    fn place_of(&self, variable: Var) -> usize {
        self.variables
            .iter()
            .position(|&own| own == variable)
            .expect("a plan reads only the variables that a relation has")
    }

    pub(crate) fn column(&self, variable: Var) -> &[u32] {
        &self.columns[self.place_of(variable)]
    }

    pub(crate) fn column_mut(&mut self, variable: Var) -> &mut Vec<u32> {
        let place = self.place_of(variable);
        &mut self.columns[place]
    }

    pub(crate) fn columns_of(&self, variables: impl IntoIterator<Item = Var>) -> Vec<&[u32]> {
        variables.into_iter().map(|variable| self.column(variable)).collect()
    }

    pub(crate) fn push_column(&mut self, variable: Var, codes: Vec<u32>) {
        self.variables.push(variable);
        self.columns.push(codes);
    }

    /// A copy of these columns, with every row counting once.
    pub(crate) fn projected(&self, variables: impl IntoIterator<Item = Var>) -> Self {
        let variables: Vec<Var> = variables.into_iter().collect();
        let columns = variables.iter().map(|&variable| self.column(variable).to_vec()).collect();
        Self { variables, columns, len: self.len, weights: Weights::Ones }
    }

    /// Keeps these rows, in this order.
    pub(crate) fn select(&mut self, rows: &(impl Selection + ?Sized)) {
        // Each old column takes the next new one, unless that would keep far more memory than it needs.
        let mut spare = Vec::new();
        for column in &mut self.columns {
            rows.gather_into(column, &mut spare);
            std::mem::swap(column, &mut spare);
            if rows.len() < spare.len() / 8 * 7 {
                spare = Vec::new();
            }
        }
        drop(spare);
        self.weights = self.weights.select(rows);
        self.len = rows.len();
    }

    /// Keeps the rows that pass, and returns them unless that is all of them.
    pub(crate) fn retain(&mut self, passes: impl Fn(&Self, usize) -> bool + Sync) -> Option<Vec<u32>> {
        let rows = || (0..self.len as u32).into_par_iter().with_min_len(PARALLEL_ROWS);
        if (0..self.len).all(|row| passes(self, row)) {
            return None;
        }
        let kept: Vec<u32> = rows().filter(|&row| passes(self, row as usize)).collect();
        self.select(&kept);
        Some(kept)
    }

    /// For each row, the first row of `other` that agrees with it on `variables`, or [`MISSING`].
    pub(crate) fn matches_in(&self, other: &Self, variables: VarSet) -> Vec<u32> {
        let in_its_order =
            || other.variables.iter().copied().filter(|&variable| variables.contains(variable));
        let keys = self.columns_of(in_its_order());
        let columns = other.columns_of(in_its_order());
        if keys.len() > 1 && sort::is_sorted(&keys, self.len) && sort::is_sorted(&columns, other.len) {
            return finder::merge(&keys, &columns);
        }
        RowFinder::new(columns, other.len).find_all(&keys, self.len)
    }

    /// For each row, the first that agrees with it on `variables`.
    pub(crate) fn firsts(&self, variables: &[Var]) -> Vec<u32> {
        RowFinder::firsts(self.columns_of(variables.iter().copied()), self.len)
    }

    /// The first row that equals an earlier one, after that one.
    pub(crate) fn first_repeat(&self) -> Option<[usize; 2]> {
        if let [codes] = &self.columns[..] {
            // Bits stay in the cache, where rows would not.
            let mut is_seen = vec![0u8; largest(codes) as usize / 8 + 1];
            let is_repeat = |&code: &u32| {
                let was_seen = get_bit(&is_seen, code as usize);
                set_bit(&mut is_seen, code as usize);
                was_seen
            };
            let repeat = codes.iter().position(is_repeat)?;
            return Some([codes.iter().position(|&code| code == codes[repeat])?, repeat]);
        }
        let firsts = self.firsts(&self.variables);
        (0..self.len).map(|row| [firsts[row] as usize, row]).find(|[first, row]| first != row)
    }

    /// Keeps the rows that agree with some row of `other`.
    pub(crate) fn semi_join(&mut self, other: &Self) {
        let matches = self.matches_in(other, self.variable_set() & other.variable_set());
        self.retain(|_, row| matches[row] != MISSING);
    }

    /// For each of `candidates` that `from` does not determine, two rows that show it.
    pub(crate) fn violations(&self, from: VarSet, candidates: VarSet) -> Vec<(Var, [usize; 2])> {
        let mut open = candidates;
        let mut violations = Vec::new();
        // Most guesses fail within the first rows.
        for len in [self.len.min(PARALLEL_ROWS / 4), self.len] {
            if open.is_empty() {
                break;
            }
            let keys: Vec<&[u32]> = from.iter().map(|variable| &self.column(variable)[..len]).collect();
            let firsts = RowFinder::firsts(keys, len);
            for variable in open.iter() {
                let codes = self.column(variable);
                if let Some(row) = (0..len).find(|&row| codes[row] != codes[firsts[row] as usize]) {
                    violations.push((variable, [firsts[row] as usize, row]));
                    open = open.without(variable);
                }
            }
        }
        violations
    }
}
