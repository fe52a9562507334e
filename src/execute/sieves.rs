//! Reducing first: the keys that one atom has left after its filters sift the rows of the atoms that it joins.
//!
//! Only the columns of filters and keys are read here. The others are decoded later, for the rows that are left.

use std::collections::BTreeMap;

use super::workspace::Workspace;
use crate::{
    base::{error::Result, work::limits},
    plan::conjunctive::{Query, Var},
    table::{
        batch::{Batch, Cells},
        computing::places_of,
        frame::Frame,
        key_set::{ABSENT, BYTES_A_CELL, KeySet},
        spill::Claim,
    },
    value::expr::Expr,
};

/// An atom that has lost no rows is still worth a sieve for one with so many times as many.
const ROWS_A_KEY: usize = 1024;

/// The values that one variable can still have, and the column of an atom that is tested against them.
struct Sieve<'q> {
    column: &'q Expr<usize>,
    values: KeySet,
    _claim: Claim,
}

impl Workspace<'_> {
    /// The rows of some atoms that pass their filters, less many that join with nothing. They have their tables' columns.
    pub(super) fn sifted(&self, query: &Query, mut atoms: Vec<usize>) -> Result<BTreeMap<usize, Frame>> {
        let table = |atom: usize| &self.tables[&query.atoms[atom].table];
        atoms.sort_by_key(|&atom| table(atom).rows());
        let mut frames = BTreeMap::new();
        for (at, &atom) in atoms.iter().enumerate() {
            let sieves = self.sieves(query, atom, table(atom), &atoms[..at], &frames)?;
            frames.insert(atom, self.sift(query, atom, table(atom), &query.atoms[atom].filters, &sieves)?);
        }
        // The larger atoms now sift the smaller ones in turn.
        for (at, &atom) in atoms.iter().enumerate().rev() {
            let sieves = self.sieves(query, atom, &frames[&atom], &atoms[at + 1..], &frames)?;
            if !sieves.is_empty() {
                frames.insert(atom, self.sift(query, atom, &frames[&atom], &[], &sieves)?);
            }
        }
        Ok(frames)
    }

    /// The values of some expressions in each piece of a table.
    pub(super) fn cells_by_piece(&self, table: &Frame, contents: &[&Expr<usize>]) -> Result<Vec<Vec<Cells>>> {
        self.scan(table, &[])
            .each_piece(0, |_, mut batch| contents.iter().map(|content| batch.cells(content)).collect())
    }

    fn sift(
        &self,
        query: &Query,
        atom: usize,
        rows: &Frame,
        filters: &[Expr<usize>],
        sieves: &[Sieve<'_>],
    ) -> Result<Frame> {
        let sift = |batch: &mut Batch<'_>| {
            for sieve in sieves {
                let numbers = sieve.values.find(&[batch.cells(sieve.column)?], batch.len());
                batch.keep(places_of(&numbers, |number| number != ABSENT));
            }
            Ok(())
        };
        self.scan(rows, filters).narrowed(&query.atoms[atom].bound_columns(), sift)
    }

    /// For each variable of an atom with these rows, a sieve from the smallest of some `others`, if that promises to drop many.
    fn sieves<'q>(
        &self,
        query: &'q Query,
        atom: usize,
        rows: &Frame,
        others: &[usize],
        frames: &BTreeMap<usize, Frame>,
    ) -> Result<Vec<Sieve<'q>>> {
        let plain_column = |atom: usize, variable: Var| {
            let content = query.atoms[atom].content_of(variable)?;
            let is_plain =
                content.as_leaf().is_some() && content.column_type() == query.variables[variable].value_type;
            is_plain.then_some(content)
        };
        let is_promising = |&other: &usize| {
            let left = frames[&other].rows();
            2 * left <= self.tables[&query.atoms[other].table].rows() || left * ROWS_A_KEY <= rows.rows()
        };
        let mut sieves = Vec::new();
        for variable in query.atoms[atom].variables().iter() {
            let sources = others.iter().copied().filter(is_promising);
            let sources = sources.filter_map(|other| Some((&frames[&other], plain_column(other, variable)?)));
            if let Some(column) = plain_column(atom, variable)
                && let Some((source, keys)) = sources.min_by_key(|(source, _)| source.rows())
                && source.rows() <= rows.rows()
                && let Some(claim) = self.claim_for_keys(source, &[keys])
            {
                let values =
                    KeySet::new(&self.cells_by_piece(source, &[keys])?, &[!query.rejects_null(variable)]);
                sieves.push(Sieve { column, values, _claim: claim });
            }
        }
        Ok(sieves)
    }

    /// The memory for a set of these keys of a table, if that leaves most for other work.
    pub(super) fn claim_for_keys(&self, table: &Frame, keys: &[&Expr<usize>]) -> Option<Claim> {
        let entry_bytes: u64 =
            keys.iter().flat_map(|key| key.leaves()).map(|own| table.columns[&own].entry_bytes()).sum();
        let bytes = (table.rows() * keys.len().max(1)) as u64 * BYTES_A_CELL + 3 * entry_bytes;
        if table.rows() > limits::ROWS.most { None } else { self.memory.claim_spare(bytes) }
    }
}
