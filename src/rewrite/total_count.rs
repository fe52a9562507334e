//! On an index, the count of all rows is found without them, so it need not keep a page from being read alone.
//!
//! ```sql
//! SELECT x, count(*) OVER () FROM q WHERE k = 1 LIMIT 20
//! SELECT x, (SELECT count(*) FROM q WHERE k = 1) FROM q WHERE k = 1 LIMIT 20
//! ```

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        aggregate::Aggregate,
        statement::{Expression, Groups, Rows, Select, Statement, Subquery, SubqueryKind, Windows},
        window::WindowCall,
    },
    value::ranking::Ranking,
};

pub(super) fn count_in_subquery(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Windows(Windows { input, calls, .. }) = rows else { return Ok(()) };
    let counts_all =
        |call: &WindowCall| call.partition.is_empty() && call.as_ranking() == Some((Ranking::Count, &[]));
    let reads_an_index =
        statement.select_of(*input).is_some_and(|own| statement.only_index_of(own).is_some());
    if !reads_an_index || !calls.iter().all(counts_all) || statement.parameter_count(*input) > 0 {
        return Ok(());
    }
    let counted = add_rewritten(statement, Select::of_table(*input, []))?;
    let total = Groups { input: counted, keys: 0, aggregates: vec![Aggregate::count_of_rows()] };
    let table = statement.add(vec!["count(*)".to_owned()], Rows::Groups(total))?;
    let kind = SubqueryKind::Scalar { column: 0 };
    let total = statement.add_subquery(Subquery { kind, table, is_closed: true }, Vec::new());
    let columns = (0..statement.tables[*input].columns.len()).map(|column| Expression::column(0, column));
    *rows = Rows::Select(Select::of_table(*input, columns.chain(calls.iter().map(|_| total.clone()))));
    Ok(())
}
