//! Answers as Arrow record batches, decoded a column at a time.

use std::ops::{Range, RangeBounds};

use arrow_array::RecordBatch;

use super::{
    Index,
    iter::{Stream, within},
    open::Source,
};
use crate::{
    base::{error::Result, work::simd::accelerated},
    format::{Reader, manifest},
    value::arrow,
};

/// Few enough rows for a batch to stay in the cache.
const BATCH_ROWS: usize = 8192;
const MOST_BATCH_TEXT_BYTES: usize = 64 << 20;

/// The answers at consecutive positions, as record batches. See [`Index::batches`].
pub struct Batches {
    index: Index,
    stream: Stream,
    picked: Vec<Vec<u32>>,
    /// Where `index` is a shard: the whole, and its positions that are left for later shards.
    rest: Option<(Index, Range<u128>)>,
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
        let positions = within(positions, self.count());
        let is_sharded = self.contents.shards.is_some();
        Batches {
            index: self.clone(),
            rest: is_sharded.then(|| (self.clone(), positions.clone())),
            stream: Stream::new(&self.contents, if is_sharded { 0..0 } else { positions }),
            picked: vec![Vec::new(); self.contents.tree.layers.len()],
        }
    }

    /// The answers at these positions, as one record batch. A position past the end is an error.
    pub fn take(&self, positions: &[u128]) -> Result<RecordBatch> {
        if let Some(shards) = &self.contents.shards {
            return shards.take(self, positions);
        }
        let contents = &*self.contents;
        let reader = self.file().batch_reader(positions.len());
        let wanted = self.wanted_variables();
        let mut codes: Vec<Vec<u32>> = wanted
            .iter()
            .map(|&is_wanted| Vec::with_capacity(if is_wanted { positions.len() } else { 0 }))
            .collect();
        if let Some(parts) = &contents.parts {
            let mut answer = vec![0; parts.variables];
            for &position in positions {
                parts.locate(&reader, contents.in_layers(position)?, &mut answer);
                codes.iter_mut().zip(&answer).for_each(|(codes, &code)| codes.push(code));
            }
            return self.decode_batch(&reader, &codes, positions.len());
        }
        // The codes are read while the rows that were just searched are still in the cache.
        contents.locate(&reader, positions, &mut |len, picked| {
            for ((place, codes), _) in
                contents.tree.places.iter().zip(&mut codes).zip(&wanted).filter(|(_, is_wanted)| **is_wanted)
            {
                place.field.gather(&reader, &picked[place.layer][..len], codes);
            }
            Ok(())
        })?;
        self.decode_batch(&reader, &codes, positions.len())
    }

    /// How many rows a batch may have, so that its size is bounded whatever the length of its text.
    pub fn batch_rows(&self) -> usize {
        let longest = |variable: &manifest::Variable| {
            if let manifest::Values::Texts { longest, .. } = variable.values { longest as usize } else { 0 }
        };
        let row_bytes: usize = self.file().manifest.variables.iter().map(longest).sum();
        (MOST_BATCH_TEXT_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS)
    }

    fn wanted_variables(&self) -> Vec<bool> {
        let mut wanted = vec![false; self.contents.dictionaries.len()];
        for source in &self.contents.sources[..self.width] {
            match source {
                &Source::Variable(variable) | &Source::Narrowed(variable) => wanted[variable] = true,
                Source::Sum(formula) => formula.terms.iter().for_each(|term| wanted[term.input] = true),
                Source::Expression(expression) => {
                    expression.leaves().into_iter().for_each(|variable| wanted[variable] = true)
                }
            }
        }
        wanted
    }

    /// `codes` holds a list for each wanted variable.
    fn decode_batch(&self, reader: &Reader<'_>, codes: &[Vec<u32>], len: usize) -> Result<RecordBatch> {
        let contents = &*self.contents;
        let array = |column: usize| match contents.sources[column] {
            Source::Variable(variable) => contents.dictionaries[variable].array(reader, &codes[variable]),
            _ => {
                let values =
                    (0..len).map(|at| contents.computed(reader, column, &|variable| codes[variable][at]));
                arrow::array_of_values(
                    contents.columns[column].value_type,
                    values.collect::<Result<Vec<_>>>()?.into_iter(),
                )
            }
        };
        let arrays = (0..self.width).map(array).collect::<Result<_>>();
        arrow::batch(self.schema(), reader.finish(arrays)??, len)
    }
}

impl Batches {
    /// How many answers come next, and by variable their codes, at least of those that are wanted.
    pub(super) fn next_codes(
        &mut self,
        reader: &Reader<'_>,
        wanted: &[bool],
    ) -> Option<(usize, Vec<Vec<u32>>)> {
        let len = Some(self.stream.remaining().min(self.index.batch_rows() as u128) as usize)
            .filter(|&len| len > 0)?;
        let contents = &*self.index.contents;
        let codes = accelerated(
            #[inline(always)]
            || match (&mut self.stream, &contents.parts) {
                (Stream::Parts(merge), Some(parts)) => merge.codes(parts, reader, len),
                (Stream::Tree(cursor), _) => {
                    cursor.pick(&contents.tree, reader, len, &mut self.picked);
                    contents.tree.codes_of(reader, &self.picked, |variable| wanted[variable])
                }
                (Stream::Parts(_), None) => Vec::new(),
            },
        );
        Some((len, codes))
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.stream.remaining() == 0 {
            let (whole, mut rest) = self.rest.take().filter(|(_, rest)| !rest.is_empty())?;
            match whole.contents.shards.as_ref()?.next_stretch(&whole, &mut rest) {
                Ok((shard, positions)) => *self = shard.batches(positions),
                Err(error) => return Some(Err(error)),
            }
            self.rest = Some((whole, rest));
        }
        let index = self.index.clone();
        let reader = index.file().reader();
        let (len, codes) = self.next_codes(&reader, &index.wanted_variables())?;
        Some(self.index.decode_batch(&reader, &codes, len).inspect_err(|_| {
            self.stream.stop();
            self.rest = None;
        }))
    }
}
