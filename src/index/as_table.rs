//! An index as SQL sees it: a table of all its columns and then the position, with what is known of their order.

use std::ops::Range;

use super::{
    Index,
    open::{Body, Local},
};
use crate::{
    base::error::{Error, Result},
    value::{Decimal, Type, Value, ranking::Ranking},
};

/// How a column follows the positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sorting {
    Position,
    /// It is this key of the order.
    Key(usize),
    /// It never falls among the answers that agree in `partition_keys`.
    Rank {
        ranking: Ranking,
        partition_keys: usize,
        peer_keys: usize,
    },
}

impl Index {
    pub(crate) fn position_column(&self) -> usize {
        self.contents.columns.len()
    }

    /// The names of the columns before the position.
    pub(crate) fn table_names(&self) -> Vec<String> {
        self.contents.columns.iter().map(|column| column.name.clone()).collect()
    }

    pub(crate) fn hidden_columns(&self) -> Range<usize> {
        self.width..self.position_column()
    }

    pub(crate) fn table_type(&self, column: usize) -> Type {
        self.contents.columns.get(column).map_or_else(|| self.count_type(), |own| own.value_type)
    }

    /// Whether its answers are merged from parts, so that one column costs nearly as much to read as all.
    pub(crate) fn reads_whole_rows(&self) -> bool {
        let of_first_shard =
            || self.shards().next().is_some_and(|shard| shard.is_ok_and(Self::reads_whole_rows));
        matches!(self.base().contents.body, Body::Local(Local::Parts(_))) || of_first_shard()
    }

    /// The type of its positions and counts.
    pub(crate) fn count_type(&self) -> Type {
        if i64::try_from(self.count()).is_ok() { Type::Integer } else { Type::Decimal { scale: 0 } }
    }

    #[inline]
    pub(crate) fn count_as_value(&self, count: u128) -> Result<Value<'static>> {
        if self.count_type() == Type::Integer {
            return Ok(Value::Integer(count as i64));
        }
        let exact = count.try_into().ok().and_then(|count| Decimal::new(count, 0));
        exact.map(Value::Decimal).ok_or_else(|| Error::query(format!("{count} has more than 38 digits")))
    }

    pub(crate) fn table_value(&self, column: usize, position: u128) -> Result<Value<'_>> {
        match self.sorting_of(column) {
            Some(Sorting::Position) => self.count_as_value(position),
            Some(Sorting::Key(key)) => {
                Ok(self.table_type(column).cast(self.first_keys_at(position, key + 1)?[key]))
            }
            _ => Ok(self.get(position)?.and_then(|row| row.get(column).copied()).unwrap_or_default()),
        }
    }

    pub(crate) fn sorting_of(&self, column: usize) -> Option<Sorting> {
        let contents = &*self.contents;
        if column == self.position_column() {
            return Some(Sorting::Position);
        }
        if let Some(variable) = self.variable_of(column) {
            return contents.key_variables.iter().position(|&own| own == variable).map(Sorting::Key);
        }
        let (_, expression) = contents.ranks.as_ref()?.columns.iter().find(|&&(place, _)| place == column)?;
        let window = contents.file.manifest.windows()?.get(expression.as_leaf()?)?;
        Some(Sorting::Rank {
            ranking: window.function.checked()?,
            partition_keys: window.partition_keys as usize,
            peer_keys: window.peer_keys as usize,
        })
    }

    /// Whether a key is the same variable as an earlier one, and so decides nothing.
    pub(crate) fn repeats_a_key(&self, key: usize) -> bool {
        let variables = &self.contents.key_variables;
        variables[..key].contains(&variables[key])
    }

    /// The places of the [`Self::key_columns`].
    pub(crate) fn identifying_columns(&self) -> Vec<usize> {
        let columns = self.file().manifest.key().into_iter().flat_map(|key| &key.columns);
        columns.map(|&column| column as usize).collect()
    }

    /// Whether a key may be NULL in some answer. Past the first key, the first call reads all rows of its layer.
    pub(crate) fn may_have_nulls(&self, key: usize) -> Result<bool> {
        let contents = &*self.contents;
        if key == 0 {
            return Ok(self.without_nulls(&[], 0..self.count())? != (0..self.count()));
        }
        if let Some(&known) = contents.keys_with_nulls[key].get() {
            return Ok(known);
        }
        let found = match &contents.body {
            Body::Sharded(_) => self
                .shards()
                .try_fold(false, |found, shard| Ok::<_, Error>(found || shard?.may_have_nulls(key)?))?,
            Body::Patched(patch) => patch.base().may_have_nulls(key)? || patch.has_added_null(key),
            Body::Local(_) => self.has_null_code(contents.key_variables[key])?,
        };
        Ok(*contents.keys_with_nulls[key].get_or_init(|| found))
    }

    fn has_null_code(&self, variable: usize) -> Result<bool> {
        let (reader, dictionary) = (self.file().reader(), &self.contents.dictionaries[variable]);
        self.file().expect_a_scan();
        reader.finish(self.trees().into_iter().any(|tree| {
            let place = &tree.places[variable];
            let mut codes = (0..tree.layers[place.layer].rows).map(|row| place.code(&reader, row));
            codes.any(|code| dictionary.direction.entry(code, dictionary.len).is_none())
        }))
    }
}
