//! An answer, and the description of its columns.

use std::{fmt, ops::Deref};

use super::{Type, Value};

const INLINE_COLUMNS: usize = 8;

/// One answer: a slice of [`Value`]s. Up to eight columns need no heap memory.
// Not a `SmallVec`, which would keep rows that borrow from different indexes from being compared.
#[derive(Clone, Default)]
pub struct Row<'a> {
    len: usize,
    inline: [Value<'a>; INLINE_COLUMNS],
    spilled: Vec<Value<'a>>,
}

impl<'a> Row<'a> {
    /// Gives the row `len` cells, which the caller then fills.
    #[inline]
    pub(crate) fn resize(&mut self, len: usize) -> &mut [Value<'a>] {
        self.len = len;
        if len <= INLINE_COLUMNS {
            return &mut self.inline[..len];
        }
        self.spilled.resize(len, Value::Null);
        &mut self.spilled
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }
}

impl<'a> Deref for Row<'a> {
    type Target = [Value<'a>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.inline.get(..self.len).unwrap_or(&self.spilled)
    }
}

impl PartialEq for Row<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<'a> AsRef<[Value<'a>]> for Row<'a> {
    #[inline]
    fn as_ref(&self) -> &[Value<'a>] {
        self
    }
}

/// The name and type of one column of the answers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// Unique among the columns of its query.
    pub name: String,
    /// The type of every value but NULL.
    pub value_type: Type,
    /// Whether the column is part of the full order without being selected.
    pub hidden: bool,
}
