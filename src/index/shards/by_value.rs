//! From values to positions. The list of shards says where each begins and ends, so few of them are asked.

use std::{cmp::Ordering, ops::Range};

use smallvec::SmallVec;

use super::Shards;
use crate::{
    base::error::Result,
    format::shards::Cell,
    index::{Index, open::Source, range::exactly, ties::Hints},
    value::Value,
};

type Prefix<'v> = SmallVec<[Value<'v>; 4]>;

impl Index {
    /// As far as both go.
    pub(super) fn compare_keys<'v>(
        &self,
        own: impl Iterator<Item = Value<'v>>,
        prefix: &[Value<'_>],
    ) -> Ordering {
        let mut orderings = self
            .keys()
            .iter()
            .zip(own)
            .zip(prefix)
            .map(|((key, own), &bound)| key.direction().compare(&own, &exactly(bound, key.value_type)));
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// How an answer that starts with these cells compares with a prefix; `None` if later keys decide.
    pub(super) fn compare_cells(&self, cells: &[Cell], prefix: &[Value<'_>]) -> Option<Ordering> {
        let own = cells.iter().zip(self.keys()).map(|(cell, key)| cell.value(key.value_type));
        Some(self.compare_keys(own, prefix))
            .filter(|ordering| ordering.is_ne() || prefix.len() <= cells.len())
    }

    /// Those of the first `depth` keys that are among the values given to `rank`.
    fn known_keys<'v>(&self, values: &[Value<'v>], depth: usize) -> Prefix<'v> {
        let contents = &*self.contents;
        let is_all = values.len() == contents.columns.len();
        let value_of = |&variable: &usize| {
            let holds = |at: &usize| {
                let column = if is_all { *at } else { contents.rank_places[*at] };
                matches!(
                    contents.sources[column],
                    Source::Variable(own) | Source::Narrowed(own) if own == variable
                )
            };
            (0..values.len()).find(holds).map(|at| values[at])
        };
        contents.key_variables.iter().take(depth).map_while(value_of).collect()
    }
}

impl Shards {
    /// Those that are neither wholly before some answers nor wholly after them.
    fn undecided(&self, is_before: impl Fn(&[Cell]) -> Option<bool>) -> Range<usize> {
        let start = self.listed.partition_point(|shard| is_before(&shard.last) == Some(true));
        start..start + self.listed[start..].partition_point(|shard| is_before(&shard.first) != Some(false))
    }

    /// Before any page is applied.
    pub(in crate::index) fn answers_before(
        &self,
        whole: &Index,
        prefix: &[Value<'_>],
        or_equal: bool,
    ) -> Result<u128> {
        let undecided = self.undecided(|cells| {
            whole
                .compare_cells(cells, prefix)
                .map(|ordering| ordering.is_lt() || (or_equal && ordering.is_eq()))
        });
        let before = self.starts[undecided.start];
        undecided.into_iter().try_fold(before, |before, at| {
            Ok(before + self.open(whole, at)?.answers_before(prefix, or_equal)?)
        })
    }

    /// As [`Index::ties_at`]. Only ties that reach an end of their shard can go on in another.
    pub(in crate::index) fn ties_at(
        &self,
        whole: &Index,
        keys: usize,
        position: u128,
        hints: &Hints,
    ) -> Result<Range<u128>> {
        let (at, position) = self.locate(position);
        let shard = self.open(whole, at)?;
        let own = shard.ties_at(keys, position, hints)?;
        if own.start > 0 && own.end < shard.count() {
            return Ok(self.starts[at] + own.start..self.starts[at] + own.end);
        }
        let prefix = &shard.keys_at(position)?[..keys];
        Ok(self.answers_before(whole, prefix, false)?..self.answers_before(whole, prefix, true)?)
    }

    /// The shards that may have an answer.
    fn candidates(&self, whole: &Index, values: &[Value<'_>]) -> Result<Range<usize>> {
        whole.contents.check_values(values)?;
        Ok(self.that_may_start_with(whole, &whole.known_keys(values, self.depth())))
    }

    /// How many keys tell the shards apart.
    fn depth(&self) -> usize {
        self.listed.first().map_or(0, |shard| shard.first.len())
    }

    fn that_may_start_with(&self, whole: &Index, prefix: &[Value<'_>]) -> Range<usize> {
        self.undecided(|cells| {
            whole.compare_cells(cells, prefix).filter(|ordering| ordering.is_ne()).map(Ordering::is_lt)
        })
    }

    /// Before any page is applied.
    fn first_among(
        &self,
        whole: &Index,
        candidates: Range<usize>,
        values: &[Value<'_>],
    ) -> Result<Option<u128>> {
        for at in candidates {
            if let Some(position) = self.open(whole, at)?.rank(values)? {
                return Ok(Some(self.starts[at] + position));
            }
        }
        Ok(None)
    }

    /// An answer whose copies start before the page is on it if the page starts with one.
    fn on_page(&self, whole: &Index, first: Option<u128>, values: &[Value<'_>]) -> Result<Option<u128>> {
        if whole.count() == 0 {
            return Ok(None);
        }
        let Some(first) = first else { return Ok(None) };
        if let Some(position) = first.checked_sub(whole.contents.offset) {
            return Ok((position < whole.count()).then_some(position));
        }
        let (shard, start) = self.shard_at(whole, 0)?;
        let Some(own) = shard.rank(values)? else { return Ok(None) };
        let keys = shard.keys_at(own)?;
        Ok(whole.compare_keys(keys.into_iter(), &shard.keys_at(start)?).is_eq().then_some(0))
    }

    pub(in crate::index) fn rank(&self, whole: &Index, values: &[Value<'_>]) -> Result<Option<u128>> {
        self.on_page(whole, self.first_among(whole, self.candidates(whole, values)?, values)?, values)
    }

    /// The columns of the key have these `variables`. If the order starts with none of them, each shard is asked.
    pub(in crate::index) fn find(
        &self,
        whole: &Index,
        variables: &[usize],
        key: &[Value<'_>],
    ) -> Result<Option<u128>> {
        let value_of = |variable: &usize| variables.iter().position(|own| own == variable).map(|at| key[at]);
        let prefix: Prefix<'_> =
            whole.contents.key_variables.iter().take(self.depth()).map_while(value_of).collect();
        for at in self.that_may_start_with(whole, &prefix) {
            if let Some(position) = self.open(whole, at)?.find(key)? {
                return Ok(whole.contents.on_page(self.starts[at] + position, 1));
            }
        }
        Ok(None)
    }

    /// Each row's first candidate is asked in a batch, and the others one by one.
    pub(in crate::index) fn rank_batch(
        &self,
        whole: &Index,
        rows: &[&[Value<'_>]],
        positions: &mut Vec<Option<u128>>,
    ) -> Result<()> {
        let candidates = rows.iter().map(|row| self.candidates(whole, row)).collect::<Result<Vec<_>>>()?;
        let mut by_shard: Vec<usize> = (0..rows.len()).filter(|&row| !candidates[row].is_empty()).collect();
        by_shard.sort_unstable_by_key(|&row| candidates[row].start);
        let earlier = positions.len();
        positions.resize(earlier + rows.len(), None);
        let mut found = Vec::new();
        for together in by_shard.chunk_by(|&a, &b| candidates[a].start == candidates[b].start) {
            let at = candidates[together[0]].start;
            let own_rows: Vec<&[Value<'_>]> = together.iter().map(|&row| rows[row]).collect();
            self.open(whole, at)?.rank_batch(own_rows, &mut found)?;
            for (&row, &position) in together.iter().zip(&found) {
                let first = match position {
                    Some(position) => Some(self.starts[at] + position),
                    None => self.first_among(whole, at + 1..candidates[row].end, rows[row])?,
                };
                positions[earlier + row] = self.on_page(whole, first, rows[row])?;
            }
        }
        Ok(())
    }
}
