//! Rewrites of a statement that need no types and no rows, one in each file.
//!
//! [`rewrite`] runs before any row is read, and [`needs`] then says what to read.

mod another_value;
mod as_of;
mod chance;
pub(crate) mod collation_keys;
mod common_factors;
mod count_of_page;
mod decorrelate;
mod domain;
mod first_partners;
mod heads;
mod inherit_order;
mod lateral;
pub(crate) mod merge_subqueries;
pub(crate) mod needs;
mod outer_joins;
pub(crate) mod scan_filter;
mod sweep;
mod table_order;
mod total_count;

use crate::{
    base::error::Result,
    query::statement::{Rows, Select, Statement, TableId},
};

/// What a rewrite works on. The tables that it reads have been through all rewrites.
enum Rewrite {
    /// The definition of a table, which it may replace by one of another kind.
    Table(fn(&mut Statement, &mut Rows) -> Result<()>),
    /// Any `SELECT`, the root and those that other rewrites make among them.
    Select(fn(&mut Statement, &mut Select) -> Result<()>),
}

/// In the order in which they run on each table.
const REWRITES: &[Rewrite] = &[
    Rewrite::Table(chance::refuse_misplaced_draws),
    Rewrite::Table(lateral::join_lateral_side),
    Rewrite::Table(as_of::interleave_sides),
    Rewrite::Table(outer_joins::remove_outer_join),
    Rewrite::Table(total_count::count_in_subquery),
    Rewrite::Table(count_of_page::count_without_page),
    Rewrite::Select(chance::sample_first_rows),
    Rewrite::Select(chance::hash_row_numbers),
    Rewrite::Select(inherit_order::inherit_order),
    Rewrite::Select(merge_subqueries::merge_subqueries),
    Rewrite::Select(table_order::page_in_table_order),
    Rewrite::Select(heads::keep_only_heads),
    Rewrite::Select(common_factors::pull_out_common_factors),
    Rewrite::Select(another_value::compare_with_extremes),
    Rewrite::Select(decorrelate::decorrelate),
    Rewrite::Select(lateral::join_laterals),
    Rewrite::Table(inherit_order::expose_keys),
    Rewrite::Table(inherit_order::break_ties_of_windows),
];

pub(crate) fn rewrite(statement: &mut Statement) -> Result<()> {
    merge_subqueries::mark_shared_tables(statement);
    for table in 0..statement.tables.len() {
        let mut rows = std::mem::replace(&mut statement.tables[table].rows, Rows::Unit);
        for rewrite in REWRITES {
            match (rewrite, &mut rows) {
                (Rewrite::Table(rewrite), rows) => rewrite(statement, rows)?,
                (Rewrite::Select(rewrite), Rows::Select(select)) => rewrite(statement, select)?,
                (Rewrite::Select(_), _) => {}
            }
        }
        statement.tables[table].rows = rows;
    }
    let root = std::mem::take(&mut statement.root);
    statement.root = rewritten(statement, root)?;
    Ok(())
}

fn rewritten(statement: &mut Statement, mut select: Select) -> Result<Select> {
    for rewrite in REWRITES {
        if let Rewrite::Select(rewrite) = rewrite {
            rewrite(statement, &mut select)?;
        }
    }
    Ok(select)
}

/// A table of a `SELECT` that a rewrite has made.
fn add_rewritten(statement: &mut Statement, select: Select) -> Result<TableId> {
    let select = rewritten(statement, select)?;
    statement.add_select(select)
}
