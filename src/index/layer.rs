//! One layer, and the steps that a lookup takes through it.
//!
//! Each step reads what the one before has located, so a batch can prefetch between them.

use std::ops::Range;

use super::count::Count;
use crate::format::{
    Field, Packed, Reader,
    hash::{self, Slots},
};

pub(super) struct Layer {
    /// For a root, any layer: its pointers all lead to bucket 0.
    pub parent: usize,
    pub variables: Range<usize>,
    pub rows: u32,
    pub pointers: Field,
    pub bucket_rows: Field,
    pub bucket_starts: Field,
    pub codes: Codes,
    pub starts: Field,
    /// `None` if all rows weigh the same.
    pub guide: Option<Guide>,
}

pub(super) struct Guide {
    pub shift: u32,
    pub cells: Field,
}

/// The answers that agree with the rows picked so far, and a place among or before them.
#[derive(Clone, Copy, Default)]
pub(super) struct Descent<C> {
    /// How many such answers there are. Within a layer, that divided by the bucket's weight: the factor.
    pub answers: C,
    /// In `get`, the wanted position among them. In `rank`, the position of the first of them.
    pub position: C,
    /// The start of the current bucket's first row.
    pub base: C,
}

impl<C: Count> Descent<C> {
    pub(super) fn new(count: u128, position: u128) -> Self {
        Self { answers: C::truncate(count), position: C::truncate(position), base: C::default() }
    }

    /// The weight within the layer that the wanted row covers.
    #[inline(always)]
    pub(super) fn target(&self) -> C {
        self.base.plus(self.position.over(self.answers))
    }
}

impl Layer {
    #[inline(always)]
    pub(super) fn bucket(&self, reader: &Reader<'_>, parent_row: u32) -> u64 {
        self.pointers.get(reader, parent_row.into())
    }

    #[inline(always)]
    pub(super) fn rows_of(&self, reader: &Reader<'_>, bucket: u64) -> Range<u32> {
        self.bucket_rows.get(reader, bucket) as u32..self.bucket_rows.get(reader, bucket + 1) as u32
    }

    /// Divides the bucket's weight out of the answers, leaving the factor.
    #[inline(always)]
    pub(super) fn enter<C: Count>(&self, reader: &Reader<'_>, bucket: u64, descent: &mut Descent<C>) {
        descent.base = C::read(&self.bucket_starts, reader, bucket);
        descent.answers =
            descent.answers.over(C::read(&self.bucket_starts, reader, bucket + 1).minus(descent.base));
    }

    #[inline(always)]
    pub(super) fn prefetch_guide<C: Count>(&self, reader: &Reader<'_>, target: C) {
        if let Some(guide) = &self.guide {
            guide.cells.prefetch(reader, target.shifted(guide.shift));
        }
    }

    /// The first and the last row that may cover `target`.
    #[inline(always)]
    pub(super) fn candidates<C: Count>(&self, reader: &Reader<'_>, target: C) -> (u32, u32) {
        match (&self.guide, &self.starts) {
            (Some(guide), _) => {
                let cell = target.shifted(guide.shift);
                (guide.cells.get(reader, cell) as u32, guide.cells.get(reader, cell.wrapping_add(1)) as u32)
            }
            (None, &Field::Linear(weight)) => {
                let row = target.over(C::truncate(weight)).shifted(0) as u32;
                (row, row)
            }
            (None, Field::Packed(_)) => reader.broken(),
        }
    }

    /// The last of the candidates that starts at or before `target`.
    #[inline(always)]
    pub(super) fn search<C: Count>(
        &self,
        reader: &Reader<'_>,
        (mut low, mut high): (u32, u32),
        target: C,
    ) -> u32 {
        while low < high {
            let middle = high - (high - low) / 2;
            let is_at_or_before = C::read(&self.starts, reader, middle.into()) <= target;
            (low, high) = std::hint::select_unpredictable(is_at_or_before, (middle, high), (low, middle - 1));
        }
        low
    }

    /// Narrows the answers to those with this row, and returns how many come before them.
    #[inline(always)]
    pub(super) fn pick<C: Count>(&self, reader: &Reader<'_>, row: u32, descent: &mut Descent<C>) -> C {
        let (start, end) =
            (C::read(&self.starts, reader, row.into()), C::read(&self.starts, reader, u64::from(row) + 1));
        let before = start.minus(descent.base).times(descent.answers);
        descent.answers = descent.answers.times(end.minus(start));
        before
    }
}

/// The codes of some rows, by which a row can be found in constant time.
pub(super) struct Codes {
    pub fields: Vec<Packed>,
    /// All fields as one, if one load holds them.
    joined: Option<Packed>,
    pub slots: Option<Slots>,
}

impl Codes {
    pub(super) fn new(fields: Vec<Packed>, slots: Option<Slots>) -> Self {
        Self { joined: Packed::joined(&fields), fields, slots }
    }

    #[inline(always)]
    pub(super) fn hash(codes: &[u32]) -> u64 {
        hash::of_words(codes.iter().map(|&code| code.into()))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, reader: &Reader<'_>, row: u32) {
        if let Some(first) = self.fields.first() {
            first.prefetch(reader, row.into());
        }
    }

    /// The row among `rows` that has these codes.
    #[inline(always)]
    pub(super) fn find(
        &self,
        reader: &Reader<'_>,
        rows: Range<u32>,
        codes: &[u32],
        hash: impl FnOnce() -> u64,
    ) -> Option<u32> {
        let Some(joined) = &self.joined else {
            let has_codes = |row: u32| {
                self.fields
                    .iter()
                    .zip(codes)
                    .all(|(field, &code)| field.get(reader, row.into()) == u64::from(code))
            };
            return hash::find(&self.slots, reader, rows, hash, has_codes);
        };
        let (mut word, mut too_wide) = (0, 0);
        for (field, &code) in self.fields.iter().zip(codes).rev() {
            (word, too_wide) =
                (word << field.width | u64::from(code), too_wide | u64::from(code) >> field.width);
        }
        hash::find(&self.slots, reader, rows, hash, |row| joined.get(reader, row.into()) == word)
            .filter(|_| too_wide == 0)
    }
}
