//! One layer, and the steps that a lookup takes through it.
//!
//! Each step reads what the one before has located, so a batch can prefetch between them.

use std::{hint::select_unpredictable, ops::Range, sync::atomic::AtomicBool};

use super::{codes::Codes, count::Count};
use crate::format::{Field, Reader};

pub(super) struct Layer {
    /// For a root, any layer: its pointers all lead to bucket 0.
    pub parent: usize,
    pub is_root: bool,
    /// The variable whose code is the number of the bucket, if the pointers are just that.
    pub bucket_variable: Option<usize>,
    pub variables: Range<usize>,
    pub buckets: u32,
    pub rows: u32,
    pub pointers: Field,
    pub bucket_rows: Field,
    pub bucket_starts: Field,
    pub codes: Codes,
    pub starts: Field,
    /// `None` if all rows weigh the same.
    pub guide: Option<Guide>,
    pub cut: Option<Box<Cut>>,
    /// Whether batches of `rank` have found the codes of its buckets unevenly spread.
    pub is_uneven: AtomicBool,
}

pub(super) struct Cut {
    pub views: u32,
    pub runs: u32,
    /// The bucket of each view.
    pub buckets: Field,
    /// For each view and one more, its first run.
    pub view_runs: Field,
    /// For each run, its first row.
    pub firsts: Field,
    /// For each run and one more, the weight of all runs before it.
    pub starts: Field,
}

pub(super) struct Guide {
    pub shift: u32,
    pub cells: Field,
}

const NEIGHBOURS_TRIED: u32 = 3;

/// The rows that may cover some weight.
#[derive(Clone, Copy, Default)]
pub(super) struct Candidates {
    pub first: u32,
    pub likeliest: u32,
    pub last: u32,
}

impl Candidates {
    /// For a weight that lies so many 2³²ths into a cell of the guide.
    #[inline(always)]
    pub(super) fn in_cell(first: u32, last: u32, fraction: u32) -> Self {
        // Half a row is added, for the cell starts somewhere within its first row.
        let likeliest =
            first + ((u64::from(last.saturating_sub(first)) * u64::from(fraction) + (1 << 31)) >> 32) as u32;
        Self { first, likeliest, last }
    }

    #[inline(always)]
    pub(super) fn has_others(&self) -> bool {
        self.first < self.last
    }

    /// Drops the likeliest row, and all on one side of it. Its neighbours are tried first, and then the rest is bisected.
    #[inline(always)]
    pub(super) fn rule_out(&mut self, is_late: bool, tries: u32) {
        let Self { first, likeliest: row, last } = *self;
        let (first, last) = select_unpredictable(
            is_late,
            (first, row.saturating_sub(1).max(first)),
            (row.saturating_add(1).min(last), last),
        );
        let likeliest = if tries > NEIGHBOURS_TRIED {
            first.midpoint(last)
        } else {
            select_unpredictable(is_late, last, first)
        };
        *self = Self { first, likeliest, last };
    }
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

    /// Keeps the answers whose row spans these weights, and returns how many come before them.
    #[inline(always)]
    fn narrow(&mut self, start: C, end: C) -> C {
        let before = start.minus(self.base).times(self.answers);
        self.answers = self.answers.times(end.minus(start));
        before
    }

    /// The weight within the layer that the wanted row covers.
    #[inline(always)]
    pub(super) fn target(&self) -> C {
        self.base.plus(self.position.over(self.answers))
    }
}

impl Layer {
    /// The bucket that a row of the parent leads to, or with a cut, the view.
    #[inline(always)]
    pub(super) fn pointer(&self, reader: &Reader<'_>, parent_row: u32) -> u64 {
        self.pointers.get(reader, parent_row.into())
    }

    /// The bucket that a pointer leads into, if it leads anywhere.
    #[inline(always)]
    pub(super) fn bucket(&self, reader: &Reader<'_>, pointer: u64) -> Option<u64> {
        match &self.cut {
            None => (pointer < self.buckets.into()).then_some(pointer),
            Some(cut) => (pointer < cut.views.into()).then(|| cut.buckets.get(reader, pointer)),
        }
    }

    #[inline(always)]
    pub(super) fn rows_of_bucket(&self, reader: &Reader<'_>, bucket: u64) -> Range<u32> {
        self.bucket_rows.get(reader, bucket) as u32..self.bucket_rows.get(reader, bucket + 1) as u32
    }

    /// The weight of what a pointer leads to.
    #[inline(always)]
    pub(super) fn weight_of<C: Count>(&self, reader: &Reader<'_>, pointer: u64) -> C {
        match &self.cut {
            None => C::read(&self.bucket_starts, reader, pointer + 1).minus(C::read(
                &self.bucket_starts,
                reader,
                pointer,
            )),
            Some(cut) => cut.weight(reader, &cut.runs_of(reader, pointer)),
        }
    }

    /// The part of that weight that comes before a row of its bucket.
    #[inline(always)]
    pub(super) fn weight_before<C: Count>(&self, reader: &Reader<'_>, pointer: u64, row: u32) -> C {
        match &self.cut {
            None => {
                C::read(&self.starts, reader, row.into()).minus(C::read(&self.bucket_starts, reader, pointer))
            }
            Some(cut) => C::truncate(cut.weight_before(self, reader, &cut.runs_of(reader, pointer), row)),
        }
    }

    /// Divides the bucket's weight out of the answers, leaving the factor.
    #[inline(always)]
    fn enter<C: Count>(&self, reader: &Reader<'_>, bucket: u64, descent: &mut Descent<C>) {
        descent.base = C::read(&self.bucket_starts, reader, bucket);
        descent.answers =
            descent.answers.over(C::read(&self.bucket_starts, reader, bucket + 1).minus(descent.base));
    }

    /// Enters what a pointer leads to, in order to find the row at the descent's position.
    #[inline(always)]
    pub(super) fn enter_by_position<C: Count>(
        &self,
        reader: &Reader<'_>,
        pointer: u64,
        descent: &mut Descent<C>,
    ) {
        match &self.cut {
            None => self.enter(reader, pointer, descent),
            Some(cut) => cut.enter_by_position(self, reader, pointer, descent),
        }
    }

    /// Enters what a pointer leads to, in order to pick a row of its bucket. Returns whether that row is in it.
    #[inline(always)]
    pub(super) fn enter_by_row<C: Count>(
        &self,
        reader: &Reader<'_>,
        pointer: u64,
        row: u32,
        descent: &mut Descent<C>,
    ) -> bool {
        match &self.cut {
            None => self.enter(reader, pointer, descent),
            Some(cut) => return cut.enter_by_row(self, reader, pointer, row, descent),
        }
        true
    }

    /// The row whose span of weights includes `target`.
    pub(super) fn row_covering<C: Count>(&self, reader: &Reader<'_>, target: C) -> u32 {
        self.descend(reader, self.candidates(reader, target), target, &mut Descent::default())
    }

    /// Where to look for the row that covers `target`. What the search will read is prefetched.
    #[inline(always)]
    pub(super) fn candidates<C: Count>(&self, reader: &Reader<'_>, target: C) -> Candidates {
        match (&self.guide, &self.starts) {
            (Some(guide), _) => {
                let cell = target.shifted(guide.shift);
                let first = guide.cells.get(reader, cell) as u32;
                let last = guide.cells.get(reader, cell.wrapping_add(1)) as u32;
                let candidates = Candidates::in_cell(first, last, target.fraction(guide.shift));
                self.codes.prefetch(reader, candidates.likeliest.wrapping_sub(2));
                self.codes.prefetch(reader, candidates.likeliest.wrapping_add(3));
                candidates
            }
            (None, &Field::Linear(weight)) => {
                let row = target.over(C::truncate(weight)).shifted(0) as u32;
                self.codes.prefetch(reader, row);
                self.codes.prefetch(reader, row.wrapping_add(1));
                Candidates { first: row, likeliest: row, last: row }
            }
            (None, Field::Packed(_)) => reader.broken(),
        }
    }

    /// Moves a descent to the row that covers `target`, and returns that row.
    #[inline(always)]
    pub(super) fn descend<C: Count>(
        &self,
        reader: &Reader<'_>,
        mut candidates: Candidates,
        target: C,
        descent: &mut Descent<C>,
    ) -> u32 {
        let mut tries = 0;
        loop {
            let (start, end) = self.span::<C>(reader, candidates.likeliest);
            if target.minus(start) < end.minus(start) || !candidates.has_others() {
                descent.position = descent.position.minus(descent.narrow(start, end));
                return candidates.likeliest;
            }
            tries += 1;
            candidates.rule_out(target < start, tries);
        }
    }

    #[inline(always)]
    pub(super) fn span<C: Count>(&self, reader: &Reader<'_>, row: u32) -> (C, C) {
        (C::read(&self.starts, reader, row.into()), C::read(&self.starts, reader, u64::from(row) + 1))
    }

    /// Narrows the answers to those with this row, and returns how many come before them.
    #[inline(always)]
    pub(super) fn pick<C: Count>(&self, reader: &Reader<'_>, row: u32, descent: &mut Descent<C>) -> C {
        let (start, end) = self.span(reader, row);
        descent.narrow(start, end)
    }
}
