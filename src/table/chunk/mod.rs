//! A piece of a column: its entries, and for each row the id of one. Entries may repeat, or be unused.

mod entries;
mod interner;

use std::{convert::Infallible, hash::BuildHasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

pub(crate) use self::{
    entries::{Entries, NULL, Strings},
    interner::Interner,
};
use crate::{
    base::work::simd::accelerated,
    value::{Type, Value},
};

/// Ordinals further apart than this are listed rather than kept as offsets.
const WIDEST_RANGE: i128 = 1 << 31;
/// Where there are more entries than this for each row, repeats among the rows are not worth a search.
const ENTRIES_A_ROW_OF_FEW: usize = 32;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub entries: Entries,
    pub ids: Vec<u32>,
}

impl Default for Chunk {
    fn default() -> Self {
        Self::nulls(0)
    }
}

impl Chunk {
    pub(crate) fn nulls(rows: usize) -> Self {
        Self { entries: Entries::Numbers(Vec::new()), ids: vec![NULL; rows] }
    }

    /// The fast way for a column that has no NULL.
    pub(crate) fn of_integers<T: Copy + Ord + Into<i64>>(integers: &[T]) -> Self {
        Self::as_range(integers)
            .unwrap_or_else(|| Self::listing(integers.iter().map(|&integer| Some(integer.into().into()))))
    }

    /// The same for integers that are seldom equal, and so are not searched for repeats.
    pub(crate) fn of_varied_integers(integers: &[i64]) -> Self {
        Self::as_range(integers).unwrap_or_else(|| Self {
            entries: Entries::Numbers(integers.iter().map(|&integer| integer.into()).collect()),
            ids: (0..integers.len() as u32).collect(),
        })
    }

    fn as_range<T: Copy + Ord + Into<i64>>(integers: &[T]) -> Option<Self> {
        let &first = integers.first()?;
        let (min, max) = accelerated(|| {
            integers.iter().fold((first, first), |(min, max), &integer| (min.min(integer), max.max(integer)))
        });
        let (min, max): (i64, i64) = (min.into(), max.into());
        (i128::from(max) - i128::from(min) < WIDEST_RANGE).then(|| Self {
            entries: Entries::Range { min: min.into(), len: (max - min) as u32 + 1 },
            ids: integers.iter().map(|&integer| (integer.into() - min) as u32).collect(),
        })
    }

    pub(crate) fn of_ordinals(ordinals: &[Option<i128>]) -> Self {
        let (min, max) = ordinals
            .iter()
            .flatten()
            .fold((i128::MAX, i128::MIN), |(min, max), &ordinal| (min.min(ordinal), max.max(ordinal)));
        if !max.checked_sub(min).is_some_and(|span| (0..WIDEST_RANGE).contains(&span)) {
            return Self::listing(ordinals.iter().copied());
        }
        let ids =
            ordinals.iter().map(|ordinal| ordinal.map_or(NULL, |ordinal| (ordinal - min) as u32)).collect();
        Self { entries: Entries::Range { min, len: (max - min) as u32 + 1 }, ids }
    }

    fn listing(ordinals: impl Iterator<Item = Option<i128>>) -> Self {
        let hasher = RandomState::default();
        let mut known = HashTable::new();
        let mut listed = Vec::new();
        let id_of = |ordinal: i128| {
            let rehash = |&id: &u32| hasher.hash_one(listed[id as usize]);
            let id = *known
                .entry(hasher.hash_one(ordinal), |&id| listed[id as usize] == ordinal, rehash)
                .or_insert(listed.len() as u32)
                .get();
            if id as usize == listed.len() {
                listed.push(ordinal);
            }
            id
        };
        let ids = or_null(ordinals, id_of);
        Self { entries: Entries::Numbers(listed), ids }
    }

    pub(crate) fn of_texts<S: AsRef<str>>(texts: impl Iterator<Item = Option<S>>) -> Self {
        let mut interner = Interner::default();
        let ids = or_null(texts, |text| interner.id(text.as_ref()));
        Self { entries: Entries::Texts(interner.strings), ids }
    }

    /// A chunk of values that are NULL or of this type.
    pub(crate) fn of_values<'a>(value_type: Type, values: impl Iterator<Item = Value<'a>>) -> Self {
        if value_type.is_kept_as_text() {
            return Self::of_texts(values.map(|value| value_type.cast(value).kept()));
        }
        Self::of_ordinals(&values.map(|value| value_type.ordinal(&value)).collect::<Vec<_>>())
    }

    /// A chunk of numbers that are seldom equal, and so are not searched for repeats.
    pub(crate) fn of_numbers(numbers: Vec<i128>) -> Self {
        let bounds = numbers.iter().map(|&number| (number, number)).reduce(widest);
        match bounds.filter(|&(min, max)| max.checked_sub(min).is_some_and(|span| span < WIDEST_RANGE)) {
            Some((min, max)) => Self {
                entries: Entries::Range { min, len: (max - min) as u32 + 1 },
                ids: numbers.iter().map(|number| (number - min) as u32).collect(),
            },
            None => Self { ids: (0..numbers.len() as u32).collect(), entries: Entries::Numbers(numbers) },
        }
    }

    #[inline]
    pub(crate) fn value(&self, row: usize, value_type: Type) -> Value<'_> {
        self.entries.value(self.ids[row], value_type)
    }

    pub(crate) fn bytes(&self) -> u64 {
        size_of_val(&self.ids[..]) as u64 + self.entries.bytes()
    }

    /// Some of its rows, with no text or listed number that they do not use.
    pub(crate) fn gathered(&self, rows: &[u32]) -> Self {
        self.entries.only_those_of(rows.iter().map(|&row| self.ids[row as usize]).collect())
    }

    /// The rows of several chunks of one type. An entry may then come more than once.
    pub(crate) fn concatenated(mut chunks: Vec<Self>) -> Self {
        chunks.retain(|chunk| !chunk.ids.is_empty());
        if chunks.len() == 1 {
            return chunks.swap_remove(0);
        }
        if !chunks.iter().any(|chunk| matches!(chunk.entries, Entries::Texts(_))) {
            return Self::of_ranges(&chunks).unwrap_or_else(|| Self::of_lists(chunks));
        }
        let mut all = Strings::default();
        let mut ids = Vec::new();
        for chunk in &chunks {
            ids.extend(chunk.shifted_ids(all.ends.len() as u32));
            if let Entries::Texts(texts) = &chunk.entries {
                all.ends.extend(texts.ends.iter().map(|end| all.text.len() + end));
                all.text += &texts.text;
            }
        }
        Self { entries: Entries::Texts(all), ids }
    }

    fn of_lists(chunks: Vec<Self>) -> Self {
        let (mut listed, mut ids) = (Vec::new(), Vec::new());
        for chunk in chunks.into_iter().map(Self::compacted) {
            ids.extend(chunk.shifted_ids(listed.len() as u32));
            listed.extend((0..chunk.entries.len()).filter_map(|id| chunk.entries.ordinal(id)));
        }
        Self::of_numbers(listed).picked(ids)
    }

    /// `None` unless all are ranges, and one range covers them.
    fn of_ranges(chunks: &[Self]) -> Option<Self> {
        let span = |chunk: &Self| match chunk.entries {
            Entries::Range { min, len } => Some(min..min + i128::from(len)),
            _ => None,
        };
        // A chunk of NULLs fits into any range.
        let any = chunks.iter().find_map(span)?;
        let span = |chunk: &Self| if chunk.entries.len() == 0 { Some(any.clone()) } else { span(chunk) };
        let spans: Vec<_> = chunks.iter().map(span).collect::<Option<_>>()?;
        let min = spans.iter().map(|span| span.start).min()?;
        let len =
            spans.iter().map(|span| span.end).max()?.checked_sub(min).filter(|&len| len < WIDEST_RANGE)?;
        let mut ids = Vec::new();
        chunks
            .iter()
            .zip(spans)
            .for_each(|(chunk, span)| ids.extend(chunk.shifted_ids((span.start - min) as u32)));
        Some(Self { entries: Entries::Range { min, len: len as u32 }, ids })
    }

    fn shifted_ids(&self, by: u32) -> impl Iterator<Item = u32> {
        self.ids.iter().map(move |&id| if id == NULL { NULL } else { id + by })
    }

    /// The least and greatest ordinal that a row has.
    pub(crate) fn bounds(&self) -> Option<(i128, i128)> {
        self.entries.bounds_of(&self.ids)
    }

    pub(crate) fn has_values(&self) -> bool {
        self.ids.iter().any(|&id| id != NULL)
    }

    /// The same rows, with every entry listed and used by some row.
    pub(crate) fn compacted(self) -> Self {
        if self.entries.is_compact_for(&self.ids) { self } else { self.entries.compacted_for(self.ids) }
    }

    /// Replaces each entry by a value of the type `to`, or NULL. On failure, returns the first row of the entry too.
    pub(crate) fn mapped<E>(
        self,
        from: Type,
        to: Type,
        convert: impl Fn(Value<'_>) -> Result<Value<'_>, E>,
    ) -> Result<Self, (usize, E)> {
        let Self { entries, ids } = self.compacted();
        let first_row = |id: u32| ids.iter().position(|&other| other == id).unwrap_or(0);
        let values = (0..entries.len())
            .map(|id| convert(entries.value(id, from)).map_err(|error| (first_row(id), error)));
        let converted = Self::of_values(to, values.collect::<Result<Vec<_>, _>>()?.into_iter());
        Ok(converted.picked(ids))
    }

    /// In another type, with NULL for a value that it does not have.
    pub(crate) fn cast(self, from: Type, to: Type) -> Self {
        if from == to {
            return self;
        }
        let Ok(cast) = self.mapped::<Infallible>(from, to, |value| Ok(to.cast(value)));
        cast
    }

    /// The values, as they are printed.
    pub(crate) fn into_text(self, value_type: Type) -> Self {
        if value_type == Type::Text {
            return self;
        }
        let Self { entries, ids } = self.compacted();
        Self::of_texts((0..entries.len()).map(|id| Some(entries.value(id, value_type).to_string())))
            .picked(ids)
    }

    /// These rows, with NULL for a row that does not exist.
    pub(crate) fn picked(self, mut rows: Vec<u32>) -> Self {
        rows.iter_mut().for_each(|row| *row = self.ids.get(*row as usize).copied().unwrap_or(NULL));
        Self { entries: self.entries, ids: rows }
    }
}

impl Entries {
    /// Whether they are listed in the order in which these ids first use them, as they are when just read.
    pub(crate) fn is_compact_for(&self, ids: &[u32]) -> bool {
        let first_unseen =
            |next: u32, &id: &u32| (id <= next || id == NULL).then(|| next + u32::from(id == next));
        !matches!(self, Self::Range { .. }) && ids.iter().try_fold(0, first_unseen) == Some(self.len())
    }

    /// A chunk of these ids that lists just the entries that they use.
    pub(crate) fn compacted_for(&self, ids: impl AsRef<[u32]> + Into<Vec<u32>>) -> Chunk {
        match self {
            Self::Range { .. } => self.interned(ids.as_ref()),
            _ => self.only_those_of(ids.into()),
        }
    }

    /// The least and greatest ordinal of these ids.
    pub(crate) fn bounds_of(&self, ids: &[u32]) -> Option<(i128, i128)> {
        match self {
            Self::Range { .. } => {
                // NULL is the greatest id, and wraps round to the least when 1 is added.
                let widened =
                    |(least, after): (u32, u32), &id: &u32| (least.min(id), after.max(id.wrapping_add(1)));
                let (least, after_greatest) = accelerated(|| ids.iter().fold((NULL, 0), widened));
                self.ordinal(least).zip(self.ordinal(after_greatest.wrapping_sub(1)))
            }
            Self::Numbers(_) => {
                ids.iter().filter_map(|&id| self.ordinal(id)).map(|own| (own, own)).reduce(widest)
            }
            Self::Texts(_) => None,
        }
    }

    /// A chunk of these ids, in which equal values have one entry.
    pub(crate) fn interned(&self, ids: &[u32]) -> Chunk {
        match self {
            Self::Texts(texts) => Chunk::of_texts(ids.iter().map(|&id| (id != NULL).then(|| texts.get(id)))),
            _ => Chunk::listing(ids.iter().map(|&id| self.ordinal(id))),
        }
    }

    /// A chunk of these ids, with no text or listed number that they do not use.
    pub(crate) fn only_those_of(&self, mut ids: Vec<u32>) -> Chunk {
        if let Self::Range { .. } = self {
            return Chunk { entries: self.clone(), ids };
        }
        if ids.len() * ENTRIES_A_ROW_OF_FEW < self.len() as usize {
            let used: Vec<u32> = ids.iter().copied().filter(|&id| id != NULL).collect();
            ids.iter_mut().filter(|id| **id != NULL).zip(0..).for_each(|(id, new_id)| *id = new_id);
            return Chunk { entries: self.select(&used), ids };
        }
        let mut new_ids = vec![NULL; self.len() as usize];
        let mut used = Vec::new();
        for id in ids.iter_mut().filter(|id| **id != NULL) {
            let new_id = &mut new_ids[*id as usize];
            if *new_id == NULL {
                *new_id = used.len() as u32;
                used.push(*id);
            }
            *id = *new_id;
        }
        Chunk { entries: self.select(&used), ids }
    }
}

/// The least and the greatest ordinal of two such pairs.
pub(crate) fn widest((least, most): (i128, i128), (low, high): (i128, i128)) -> (i128, i128) {
    (least.min(low), most.max(high))
}

fn or_null<T>(cells: impl Iterator<Item = Option<T>>, mut id: impl FnMut(T) -> u32) -> Vec<u32> {
    cells.map(|cell| cell.map_or(NULL, &mut id)).collect()
}
