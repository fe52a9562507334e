//! Adding up the rows of a frame as it moves on. Nothing is ever subtracted, so floats and extremes are served too.

use std::ops::Range;

use crate::table::chunk::NULL;

/// A frame as two stacks, which takes constant time a row on average.
pub(super) struct Slide<T> {
    zero: T,
    /// For each place from `pivot` back to the start of the frame, the total from there up to `pivot`.
    front: Vec<T>,
    pivot: usize,
    /// The total from `pivot` up to `end`.
    back: T,
    end: usize,
}

impl<T: Copy> Slide<T> {
    pub(super) fn new(zero: T) -> Self {
        Self { zero, front: Vec::new(), pivot: 0, back: zero, end: 0 }
    }

    /// `add` is associative.
    #[inline]
    pub(super) fn total(
        &mut self,
        frame: Range<usize>,
        cell: impl Fn(usize) -> T,
        add: impl Fn(T, T) -> T,
    ) -> T {
        if frame.is_empty() {
            return self.zero;
        }
        let has_gone_back = frame.end < self.end || frame.start < self.pivot - self.front.len();
        if has_gone_back || frame.start >= self.end {
            self.front.clear();
            (self.pivot, self.back, self.end) = (frame.start, self.zero, frame.start);
        } else if frame.start > self.pivot {
            self.front.clear();
            for place in (frame.start..self.end).rev() {
                self.front.push(add(cell(place), self.front.last().copied().unwrap_or(self.zero)));
            }
            (self.pivot, self.back) = (self.end, self.zero);
        }
        self.back = (self.end..frame.end).fold(self.back, |total, place| add(total, cell(place)));
        self.end = frame.end;
        self.front.truncate(self.pivot - frame.start);
        self.front.last().map_or(self.back, |&front| add(front, self.back))
    }
}

/// The values of a frame by id, in a tree of totals. It takes logarithmic time a row, and knows the repeats.
pub(super) struct Bag<T> {
    copies: Vec<u32>,
    /// Node `n` is the total of the nodes `2n` and `2n + 1`. The leaves, one for each id, are the second half.
    tree: Vec<T>,
    frame: Range<usize>,
}

impl<T: Copy> Bag<T> {
    pub(super) fn new(ids: u32, zero: T) -> Self {
        let leaves = (ids as usize).next_power_of_two();
        Self { copies: vec![0; leaves], tree: vec![zero; 2 * leaves], frame: 0..0 }
    }

    /// `ids` are by place. `leaf` is given an id, and how many copies of it the frame has.
    pub(super) fn total(
        &mut self,
        frame: Range<usize>,
        ids: &[u32],
        leaf: impl Fn(u32, u32) -> T,
        add: impl Fn(T, T) -> T,
    ) -> T {
        let old = std::mem::replace(&mut self.frame, frame.clone());
        for (change, own, other) in [(1, &frame, &old), (-1, &old, &frame)] {
            let outside = (own.start..own.end.min(other.start)).chain(own.start.max(other.end)..own.end);
            for id in outside.map(|place| ids[place]).filter(|&id| id != NULL) {
                let copies = &mut self.copies[id as usize];
                *copies = copies.wrapping_add_signed(change);
                let mut node = self.tree.len() / 2 + id as usize;
                self.tree[node] = leaf(id, *copies);
                while node > 1 {
                    node /= 2;
                    self.tree[node] = add(self.tree[2 * node], self.tree[2 * node + 1]);
                }
            }
        }
        self.tree[1]
    }
}

impl Bag<u32> {
    /// Where the totals are counts, the id that has so many before it.
    pub(super) fn nth(&self, mut before: u32) -> u32 {
        let mut node = 1;
        while node < self.copies.len() {
            node *= 2;
            if before >= self.tree[node] {
                before -= self.tree[node];
                node += 1;
            }
        }
        (node - self.copies.len()) as u32
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn frames_that_move_in_any_way_add_up(
            ids in prop::collection::vec(0u32..9, 12),
            steps in prop::collection::vec((-2isize..4, -2isize..4), 0..30),
        ) {
            let (mut slide, mut bag, mut frame) = (Slide::new(0), Bag::new(9, 0), 0usize..0usize);
            for (first, last) in steps {
                let start = frame.start.saturating_add_signed(first) % 13;
                frame = start..frame.end.saturating_add_signed(last).clamp(start, 12);
                let mut sorted = ids[frame.clone()].to_vec();
                sorted.sort_unstable();
                prop_assert_eq!(slide.total(frame.clone(), |at| ids[at], |a, b| a + b), sorted.iter().sum::<u32>());
                let count = bag.total(frame.clone(), &ids, |_, copies| copies, |a, b| a + b);
                prop_assert_eq!(Vec::from_iter((0..count).map(|before| bag.nth(before))), sorted);
            }
        }
    }
}
