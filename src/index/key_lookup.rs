//! The tables that lead from a key to its answer.

use super::{
    codes::{Codes, Scratch},
    resolve::Resolver,
};
use crate::{
    format::{Packed, Reader, key},
    value::Column,
};

pub(super) struct KeyLookup {
    pub columns: Vec<Column>,
    /// The variable of each column.
    pub variables: Vec<usize>,
    pub method: Method,
}

pub(super) enum Method {
    Position(Lookup),
    Codes(Vec<Lookup>),
}

pub(super) struct Lookup {
    pub from: Vec<usize>,
    pub to: Vec<usize>,
    rows: u32,
    /// `None` if a code is the row.
    codes: Option<Codes>,
    pub results: Vec<Packed>,
}

impl Lookup {
    pub(super) fn new(stored: &key::Lookup, variables: usize, resolver: &Resolver<'_>) -> Option<Self> {
        let numbers = |list: &[u32]| -> Option<Vec<usize>> {
            list.iter()
                .map(|&variable| Some(variable as usize).filter(|&variable| variable < variables))
                .collect()
        };
        let codes = match (stored.codes.len(), stored.from.len()) {
            (0, 1) => None,
            (codes, from) if codes == from => {
                Some(resolver.codes(&stored.codes, stored.rows, &stored.slots)?)
            }
            _ => return None,
        };
        let results =
            stored.results.iter().map(|&field| resolver.packed(field, stored.rows)).collect::<Option<_>>()?;
        Some(Self {
            from: numbers(&stored.from)?,
            to: numbers(&stored.to)?,
            rows: stored.rows,
            codes,
            results,
        })
    }

    #[inline]
    pub(super) fn row(&self, reader: &Reader<'_>, codes: &[u32]) -> Option<u64> {
        let row = match &self.codes {
            None => Some(codes[self.from[0]]).filter(|&code| code < self.rows),
            Some(keys) => keys.find(
                reader,
                0..self.rows,
                &self.from.iter().map(|&variable| codes[variable]).collect::<Scratch>(),
            ),
        };
        row.map(u64::from)
    }
}
