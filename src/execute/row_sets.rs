//! The rows of a table as a set that an expression looks values up in.

use std::sync::Arc;

use super::workspace::Workspace;
use crate::{
    base::{error::Result, work::observer::Observer},
    plan::node::Lookup,
    table::{frame::Frame, spill::Claim},
    value::{
        Value,
        expr::{datum::Datum, row_set::RowSet},
    },
};

/// At most what a set of the rows of a table takes.
fn set_bytes(lookup: &Lookup, members: &Frame) -> u64 {
    let row_bytes = 2 * size_of::<usize>() + lookup.columns.len() * size_of::<Datum<'_>>();
    (members.rows() * row_bytes) as u64 + members.entry_bytes()
}

/// The rows of a table as a set for an expression, and the claim on its memory.
pub(super) fn claimed_row_set(
    lookup: &Lookup,
    workspace: &mut Workspace<'_>,
) -> Result<(Arc<RowSet>, Claim)> {
    let why = "the rows that IN or EXISTS looks up for a pair of tables are held in memory";
    let claim = workspace.claim(set_bytes(lookup, &workspace.tables[&lookup.table]), why)?;
    Ok((row_set(lookup, &workspace.tables[&lookup.table], workspace.observer)?, claim))
}

pub(super) fn row_set(lookup: &Lookup, members: &Frame, observer: &dyn Observer) -> Result<Arc<RowSet>> {
    let mut set = RowSet::new(lookup.columns.iter().map(|&(_, value_type, _)| value_type).collect());
    for (piece, &len) in members.lens.iter().enumerate() {
        observer.keep_going()?;
        let read = members.read_piece(piece, lookup.columns.iter().map(|&(column, ..)| column))?;
        let mut values: Vec<Value<'_>> = Vec::new();
        for row in 0..len {
            values.clear();
            values.extend(lookup.columns.iter().map(|(column, _, subtype)| {
                subtype.rounded(read[column].value(row, members.columns[column].about.value_type))
            }));
            set.insert(&values);
        }
    }
    Ok(Arc::new(set))
}
