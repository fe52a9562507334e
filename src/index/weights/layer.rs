//! The weights of one layer. They start anew in each bucket and in each view, which keeps them short.

use std::{ops::Range, sync::OnceLock};

use super::{Weight, fences::Fences};
use crate::{
    format::{Reader, amount::Limbs, manifest::Table, weights},
    index::layer::Layer,
};

pub(in crate::index) struct WeighedLayer {
    pub layer: Layer,
    /// `None` if each answer below it weighs 1, so that its counts serve.
    pub(super) ends: Option<Ends>,
}

pub(super) struct Ends {
    pub rows: Limbs,
    /// If there is a cut.
    pub runs: Option<Limbs>,
    pub fences: OnceLock<Fences>,
}

/// The weight before an item of a list that starts at `first`.
#[inline(always)]
pub(super) fn before<W: Weight>(ends: &Limbs, reader: &Reader<'_>, first: u64, item: u64) -> W {
    if item > first { W::read(ends, reader, item - 1) } else { W::default() }
}

impl WeighedLayer {
    pub(in crate::index) fn new(
        layer: Layer,
        stored: Option<&weights::Ends>,
        tables: &[Table],
    ) -> Option<Self> {
        let Some(stored) = stored else { return Some(Self { layer, ends: None }) };
        let runs = match &layer.cut {
            Some(cut) => Some(Limbs::resolve(&stored.runs, tables, cut.runs)?),
            None => None,
        };
        Some(Self {
            ends: Some(Ends {
                rows: Limbs::resolve(&stored.rows, tables, layer.rows)?,
                runs,
                fences: OnceLock::new(),
            }),
            layer,
        })
    }

    /// Those of the whole bucket that a pointer leads into.
    #[inline(always)]
    pub(super) fn rows(&self, reader: &Reader<'_>, pointer: u64) -> Range<u64> {
        let bucket = self.layer.bucket(reader, pointer).unwrap_or_else(|| reader.broken());
        let rows = self.layer.rows_of_bucket(reader, bucket);
        rows.start.into()..rows.end.into()
    }

    /// The weight of what a pointer leads to.
    #[inline(always)]
    pub(in crate::index) fn weight_of<W: Weight>(&self, reader: &Reader<'_>, pointer: u64) -> W {
        let (ends, items) = match (&self.ends, &self.layer.cut) {
            (None, _) => return W::of_count(self.layer.weight_of(reader, pointer)),
            (Some(Ends { runs: Some(runs), .. }), Some(cut)) => (runs, cut.runs_of(reader, pointer)),
            (Some(Ends { rows, .. }), _) => (rows, self.rows(reader, pointer)),
        };
        before(ends, reader, items.start, items.end)
    }

    /// The part of that weight that comes before a row of its bucket.
    #[inline]
    pub(in crate::index) fn weight_before<W: Weight>(
        &self,
        reader: &Reader<'_>,
        pointer: u64,
        row: u32,
    ) -> W {
        let Some(ends) = &self.ends else {
            return W::of_count(self.layer.weight_before(reader, pointer, row));
        };
        let first_row = self.rows(reader, pointer).start;
        let in_bucket = |row: u64| before::<W>(&ends.rows, reader, first_row, row);
        let (Some(run_ends), Some(cut)) = (&ends.runs, &self.layer.cut) else { return in_bucket(row.into()) };
        let runs = cut.runs_of(reader, pointer);
        let run = cut.run_near(reader, &runs, row);
        let origin = in_bucket(cut.firsts.get(reader, run));
        let within = in_bucket(row.into()).max(origin).minus(origin);
        before::<W>(run_ends, reader, runs.start, run).plus(within).min(W::read(run_ends, reader, run))
    }
}
