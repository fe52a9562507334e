//! Ways to make the cells of new rows from those of old ones, whatever it is that the cells add up.

use rayon::prelude::*;

use crate::execute::relation::{PARALLEL_ROWS, Runs, cover, gather};

pub(super) trait Fold: Sync {
    /// `add` is associative and commutative, and `zero` changes nothing under it.
    fn apply<T: Copy + Send + Sync>(&self, cells: &[T], zero: T, add: impl Fn(T, T) -> T + Sync) -> Vec<T>;
}

/// Each new row is one of the old.
pub(super) struct Picked<'a>(pub &'a [u32]);

/// Each old row goes to one of `len` new ones.
pub(super) struct Grouped<'a> {
    pub groups: &'a [u32],
    pub len: usize,
}

impl Fold for Picked<'_> {
    fn apply<T: Copy + Send + Sync>(&self, cells: &[T], _: T, _: impl Fn(T, T) -> T + Sync) -> Vec<T> {
        gather(cells, self.0)
    }
}

impl Fold for Grouped<'_> {
    fn apply<T: Copy + Send + Sync>(&self, cells: &[T], zero: T, add: impl Fn(T, T) -> T + Sync) -> Vec<T> {
        let mut totals = vec![zero; self.len];
        for (&group, &cell) in self.groups.iter().zip(cells) {
            totals[group as usize] = add(totals[group as usize], cell);
        }
        totals
    }
}

/// Each new row is some runs of the old. A segment tree serves, for extremes and floats have no exact differences.
impl Fold for Runs {
    fn apply<T: Copy + Send + Sync>(&self, cells: &[T], zero: T, add: impl Fn(T, T) -> T + Sync) -> Vec<T> {
        let mut tree = vec![zero; cells.len()];
        tree.extend(cells);
        (1..cells.len()).rev().for_each(|node| tree[node] = add(tree[2 * node], tree[2 * node + 1]));
        let total = |list: usize| {
            let mut total = zero;
            for run in self.of(list) {
                let leaves = cells.len() + run.start as usize..cells.len() + run.end as usize;
                cover(leaves, |node| total = add(total, tree[node]));
            }
            total
        };
        (0..self.len()).into_par_iter().with_min_len(PARALLEL_ROWS).map(total).collect()
    }
}
