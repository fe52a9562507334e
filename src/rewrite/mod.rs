//! Rewrites of a statement that need no types and no rows, one in each file.
//!
//! [`rewrite`] runs before any row is read, and [`needs`] then says what to read.

mod common_factors;
mod decorrelate;
mod inherit_order;
pub(crate) mod merge_subqueries;
pub(crate) mod needs;
mod outer_joins;

use crate::{
    base::error::Result,
    query::statement::{Rows, Select, Statement, TableId},
};

type Rewrite = fn(&mut Statement, &mut Select) -> Result<()>;

/// In the order in which they run on each `SELECT`. The tables that it uses have been through them all.
const REWRITES: &[Rewrite] = &[
    inherit_order::inherit_order,
    merge_subqueries::merge_subqueries,
    common_factors::pull_out_common_factors,
    decorrelate::decorrelate,
];

pub(crate) fn rewrite(statement: &mut Statement) -> Result<()> {
    merge_subqueries::mark_shared_tables(statement);
    for table in 0..statement.tables.len() {
        let rows = std::mem::replace(&mut statement.tables[table].rows, Rows::Unit);
        statement.tables[table].rows = match rows {
            Rows::Select(select) => {
                let mut select = rewritten(statement, select)?;
                inherit_order::expose_keys(&mut select);
                Rows::Select(select)
            }
            Rows::Outer(join) => Rows::Select(outer_joins::without_outer_join(statement, &join)?),
            other => other,
        };
    }
    let root = std::mem::take(&mut statement.root);
    statement.root = rewritten(statement, root)?;
    Ok(())
}

fn rewritten(statement: &mut Statement, mut select: Select) -> Result<Select> {
    REWRITES.iter().try_for_each(|rewrite| rewrite(statement, &mut select))?;
    Ok(select)
}

/// A table of a `SELECT` that a rewrite has made.
fn add_rewritten(statement: &mut Statement, select: Select) -> Result<TableId> {
    let select = rewritten(statement, select)?;
    statement.add_select(select)
}
