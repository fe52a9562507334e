//! The rows of a join's atoms: their tables after the filters, with a column for each binding.

use std::collections::BTreeMap;

use super::{
    shard::Footprint,
    workspace::{SharedColumn, Workspace},
};
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Atom, Query},
        facts,
    },
    table::{
        frame::{Frame, FrameColumn},
        spill::Held,
    },
    value::expr::Expr,
};

impl Workspace<'_> {
    pub(super) fn filtered(&mut self, query: &Query) -> Result<(Vec<Footprint>, Vec<Frame>)> {
        // The parts of a self-join read the same columns again and again, which sieves would make different each time.
        let is_shared = self.shared_columns.is_some()
            && (query.atoms.iter().all(|atom| atom.table == query.atoms[0].table)
                || query.atoms.iter().all(|atom| atom.filters.is_empty()));
        let mut sifted = BTreeMap::new();
        if !is_shared && query.atoms.len() > 1 && facts::ignore_rows_without_partners(query) {
            sifted = self.sifted(query, (0..query.atoms.len()).collect())?;
        }
        let atom = |(at, atom): (usize, &Atom)| {
            let frame = match sifted.remove(&at) {
                Some(rows) => self.scan(&rows, &[]).projected(&atom.contents())?,
                None if is_shared && !atom.bindings.is_empty() => self.shared_rows_of(atom)?,
                None => self.rows_of_atom(atom, &self.tables[&atom.table])?,
            };
            Ok((Footprint::new(query, at, &frame)?, frame))
        };
        query.atoms.iter().enumerate().map(atom).collect()
    }

    pub(super) fn rows_of_atom(&self, atom: &Atom, table: &Frame) -> Result<Frame> {
        self.scan(table, &atom.filters).projected(&atom.contents())
    }

    /// Computes only the columns that no earlier part has.
    fn shared_rows_of(&mut self, atom: &Atom) -> Result<Frame> {
        let mut shared = self.shared_columns.take().unwrap_or_default();
        let place = |shared: &[SharedColumn], content: &Expr<usize>| {
            shared.iter().position(|own| {
                own.table == atom.table && own.filters == atom.filters && own.content == *content
            })
        };
        let mut missing = atom.contents();
        missing.retain(|&content| place(&shared, content).is_none());
        if !missing.is_empty() {
            let rows = self.scan(&self.tables[&atom.table], &atom.filters).projected(&missing)?;
            for (content, column) in missing.into_iter().zip(rows.columns.into_values()) {
                shared.push(SharedColumn {
                    table: atom.table,
                    filters: atom.filters.clone(),
                    content: content.clone(),
                    column,
                });
            }
        }
        let columns = atom
            .contents()
            .into_iter()
            .filter_map(|content| Some(shared[place(&shared, content)?].column.clone()));
        let columns: BTreeMap<usize, FrameColumn> = columns.enumerate().collect();
        self.shared_columns = Some(shared);
        Ok(Frame { lens: columns[&0].chunks.iter().map(Held::len).collect(), columns })
    }
}
