//! A sorted list of which each version shares most with the one before, so that a small change costs little.

use std::{cmp::Ordering, sync::Arc};

/// A chunk has up to twice as many items.
const CHUNK_ITEMS: usize = 256;

#[derive(Clone)]
pub(in crate::index) struct Sorted<T> {
    /// None is empty.
    chunks: Vec<Arc<[T]>>,
    /// The first item of each, which a search reads before it reads any chunk.
    firsts: Vec<T>,
}

/// A place between two items: a chunk, and how many of its items come before. That is 0 only at the very start.
#[derive(Clone, Copy)]
pub(in crate::index) struct Gap {
    pub chunk: usize,
    pub items: usize,
}

impl<T> Default for Sorted<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), firsts: Vec::new() }
    }
}

impl<T: Copy> Sorted<T> {
    pub(in crate::index) fn chunks(&self) -> &[Arc<[T]>] {
        &self.chunks
    }

    /// After the items that are before something. `is_before` is also given the number of an item's chunk.
    #[inline]
    pub(in crate::index) fn gap(&self, mut is_before: impl FnMut(usize, &T) -> bool) -> Gap {
        let number =
            |first: &T| (std::ptr::from_ref(first).addr() - self.firsts.as_ptr().addr()) / size_of::<T>();
        match self.firsts.partition_point(|first| is_before(number(first), first)).checked_sub(1) {
            Some(chunk) => {
                Gap { chunk, items: self.chunks[chunk].partition_point(|item| is_before(chunk, item)) }
            }
            None => Gap { chunk: 0, items: 0 },
        }
    }

    #[inline]
    pub(in crate::index) fn before(&self, gap: Gap) -> Option<&T> {
        self.chunks.get(gap.chunk)?.get(gap.items.checked_sub(1)?)
    }

    /// Each with the number of its chunk.
    #[inline]
    pub(in crate::index) fn after(&self, gap: Gap) -> impl Iterator<Item = (usize, &T)> {
        let later = (gap.chunk..).zip(self.chunks.get(gap.chunk..).unwrap_or_default());
        later.flat_map(move |(at, chunk)| {
            chunk[if at == gap.chunk { gap.items } else { 0 }..].iter().map(move |item| (at, item))
        })
    }

    /// With some items more, and without some. `finish` is given each chunk that is new. `None` if one was not there to be dropped.
    pub(in crate::index) fn changed(
        &self,
        mut added: Vec<T>,
        mut dropped: Vec<T>,
        order: impl Fn(&T, &T) -> Ordering,
        finish: impl Fn(&mut [T]),
    ) -> Option<Self> {
        added.sort_unstable_by(&order);
        dropped.sort_unstable_by(&order);
        let (mut added, mut dropped, mut merged) = (&added[..], &dropped[..], Vec::new());
        let mut new = Self {
            chunks: Vec::with_capacity(self.chunks.len() + 1),
            firsts: Vec::with_capacity(self.chunks.len() + 1),
        };
        for at in 0..self.chunks.len().max(1) {
            let is_its_own = |item: &&T| self.firsts.get(at + 1).is_none_or(|next| order(item, next).is_lt());
            let own_added = added.split_off(..added.iter().take_while(is_its_own).count())?;
            let mut own_dropped = dropped.split_off(..dropped.iter().take_while(is_its_own).count())?;
            if own_added.is_empty() && own_dropped.is_empty() {
                new.chunks.extend(self.chunks.get(at).cloned());
                new.firsts.extend(self.firsts.get(at));
                continue;
            }
            let mut old = self.chunks.get(at).map_or(&[][..], |chunk| chunk);
            merged.clear();
            for item in own_added {
                merged
                    .extend_from_slice(old.split_off(..old.partition_point(|own| order(own, item).is_lt()))?);
                merged.push(*item);
            }
            merged.extend_from_slice(old);
            while let Some(item) = own_dropped.split_off_last() {
                merged.remove(merged.binary_search_by(|own| order(own, item)).ok()?);
            }
            let len = merged.len().div_ceil((merged.len() / CHUNK_ITEMS).max(1)).max(1);
            for chunk in merged.chunks_mut(len) {
                finish(chunk);
                new.firsts.push(chunk[0]);
                new.chunks.push((&*chunk).into());
            }
        }
        Some(new)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_follows_a_set_through_changes_of_all_sizes() {
        let (mut list, mut model) = (Sorted::default(), BTreeSet::new());
        for (round, size) in (0u64..).zip([0, 1, 3000, 5, 700, 1, 4000, 4000, 2]) {
            let touched: BTreeSet<u64> = (0..size).map(|at| (at * 7919 + round * 31) % 5003).collect();
            let (dropped, added): (Vec<u64>, Vec<u64>) =
                touched.iter().partition(|&item| model.contains(item));
            model = &model ^ &touched;
            list = list.changed(added, dropped, u64::cmp, |_| ()).unwrap();
            for bound in [0, 1, 2500, 6000] {
                let gap = list.gap(|_, &item| item < bound);
                assert_eq!(list.before(gap), model.range(..bound).next_back());
                assert!(list.after(gap).map(|(_, item)| item).eq(model.range(bound..)));
            }
        }
        assert!(list.changed(Vec::new(), vec![9999], u64::cmp, |_| ()).is_none());
    }
}
