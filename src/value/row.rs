//! An answer, and the description of its columns.

use std::ops::Deref;

use smallvec::SmallVec;

use super::{Type, Value};

/// One answer: a slice of [`Value`]s. Up to eight columns need no heap memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row<'a>(pub(crate) SmallVec<[Value<'a>; 8]>);

impl<'a> Deref for Row<'a> {
    type Target = [Value<'a>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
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
