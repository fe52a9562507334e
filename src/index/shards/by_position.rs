//! From positions to the answers in shards.

use std::ops::Range;

use arrow_array::{ArrayRef, new_empty_array};
use arrow_select::interleave::interleave;

use super::Shards;
use crate::{
    base::error::{Error, Result},
    index::{Index, get::Rows},
    value::{Value, arrow},
};

/// Some positions, sorted out by shard.
struct ByShard<'a> {
    /// The shards that have any, each with its own positions.
    requests: Vec<(&'a Index, Vec<u128>)>,
    /// For each position, its request, and its place in that.
    places: Vec<(usize, usize)>,
}

impl Shards {
    /// The shard that has a position, and the position in it.
    #[inline]
    pub(in crate::index) fn locate(&self, position: u128) -> (usize, u128) {
        let at = self.starts[1..].partition_point(|&end| end <= position);
        (at, position - self.starts[at])
    }

    #[inline]
    pub(in crate::index) fn shard_at(&self, whole: &Index, position: u128) -> Result<(&Index, u128)> {
        let (at, position) = self.locate(whole.contents.in_layers(position)?);
        Ok((self.open(whole, at)?, position))
    }

    /// Takes the first shard's share off some positions.
    pub(in crate::index) fn next_stretch(
        &self,
        whole: &Index,
        rest: &mut Range<u128>,
    ) -> Result<(&Index, Range<u128>)> {
        let (at, own) = whole.stretch(self, rest);
        rest.start += own.end - own.start;
        Ok((self.open(whole, at)?, own))
    }

    fn by_shard(&self, whole: &Index, positions: &[u128]) -> Result<ByShard<'_>> {
        let mut by_shard = ByShard { requests: Vec::new(), places: Vec::with_capacity(positions.len()) };
        let mut request_of = vec![usize::MAX; self.listed.len()];
        for &position in positions {
            let (at, position) = self.locate(whole.contents.in_layers(position)?);
            if request_of[at] == usize::MAX {
                request_of[at] = by_shard.requests.len();
                by_shard.requests.push((self.open(whole, at)?, Vec::new()));
            }
            let (_, own) = &mut by_shard.requests[request_of[at]];
            by_shard.places.push((request_of[at], own.len()));
            own.push(position);
        }
        Ok(by_shard)
    }

    pub(in crate::index) fn arrays_at(
        &self,
        whole: &Index,
        columns: &[usize],
        positions: &[u128],
    ) -> Result<Vec<ArrayRef>> {
        let ByShard { requests, places } = self.by_shard(whole, positions)?;
        let of_shards = requests.iter().map(|(shard, own)| shard.arrays_at(columns, own));
        let of_shards = of_shards.collect::<Result<Vec<_>>>()?;
        let array = |(at, &column): (usize, &usize)| match &of_shards[..] {
            [] => Ok(new_empty_array(&arrow::data_type(whole.contents.columns[column].value_type))),
            [only] => Ok(only[at].clone()),
            all => interleave(&Vec::from_iter(all.iter().map(|arrays| &*arrays[at])), &places)
                .map_err(|cause| Error::refused(format!("{cause}; ask for fewer rows"))),
        };
        columns.iter().enumerate().map(array).collect()
    }

    /// Fills in the values row after row.
    pub(in crate::index) fn get_batch<'a>(
        &'a self,
        whole: &Index,
        positions: &[u128],
        values: &mut [Value<'a>],
    ) -> Result<()> {
        let ByShard { requests, places } = self.by_shard(whole, positions)?;
        let mut found = vec![Rows::default(); requests.len()];
        requests.iter().zip(&mut found).try_for_each(|((shard, own), rows)| shard.get_batch(own, rows))?;
        for (cells, &(request, place)) in values.chunks_exact_mut(whole.width.max(1)).zip(&places) {
            cells.copy_from_slice(found[request].get(place).unwrap_or_default());
        }
        Ok(())
    }
}
