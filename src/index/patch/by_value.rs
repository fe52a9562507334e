//! From values to the positions of a patched index. The base is asked first, and then the answers that were added.

use std::{cell::LazyCell, ops::Range, sync::OnceLock};

use super::{
    Hashes, Patch,
    edits::{Added, Located},
    place_and_row,
};
use crate::{base::error::Result, format::rows, index::Index, value::Value};

impl Patch {
    pub(in crate::index) fn answers_before(&self, prefix: &[Value<'_>], or_equal: bool) -> Result<u128> {
        Ok(self
            .answers_before_place(self.base().answers_before(prefix, or_equal)? as u64, prefix, or_equal)
            .into())
    }

    /// The same, where so many answers of the base come before.
    #[inline]
    pub(super) fn answers_before_place(&self, place: u64, prefix: &[Value<'_>], or_equal: bool) -> u64 {
        self.edits.answers_before(place, |added| self.is_before(added, prefix, or_equal))
    }

    fn is_before(&self, added: Added, prefix: &[Value<'_>], or_equal: bool) -> bool {
        let ordering = self.layout.compare(self.row(added), prefix);
        ordering.is_lt() || (or_equal && ordering.is_eq())
    }

    /// As [`Index::ties_at`].
    pub(in crate::index) fn ties_at(&self, keys: usize, position: u128) -> Result<Range<u128>> {
        let base = self.base();
        let place = match self.edits.locate(position as u64) {
            Located::InBase(place) => u128::from(place),
            Located::Added(added) => {
                let prefix = self.layout.key_values(self.row(added), keys);
                return Ok(self.answers_before(&prefix, false)?..self.answers_before(&prefix, true)?);
            }
        };
        let ties = base.ties_at(keys, place, &base.contents.hints)?;
        // The keys are needed only if an answer was added right at an end.
        let prefix = LazyCell::new(|| base.first_keys_at(place, keys));
        let edge = |place: u128, or_equal: bool| {
            self.edits.answers_before(place as u64, |added| {
                prefix.as_ref().is_ok_and(|prefix| self.is_before(added, prefix, or_equal))
            })
        };
        let ties = edge(ties.start, false).into()..edge(ties.end, true).into();
        if LazyCell::get(&prefix).is_some_and(Result::is_err) {
            base.first_keys_at(place, keys).map(|_| ties)
        } else {
            Ok(ties)
        }
    }

    /// That of an answer which the base has at this place, if at any. Its first copy there is the last to be removed.
    #[inline]
    pub(in crate::index) fn rank_with(&self, in_base: Option<u128>, values: &[Value<'_>]) -> Option<u128> {
        self.position_of(in_base).or_else(|| {
            let contents = &self.base().contents;
            let column = |at: usize| {
                if values.len() == contents.columns.len() { at } else { contents.rank_places[at] }
            };
            let given = values
                .iter()
                .enumerate()
                .map(|(at, &value)| (column(at), value))
                .filter(|&(column, _)| !self.layout.are_ranks[column]);
            self.first_added(&self.by_values, &self.layout.ranked, &Vec::from_iter(given))
        })
    }

    pub(in crate::index) fn find(&self, key: &[Value<'_>]) -> Result<Option<u128>> {
        Ok(self.position_of(self.base().find(key)?).or_else(|| {
            let given = self.base().identifying_columns().into_iter().zip(key.iter().copied());
            self.first_added(&self.by_key, &self.layout.identifying, &Vec::from_iter(given))
        }))
    }

    #[inline]
    fn position_of(&self, place: Option<u128>) -> Option<u128> {
        self.edits.position_of_place(place? as u64).map(u128::from)
    }

    /// The first added answer that has the `given` values in their columns, among which are all that are `hashed`.
    fn first_added(
        &self,
        hashes: &OnceLock<Hashes>,
        hashed: &[usize],
        given: &[(usize, Value<'_>)],
    ) -> Option<u128> {
        let (types, mut cells) = (&self.layout.types, Vec::new());
        for &column in hashed {
            let &(_, value) = given.iter().find(|(own, _)| *own == column)?;
            rows::push_value(&mut cells, value, types[column]).then_some(())?;
        }
        let hashes = hashes.get_or_init(|| {
            let all = self.hashes_of(&self.log, self.edits.all().filter_map(|edit| edit.added), hashed);
            Hashes::default().changed(all, Vec::new(), Ord::cmp, |_| ()).unwrap_or_default()
        });
        let hash = rows::hash(&cells);
        let candidates = hashes
            .after(hashes.gap(|_, &(own, _)| own < hash))
            .map_while(|(_, &(own, added))| (own == hash).then_some(added));
        let has_values = |&added: &Added| {
            let own: Vec<Value<'_>> = rows::values(self.row(added), types).collect();
            given.iter().all(|(column, value)| own[*column].is_same(value))
        };
        // Copies are in the order of the log, as these are.
        let added = candidates.into_iter().find(has_values)?;
        let (place, row) = place_and_row(&self.log, added);
        Some(
            self.edits
                .answers_before(place, |other| {
                    self.layout.compare_rows(self.row(other), row).then(other.cmp(&added)).is_lt()
                })
                .into(),
        )
    }

    /// That no answer is removed twice, and that each added answer lies where its place says.
    pub(in crate::index) fn verify(&self, whole: &Index) -> Result<()> {
        self.base().verify()?;
        let mut removed =
            self.edits.all().filter(|edit| edit.added.is_none()).map(|edit| edit.place).peekable();
        while let Some(place) = removed.next() {
            if removed.peek() == Some(&place) {
                return Err(self.log.damaged("it removes an answer twice"));
            }
        }
        for (place, row) in
            self.edits.all().filter_map(|edit| edit.added).map(|added| place_and_row(&self.log, added))
        {
            if self.base().answers_before(&self.layout.key_values(row, whole.keys().len()), true)?
                != place.into()
            {
                return Err(self.log.damaged("an added answer is out of place"));
            }
        }
        Ok(())
    }
}
