//! The places that a window function sees from each place.

use std::{cmp::Ordering, ops::Range};

use super::sorted::{Sorted, Spot};
use crate::{
    base::error::Result,
    query::window::{Edge, WindowCall, WindowFrame},
    table::chunk::Chunk,
    value::{Direction, Type},
};

pub(super) struct Frames {
    frame: WindowFrame,
    /// What the start and the end are searched by, if they are values.
    searches: [Option<Search>; 2],
}

/// The key of the order, and the value that each row seeks in it.
struct Search {
    keys: (Chunk, Type),
    sought: (Chunk, Type),
    direction: Direction,
}

impl Frames {
    pub(super) fn new(sorted: &Sorted<'_>, call: &WindowCall) -> Result<Self> {
        let typed = |column: usize| -> Result<(Chunk, Type)> {
            Ok((sorted.column(column)?, sorted.table.columns[&column].about.value_type))
        };
        let search = |edge: Edge| -> Result<Option<Search>> {
            let (Edge::Value(column), &[(key, direction)]) = (edge, &call.order[..]) else { return Ok(None) };
            Ok(Some(Search { keys: typed(key)?, sought: typed(column)?, direction }))
        };
        Ok(Self { frame: call.frame, searches: [search(call.frame.start)?, search(call.frame.end)?] })
    }

    /// `last` is the frame before, near which this one is searched for. It becomes this one.
    #[inline]
    pub(super) fn at(&self, spot: Spot<'_>, last: &mut Range<usize>) -> Range<usize> {
        let start = self.edge(self.frame.start, false, spot, last.start);
        *last = start..self.edge(self.frame.end, true, spot, last.end).max(start);
        last.clone()
    }

    #[inline]
    fn edge(&self, edge: Edge, is_end: bool, spot: Spot<'_>, near: usize) -> usize {
        let Range { start, end } = spot.partition();
        let moved = |from: usize, by: i64| (from + usize::from(is_end)).saturating_add_signed(by as isize);
        match (edge, &self.searches[usize::from(is_end)]) {
            (Edge::Rows(rows), _) => moved(spot.place, rows).clamp(start, end),
            (Edge::Groups(groups), _) => {
                spot.groups.get(moved(spot.group, groups)).map_or(end, |&own| own as usize)
            }
            (_, Some(search)) => search.find(is_end, spot, near.clamp(start, end)),
            _ if is_end => end,
            _ => start,
        }
    }
}

impl Search {
    /// The first place whose key is past the sought value, or unless it `is_end`, equal to it.
    fn find(&self, is_end: bool, spot: Spot<'_>, mut place: usize) -> usize {
        let ((keys, key_type), (sought, sought_type)) = (&self.keys, &self.sought);
        let sought = sought.value(spot.place, *sought_type);
        let is_before = |place: usize| match self.direction.compare(&keys.value(place, *key_type), &sought) {
            Ordering::Equal => is_end,
            ordering => ordering.is_lt(),
        };
        while place < spot.partition().end && is_before(place) {
            place += 1;
        }
        while place > spot.partition().start && !is_before(place - 1) {
            place -= 1;
        }
        place
    }
}
