//! A layer with a cut, whose parent's rows lead to *views*: each some runs of the rows of one bucket.
//!
//! The runs have starts of their own. Once the run is known, shifting the descent's base makes it look like a
//! stretch of an ordinary bucket, so the rest of a lookup is that of any layer.

use std::ops::Range;

use super::{
    count::Count,
    layer::{Cut, Descent, Layer},
    search::partition,
};
use crate::format::{Field, Reader};

impl Cut {
    /// Then a view's number is that of its run.
    #[inline(always)]
    pub(super) fn has_a_run_a_view(&self) -> bool {
        matches!(self.view_runs, Field::Linear(1))
    }

    /// The field by view that a lookup waits for first.
    #[inline(always)]
    pub(super) fn first_read(&self) -> &Field {
        if self.has_a_run_a_view() { &self.starts } else { &self.view_runs }
    }

    /// Both ends fit 32 bits even in a damaged file, so that counting on from them cannot overflow.
    #[inline(always)]
    pub(super) fn runs_of(&self, reader: &Reader<'_>, view: u64) -> Range<u64> {
        let first_run = |view: u64| u64::from(self.view_runs.get(reader, view) as u32);
        first_run(view)..first_run(view + 1)
    }

    #[inline(always)]
    fn start<C: Count>(&self, reader: &Reader<'_>, run: u64) -> C {
        C::read(&self.starts, reader, run)
    }

    #[inline(always)]
    pub(super) fn weight<C: Count>(&self, reader: &Reader<'_>, runs: &Range<u64>) -> C {
        self.start::<C>(reader, runs.end).minus(self.start(reader, runs.start))
    }

    /// The start in the layer of a run's first row.
    #[inline(always)]
    fn origin<C: Count>(&self, layer: &Layer, reader: &Reader<'_>, run: u64) -> C {
        C::read(&layer.starts, reader, self.firsts.get(reader, run))
    }

    /// Divides the view's weight out of the answers, and returns its runs.
    #[inline(always)]
    fn enter<C: Count>(&self, reader: &Reader<'_>, view: u64, descent: &mut Descent<C>) -> Range<u64> {
        let runs = self.runs_of(reader, view);
        descent.base = self.start(reader, runs.start);
        descent.answers = descent.answers.over(self.start::<C>(reader, runs.end).minus(descent.base));
        runs
    }

    /// Enters the run that holds the descent's position.
    #[inline]
    pub(super) fn enter_by_position<C: Count>(
        &self,
        layer: &Layer,
        reader: &Reader<'_>,
        view: u64,
        descent: &mut Descent<C>,
    ) {
        let runs = self.enter(reader, view, descent);
        let run =
            partition(runs.start + 1..runs.end, |run| self.start::<C>(reader, run) <= descent.target()) - 1;
        descent.base = descent.base.plus(self.origin(layer, reader, run)).minus(self.start(reader, run));
    }

    /// Enters the run that holds a row of the view's bucket. Returns whether there is one.
    #[inline]
    pub(super) fn enter_by_row<C: Count>(
        &self,
        layer: &Layer,
        reader: &Reader<'_>,
        view: u64,
        row: u32,
        descent: &mut Descent<C>,
    ) -> bool {
        let runs = self.enter(reader, view, descent);
        let run = self.run_near(reader, &runs, row);
        let origin: C = self.origin(layer, reader, run);
        descent.base = descent.base.plus(origin).minus(self.start(reader, run));
        C::read(&layer.starts, reader, row.into()).minus(origin) < self.weight(reader, &(run..run + 1))
    }

    /// The last of the runs that starts no later than the row, or else the first.
    #[inline(always)]
    pub(super) fn run_near(&self, reader: &Reader<'_>, runs: &Range<u64>, row: u32) -> u64 {
        partition(runs.start + 1..runs.end, |run| self.firsts.get(reader, run) <= row.into()) - 1
    }

    /// The weight of the rows of these runs that come before a row.
    pub(super) fn weight_before<C: Count>(
        &self,
        layer: &Layer,
        reader: &Reader<'_>,
        runs: &Range<u64>,
        row: u32,
    ) -> C {
        let run = self.run_near(reader, runs, row);
        let origin: C = self.origin(layer, reader, run);
        let within = C::read(&layer.starts, reader, row.into()).max(origin).minus(origin);
        self.weight::<C>(reader, &(runs.start..run)).plus(within.min(self.weight(reader, &(run..run + 1))))
    }

    /// From the first row of some runs to the last.
    pub(super) fn rows_spanned<C: Count>(
        &self,
        layer: &Layer,
        reader: &Reader<'_>,
        runs: &Range<u64>,
    ) -> Range<u32> {
        let last_run = runs.clone().next_back().unwrap_or_else(|| reader.broken());
        self.firsts.get(reader, runs.start) as u32..self.rows::<C>(layer, reader, last_run).end
    }

    /// A run's end is not stored. It is where the rows have made up its weight.
    pub(super) fn rows<C: Count>(&self, layer: &Layer, reader: &Reader<'_>, run: u64) -> Range<u32> {
        let last_unit =
            self.origin::<C>(layer, reader, run).plus(self.weight(reader, &(run..run + 1))).minus(1.into());
        self.firsts.get(reader, run) as u32..layer.row_covering(reader, last_unit).wrapping_add(1)
    }
}
