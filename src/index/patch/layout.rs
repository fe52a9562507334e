//! Spelling and comparing the answers that a patch adds.

use std::cmp::Ordering;

use smallvec::SmallVec;

use crate::{
    format::rows::{self, Cell},
    index::{
        open::{Contents, Source},
        patched::Layout,
        range::exactly,
    },
    value::Value,
};

/// Positions then fit in 64 bits, whatever is added.
const MOST_ANSWERS: u128 = 1 << 62;

impl Layout {
    /// `None` if the index cannot be patched.
    pub(in crate::index) fn of(contents: &Contents) -> Option<Self> {
        let column_of = |&variable: &usize| {
            contents.sources.iter().position(|own| matches!(*own, Source::Variable(own) if own == variable))
        };
        let are_ranks: Vec<bool> = contents.sources.iter().map(|own| matches!(own, Source::Ranks)).collect();
        let mut identifying = Vec::from_iter(
            contents.file.manifest.key().iter().flat_map(|key| &key.columns).map(|&own| own as usize),
        );
        identifying.sort_unstable();
        identifying.dedup();
        let layout = Self {
            types: contents.columns.iter().map(|column| column.value_type).collect(),
            key_columns: contents.key_variables.iter().map(column_of).collect::<Option<_>>()?,
            keys: contents.keys.clone(),
            ranked: contents.rank_places.iter().copied().filter(|&column| !are_ranks[column]).collect(),
            are_ranks,
            identifying,
        };
        (contents.total < MOST_ANSWERS && contents.count == contents.total).then_some(layout)
    }

    /// Those of so many first keys.
    pub(super) fn key_cells<'a>(&self, row: &'a [u8], keys: usize) -> SmallVec<[Cell<'a>; 8]> {
        let columns = &self.key_columns[..keys];
        let needed = columns.iter().max().map_or(0, |last| last + 1);
        let cells: SmallVec<[Cell<'a>; 8]> = rows::cells(row, &self.types[..needed]).collect();
        columns.iter().map(|&column| cells[column]).collect()
    }

    pub(crate) fn key_values<'a>(&self, row: &'a [u8], keys: usize) -> SmallVec<[Value<'a>; 8]> {
        self.key_cells(row, keys)
            .into_iter()
            .zip(&self.keys)
            .map(|(cell, key)| cell.value(key.value_type))
            .collect()
    }

    /// How a row compares with the values of some first keys.
    pub(super) fn compare(&self, row: &[u8], prefix: &[Value<'_>]) -> Ordering {
        let pairs = self.key_values(row, prefix.len()).into_iter().zip(prefix).zip(&self.keys);
        let mut orderings =
            pairs.map(|((own, &bound), key)| key.direction().compare(&own, &exactly(bound, key.value_type)));
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    }

    pub(super) fn compare_rows(&self, a: &[u8], b: &[u8]) -> Ordering {
        self.compare(a, &self.key_values(b, self.keys.len()))
    }

    /// Replaces `out` by an answer with all its columns. Returns whether they have those values.
    pub(crate) fn encode<'v>(&self, values: impl IntoIterator<Item = Value<'v>>, out: &mut Vec<u8>) -> bool {
        out.clear();
        let mut cells = values.into_iter().zip(&self.types).zip(&self.are_ranks);
        cells.all(|((value, &value_type), &is_rank)| {
            rows::push_value(out, if is_rank { Value::Null } else { value }, value_type)
        })
    }
}
