//! Whether an `ORDER BY` follows the keys of the index, perhaps backwards, or only after some facets.

use std::ops::Range;

use super::{
    filter::Filter,
    runs::{Run, Splitter, positions_of},
    scope::Template,
};
use crate::{
    base::error::Result,
    index::{Index, Sorting, sequence::Sequence},
    value::{Direction, ranking::Ranking},
};

#[derive(Default)]
pub(super) struct Order {
    /// If some keys before these have several values, the rows of each facet are sorted by them, and are merged.
    merged_on: Option<Range<usize>>,
    is_backward: bool,
    /// The keys whose NULLs the index has at the other end.
    keys_without_nulls: Vec<usize>,
}

impl Order {
    /// The order of the rows that pass a filter. `None` if they would have to be sorted.
    pub(super) fn new(index: &Index, filter: &Filter, terms: &[(Template, Direction)]) -> Option<Self> {
        let fixed = filter.bounds().filter(|bound| bound.fixes_its_column());
        let mut settled: Vec<usize> = fixed.map(|bound| bound.column).collect();
        let fixed_keys: Vec<Option<Sorting>> =
            settled.iter().map(|&column| index.sorting_of(column)).collect();
        let are_fixed = |mut keys: Range<usize>| {
            keys.all(|key| fixed_keys.contains(&Some(Sorting::Key(key))) || index.repeats_a_key(key))
        };
        let identifying = index.identifying_columns();

        let mut order = Self::default();
        // The keys that the terms so far stand for.
        let mut covered: Option<Range<usize>> = None;
        for (term, direction) in terms.iter().filter(|(term, _)| !term.is_closed()) {
            let Range { start, end } = covered.clone().unwrap_or_default();
            let is_identified =
                !identifying.is_empty() && identifying.iter().all(|own| settled.contains(own));
            let column = match term.as_leaf() {
                _ if is_identified || settled.contains(&index.position_column()) => break,
                Some(column) if settled.contains(&column) => continue,
                column => column?,
            };
            settled.push(column);
            let (keys, forward) = match index.sorting_of(column)? {
                Sorting::Key(key) if (start..end).contains(&key) || are_fixed(key..key + 1) => continue,
                Sorting::Key(key) if covered.is_none() || (key >= end && are_fixed(end..key)) => {
                    (key..key + 1, index.keys()[key].direction())
                }
                Sorting::Position => (end..end, Direction::default()),
                Sorting::Rank { ranking, partition_keys, peer_keys }
                    if are_fixed(0..start) && are_fixed(end..partition_keys) =>
                {
                    match ranking {
                        Ranking::Ntile(_) => return None,
                        Ranking::RowNumber => settled.push(index.position_column()),
                        _ => {}
                    }
                    (end..end.max(peer_keys), Direction::default())
                }
                _ => return None,
            };
            let is_backward = direction.descending != forward.descending;
            if covered.is_some() && is_backward != order.is_backward {
                return None;
            }
            order.is_backward = is_backward;
            let has_no_nulls = filter.bounds().any(|bound| bound.column == column && bound.rejects_null());
            if let Some(Sorting::Key(key)) = index.sorting_of(column)
                && (direction.nulls_first != forward.nulls_first) != is_backward
                && !has_no_nulls
            {
                order.keys_without_nulls.push(key);
            }
            covered = Some(covered.map_or(keys.start, |own| own.start)..keys.end);
        }
        Some(Self { merged_on: covered.filter(|keys| !are_fixed(0..keys.start)), ..order })
    }

    /// `None` if NULLs are in the way, or there are too many facets.
    pub(super) fn sequence(&self, splitter: Splitter<'_>, runs: &[Run]) -> Result<Option<Sequence>> {
        let sequence = match &self.merged_on {
            None => Sequence::new(splitter.index, positions_of(runs)),
            Some(keys) => match splitter.split(runs, keys.start)? {
                Some(facets) => Sequence::new(splitter.index, positions_of(&facets)).merged_on(keys.clone()),
                None => return Ok(None),
            },
        };
        for &key in &self.keys_without_nulls {
            if sequence.len() > 1 && splitter.index.may_have_nulls(key)? {
                return Ok(None);
            }
        }
        Ok(Some(sequence.reversed_if(self.is_backward)))
    }
}
