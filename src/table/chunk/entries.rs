//! Values by id.

use std::{cmp::Ordering, ops::Range};

use serde::{Deserialize, Serialize};

use crate::{
    base::work::simd::prefetch,
    format::rows::Cell,
    value::{Type, Value},
};

/// The id of NULL.
pub(crate) const NULL: u32 = u32::MAX;

/// Many strings in one allocation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Strings {
    pub text: String,
    pub ends: Vec<usize>,
}

impl Strings {
    pub(crate) fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.ends.push(self.text.len());
    }

    #[inline]
    pub(crate) fn get(&self, id: u32) -> &str {
        &self.text[self.span(id)]
    }

    /// Unlike [`Self::get`], it does not touch the text.
    #[inline]
    pub(crate) fn bytes(&self, id: u32) -> &[u8] {
        &self.text.as_bytes()[self.span(id)]
    }

    #[inline]
    fn span(&self, id: u32) -> Range<usize> {
        let start = id.checked_sub(1).map_or(0, |previous| self.ends[previous as usize]);
        start..self.ends[id as usize]
    }

    /// The id of a text, where they ascend.
    pub(crate) fn find_sorted(&self, text: &str) -> Option<u32> {
        let mut ids = 0..self.ends.len() as u32;
        while !ids.is_empty() {
            let middle = ids.start.midpoint(ids.end);
            match self.get(middle).cmp(text) {
                Ordering::Equal => return Some(middle),
                Ordering::Less => ids.start = middle + 1,
                Ordering::Greater => ids.end = middle,
            }
        }
        None
    }

    /// The texts with these ids, in no more memory than they need. [`NULL`] gives the empty text.
    pub(crate) fn select(&self, ids: &[u32]) -> Self {
        const AHEAD: usize = 16;
        let spans: Vec<_> = ids.iter().map(|&id| if id == NULL { 0..0 } else { self.span(id) }).collect();
        let bytes = spans.iter().map(Range::len).sum();
        let mut selected = Self { text: String::with_capacity(bytes), ends: Vec::with_capacity(ids.len()) };
        for (at, span) in spans.iter().enumerate() {
            spans.get(at + AHEAD).inspect(|later| prefetch(self.text.as_bytes(), later.start));
            selected.push(&self.text[span.clone()]);
        }
        selected
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len() as u32).map(|id| self.get(id))
    }
}

impl<'a> FromIterator<&'a str> for Strings {
    fn from_iter<I: IntoIterator<Item = &'a str>>(texts: I) -> Self {
        let mut strings = Self::default();
        texts.into_iter().for_each(|text| strings.push(text));
        strings
    }
}

/// Values by id. Those that are not text are given by their ordinals.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Entries {
    /// Every ordinal from `min` on, whether or not a row has it.
    Range {
        min: i128,
        len: u32,
    },
    Numbers(Vec<i128>),
    Texts(Strings),
}

impl Entries {
    pub(crate) fn len(&self) -> u32 {
        match self {
            Self::Range { len, .. } => *len,
            Self::Numbers(ordinals) => ordinals.len() as u32,
            Self::Texts(texts) => texts.ends.len() as u32,
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        match self {
            Self::Range { .. } => 0,
            Self::Numbers(ordinals) => size_of_val(&ordinals[..]) as u64,
            Self::Texts(texts) => (texts.text.len() + size_of_val(&texts.ends[..])) as u64,
        }
    }

    /// Neither id may be NULL.
    #[inline]
    pub(crate) fn compare(&self, a: u32, b: u32) -> Ordering {
        match self {
            Self::Range { .. } => a.cmp(&b),
            Self::Numbers(ordinals) => ordinals[a as usize].cmp(&ordinals[b as usize]),
            Self::Texts(texts) => texts.get(a).cmp(texts.get(b)),
        }
    }

    /// The first and the last ordinal of a range.
    pub(crate) fn range(&self) -> Option<(i128, i128)> {
        if let &Self::Range { min, len } = self { Some((min, min + i128::from(len) - 1)) } else { None }
    }

    /// `None` for NULL and for text.
    #[inline]
    pub(crate) fn ordinal(&self, id: u32) -> Option<i128> {
        match self {
            Self::Range { min, len } => (id < *len).then(|| min + i128::from(id)),
            Self::Numbers(ordinals) => ordinals.get(id as usize).copied(),
            Self::Texts(_) => None,
        }
    }

    #[inline]
    pub(crate) fn value(&self, id: u32, value_type: Type) -> Value<'_> {
        match self {
            Self::Texts(texts) if id != NULL => value_type.value_kept_as(texts.get(id)),
            _ => self.ordinal(id).map_or(Value::Null, |ordinal| value_type.value(ordinal)),
        }
    }

    #[inline]
    pub(crate) fn cell(&self, id: u32) -> Cell<'_> {
        match self {
            Self::Texts(texts) if id != NULL => Cell::Text(texts.get(id)),
            _ => self.ordinal(id).map_or(Cell::Null, Cell::Ordinal),
        }
    }

    /// The entries with these ids, as a list.
    pub(crate) fn select(&self, ids: &[u32]) -> Self {
        match self {
            Self::Texts(texts) => Self::Texts(texts.select(ids)),
            numbers => Self::Numbers(ids.iter().filter_map(|&id| numbers.ordinal(id)).collect()),
        }
    }
}
