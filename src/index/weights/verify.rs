//! Checking that the weights add up.

use super::{WeighedLayer, WeighedTree, layer::before};
use crate::format::{
    Field, Reader,
    amount::{Amount, Wide},
};

impl WeighedTree {
    /// Whether each row weighs a multiple of its children, each run as much as its rows, and the tree a multiple of its roots.
    pub(in crate::index) fn adds_up(&self, reader: &Reader<'_>) -> bool {
        let is_multiple = |weight: Wide, parent: Option<usize>, row: u32| {
            let is_child = |own: &&WeighedLayer| (!own.layer.is_root).then_some(own.layer.parent) == parent;
            let below = self
                .layers
                .iter()
                .filter(is_child)
                .map(|own| own.weight_of(reader, own.layer.pointer(reader, row)));
            let below = below.fold(Wide::of(1), Wide::times);
            weight.over(below).times(below) == weight
        };
        let layer_adds_up = |(at, own): (usize, &WeighedLayer)| {
            let Some(ends) = &own.ends else { return true };
            let bucket_adds_up = |bucket: u32| {
                let rows = own.layer.rows_of_bucket(reader, bucket.into());
                let before = |row: u32| before::<Wide>(&ends.rows, reader, rows.start.into(), row.into());
                rows.end <= own.layer.rows
                    && rows.clone().all(|row| {
                        before(row + 1)
                            .checked_sub(before(row))
                            .is_some_and(|weight| is_multiple(weight, Some(at), row))
                    })
            };
            let has_buckets = !matches!(own.layer.bucket_rows, Field::Linear(0));
            has_buckets && (0..own.layer.buckets).all(bucket_adds_up) && own.runs_add_up(reader)
        };
        self.count == 0
            || (is_multiple(self.total, None, 0) && self.layers.iter().enumerate().all(layer_adds_up))
    }
}

impl WeighedLayer {
    fn runs_add_up(&self, reader: &Reader<'_>) -> bool {
        let (Some(ends), Some(cut)) = (&self.ends, &self.layer.cut) else { return true };
        let view_adds_up = |view: u64| {
            let (runs, first) = (cut.runs_of(reader, view), self.rows(reader, view).start);
            runs.clone().all(|run| {
                let rows = cut.rows::<u128>(&self.layer, reader, run);
                let [start, end] =
                    [rows.start, rows.end].map(|row| before::<Wide>(&ends.rows, reader, first, row.into()));
                let stored = ends
                    .runs
                    .as_ref()
                    .map(|own| [run, run + 1].map(|run| before::<Wide>(own, reader, runs.start, run)));
                stored.is_some_and(|[own_start, own_end]| own_end.minus(own_start) == end.minus(start))
            })
        };
        (0..cut.views.into()).all(view_adds_up)
    }
}
