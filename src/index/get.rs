//! Direct access: from positions to answers (the paper's Algorithm 1), one at a time or in batches.

use super::{
    Index,
    codes::Scratch,
    dictionary::Dictionary,
    lanes::Picked,
    open::{Body, Contents, Local, Source},
    parts::Parts,
    ranks::Ties,
    tree::{Place, Tree},
};
use crate::{
    base::error::{Error, Result},
    format::Reader,
    value::{Row, TextBuffer, Value},
};

/// Many answers in one reusable buffer. See [`Index::get_batch`].
#[derive(Clone, Debug, Default)]
pub struct Rows<'a> {
    values: Vec<Value<'a>>,
    width: usize,
    len: usize,
}

impl<'a> Rows<'a> {
    /// The number of answers.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no answers.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// One answer.
    #[inline]
    pub fn get(&self, at: usize) -> Option<&[Value<'a>]> {
        (at < self.len).then(|| &self.values[at * self.width..][..self.width])
    }

    /// The answers in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Value<'a>]> {
        (0..self.len).map(|at| &self.values[at * self.width..][..self.width])
    }
}

impl Index {
    /// The answer at a position, or `None` past the end. Takes logarithmic time at worst.
    ///
    /// Allocates nothing for up to eight columns; for more, see [`Self::get_into`]. But a text that is stored compressed, or computed
    /// on reading, goes into a cache, which lasts as long as the index is open. [`Self::get_with`] and [`Self::take`] keep nothing.
    #[inline]
    pub fn get(&self, position: u128) -> Result<Option<Row<'_>>> {
        let mut row = Row::default();
        Ok(self.get_into(position, &mut row)?.then_some(row))
    }

    /// As [`Self::get`], into a row whose memory is reused. Returns whether there is such an answer.
    #[inline]
    pub fn get_into<'a>(&'a self, position: u128, row: &mut Row<'a>) -> Result<bool> {
        self.read(position, None, row)
    }

    /// As [`Self::get`], but any compressed or computed text goes into the buffer.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// # let index = store.index("pairs")?;
    /// let mut buffer = joindex::TextBuffer::default();
    /// for position in [4, 0] {
    ///     buffer.clear();
    ///     assert_eq!(index.get_with(position, &buffer)?, index.get(position)?);
    /// }
    /// # Ok::<(), joindex::Error>(())
    /// ```
    #[inline]
    pub fn get_with<'a>(&'a self, position: u128, buffer: &'a TextBuffer) -> Result<Option<Row<'a>>> {
        let mut row = Row::default();
        Ok(self.read(position, Some(buffer), &mut row)?.then_some(row))
    }

    pub(super) fn read<'a>(
        &'a self,
        position: u128,
        buffer: Option<&'a TextBuffer>,
        row: &mut Row<'a>,
    ) -> Result<bool> {
        row.clear();
        let contents = &*self.contents;
        if position >= contents.count {
            return Ok(false);
        }
        let local = match &contents.body {
            Body::Local(local) => local,
            Body::Sharded(shards) => {
                let (shard, own) = shards.shard_at(self, position)?;
                shard.read(own, buffer, row)?;
                let filled = self.fill_ranks(position, &mut Ties::default(), row.resize(self.width));
                return filled.map(|()| true).inspect_err(|_| row.clear());
            }
            Body::Patched(patch) => {
                let read = patch.read(self, position, buffer, row);
                let filled = read
                    .and_then(|()| self.fill_ranks(position, &mut Ties::default(), row.resize(self.width)));
                return filled.map(|()| true).inspect_err(|_| row.clear());
            }
        };
        let reader = contents.file.reader();
        let (overall, cells) = (contents.offset + position, row.resize(self.width));
        let decoded = match local {
            Local::Tree(tree) => {
                let rows = &mut Scratch::from_elem(0, tree.layers.len())[..];
                if tree.is_narrow {
                    tree.descend::<u64>(&reader, overall, rows);
                } else {
                    tree.descend::<u128>(&reader, overall, rows);
                }
                let decoded = contents.decode(
                    &reader,
                    |variable| tree.code(&reader, variable, |layer| rows[layer]),
                    buffer,
                    cells,
                );
                match &contents.ranks {
                    None => decoded,
                    Some(ranks) => {
                        decoded.and(self.fill_ranks_in_tree(ranks, (tree, &reader), position, rows, cells))
                    }
                }
            }
            Local::Parts(parts) => contents
                .get_of_parts(parts, &reader, overall, buffer, cells)
                .and_then(|()| self.fill_ranks(position, &mut Ties::default(), cells)),
        };
        reader.finish(()).and(decoded).map(|()| true).inspect_err(|_| row.clear())
    }

    /// The values of the [`Self::keys`] in the answer at a position. One past the end is an error.
    pub fn keys_at(&self, position: u128) -> Result<Vec<Value<'_>>> {
        if self.patch().is_some() {
            return self.first_keys_at(position, self.keys().len()).map(|keys| keys.into_vec());
        }
        let (contents, local, position) = self.local_at(position)?;
        let reader = contents.file.reader();
        let codes = local.codes_at(&reader, position);
        let value = |&variable: &usize| contents.dictionaries[variable].value(&reader, codes[variable]);
        reader.finish(contents.key_variables.iter().map(value).collect())
    }

    /// As [`Self::get`] of a temporary index, which has no damage. An expression that fails is NULL.
    pub(crate) fn get_leniently(&self, position: u128) -> Option<Row<'_>> {
        let (contents, local, own) = self.local_at(position).ok()?;
        let reader = contents.file.reader();
        let codes = local.codes_at(&reader, own);
        let mut row = Row::default();
        for (column, cell) in row.resize(self.width).iter_mut().enumerate() {
            *cell = contents.computed(&reader, column, &|variable| codes[variable], None).unwrap_or_default();
        }
        let _ = self.fill_ranks(position, &mut Ties::default(), row.resize(self.width));
        Some(row)
    }

    /// The file that has a position, which is this one or a shard, and the position in its layers or parts.
    pub(super) fn local_at(&self, position: u128) -> Result<(&Contents, &Local, u128)> {
        match &self.contents.body {
            Body::Local(local) => Ok((&self.contents, local, self.contents.in_layers(position)?)),
            Body::Sharded(shards) => {
                let (shard, position) = shards.shard_at(self, position)?;
                shard.local_at(position)
            }
            Body::Patched(_) => Err(Error::usage("an answer of a patched index may lie in no layers")),
        }
    }

    /// Replaces `rows` by the answers at these positions, several times faster than one by one.
    ///
    /// A position past the end is an error.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// # let index = store.index("pairs")?;
    /// let mut rows = joindex::Rows::default();
    /// index.get_batch(&[4, 0], &mut rows)?;
    /// assert_eq!(rows.get(0).unwrap(), [6.into(), 2.into(), 5.into()]);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn get_batch<'a>(&'a self, positions: &[u128], rows: &mut Rows<'a>) -> Result<()> {
        rows.len = 0;
        rows.width = self.width;
        rows.values.resize(positions.len() * self.width, Value::Null);
        match &self.contents.body {
            Body::Local(Local::Tree(tree)) => self.get_batch_of_tree(tree, positions, &mut rows.values)?,
            Body::Local(Local::Parts(parts)) => {
                self.get_batch_of_parts(parts, positions, &mut rows.values)?
            }
            Body::Sharded(shards) => shards.get_batch(self, positions, &mut rows.values)?,
            Body::Patched(patch) => patch.get_batch(self, positions, &mut rows.values)?,
        }
        if self.contents.ranks.is_some() && !matches!(self.contents.body, Body::Local(Local::Tree(_))) {
            let ties = &mut Ties::default();
            let mut answers = positions.iter().zip(rows.values.chunks_exact_mut(self.width.max(1)));
            answers.try_for_each(|(&position, cells)| self.fill_ranks(position, ties, cells))?;
        }
        rows.len = positions.len();
        Ok(())
    }

    fn get_batch_of_parts<'a>(
        &'a self,
        parts: &Parts,
        positions: &[u128],
        mut rest: &mut [Value<'a>],
    ) -> Result<()> {
        let contents = &*self.contents;
        let reader = contents.file.batch_reader(positions.len());
        let mut codes = vec![Vec::new(); parts.variables];
        parts.locate_all(&reader, &contents.all_in_layers(positions)?, &mut codes);
        let located = (0..positions.len()).try_for_each(|at| {
            let cells = rest.split_off_mut(..self.width).unwrap_or_default();
            contents.decode(&reader, |variable| codes[variable][at], None, cells)
        });
        reader.finish(located)?
    }

    fn get_batch_of_tree<'a>(
        &'a self,
        tree: &Tree,
        positions: &[u128],
        mut rest: &mut [Value<'a>],
    ) -> Result<()> {
        let contents = &*self.contents;
        let width = self.width;
        let reader = contents.file.batch_reader(positions.len());
        let mut later = positions;
        let located = contents.locate(tree, &reader, positions, &mut |len, picked| {
            let values = rest.split_off_mut(..len * width).unwrap_or_default();
            for column in 0..width {
                let cells = values.chunks_exact_mut(width).map(|row| &mut row[column]);
                if let Source::Variable(variable) = contents.sources[column] {
                    let place = &tree.places[variable];
                    decode_column(
                        &contents.dictionaries[variable],
                        place,
                        &reader,
                        &picked[place.layer],
                        cells,
                    );
                } else {
                    for (lane, cell) in cells.enumerate() {
                        let code = |variable| tree.code(&reader, variable, |layer| picked[layer][lane]);
                        *cell = contents.computed(&reader, column, &code, None)?;
                    }
                }
            }
            let Some(ranks) = &contents.ranks else { return Ok(()) };
            let lanes = later.split_off(..len).unwrap_or_default();
            self.for_each_lane(ranks, (tree, &reader), (lanes, picked), |lane, ties| {
                self.fill_from_ties(ranks, lanes[lane], ties, &mut values[lane * width..][..width])
            })
        });
        reader.finish(located)?
    }
}

impl Local {
    /// One for each variable. The position is one in the layers or the parts.
    pub(super) fn codes_at(&self, reader: &Reader<'_>, position: u128) -> Vec<u32> {
        match self {
            Self::Tree(tree) => {
                let mut rows = vec![0; tree.layers.len()];
                tree.descend::<u128>(reader, position, &mut rows);
                (0..tree.places.len())
                    .map(|variable| tree.code(reader, variable, |layer| rows[layer]))
                    .collect()
            }
            Self::Parts(parts) => {
                let mut codes = vec![0; parts.variables];
                parts.locate(reader, position, &mut codes);
                codes
            }
        }
    }
}

impl Contents {
    /// The position in the layers or the parts of one in the index.
    pub(super) fn in_layers(&self, position: u128) -> Result<u128> {
        if position < self.count {
            Ok(self.offset + position)
        } else {
            Err(Error::past_the_end(position, self.count))
        }
    }

    pub(super) fn all_in_layers(&self, positions: &[u128]) -> Result<Vec<u128>> {
        positions.iter().map(|&position| self.in_layers(position)).collect()
    }

    #[inline(never)]
    fn get_of_parts<'a>(
        &'a self,
        parts: &Parts,
        reader: &Reader<'a>,
        position: u128,
        buffer: Option<&'a TextBuffer>,
        cells: &mut [Value<'a>],
    ) -> Result<()> {
        let codes = &mut Scratch::from_elem(0, parts.variables)[..];
        parts.locate(reader, position, codes);
        self.decode(reader, |variable| codes[variable], buffer, cells)
    }

    /// Gives `sink` the rows for the positions, some lanes at a time.
    pub(super) fn locate(
        &self,
        tree: &Tree,
        reader: &Reader<'_>,
        positions: &[u128],
        sink: &mut dyn FnMut(usize, &Picked) -> Result<()>,
    ) -> Result<()> {
        if let Some(&position) = positions.iter().find(|&&position| position >= self.count) {
            return Err(Error::past_the_end(position, self.count));
        }
        tree.descend_all(reader, self.offset, positions, sink)
    }

    /// Reads the first columns of the answer whose codes `code` gives.
    #[inline(always)]
    pub(super) fn decode<'a>(
        &'a self,
        reader: &Reader<'a>,
        code: impl Fn(usize) -> u32,
        buffer: Option<&'a TextBuffer>,
        cells: &mut [Value<'a>],
    ) -> Result<()> {
        for (column, cell) in cells.iter_mut().enumerate() {
            if let Source::Variable(variable) = self.sources[column] {
                self.dictionaries[variable].read_into(reader, code(variable), buffer, cell);
            } else {
                *cell = self.computed(reader, column, &code, buffer)?;
            }
        }
        Ok(())
    }

    /// A column of the answer whose codes `code` gives.
    pub(super) fn computed<'a>(
        &'a self,
        reader: &Reader<'a>,
        column: usize,
        code: &dyn Fn(usize) -> u32,
        buffer: Option<&'a TextBuffer>,
    ) -> Result<Value<'a>> {
        let dictionary = |variable: usize| &self.dictionaries[variable];
        let value_type = self.columns[column].value_type;
        Ok(match &self.sources[column] {
            &Source::Variable(variable) | &Source::Narrowed(variable) => {
                value_type.cast(dictionary(variable).value_with(reader, code(variable), buffer))
            }
            Source::Ranks => Value::Null,
            Source::Sum(formula) => {
                formula.value(|variable| dictionary(variable).ordinal(reader, code(variable)))
            }
            Source::Expression(expression) => {
                let operands = TextBuffer::default();
                let cell = expression.cell(&|variable| {
                    dictionary(variable).value_with(reader, code(variable), Some(&operands))
                });
                let cell = cell.map_err(|failure| failure.located(""))?;
                match (cell.value(), buffer) {
                    (Value::Text(text), Some(buffer)) => Value::Text(buffer.keep(text)),
                    (Value::Text(text), None) => Value::Text(self.computed_texts.keep(text)),
                    _ => cell.without_text(value_type),
                }
            }
        })
    }
}

/// A function of its own, so that the compiler knows the dictionary cannot change within the loop.
#[inline(never)]
fn decode_column<'a: 'c, 'c>(
    dictionary: &'a Dictionary,
    place: &Place,
    reader: &Reader<'a>,
    rows: &[u32],
    cells: impl Iterator<Item = &'c mut Value<'a>>,
) {
    for (cell, &row) in cells.zip(rows) {
        dictionary.read_into(reader, place.code(reader, row), None, cell);
    }
}
