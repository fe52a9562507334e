//! From positions to the base and back, past the answers that were removed and added.
//!
//! ```text
//! place in the base   0   1   2       3   4
//! edits                       −   +              2 is removed, and a row is added before 3
//! position            0   1       2   3   4
//! ```

use std::{cmp::Ordering, num::NonZeroU64};

use super::sorted::{Gap, Sorted};

/// Where an added answer lies in the log.
pub(in crate::index) type Added = NonZeroU64;

#[derive(Clone, Copy)]
pub(in crate::index) struct Edit {
    /// A position in the base. An answer that is added comes before the one that is there.
    pub place: u64,
    /// Without it, the answer at the place is removed.
    pub added: Option<Added>,
    /// How many more were added than removed, by the earlier edits of its chunk.
    shift: i32,
}

impl Edit {
    pub(in crate::index) fn new(place: u64, added: Option<Added>) -> Self {
        Self { place, added, shift: 0 }
    }

    #[inline]
    fn shift_after(&self) -> i64 {
        i64::from(self.shift) + if self.added.is_some() { 1 } else { -1 }
    }
}

/// What is at a position.
#[derive(Clone, Copy)]
pub(in crate::index) enum Located {
    InBase(u64),
    Added(Added),
}

#[derive(Default)]
pub(in crate::index) struct Edits {
    list: Sorted<Edit>,
    /// For each chunk, the shift of all before it.
    shifts: Vec<i64>,
    pub shift: i64,
    pub len: u64,
}

impl Edits {
    /// `order` is that of two answers that are added at one place. `None` if one that is dropped is not there.
    pub(in crate::index) fn changed(
        &self,
        new: Vec<Edit>,
        dropped: Vec<Edit>,
        order: impl Fn(Added, Added) -> Ordering,
    ) -> Option<Self> {
        let order = |a: &Edit, b: &Edit| {
            a.place.cmp(&b.place).then_with(|| match (a.added, b.added) {
                (Some(a), Some(b)) => order(a, b),
                (a, b) => a.is_none().cmp(&b.is_none()),
            })
        };
        let add_up = |chunk: &mut [Edit]| {
            let mut shift = 0;
            for edit in chunk {
                edit.shift = shift;
                shift = edit.shift_after() as i32;
            }
        };
        let len = (self.len + new.len() as u64).checked_sub(dropped.len() as u64)?;
        let (list, mut shift) = (self.list.changed(new, dropped, order, add_up)?, 0);
        let before = |chunk: &[Edit]| {
            let earlier = shift;
            shift += chunk.last().map_or(0, Edit::shift_after);
            earlier
        };
        let shifts = list.chunks().iter().map(|chunk| &**chunk).map(before).collect();
        Some(Self { list, shifts, shift, len })
    }

    pub(in crate::index) fn all(&self) -> impl Iterator<Item = &Edit> {
        self.list.chunks().iter().flat_map(|chunk| chunk.iter())
    }

    /// That of the answer which it adds, or else of the next one that is left.
    #[inline]
    fn position_of(&self, chunk: usize, edit: &Edit) -> u64 {
        edit.place.wrapping_add_signed(self.shifts[chunk] + i64::from(edit.shift))
    }

    #[inline]
    fn shift_at(&self, gap: Gap) -> i64 {
        self.list.before(gap).map_or(0, |edit| self.shifts[gap.chunk] + edit.shift_after())
    }

    #[inline]
    fn gap_after(&self, position: u64) -> Gap {
        self.list.gap(|chunk, edit| self.position_of(chunk, edit) <= position)
    }

    #[inline]
    fn located(&self, position: u64, gap: Gap) -> Located {
        match self.list.before(gap) {
            Some(edit @ &Edit { added: Some(added), .. })
                if self.position_of(gap.chunk, edit) == position =>
            {
                Located::Added(added)
            }
            _ => Located::InBase(position.wrapping_add_signed(-self.shift_at(gap))),
        }
    }

    #[inline]
    pub(in crate::index) fn locate(&self, position: u64) -> Located {
        self.located(position, self.gap_after(position))
    }

    /// What is at some positions, each with how many answers of the base follow each other from there.
    pub(in crate::index) fn stretches(
        &self,
        mut positions: std::ops::Range<u64>,
    ) -> impl Iterator<Item = (Located, u64)> {
        let gap = self.gap_after(positions.start);
        let (mut next, mut later) = (self.located(positions.start, gap), self.list.after(gap).peekable());
        let mut shift = self.shift_at(gap);
        std::iter::from_fn(move || {
            let (located, start) = (next, positions.clone().next()?);
            positions.start = match (located, later.peek()) {
                (Located::Added(_), _) => start + 1,
                (_, Some(&(chunk, edit))) => self.position_of(chunk, edit).clamp(start + 1, positions.end),
                (_, None) => positions.end,
            };
            let mut added = None;
            while let Some((chunk, edit)) =
                later.next_if(|&(chunk, edit)| self.position_of(chunk, edit) <= positions.start)
            {
                (added, shift) = (edit.added, self.shifts[chunk] + edit.shift_after());
            }
            next = added.map_or(Located::InBase(positions.start.wrapping_add_signed(-shift)), Located::Added);
            Some((located, positions.start - start))
        })
    }

    /// How many answers come before a place, with those that are added there and are `is_before` something.
    #[inline]
    pub(in crate::index) fn answers_before(
        &self,
        place: u64,
        mut is_before: impl FnMut(Added) -> bool,
    ) -> u64 {
        let gap = self.list.gap(|_, edit| {
            edit.place < place || (edit.place == place && edit.added.is_some_and(&mut is_before))
        });
        place.wrapping_add_signed(self.shift_at(gap))
    }

    /// The position of an answer of the base, unless it is removed.
    #[inline]
    pub(in crate::index) fn position_of_place(&self, place: u64) -> Option<u64> {
        let gap = self.list.gap(|_, edit| edit.place <= place);
        let is_removed =
            self.list.before(gap).is_some_and(|edit| edit.place == place && edit.added.is_none());
        (!is_removed).then(|| place.wrapping_add_signed(self.shift_at(gap)))
    }
}
