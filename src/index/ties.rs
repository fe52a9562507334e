//! The positions of the answers that tie with one in the first keys. They take no account of a page.

use std::ops::Range;

use super::{
    Index,
    codes::Scratch,
    count::Count,
    layer::{Descent, Layer},
    open::{Body, Local},
    parts::Prefix,
    search::partition,
    tree::Tree,
};
use crate::{base::error::Result, format::Reader};

/// Ties are sought so far from their row before the whole bucket is bisected. A bisection's first steps stay in the cache.
const NEAR_ROWS: u64 = 32;

impl Index {
    pub(super) fn ties_at(&self, keys: usize, position: u128) -> Result<Range<u128>> {
        let contents = &*self.contents;
        // Any other variable that comes before the last of these follows from them.
        let Some(&last) = contents.key_variables[..keys].iter().max() else { return Ok(0..contents.total) };
        let reader = contents.file.reader();
        let ties = match &contents.body {
            Body::Local(Local::Tree(tree)) if tree.is_narrow => tree.ties_at::<u64>(&reader, last, position),
            Body::Local(Local::Tree(tree)) => tree.ties_at::<u128>(&reader, last, position),
            Body::Local(local @ Local::Parts(parts)) => {
                let mut prefix = Prefix::<u128>::new(parts, &reader);
                local.codes_at(&reader, position)[..=last].iter().for_each(|&code| prefix.fix(code));
                prefix.before()..prefix.before().wrapping_add(prefix.count())
            }
            Body::Sharded(shards) => shards.ties_at(self, keys, position)?,
        };
        match reader.finish(ties)? {
            ties if ties.contains(&position) => Ok(ties),
            _ => Err(self.file().damaged("its answers are out of order")),
        }
    }
}

impl Tree {
    /// The answers that agree with one in the variables up to the `last`.
    fn ties_at<C: Count>(&self, reader: &Reader<'_>, last: usize, position: u128) -> Range<u128> {
        let mut descent = Descent::<C>::new(self.total, position);
        let rows = &mut Scratch::from_elem(0, self.layers.len())[..];
        for (at, layer) in self.layers.iter().enumerate() {
            let first = position.wrapping_sub(descent.position.into());
            let pointer = layer.pointer(reader, rows[layer.parent]);
            layer.enter_by_position(reader, pointer, &mut descent);
            let (factor, target): (u128, C) = (descent.answers.into(), descent.target());
            rows[at] = layer.descend(reader, layer.candidates(reader, target), target, &mut descent);
            if layer.variables.contains(&last) {
                let ties = layer.ties_of(reader, pointer, rows[at], last + 1 - layer.variables.start);
                let start_of = |row: u32| {
                    first.wrapping_add(layer.weight_before(reader, pointer, row).wrapping_mul(factor))
                };
                return start_of(ties.start)..start_of(ties.end);
            }
        }
        reader.broken()
    }
}

impl Layer {
    /// The rows of a bucket that agree with one in so many first codes.
    #[inline(always)]
    fn ties_of(&self, reader: &Reader<'_>, pointer: u64, row: u32, codes: usize) -> Range<u32> {
        let bucket =
            self.rows_of_bucket(reader, self.bucket(reader, pointer).unwrap_or_else(|| reader.broken()));
        let row = u64::from(row);
        let (mut start, mut end) = (u64::from(bucket.start), u64::from(bucket.end));
        for field in &self.codes.fields[..codes] {
            let own = field.get(reader, row);
            let is_less = |other: u64| field.get(reader, other) < own;
            let is_at_most = |other: u64| field.get(reader, other) <= own;
            let (near_start, near_end) =
                (row.saturating_sub(NEAR_ROWS).max(start), (row + NEAR_ROWS).min(end));
            let before =
                if near_start == start || is_less(near_start) { near_start..row } else { start..end };
            let after = if near_end == end || !is_at_most(near_end) { row + 1..near_end } else { start..end };
            (start, end) = (partition(before, is_less), partition(after, is_at_most));
        }
        start as u32..end as u32
    }
}
