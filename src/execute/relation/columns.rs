//! Making and rearranging long lists of numbers.

use rayon::prelude::*;

use crate::base::work::simd::prefetch;

/// Below this many rows, handing work to another thread costs more than it saves.
pub(crate) const PARALLEL_ROWS: usize = 1 << 14;
/// What lies at a random place is asked for so many rows before it is needed.
const AHEAD: usize = 96;

pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], rows: &[u32]) -> Vec<T> {
    let mut gathered = Vec::new();
    gather_into(values, rows, &mut gathered);
    gathered
}

pub(super) fn gather_into<T: Copy + Send + Sync>(values: &[T], rows: &[u32], gathered: &mut Vec<T>) {
    let value = |(at, &row): (usize, &u32)| {
        rows.get(at + AHEAD).inspect(|&&later| prefetch(values, later as usize));
        values[row as usize]
    };
    rows.par_iter().enumerate().with_min_len(PARALLEL_ROWS).map(value).collect_into_vec(gathered);
}

/// The inverse of [`gather`]: each value goes to its place.
pub(crate) fn scatter(values: &[u32], places: &[u32], scattered: &mut [u32]) {
    for (at, (&value, &place)) in values.iter().zip(places).enumerate() {
        places.get(at + AHEAD).inspect(|&&later| prefetch(scattered, later as usize));
        scattered[place as usize] = value;
    }
}

/// The rows of some runs, one run after another, and where each now starts. Both lists of starts end with the number of rows.
pub(crate) fn rows_of_runs(starts: &[u32], runs: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let (mut firsts, mut new_starts) = (filled(0, runs.len()), filled(0, runs.len() + 1));
    let tasks = firsts.par_chunks_mut(PARALLEL_ROWS).zip(new_starts[1..].par_chunks_mut(PARALLEL_ROWS));
    tasks.zip(runs.par_chunks(PARALLEL_ROWS)).for_each(|((firsts, lens), runs)| {
        for (at, &run) in runs.iter().enumerate() {
            runs.get(at + AHEAD).inspect(|&&later| prefetch(starts, later as usize));
            firsts[at] = starts[run as usize];
            lens[at] = starts[run as usize + 1] - firsts[at];
        }
    });
    (1..new_starts.len()).for_each(|at| new_starts[at] += new_starts[at - 1]);

    let mut rows = filled(0, new_starts[runs.len()] as usize);
    let mut rest = &mut rows[..];
    let tasks = (0..runs.len()).step_by(PARALLEL_ROWS).map(|first| {
        let own = &new_starts[first..=runs.len().min(first + PARALLEL_ROWS)];
        (
            &firsts[first..],
            own,
            rest.split_off_mut(..(own[own.len() - 1] - own[0]) as usize).unwrap_or_default(),
        )
    });
    tasks.collect::<Vec<_>>().into_par_iter().for_each(|(firsts, starts, rows)| {
        // Runs are short and of any length, so a loop over each would be mispredicted. Only the jumps are noted, and then added up.
        let mut expected = 0;
        for (&first, run) in firsts.iter().zip(starts.windows(2)).filter(|(_, run)| run[0] < run[1]) {
            rows[(run[0] - starts[0]) as usize] = first.wrapping_sub(expected);
            expected = first + (run[1] - run[0]);
        }
        let mut next = 0u32;
        for row in rows {
            *row = next.wrapping_add(*row);
            next = *row + 1;
        }
    });
    (rows, new_starts)
}

/// As `vec![value; len]`, on all threads. Most of the time is the kernel's, which clears a page for whoever touches it first.
pub(crate) fn filled<T: Copy + Send + Sync>(value: T, len: usize) -> Vec<T> {
    rayon::iter::repeat_n(value, len).with_min_len(16 * PARALLEL_ROWS).collect()
}

pub(crate) fn largest(codes: &[u32]) -> u32 {
    codes.iter().fold(0, |largest, &code| largest.max(code))
}
