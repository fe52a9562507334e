//! A query that only reads a sorted subquery keeps its order, as it does in DuckDB.
//!
//! ```sql
//! SELECT x FROM (SELECT x FROM t ORDER BY y)
//! SELECT x FROM (SELECT x, y FROM t ORDER BY y) ORDER BY y
//! ```
//!
//! Each side makes its own half of that change, because a subquery may have other readers.

use crate::{
    base::error::Result,
    query::statement::{Item, Rows, Select, SortKey, Statement},
};

/// Adds a subquery's keys to its outputs, past the columns that its table has.
pub(super) fn expose_keys(_: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Select(select) = rows else { return Ok(()) };
    // A further output would tell apart rows that are to count once.
    if select.is_distinct {
        return Ok(());
    }
    for key in select.keys.clone() {
        if select.output_of(&key.expression).is_none() {
            select.outputs.push(Item::unnamed(key.expression));
        }
    }
    Ok(())
}

pub(super) fn inherit_order(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let [source] = &select.sources[..] else { return Ok(()) };
    let Some(inner) = statement.select_of(source.table) else { return Ok(()) };
    if select.is_distinct || !select.keys.is_empty() {
        return Ok(());
    }
    select.keys = inner.keys_over_outputs(&statement.text)?;
    Ok(())
}

/// So that `row_number() OVER ()` numbers the rows of a sorted subquery in its order.
pub(super) fn break_ties_of_windows(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    if let Rows::Windows(windows) = rows
        && let Some(input) = statement.select_of(windows.input)
    {
        let column = |key: &SortKey| Some((input.output_of(&key.expression)?, key.direction));
        windows.tie_breakers =
            input.keys.iter().take_while(|key| !key.expression.is_nocase()).map_while(column).collect();
    }
    Ok(())
}
