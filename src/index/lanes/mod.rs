//! The lookups of a batch, which advance together in *lanes*.
//!
//! One lookup is a chain of cache misses, and of branches that cannot be predicted. So each step is a short loop over all
//! lanes, which takes no branch, and which the compiler turns into vector instructions. A search goes in rounds, and the lanes
//! that are done drop out. A few *teams* of lanes take turns: while the memory fetches for one, the processor works for another.

mod ascend;
mod descend;
mod descents;
mod gather;
mod set;
mod spread;

pub(super) use self::{
    descents::divided,
    gather::{gather, gather_counts, gather_next, gather_spans, prefetch},
    set::LaneSet,
};

pub(super) const LANES: usize = u64::BITS as usize;
/// What more of them would prefetch does not stay in the first cache.
pub(super) const TEAMS: usize = 4;

pub(super) type Lanes<T> = [T; LANES];

/// For each layer, the row that each lane has picked.
pub(super) type Picked = [Lanes<u32>];

/// What `item` gives for each lane.
#[inline(always)]
pub(super) fn by_lane<T: Copy + Default>(mut item: impl FnMut(usize) -> T) -> Lanes<T> {
    let mut all = [T::default(); LANES];
    for (lane, own) in all.iter_mut().enumerate() {
        *own = item(lane);
    }
    all
}

/// Some items, of which there is at least one. The lanes that are left over repeat the first, so no step need know how many there are.
#[inline(always)]
pub(super) fn filled<T: Copy>(items: &[T]) -> Lanes<T> {
    let mut all = [items[0]; LANES];
    all[..items.len()].copy_from_slice(items);
    all
}
