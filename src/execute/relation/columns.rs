//! Rearranging long lists of numbers.

use rayon::prelude::*;

use crate::base::work::{simd::prefetch, threads::filled};

/// Below this many rows, handing work to another thread costs more than it saves.
pub(crate) const PARALLEL_ROWS: usize = 1 << 14;
/// What lies at a random place is asked for so many rows before it is needed.
const AHEAD: usize = 96;

/// Some rows, in any order.
pub(crate) trait Selection {
    fn len(&self) -> usize;

    /// Replaces `gathered` by the values of these rows, and reuses its memory.
    fn gather_into<T: Copy + Send + Sync>(&self, values: &[T], gathered: &mut Vec<T>);
}

pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], rows: &(impl Selection + ?Sized)) -> Vec<T> {
    let mut gathered = Vec::new();
    rows.gather_into(values, &mut gathered);
    gathered
}

impl<R: AsRef<[u32]> + ?Sized> Selection for R {
    fn len(&self) -> usize {
        self.as_ref().len()
    }

    fn gather_into<T: Copy + Send + Sync>(&self, values: &[T], gathered: &mut Vec<T>) {
        let rows = self.as_ref();
        let value = |(at, &row): (usize, &u32)| {
            rows.get(at + AHEAD).inspect(|&&later| prefetch(values, later as usize));
            values[row as usize]
        };
        rows.par_iter().enumerate().with_min_len(PARALLEL_ROWS).map(value).collect_into_vec(gathered);
    }
}

/// Runs of consecutive rows, one after another. Their rows are never all listed, which would take as much as a column.
pub(crate) struct PickedRuns {
    /// The first row of each.
    firsts: Vec<u32>,
    /// Where each now starts, and then the number of rows.
    pub starts: Vec<u32>,
}

impl PickedRuns {
    /// So many runs are listed at once.
    const TASK: usize = 1 << 12;

    /// `old_starts` has the first row of every run, and then the number of rows.
    pub(crate) fn new(old_starts: &[u32], mut runs: Vec<u32>) -> Self {
        let mut starts = filled(0, runs.len() + 1);
        runs.par_chunks_mut(Self::TASK).zip(starts[1..].par_chunks_mut(Self::TASK)).for_each(
            |(runs, lens)| {
                for (at, len) in lens.iter_mut().enumerate() {
                    runs.get(at + AHEAD).inspect(|&&later| prefetch(old_starts, later as usize));
                    let run = runs[at] as usize;
                    (runs[at], *len) = (old_starts[run], old_starts[run + 1] - old_starts[run]);
                }
            },
        );
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        Self { firsts: runs, starts }
    }

    /// The rows of the runs with these first rows and these starts.
    fn rows(firsts: &[u32], starts: &[u32]) -> Vec<u32> {
        // A loop over each short run would be mispredicted, so only the jumps between runs are noted, and then added up.
        let mut rows = vec![0; (starts[starts.len() - 1] - starts[0]) as usize];
        let mut expected = 0;
        for (&first, run) in firsts.iter().zip(starts.windows(2)).filter(|(_, run)| run[0] < run[1]) {
            rows[(run[0] - starts[0]) as usize] = first.wrapping_sub(expected);
            expected = first + (run[1] - run[0]);
        }
        let mut next = 0u32;
        for row in &mut rows {
            *row = next.wrapping_add(*row);
            next = *row + 1;
        }
        rows
    }
}

impl Selection for PickedRuns {
    fn len(&self) -> usize {
        self.starts[self.firsts.len()] as usize
    }

    fn gather_into<T: Copy + Send + Sync>(&self, values: &[T], gathered: &mut Vec<T>) {
        if gathered.len() != self.len() {
            *gathered = values.first().map_or_else(Vec::new, |&any| filled(any, self.len()));
        }
        let mut rest = &mut gathered[..];
        let task = |(at, firsts): (usize, _)| {
            let starts = &self.starts[at * Self::TASK..=self.firsts.len().min((at + 1) * Self::TASK)];
            let len = starts[starts.len() - 1] - starts[0];
            (firsts, starts, rest.split_off_mut(..len as usize).unwrap_or_default())
        };
        let tasks: Vec<_> = self.firsts.chunks(Self::TASK).enumerate().map(task).collect();
        tasks.into_par_iter().for_each(|(firsts, starts, room)| {
            let rows = Self::rows(firsts, starts);
            for (at, (cell, &row)) in room.iter_mut().zip(&rows).enumerate() {
                rows.get(at + 2 * AHEAD).inspect(|&&later| prefetch(values, later as usize));
                *cell = values[row as usize];
            }
        });
    }
}

/// The inverse of [`gather`]: each value goes to its place.
pub(crate) fn scatter(values: &[u32], places: &[u32], scattered: &mut [u32]) {
    for (at, (&value, &place)) in values.iter().zip(places).enumerate() {
        places.get(at + AHEAD).inspect(|&&later| prefetch(scattered, later as usize));
        scattered[place as usize] = value;
    }
}

pub(crate) fn largest(codes: &[u32]) -> u32 {
    codes.iter().fold(0, |largest, &code| largest.max(code))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picked_runs_gather_what_their_listed_rows_do() {
        let runs = 3 * PickedRuns::TASK as u32 + 5;
        let starts: Vec<u32> = (0..=runs).map(|run| run * 2 + run % 3).collect();
        let values: Vec<u32> = (0..starts[runs as usize]).rev().collect();
        for picked in [Vec::new(), (0..runs - 9).map(|at| at * 7919 % runs).collect()] {
            let rows: Vec<u32> =
                picked.iter().flat_map(|&run| starts[run as usize]..starts[run as usize + 1]).collect();
            assert_eq!(gather(&values, &PickedRuns::new(&starts, picked)), gather(&values, &rows));
        }
    }
}
