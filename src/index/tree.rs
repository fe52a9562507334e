//! A forest of layers: all of an ordinary index, or one part of a signed sum.

use std::{ops::Range, sync::OnceLock};

use super::{
    count::Count,
    layer::{Descent, Layer},
};
use crate::format::{Packed, Reader};

#[derive(Default)]
pub(super) struct Tree {
    pub layers: Vec<Layer>,
    /// Where each variable of the index is stored.
    pub places: Vec<Place>,
    /// Its number of answers.
    pub total: u128,
    pub is_narrow: bool,
    pub has_duplicates: bool,
    /// If the first variable has few values, the positions of each that have been searched for so far.
    pub ties_of_first_codes: OnceLock<Box<[OnceLock<Range<u64>>]>>,
}

/// Where the codes of a variable are.
pub(super) struct Place {
    pub layer: usize,
    pub field: Packed,
    /// The field of a rider is 1 for NULL, and otherwise its code is the row.
    pub is_rider: bool,
}

impl Place {
    #[inline(always)]
    pub(super) fn code(&self, reader: &Reader<'_>, row: u32) -> u32 {
        let stored = self.field.get(reader, row.into()) as u32;
        if self.is_rider { code_of_rider(row, stored) } else { stored }
    }

    /// Appends the code of each of these rows.
    pub(super) fn gather(&self, reader: &Reader<'_>, rows: &[u32], codes: &mut Vec<u32>) {
        let earlier = codes.len();
        self.field.gather(reader, rows, codes);
        self.complete(rows, &mut codes[earlier..]);
    }

    /// Turns what the field has in these rows into codes.
    #[inline(always)]
    pub(super) fn complete(&self, rows: &[u32], stored: &mut [u32]) {
        if self.is_rider {
            stored.iter_mut().zip(rows).for_each(|(stored, &row)| *stored = code_of_rider(row, *stored));
        }
    }
}

/// Any code past the last entry is NULL.
#[inline(always)]
fn code_of_rider(row: u32, stored: u32) -> u32 {
    if stored == 0 { row } else { u32::MAX }
}

impl Tree {
    /// Picks the row of each layer, and returns how many equal answers come before the position.
    #[inline(always)]
    pub(super) fn descend<C: Count>(&self, reader: &Reader<'_>, position: u128, rows: &mut [u32]) -> C {
        self.descend_through(self.layers.len(), reader, position, rows)
    }

    /// The same for so many first layers.
    #[inline(always)]
    pub(super) fn descend_through<C: Count>(
        &self,
        layers: usize,
        reader: &Reader<'_>,
        position: u128,
        rows: &mut [u32],
    ) -> C {
        let mut descent = Descent::<C>::new(self.total, position);
        for (at, layer) in self.layers[..layers].iter().enumerate() {
            layer.enter_by_position(reader, layer.pointer(reader, rows[layer.parent]), &mut descent);
            let target = descent.target();
            rows[at] = layer.descend(reader, layer.candidates(reader, target), target, &mut descent);
        }
        descent.position
    }

    /// A variable's code in the answer whose row in each layer `row_in` gives.
    #[inline(always)]
    pub(super) fn code(&self, reader: &Reader<'_>, variable: usize, row_in: impl Fn(usize) -> u32) -> u32 {
        let place = &self.places[variable];
        place.code(reader, row_in(place.layer))
    }

    /// The codes of each wanted variable in consecutive answers, given their rows in each layer.
    #[inline(always)]
    pub(super) fn codes_of(
        &self,
        reader: &Reader<'_>,
        picked: &[Vec<u32>],
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<Vec<u32>> {
        let mut codes = vec![Vec::new(); self.places.len()];
        for (at, rows) in picked.iter().enumerate() {
            let (first, last) =
                rows.iter().fold((u32::MAX, 0), |(first, last), &row| (first.min(row), last.max(row)));
            for (variable, place) in self.places.iter().enumerate() {
                if place.layer == at && is_wanted(variable) && !rows.is_empty() {
                    codes[variable] = place.field.gather_nearby(reader, rows, &(first..=last));
                    place.complete(rows, &mut codes[variable]);
                }
            }
        }
        codes
    }
}
