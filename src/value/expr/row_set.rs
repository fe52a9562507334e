//! A set of rows, for `IN` and `EXISTS`.

use std::{
    fmt,
    hash::{BuildHasher, Hash, Hasher},
};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::datum::Datum;
use crate::value::{Type, Value};

/// A set of more rows than this is not written into an index.
pub(crate) const LARGEST_STORED_SET: usize = 10_000;

pub(crate) struct RowSet {
    /// For each column, the type in which its values and those that are looked up are compared.
    types: Vec<Type>,
    /// Row after row.
    cells: Vec<Datum<'static>>,
    rows: HashTable<usize>,
    hasher: RandomState,
}

type Row<'a> = SmallVec<[Value<'a>; 4]>;

impl RowSet {
    pub(crate) fn new(types: Vec<Type>) -> Self {
        Self { types, cells: Vec::new(), rows: HashTable::new(), hasher: RandomState::default() }
    }

    /// Returns the row's number, unless it can equal nothing.
    pub(crate) fn insert(&mut self, row: &[Value<'_>]) -> Option<usize> {
        let row = self.converted(row)?;
        let Self { types, cells, rows, hasher } = self;
        let known = |at: usize| cells[at * types.len()..][..types.len()].iter().map(Datum::value);
        let next = rows.len();
        let entry = rows.entry(
            hash(hasher, types, row.iter().copied()),
            |&at| is_same(known(at), &row),
            |&at| hash(hasher, types, known(at)),
        );
        let at = *entry.or_insert(next).get();
        if at == next {
            cells.extend(row.into_iter().map(Datum::owning));
        }
        Some(at)
    }

    /// The number of a row.
    pub(crate) fn find(&self, row: &[Value<'_>]) -> Option<usize> {
        let row = self.converted(row)?;
        let hash = hash(&self.hasher, &self.types, row.iter().copied());
        self.rows.find(hash, |&at| is_same(self.row(at).iter().map(Datum::value), &row)).copied()
    }

    pub(crate) fn types(&self) -> &[Type] {
        &self.types
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn row(&self, at: usize) -> &[Datum<'static>] {
        &self.cells[at * self.types.len()..][..self.types.len()]
    }

    /// `None` if a value is too large for its column's type, and so equals nothing.
    fn converted<'a>(&self, row: &[Value<'a>]) -> Option<Row<'a>> {
        let convert = |(&value, value_type): (&Value<'a>, &Type)| {
            Some(value_type.cast(value)).filter(|converted| converted.is_null() == value.is_null())
        };
        row.iter().zip(&self.types).map(convert).collect()
    }
}

fn is_same<'a>(known: impl Iterator<Item = Value<'a>>, row: &[Value<'_>]) -> bool {
    known.zip(row).all(|(known, value)| known.is_same(value))
}

fn hash<'a>(state: &RandomState, types: &[Type], row: impl Iterator<Item = Value<'a>>) -> u64 {
    let mut hasher = state.build_hasher();
    for (value, value_type) in row.zip(types) {
        match value {
            _ if value_type.is_kept_as_text() => value.kept().hash(&mut hasher),
            value => value_type.ordinal(&value).hash(&mut hasher),
        }
    }
    hasher.finish()
}

impl PartialEq for RowSet {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.len() == other.len() && self.types == other.types && self.cells == other.cells)
    }
}

impl fmt::Debug for RowSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowSet").field("types", &self.types).field("len", &self.len()).finish()
    }
}
