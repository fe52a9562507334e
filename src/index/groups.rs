//! The groups of the first key that some bounds leave open. Each is one search, however many answers it has.

use std::{ops::Range, sync::Arc};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};

use super::{Bounds, Index, Key};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, unused_name},
    },
    index::Quantile,
    value::{Value, arrow},
};

/// The answers that have one value of a key.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group<'a> {
    /// The value.
    pub value: Value<'a>,
    /// The positions of the answers.
    pub positions: Range<u128>,
    /// Those that were asked for, of the next key. NULL if that is NULL throughout.
    pub quantiles: Vec<Value<'a>>,
}

/// Groups in the order of the index. See [`Index::groups`].
#[derive(Clone, Debug)]
pub struct Groups<'a> {
    index: &'a Index,
    /// The key's number.
    key: usize,
    rest: Range<u128>,
    quantiles: Vec<Quantile>,
}

impl Index {
    /// The groups of the first key that [`Bounds::equal`] leaves open, each with some quantiles of the key after that.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// # let index = store.index("pairs")?;
    /// let first = index.groups(&Default::default(), &["0.5".parse()?])?.next().unwrap()?;
    /// assert_eq!((first.value, first.positions, first.quantiles), (1.into(), 0..4, vec![5.into()]));
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn groups(&self, bounds: &Bounds<'_>, quantiles: &[Quantile]) -> Result<Groups<'_>> {
        let key = bounds.equal.len();
        let rest = self.range(bounds)?;
        let needed = key + 1 + usize::from(!quantiles.is_empty());
        if needed > self.keys().len() {
            let what = if key < self.keys().len() { "a quantile of groups" } else { "grouping" };
            let has = counted(self.keys().len() as u128, "key");
            return Err(Error::usage(format!("{what} needs key {needed}, but the order has {has}")));
        }
        Ok(Groups { index: self, key, rest, quantiles: quantiles.to_vec() })
    }

    /// Where the answers end that agree in so many first keys with the one at a position.
    pub(crate) fn end_of_ties(&self, keys: usize, position: u128) -> Result<u128> {
        Ok(self.ties_of(keys, position)?.end)
    }

    /// The answers that agree in so many first keys with the one at a position.
    pub(crate) fn ties_of(&self, keys: usize, position: u128) -> Result<Range<u128>> {
        let contents = &*self.contents;
        let ties = self.ties_at(keys, contents.in_layers(position)?, &contents.hints)?;
        Ok(ties.start.saturating_sub(contents.offset)..(ties.end - contents.offset).min(self.count()))
    }

    /// The value of a key at a position, and where the answers end that agree with it up to that key.
    pub(super) fn group_at(&self, key: usize, position: u128) -> Result<(Vec<Value<'_>>, u128)> {
        let prefix = self.first_keys_at(position, key + 1)?.into_vec();
        let end = self.answers_before(&prefix, true)?;
        if end > position {
            Ok((prefix, end))
        } else {
            Err(self.file().damaged("its answers are out of order"))
        }
    }
}

impl<'a> Groups<'a> {
    fn next_group(&mut self) -> Result<Group<'a>> {
        let (prefix, end) = self.index.group_at(self.key, self.rest.start)?;
        let positions = self.rest.start..end.min(self.rest.end);
        self.rest.start = positions.end;
        let known = if self.quantiles.is_empty() {
            0..0
        } else {
            self.index.without_nulls(&prefix, positions.clone())?
        };
        let quantile = |quantile: &Quantile| match quantile.position(known.clone()) {
            Some(position) => Ok(self.index.first_keys_at(position, self.key + 2)?[self.key + 1]),
            None => Ok(Value::Null),
        };
        let quantiles = self.quantiles.iter().map(quantile).collect::<Result<_>>()?;
        Ok(Group { value: prefix[self.key], positions, quantiles })
    }

    /// The key that is grouped by.
    pub fn key(&self) -> &'a Key {
        &self.index.keys()[self.key]
    }

    /// What the columns of [`Self::next_batch`] are called: the key, `start`, `count`, and `quantile_0.5` and so on.
    pub fn names(&self) -> Vec<String> {
        let mut names = vec![self.index.label_of_key(self.key).to_owned()];
        let of_quantiles = self.quantiles.iter().map(|quantile| format!("quantile_{quantile}"));
        for name in ["start", "count"].map(str::to_owned).into_iter().chain(of_quantiles) {
            names.push(unused_name(&name, |name| names.iter().any(|taken| taken.eq_ignore_ascii_case(name))));
        }
        names
    }

    /// The next groups, as many as suit one batch. It is empty when there are none left.
    pub fn next_batch(&mut self) -> Result<RecordBatch> {
        let most = self.index.batch_rows();
        let groups: Vec<Group<'_>> = self.by_ref().take(most).collect::<Result<_>>()?;
        self.batch_of(&groups)
    }

    /// Some groups that it has given, as a batch.
    pub fn batch_of(&self, groups: &[Group<'_>]) -> Result<RecordBatch> {
        let counts = |count: fn(&Range<u128>) -> u128| {
            arrow::array_of_counts(self.index.count(), groups.iter().map(|group| count(&group.positions)))
        };
        let mut arrays = vec![
            arrow::array_of_values(self.key().value_type, groups.iter().map(|group| group.value))?,
            counts(|positions| positions.start),
            counts(|positions| positions.end - positions.start),
        ];
        for at in 0..self.quantiles.len() {
            let value_type = self.index.keys()[self.key + 1].value_type;
            let values = groups.iter().map(|group| group.quantiles.get(at).copied().unwrap_or_default());
            arrays.push(arrow::array_of_values(value_type, values)?);
        }
        named_batch(self.names(), arrays)
    }
}

pub(super) fn named_batch(
    names: impl IntoIterator<Item = impl Into<String>>,
    arrays: Vec<ArrayRef>,
) -> Result<RecordBatch> {
    let fields =
        names.into_iter().zip(&arrays).map(|(name, array)| Field::new(name, array.data_type().clone(), true));
    RecordBatch::try_new(Arc::new(Schema::new(fields.collect::<Vec<_>>())), arrays).map_err(Error::usage)
}

impl<'a> Iterator for Groups<'a> {
    type Item = Result<Group<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.rest.is_empty()).then(|| self.next_group().inspect_err(|_| self.rest = 0..0))
    }
}
