//! A page of one table that has no order takes the rows in the table's own, as in DuckDB.
//!
//! ```sql
//! SELECT x FROM t LIMIT 10 OFFSET 50
//! SELECT x FROM t ORDER BY rowid LIMIT 10 OFFSET 50
//! ```

use crate::{
    base::error::Result,
    query::statement::{Expression, Rows, Select, SortKey, Statement},
    value::expr::Written,
};

pub(super) fn page_in_table_order(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let [source] = &select.sources[..] else { return Ok(()) };
    if select.page.is_all() || !select.keys.is_empty() || select.is_distinct || statement.is_rule {
        return Ok(());
    }
    let table = &statement.tables[source.table];
    let is_numbered = match table.rows {
        Rows::Stored(_) => !statement.rows_are_unordered,
        Rows::Series(_) => true,
        _ => false,
    };
    if is_numbered {
        let written = Written { text: Some("rowid".into()), ..Written::default() };
        select
            .keys
            .push(SortKey::ascending(Expression::column(0, table.columns.len() - 1).written_as(written)));
    }
    Ok(())
}
