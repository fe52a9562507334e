//! Direct access: from positions to answers (the paper's Algorithm 1), one at a time or in batches.

use smallvec::SmallVec;

use super::{
    Index,
    count::Count,
    layer::{Candidates, Descent, Layer},
    open::{Contents, Source, Variable},
};
use crate::{Error, Result, Row, Value, format::Reader};

/// How many lookups of a batch advance together. By the time a step has prefetched for the last of
/// them, what it asked for the first has arrived.
pub(super) const LANES: usize = 64;

/// A number for each layer or variable, on the stack for all but huge queries.
pub(super) type Scratch = SmallVec<[u32; 32]>;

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
    /// Allocates nothing for up to eight columns; for more, see [`Self::get_into`].
    #[inline]
    pub fn get(&self, position: u128) -> Result<Option<Row<'_>>> {
        let mut row = Row::default();
        Ok(self.get_into(position, &mut row)?.then_some(row))
    }

    /// As [`Self::get`], into a row whose memory is reused. Returns whether there is such an answer.
    pub fn get_into<'a>(&'a self, position: u128, row: &mut Row<'a>) -> Result<bool> {
        row.clear();
        let contents = &*self.contents;
        if position >= contents.count {
            return Ok(false);
        }
        let (reader, mut rows) = (contents.file.reader(), Scratch::from_elem(0, contents.layers.len()));
        let rows = &mut rows[..];
        if contents.is_narrow {
            contents.descend::<u64>(&reader, position, rows);
        } else {
            contents.descend::<u128>(&reader, position, rows);
        }
        let decoded = contents.decode(&reader, self.width, rows, row);
        reader.finish(()).and(decoded).map(|()| true).inspect_err(|_| row.clear())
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
        let (contents, width) = (&*self.contents, self.width);
        (rows.len, rows.width) = (0, width);
        rows.values.resize(positions.len() * width, Value::Null);
        let (reader, mut rest) = (contents.file.reader(), &mut rows.values[..]);
        let located = contents.locate(&reader, positions, &mut |len, picked| {
            let values = rest.split_off_mut(..len * width).unwrap_or_default();
            for column in 0..width {
                let cells = values.chunks_exact_mut(width).map(|row| &mut row[column]);
                if let Source::Variable(variable) = contents.sources[column] {
                    let variable = &contents.variables[variable];
                    decode_column(variable, &reader, &picked[variable.layer], cells);
                } else {
                    for (lane, cell) in cells.enumerate() {
                        let code = |variable| contents.code(&reader, variable, |layer| picked[layer][lane]);
                        *cell = contents.computed(&reader, column, &code)?;
                    }
                }
            }
            Ok(())
        });
        reader.finish(located)??;
        rows.len = positions.len();
        Ok(())
    }
}

/// For each layer, the row that each lane has picked.
pub(super) type Picked = [[u32; LANES]];

impl Contents {
    /// Picks the row of each layer, and returns how many equal answers come before the position.
    #[inline(always)]
    pub(super) fn descend<C: Count>(&self, reader: &Reader<'_>, position: u128, rows: &mut [u32]) -> C {
        let mut descent = Descent::<C>::new(self.total, self.offset + position);
        for (at, layer) in self.layers.iter().enumerate() {
            layer.enter(reader, layer.bucket(reader, rows[layer.parent]), &mut descent);
            let target = descent.target();
            rows[at] = layer.descend(reader, layer.candidates(reader, target), target, &mut descent);
        }
        descent.position
    }

    /// Gives `sink` the rows for the positions, some lanes at a time.
    pub(super) fn locate(
        &self,
        reader: &Reader<'_>,
        positions: &[u128],
        sink: &mut dyn FnMut(usize, &Picked) -> Result<()>,
    ) -> Result<()> {
        let mut picked = vec![[0; LANES]; self.layers.len()];
        for lanes in positions.chunks(LANES) {
            if let Some(&position) = lanes.iter().find(|&&position| position >= self.count) {
                return Err(Error::past_the_end(position, self.count));
            }
            if self.is_narrow {
                self.descend_together::<u64>(reader, lanes, &mut picked);
            } else {
                self.descend_together::<u128>(reader, lanes, &mut picked);
            }
            sink(lanes.len(), &picked)?;
        }
        Ok(())
    }

    /// [`Self::descend`] with the loops exchanged, so that the lanes' cache misses overlap.
    fn descend_together<C: Count>(&self, reader: &Reader<'_>, positions: &[u128], picked: &mut Picked) {
        let mut descents = [Descent::<C>::default(); LANES];
        descents
            .iter_mut()
            .zip(positions)
            .for_each(|(descent, &position)| *descent = Descent::new(self.total, self.offset + position));
        for (at, layer) in self.layers.iter().enumerate() {
            picked[at] =
                descend_layer(layer, reader, &picked[layer.parent], &mut descents[..positions.len()]);
        }
    }

    /// Reads the first `width` columns of the answer that has these rows.
    #[inline(always)]
    pub(super) fn decode<'a>(
        &self,
        reader: &Reader<'a>,
        width: usize,
        rows: &[u32],
        row: &mut Row<'a>,
    ) -> Result<()> {
        for (column, cell) in row.resize(width).iter_mut().enumerate() {
            if let Source::Variable(variable) = self.sources[column] {
                let Variable { dictionary, layer, field } = &self.variables[variable];
                dictionary.read_into(reader, field.get(reader, rows[*layer].into()) as u32, cell);
            } else {
                *cell = self
                    .computed(reader, column, &|variable| self.code(reader, variable, |layer| rows[layer]))?;
            }
        }
        Ok(())
    }

    /// A variable's code in the answer whose row in each layer `row_in` gives.
    fn code(&self, reader: &Reader<'_>, variable: usize, row_in: impl Fn(usize) -> u32) -> u32 {
        let variable = &self.variables[variable];
        variable.field.get(reader, row_in(variable.layer).into()) as u32
    }

    /// A column of the answer whose codes `code` gives.
    pub(super) fn computed<'a>(
        &self,
        reader: &Reader<'a>,
        column: usize,
        code: &dyn Fn(usize) -> u32,
    ) -> Result<Value<'a>> {
        let dictionary = |variable: usize| &self.variables[variable].dictionary;
        let value_type = self.columns[column].value_type;
        Ok(match &self.sources[column] {
            &Source::Variable(variable) | &Source::Narrowed(variable) => {
                value_type.cast(dictionary(variable).value(reader, code(variable)))
            }
            Source::Sum(formula) => {
                formula.value(|variable| dictionary(variable).ordinal(reader, code(variable)))
            }
            Source::Expression(expression) => {
                let cell = expression.cell(&|variable| dictionary(variable).value(reader, code(variable)));
                cell.map_err(|failure| failure.located(""))?.without_text(value_type)
            }
        })
    }
}

/// A function of its own, so that the compiler knows the layer cannot change within the loops.
#[inline(never)]
fn descend_layer<C: Count>(
    layer: &Layer,
    reader: &Reader<'_>,
    parent_rows: &[u32; LANES],
    descents: &mut [Descent<C>],
) -> [u32; LANES] {
    let (mut buckets, mut targets) = ([0; LANES], [C::default(); LANES]);
    let (mut candidates, mut rows) = ([Candidates::default(); LANES], [0; LANES]);
    if !layer.is_root {
        for (bucket, &parent_row) in buckets.iter_mut().zip(&parent_rows[..descents.len()]) {
            *bucket = layer.bucket(reader, parent_row);
            layer.bucket_starts.prefetch(reader, *bucket);
        }
    }
    for ((descent, &bucket), target) in descents.iter_mut().zip(&buckets).zip(&mut targets) {
        layer.enter(reader, bucket, descent);
        *target = descent.target();
        layer.prefetch_guide(reader, *target);
    }
    for (candidates, &target) in candidates.iter_mut().zip(&targets[..descents.len()]) {
        *candidates = layer.candidates(reader, target);
    }
    for (((descent, row), &candidates), &target) in
        descents.iter_mut().zip(&mut rows).zip(&candidates).zip(&targets)
    {
        *row = layer.descend(reader, candidates, target, descent);
    }
    rows
}

/// A function of its own for the same reason.
#[inline(never)]
fn decode_column<'a: 'c, 'c>(
    variable: &Variable,
    reader: &Reader<'a>,
    rows: &[u32],
    cells: impl Iterator<Item = &'c mut Value<'a>>,
) {
    for (cell, &row) in cells.zip(rows) {
        variable.dictionary.read_into(reader, variable.field.get(reader, row.into()) as u32, cell);
    }
}
