//! An index of shards: whole indexes that lie end to end, each opened when it is first touched.

mod by_position;
mod by_value;

use std::{
    io::{self, Read},
    ops::Range,
};

use super::{
    Index,
    open::{Body, Contents},
    shard_list::{Shards, open_listed},
};
use crate::{
    base::error::Result,
    format::{
        manifest::Manifest,
        shards::{Cell, Shard, padding},
    },
};

impl Shards {
    /// Shard `at` of `whole`, with the same columns.
    #[inline]
    pub(super) fn open<'a>(&'a self, whole: &Index, at: usize) -> Result<&'a Index> {
        let both = match self.opened[at].get() {
            Some(both) => both,
            None => self.open_first(&whole.contents, at)?,
        };
        Ok(&both[usize::from(whole.width > whole.contents.selected)])
    }

    #[cold]
    fn open_first(&self, whole: &Contents, at: usize) -> Result<&[Index; 2]> {
        let listed = &self.listed[at];
        let file = match whole.file.shard(at) {
            Some(within) => within?,
            None if let Some(fetch) = &self.fetch => fetch(&whole.file, listed)?,
            None => open_listed(&whole.file, &whole.file.path.with_file_name(listed.file_name()))?,
        };
        let shard = Index::new(file)?;
        let own = &*shard.contents;
        let is_as_listed = own.file.id == listed.id
            && own.file.bytes().len() as u64 == listed.bytes
            && matches!(own.body, Body::Local(_))
            && own.ranks.is_none()
            && own.weights.is_some() == whole.weights.is_some()
            && (own.total, own.count) == (listed.count, listed.count)
            && (&own.columns, &own.keys, &own.key_variables, &own.rank_columns)
                == (&whole.columns, &whole.keys, &whole.key_variables, &whole.rank_columns);
        if !is_as_listed {
            return Err(whole.file.damaged(format!("shard {at} is not the one that it lists")));
        }
        Ok(self.opened[at].get_or_init(|| [shard.clone(), shard.with_hidden_columns()]))
    }
}

impl Index {
    /// Opens all its shards. An ordinary index has none.
    pub(super) fn shards(&self) -> impl Iterator<Item = Result<&Index>> {
        let base = self.base();
        let all = if let Body::Sharded(shards) = &base.contents.body { Some(shards) } else { None };
        all.into_iter().flat_map(move |shards| (0..shards.listed.len()).map(move |at| shards.open(base, at)))
    }

    /// Checks every byte against a checksum, but not the structure.
    pub fn verify_checksums(&self) -> Result<()> {
        self.verify_own_checksums()?;
        self.shards().try_for_each(|shard| shard?.file().verify_checksums())
    }

    /// The manifest of an index that is just this one as a shard. `depth` keys tell it from its neighbours.
    pub(crate) fn as_shard(&self, depth: usize, are_apart: bool) -> Result<Manifest> {
        let cells = |position: u128| -> Result<Vec<Cell>> {
            let values = if self.count() > 0 { self.keys_at(position)? } else { Vec::new() };
            let cells = values.iter().zip(self.keys()).map(|(value, key)| Cell::new(value, key.value_type));
            Ok(cells.take(depth).collect())
        };
        let shard = Shard {
            id: self.id(),
            bytes: self.file().bytes().len() as u64,
            count: self.count(),
            first: cells(0)?,
            last: cells(self.count().saturating_sub(1))?,
        };
        Ok(self.file().manifest.listing(shard, are_apart))
    }

    /// Its manifest with the shards in its own file, and their bytes as they follow it there.
    pub(crate) fn in_one_file(&self) -> Result<(Manifest, impl Read)> {
        let mut manifest = self.file().manifest.clone();
        manifest.shards_mut().into_iter().for_each(|shards| shards.are_apart = false);
        let mut pieces = Vec::new();
        for shard in self.shards() {
            let bytes = shard?.file().bytes();
            pieces.extend([bytes, padding(bytes.len() as u64)]);
        }
        Ok((manifest, Pieces(pieces.into())))
    }

    /// That the shards are in order, and begin and end as the list says.
    pub(super) fn verify_shards(&self, shards: &Shards) -> Result<()> {
        let mut previous = Vec::new();
        for (at, listed) in shards.listed.iter().enumerate() {
            let shard = shards.open(self, at)?;
            shard.verify()?;
            let first = shard.keys_at(0)?;
            let last = shard.keys_at(shard.count() - 1)?;
            let is_in_place =
                self.compare_cells(&listed.first, &first).is_none_or(|ordering| ordering.is_eq())
                    && self.compare_cells(&listed.last, &last).is_none_or(|ordering| ordering.is_eq())
                    && self.compare_keys(previous.into_iter(), &first).is_le();
            if !is_in_place {
                return Err(self.file().damaged(format!("shard {at} is out of place")));
            }
            previous = last;
        }
        Ok(())
    }

    /// The shard of a position, and the positions in it of as many of these as it has.
    fn stretch(&self, shards: &Shards, positions: &Range<u128>) -> (usize, Range<u128>) {
        let (at, start) = shards.locate(self.contents.offset + positions.start);
        (at, start..shards.listed[at].count.min(start + (positions.end - positions.start)))
    }
}

struct Pieces<'a>(std::collections::VecDeque<&'a [u8]>);

impl Read for Pieces<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.0.pop_front_if(|piece| piece.is_empty()).is_some() {}
        self.0.front_mut().map_or(Ok(0), |piece| piece.read(out))
    }
}
