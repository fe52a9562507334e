//! The answers of one part that agree with the codes fixed so far: a row of each earlier layer, and some of one.
//!
//! A part's layers sort by the full order, except that FDs may have moved a variable forward, or put one of the
//! part's own between. Such a variable has only one value left by the time the walk passes it.

use std::ops::Range;

use smallvec::SmallVec;

use super::Part;
use crate::{
    format::{Packed, Reader},
    index::{count::Count, layer::Layer, search::Span},
};

pub(super) struct Walk<'a, C> {
    part: &'a Part,
    /// The answers of the part that come before these, and the number of these.
    pub before: C,
    pub answers: C,
    /// The row of each layer that is passed. The layer after those is entered, unless `rows` is `None`.
    picked: SmallVec<[u32; 8]>,
    rows: Option<Range<u32>>,
    /// The runs that count among the rows, if there are several.
    runs: Option<Range<u64>>,
    factor: C,
    /// Where the open variable is, and whether that is in a layer that is passed.
    field: Option<&'a Packed>,
    pub is_passed: bool,
}

impl<'a, C: Count> Walk<'a, C> {
    pub(super) fn new(part: &'a Part) -> Self {
        Self {
            part,
            before: C::default(),
            answers: C::truncate(part.tree.total),
            picked: SmallVec::new(),
            rows: None,
            runs: None,
            factor: C::default(),
            field: None,
            is_passed: false,
        }
    }

    #[inline(always)]
    pub(super) fn signed(&self, count: C) -> C {
        if self.part.is_negative { C::default().minus(count) } else { count }
    }

    #[inline(always)]
    fn layer(&self) -> &'a Layer {
        &self.part.tree.layers[self.picked.len()]
    }

    /// Goes on to a variable, and returns the rows that its codes are sought in.
    #[inline]
    pub(super) fn open(&mut self, reader: &Reader<'_>, variable: usize) -> Span {
        if self.answers == C::default() {
            return Span::default();
        }
        let place = &self.part.tree.places[variable];
        self.field = Some(&place.field);
        self.is_passed = place.layer < self.picked.len();
        let rows = loop {
            match self.rows.clone() {
                _ if self.is_passed => {
                    break self.picked[place.layer]..self.picked[place.layer].saturating_add(1);
                }
                None => self.enter(reader),
                Some(rows) if place.layer == self.picked.len() => break rows,
                Some(rows) => {
                    self.picked.push(rows.start);
                    self.rows = None;
                }
            }
        };
        Span::new(rows, |row| self.code(reader, row))
    }

    /// The layer whose rows it is among, and the pointer that has led there.
    pub(super) fn entered(&self, reader: &Reader<'_>) -> Option<(usize, u64)> {
        self.rows.is_some().then(|| (self.picked.len(), self.pointer(reader)))
    }

    #[inline(always)]
    fn pointer(&self, reader: &Reader<'_>) -> u64 {
        self.layer().pointer(reader, self.picked.get(self.layer().parent).copied().unwrap_or(0))
    }

    fn enter(&mut self, reader: &Reader<'_>) {
        let (layer, pointer) = (self.layer(), self.pointer(reader));
        self.runs = None;
        self.rows = Some(match &layer.cut {
            None => layer.rows_of_bucket(reader, pointer),
            Some(cut) => {
                let runs = cut.runs_of(reader, pointer);
                self.runs = Some(runs.clone()).filter(|runs| runs.end > runs.start + 1);
                cut.rows_spanned::<C>(layer, reader, &runs)
            }
        });
        self.factor = self.answers.over(layer.weight_of(reader, pointer));
    }

    #[inline(always)]
    pub(super) fn code(&self, reader: &Reader<'_>, row: u32) -> u32 {
        self.field.map_or(0, |field| field.get(reader, row.into()) as u32)
    }

    /// The first rows of a span, as far as they have this code.
    #[inline]
    pub(super) fn leading(&self, reader: &Reader<'_>, span: Span, code: u32) -> Span {
        let (equal, _) = span.split(code.saturating_add(1), |row| self.code(reader, row));
        equal
    }

    #[inline(always)]
    pub(super) fn answers_in(&self, reader: &Reader<'_>, span: &Span) -> C {
        if span.is_empty() {
            return C::default();
        }
        if self.is_passed {
            return self.answers;
        }
        let layer = self.layer();
        let start = |row: u32| match (&self.runs, &layer.cut) {
            (Some(runs), Some(cut)) => cut.weight_before::<C>(layer, reader, runs, row),
            _ => C::read(&layer.starts, reader, row.into()),
        };
        start(span.end).minus(start(span.start)).times(self.factor)
    }

    /// Keeps the answers of `kept`, which lies within what [`Self::open`] returned.
    #[inline]
    pub(super) fn keep(&mut self, reader: &Reader<'_>, whole: Span, kept: Span) {
        self.before = self.before.plus(self.answers_in(reader, &Span { end: kept.start, ..whole }));
        self.answers = self.answers_in(reader, &kept);
        if !self.is_passed {
            self.rows = Some(kept.start..kept.end);
            self.prefetch_view(reader, kept);
        }
    }

    /// So that the parts wait for their next layers together.
    #[inline(always)]
    fn prefetch_view(&self, reader: &Reader<'_>, kept: Span) {
        if let Some(next @ Layer { cut: Some(cut), .. }) = self.part.tree.layers.get(self.picked.len() + 1)
            && next.parent == self.picked.len()
            && !kept.is_empty()
        {
            cut.first_read().prefetch(reader, next.pointer(reader, kept.start));
        }
    }
}
