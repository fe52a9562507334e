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
    query::statement::{Expression, Item, Rows, Select, SortKey, Statement},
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
    for key in &inner.keys {
        let expression = key.expression.rebuilt(&mut |part| match inner.output_of(part) {
            Some(column) => Ok(Some(Expression::column(0, column).written_as(part.written.clone()))),
            None if part.as_leaf().is_none() => Ok(None),
            None => Err("this key is not selected, as it must be under DISTINCT"),
        });
        let expression =
            expression.map_err(|problem| key.expression.written.place.error(&statement.text, problem))?;
        let expression = expression.nocase_if(key.expression.is_nocase());
        select.keys.push(SortKey { expression, direction: key.direction });
    }
    Ok(())
}
