//! Dealing items out into piles, so that later work on each stays within the cache.

use std::{ops::Range, slice::IterMut};

use rayon::prelude::*;

use super::threads::filled;

/// The items of so many rows are made at once.
const STRIP: usize = 1 << 12;

/// Items pile after pile. Within a pile they are in the order of their rows, on any number of threads.
pub(crate) struct Piles<T> {
    pub items: Vec<T>,
    sizes: Vec<usize>,
}

impl<T: Copy + Default + Send + Sync> Piles<T> {
    /// `items_of` is asked twice for each strip of rows, which spares holding all items a second time.
    pub(crate) fn deal(
        rows: usize,
        piles: usize,
        items_of: impl Fn(Range<usize>) -> Vec<T> + Sync,
        pile_of: impl Fn(T) -> usize + Sync,
    ) -> Self {
        let share = rows.div_ceil(rayon::current_num_threads()).max(STRIP);
        let shares = || (0..rows).into_par_iter().step_by(share).map(|first| first..rows.min(first + share));
        let strips = |share: Range<usize>| {
            share.clone().step_by(STRIP).map(move |first| first..share.end.min(first + STRIP)).map(&items_of)
        };
        let count = |share: Range<usize>| {
            let mut sizes = vec![0usize; piles];
            strips(share).for_each(|strip| strip.into_iter().for_each(|item| sizes[pile_of(item)] += 1));
            sizes
        };
        let sizes_by_share: Vec<Vec<usize>> = shares().map(count).collect();

        // Each thread gets a part of every pile to itself.
        let mut items = filled(T::default(), rows);
        let mut parts: Vec<Vec<IterMut<'_, T>>> = sizes_by_share.iter().map(|_| Vec::new()).collect();
        let mut rest = &mut items[..];
        for pile in 0..piles {
            for (parts, sizes) in parts.iter_mut().zip(&sizes_by_share) {
                parts.push(rest.split_off_mut(..sizes[pile]).unwrap_or_default().iter_mut());
            }
        }
        shares().zip(parts).for_each(|(share, mut parts)| {
            for strip in strips(share) {
                for item in strip {
                    if let Some(slot) = parts[pile_of(item)].next() {
                        *slot = item;
                    }
                }
            }
        });
        let sizes = (0..piles).map(|pile| sizes_by_share.iter().map(|sizes| sizes[pile]).sum()).collect();
        Self { items, sizes }
    }

    pub(crate) fn each_mut(&mut self) -> Vec<&mut [T]> {
        let mut rest = &mut self.items[..];
        self.sizes.iter().filter_map(|&size| rest.split_off_mut(..size)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pile_keeps_the_order_of_its_rows_on_any_number_of_threads() {
        let (rows, pile_of) = (3 * STRIP + 5, |row: usize| row * row % 5);
        let expected: Vec<Vec<usize>> =
            (0..5).map(|pile| (0..rows).filter(|&row| pile_of(row) == pile).collect()).collect();
        for threads in 1..=4 {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            assert_eq!(pool.install(|| Piles::deal(rows, 5, Vec::from_iter, pile_of)).each_mut(), expected);
        }
    }
}
