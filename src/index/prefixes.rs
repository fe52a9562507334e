//! The first keys of the answer at a position. The later layers are not entered.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::{Index, Key, dictionary::Dictionary, open::Local};
use crate::{
    base::error::Result,
    format::{Reader, rows::Cell},
    value::Value,
};

/// Some keys, in a form that sorts as the index does, also across shards.
pub(super) type SortKey<'a> = SmallVec<[Sortable<'a>; 2]>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sortable<'a> {
    NullFirst,
    Number(i128),
    Text(&'a [u8]),
    DescendingText(Reverse<&'a [u8]>),
    NullLast,
}

impl<'a> Sortable<'a> {
    fn null(key: &Key) -> Self {
        if key.nulls_first { Self::NullFirst } else { Self::NullLast }
    }

    fn number(ordinal: i128, key: &Key) -> Self {
        Self::Number(if key.descending { !ordinal } else { ordinal })
    }

    fn text(bytes: &'a [u8], key: &Key) -> Self {
        if key.descending { Self::DescendingText(Reverse(bytes)) } else { Self::Text(bytes) }
    }
}

impl Index {
    /// The values of so many first keys.
    pub(crate) fn first_keys_at(&self, position: u128, keys: usize) -> Result<SmallVec<[Value<'_>; 2]>> {
        if let Some(patch) = self.patch() {
            return match patch.place_or_keys(self, position, keys)? {
                Ok(place) => patch.base().first_keys_at(place, keys),
                Err(cells) => {
                    Ok(cells.iter().zip(self.keys()).map(|(cell, key)| cell.value(key.value_type)).collect())
                }
            };
        }
        self.read_keys(position, 0..keys, |_, dictionary, reader, code| dictionary.value(reader, code))
    }

    pub(super) fn sort_key_at<'a>(&'a self, position: u128, keys: &[usize]) -> Result<SortKey<'a>> {
        if let Some(patch) = self.patch() {
            let sortable = |cell: Cell<'a>, key: &Key| match cell {
                Cell::Null => Sortable::null(key),
                Cell::Ordinal(ordinal) => Sortable::number(ordinal, key),
                Cell::Text(text) => Sortable::text(text.as_bytes(), key),
            };
            return match patch.place_or_keys(self, position, self.keys().len())? {
                Ok(place) => patch.base().sort_key_at(place, keys),
                Err(cells) => Ok(keys.iter().map(|&key| sortable(cells[key], &self.keys()[key])).collect()),
            };
        }
        self.read_keys(position, keys.iter().copied(), |key, dictionary, reader, code| {
            let key = &self.keys()[key];
            let Some(entry) = dictionary.direction.entry(code, dictionary.len) else {
                return Sortable::null(key);
            };
            match dictionary.entry_ordinal(reader, entry) {
                Some(ordinal) => Sortable::number(ordinal, key),
                None => Sortable::text(dictionary.entry_bytes(reader, entry), key),
            }
        })
    }

    /// `read` is given each key's number, its dictionary and its code.
    #[inline]
    fn read_keys<'a, T>(
        &'a self,
        position: u128,
        keys: impl Iterator<Item = usize> + Clone,
        read: impl Fn(usize, &'a Dictionary, &Reader<'a>, u32) -> T,
    ) -> Result<SmallVec<[T; 2]>> {
        let (contents, local, position) = self.local_at(position)?;
        let Some(last) = keys.clone().map(|key| contents.key_variables[key]).max() else {
            return Ok(SmallVec::new());
        };
        let reader = contents.file.reader();
        let each = |code: &dyn Fn(usize) -> u32| {
            let of_key = |key: usize| {
                let variable = contents.key_variables[key];
                read(key, &contents.dictionaries[variable], &reader, code(variable))
            };
            keys.clone().map(of_key).collect()
        };
        reader.finish(match local {
            Local::Tree(tree) => {
                let rows = tree.first_rows(&reader, position, last);
                each(&|variable| tree.code(&reader, variable, |layer| rows[layer]))
            }
            Local::Parts(_) => {
                let codes = local.codes_at(&reader, position);
                each(&|variable| codes[variable])
            }
        })
    }
}
