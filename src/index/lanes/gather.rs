//! Reading a field at one place for each lane.

use super::{Lanes, by_lane};
use crate::{
    base::work::simd::accelerated,
    format::{Field, Reader},
    index::{
        count::{Count, NARROW_BITS},
        tree::Place,
    },
};

/// For a field of at most 32 bits.
#[inline(always)]
pub(in crate::index) fn gather(field: &Field, reader: &Reader<'_>, places: &Lanes<u32>) -> Lanes<u32> {
    match field {
        &Field::Linear(stride) => by_lane(|lane| places[lane].wrapping_mul(stride as u32)),
        Field::Packed(packed) => {
            let numbers = packed.get_all(reader, places);
            by_lane(|lane| numbers[lane] as u32)
        }
    }
}

/// The same at the place after each.
#[inline(always)]
pub(in crate::index) fn gather_next(field: &Field, reader: &Reader<'_>, places: &Lanes<u32>) -> Lanes<u32> {
    gather(field, reader, &next(places))
}

#[inline(always)]
pub(in crate::index) fn gather_counts<C: Count>(
    field: &Field,
    reader: &Reader<'_>,
    places: &Lanes<u32>,
) -> Lanes<C> {
    match field {
        &Field::Linear(stride) => by_lane(|lane| C::truncate(stride).times(places[lane].into())),
        Field::Packed(packed) if C::IS_NARROW || packed.width <= NARROW_BITS => {
            let counts = packed.get_all(reader, places);
            by_lane(|lane| C::truncate(counts[lane].into()))
        }
        Field::Packed(_) => by_lane(|lane| C::read(field, reader, places[lane].into())),
    }
}

/// The weights at which each lane's item starts and ends.
#[inline(always)]
pub(in crate::index) fn gather_spans<C: Count>(
    starts: &Field,
    reader: &Reader<'_>,
    items: &Lanes<u32>,
) -> (Lanes<C>, Lanes<C>) {
    (gather_counts(starts, reader, items), gather_counts(starts, reader, &next(items)))
}

/// Asks for the place that lies so many after each.
#[inline(always)]
pub(in crate::index) fn prefetch(field: &Field, reader: &Reader<'_>, places: &Lanes<u32>, offset: i32) {
    if let Field::Packed(packed) = field {
        packed.prefetch_all(reader, places, offset);
    }
}

#[inline(always)]
fn next(places: &Lanes<u32>) -> Lanes<u32> {
    by_lane(|lane| places[lane].wrapping_add(1))
}

impl Place {
    /// The code in the row of each lane.
    pub(in crate::index) fn codes(&self, reader: &Reader<'_>, rows: &Lanes<u32>) -> Lanes<u32> {
        accelerated(
            #[inline(always)]
            || {
                let mut codes = gather(&Field::Packed(self.field), reader, rows);
                self.complete(rows, &mut codes);
                codes
            },
        )
    }
}
