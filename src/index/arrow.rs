//! Answers as Arrow record batches, decoded a column at a time.

use std::{
    ops::{Range, RangeBounds},
    sync::Arc,
};

use arrow_array::{ArrayRef, RecordBatch, new_null_array};

use super::{
    Index,
    iter::{Stream, within},
    lanes::Picked,
    open::{Body, Local, RankColumns, Source},
    patched::Patch,
    rank_arrays::RankArrays,
    ranks::Ties,
    shard_list::Shards,
    tree::Tree,
};
use crate::{
    base::{error::Result, work::simd::accelerated},
    format::{Reader, manifest},
    value::{TextBuffer, arrow},
};

/// Few enough rows for a batch to stay in the cache.
const BATCH_ROWS: usize = 8192;
const MOST_BATCH_TEXT_BYTES: usize = 64 << 20;

/// The answers at consecutive positions, as record batches. See [`Index::batches`].
pub struct Batches {
    index: Index,
    columns: Arc<[usize]>,
    stream: Stream,
    picked: Vec<Vec<u32>>,
    /// Where `index` is a shard: the whole, and its positions that are left for later shards.
    rest: Option<(Index, Arc<Shards>, Range<u128>)>,
    /// Where `index` is patched: its positions that are left.
    patched: Range<u128>,
    /// If the index has ranks: the whole of it, and the next position.
    ranks: Option<(Index, u128, Ties)>,
}

impl Index {
    /// The answers in a range of positions, which is cut to the count, in batches of bounded size.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// # let index = store.index("pairs")?;
    /// for batch in index.batches(1..) {
    ///     assert_eq!(batch?.num_rows(), 4);
    /// }
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn batches(&self, positions: impl RangeBounds<u128>) -> Batches {
        self.batches_of((0..self.width).collect(), within(positions, self.count()))
    }

    pub(super) fn batches_of(&self, columns: Arc<[usize]>, positions: Range<u128>) -> Batches {
        let ranks = self.ranks_among(&columns).map(|_| (self.clone(), positions.start, Ties::in_turn()));
        let (stream, rest, patched) = match &self.contents.body {
            Body::Local(local) => (Stream::new(&self.contents, local, positions), None, 0..0),
            Body::Sharded(shards) => (Stream::Empty, Some((self.clone(), shards.clone(), positions)), 0..0),
            Body::Patched(_) => (Stream::Empty, None, positions),
        };
        Batches { index: self.clone(), columns, stream, picked: Vec::new(), rest, patched, ranks }
    }

    /// The answers at these positions, as one record batch. A position past the end is an error.
    pub fn take(&self, positions: &[u128]) -> Result<RecordBatch> {
        arrow::batch(
            self.schema(),
            self.arrays_at(&Vec::from_iter(0..self.width), positions)?,
            positions.len(),
        )
    }

    /// The rank columns, if one of them is among these.
    fn ranks_among(&self, columns: &[usize]) -> Option<&RankColumns> {
        let is_rank = |&column: &usize| matches!(self.contents.sources[column], Source::Ranks);
        if columns.iter().any(is_rank) { self.contents.ranks.as_ref() } else { None }
    }

    pub(super) fn arrays_at(&self, columns: &[usize], positions: &[u128]) -> Result<Vec<ArrayRef>> {
        let Some(ranks) = self.ranks_among(columns) else {
            return self.take_stored(columns, positions, |_, _, _, _| Ok(()));
        };
        let (mut arrays, ties) = (RankArrays::new(self, ranks, positions.len()), &mut Ties::default());
        let mut rest = positions;
        let mut all = self.take_stored(columns, positions, |tree, reader, len, picked| {
            let lanes = rest.split_off(..len).unwrap_or_default();
            self.for_each_lane(ranks, (tree, reader), (lanes, picked), |lane, ties| {
                arrays.push(lanes[lane], 1, ties)
            })
        })?;
        for &position in rest {
            self.find_ties(ranks, position, ties)?;
            arrays.push(position, 1, ties)?;
        }
        arrays.fill(columns, &mut all).map(|()| all)
    }

    /// With NULL for any ranks. If the answers are in one tree, `on_lanes` is shown their rows, some at a time.
    fn take_stored(
        &self,
        columns: &[usize],
        positions: &[u128],
        mut on_lanes: impl FnMut(&Tree, &Reader<'_>, usize, &Picked) -> Result<()>,
    ) -> Result<Vec<ArrayRef>> {
        let contents = &*self.contents;
        let local = match &contents.body {
            Body::Local(local) => local,
            Body::Sharded(shards) => return shards.arrays_at(self, columns, positions),
            Body::Patched(patch) => return patch.arrays_at(self, columns, positions),
        };
        let reader = self.file().batch_reader(positions.len());
        let wanted = self.wanted_variables(columns);
        let mut codes: Vec<Vec<u32>> = wanted
            .iter()
            .map(|&is_wanted| Vec::with_capacity(if is_wanted { positions.len() } else { 0 }))
            .collect();
        match local {
            // The codes are read while the rows that were just searched are still in the cache.
            Local::Tree(tree) => contents.locate(tree, &reader, positions, &mut |len, picked| {
                for ((place, codes), _) in
                    tree.places.iter().zip(&mut codes).zip(&wanted).filter(|(_, is_wanted)| **is_wanted)
                {
                    codes.extend(&place.codes(&reader, &picked[place.layer])[..len]);
                }
                on_lanes(tree, &reader, len, picked)
            })?,
            Local::Parts(parts) => parts.locate_all(&reader, &contents.all_in_layers(positions)?, &mut codes),
        }
        self.decode_arrays(&reader, columns, &codes, positions.len())
    }

    /// How many rows a batch may have, so that its size is bounded whatever the length of its text.
    pub fn batch_rows(&self) -> usize {
        self.bounded_rows(BATCH_ROWS)
    }

    /// At most so many rows, and fewer if they may have long texts.
    pub(crate) fn bounded_rows(&self, most: usize) -> usize {
        (MOST_BATCH_TEXT_BYTES / self.most_text_bytes().max(1)).clamp(1, most)
    }

    /// What the texts of one answer take at most.
    pub(crate) fn most_text_bytes(&self) -> usize {
        let longest = |variable: &manifest::Variable| {
            if let manifest::Values::Texts { longest, .. } = variable.values { longest as usize } else { 0 }
        };
        self.file()
            .manifest
            .variables
            .iter()
            .map(longest)
            .sum::<usize>()
            .max(self.patch().map_or(0, |patch| patch.longest))
    }

    fn wanted_variables(&self, columns: &[usize]) -> Vec<bool> {
        let mut wanted = vec![false; self.contents.dictionaries.len()];
        for &column in columns {
            match &self.contents.sources[column] {
                &Source::Variable(variable) | &Source::Narrowed(variable) => wanted[variable] = true,
                Source::Ranks => {}
                Source::Sum(formula) => formula.terms.iter().for_each(|term| wanted[term.input] = true),
                Source::Expression(expression) => {
                    expression.leaves().into_iter().for_each(|variable| wanted[variable] = true)
                }
            }
        }
        wanted
    }

    /// `codes` holds a list for each wanted variable.
    fn decode_arrays(
        &self,
        reader: &Reader<'_>,
        columns: &[usize],
        codes: &[Vec<u32>],
        len: usize,
    ) -> Result<Vec<ArrayRef>> {
        let contents = &*self.contents;
        let array = |column: usize| match contents.sources[column] {
            Source::Variable(variable) => contents.dictionaries[variable].array(reader, &codes[variable]),
            Source::Ranks => Ok(new_null_array(&arrow::data_type(contents.columns[column].value_type), len)),
            _ => {
                let buffer = TextBuffer::default();
                let values = (0..len).map(|at| {
                    contents.computed(reader, column, &|variable| codes[variable][at], Some(&buffer))
                });
                arrow::array_of_values(
                    contents.columns[column].value_type,
                    values.collect::<Result<Vec<_>>>()?.into_iter(),
                )
            }
        };
        reader.finish(columns.iter().copied().map(array).collect())?
    }
}

impl Batches {
    /// How many answers come next, and by variable their codes, at least of those that are wanted.
    pub(super) fn next_codes(
        &mut self,
        reader: &Reader<'_>,
        wanted: &[bool],
    ) -> Option<(usize, Vec<Vec<u32>>)> {
        let most = self.index.batch_rows() as u128;
        accelerated(
            #[inline(always)]
            || match &mut self.stream {
                Stream::Tree(tree, cursor) if cursor.remaining() > 0 => {
                    let len = cursor.remaining().min(most) as usize;
                    self.picked.resize(tree.layers.len(), Vec::new());
                    cursor.pick(tree, reader, len, &mut self.picked);
                    Some((len, tree.codes_of(reader, &self.picked, |variable| wanted[variable])))
                }
                Stream::Parts(parts, merge) if merge.remaining() > 0 => {
                    let len = merge.remaining().min(most) as usize;
                    Some((len, merge.codes(parts, reader, len, |variable| wanted[variable])))
                }
                _ => None,
            },
        )
    }

    fn next_of_next_shard(&mut self) -> Option<Result<(usize, Vec<ArrayRef>)>> {
        let (whole, shards, mut rest) = self.rest.take().filter(|(.., rest)| !rest.is_empty())?;
        match shards.next_stretch(&whole, &mut rest) {
            Ok((shard, positions)) => {
                *self = Self { ranks: self.ranks.take(), ..shard.batches_of(self.columns.clone(), positions) }
            }
            Err(error) => return Some(Err(error)),
        }
        self.rest = Some((whole, shards, rest));
        self.next_arrays()
    }

    fn next_of_patch(&mut self, patch: &Patch) -> Result<(usize, Vec<ArrayRef>)> {
        let positions =
            self.patched.start..self.patched.end.min(self.patched.start + self.index.batch_rows() as u128);
        let (len, mut all) =
            ((positions.end - positions.start) as usize, patch.arrays_in(&self.columns, positions.clone())?);
        if let (Some((whole, _, ties)), Some(ranks)) = (&mut self.ranks, &self.index.contents.ranks) {
            let mut arrays = RankArrays::new(whole, ranks, len);
            arrays.push_by_search(positions.clone(), ties)?;
            arrays.fill(&self.columns, &mut all)?;
        }
        self.patched.start = positions.end;
        Ok((len, all))
    }

    /// How many answers come next, and their columns.
    pub(super) fn next_arrays(&mut self) -> Option<Result<(usize, Vec<ArrayRef>)>> {
        let index = self.index.clone();
        if let Some(patch) = index.patch() {
            return (!self.patched.is_empty())
                .then(|| self.next_of_patch(patch).inspect_err(|_| self.patched = 0..0));
        }
        let reader = index.file().reader();
        let mut wanted = index.wanted_variables(&self.columns);
        let depths =
            self.ranks.iter().flat_map(|(whole, ..)| &whole.contents.ranks).flat_map(|ranks| &ranks.depths);
        index.contents.key_variables[..depths.map(|depth| depth.keys).max().unwrap_or(0)]
            .iter()
            .for_each(|&key| wanted[key] = true);
        let Some((len, codes)) = self.next_codes(&reader, &wanted) else {
            return self.next_of_next_shard();
        };
        let arrays = self.index.decode_arrays(&reader, &self.columns, &codes, len).and_then(|mut all| {
            if let Some((whole, position, ties)) = &mut self.ranks
                && let Some(ranks) = &whole.contents.ranks
            {
                let mut arrays = RankArrays::new(whole, ranks, len);
                arrays.push_range(*position, len, &codes, ties)?;
                arrays.fill(&self.columns, &mut all)?;
                *position += len as u128;
            }
            Ok((len, all))
        });
        Some(arrays.inspect_err(|_| {
            self.stream = Stream::Empty;
            self.rest = None;
        }))
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_arrays()?.and_then(|(len, arrays)| arrow::batch(self.index.schema(), arrays, len)))
    }
}
