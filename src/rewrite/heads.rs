//! Where only the first rows of each partition are kept, the others need not be listed.
//!
//! ```sql
//! FROM a JOIN b USING (k) QUALIFY rank() OVER (PARTITION BY a.j ORDER BY b.y) <= 3
//! ```
//!
//! The condition stays. The table of the window only gets leave to lack the rows that fail it.

use crate::{
    base::error::Result,
    query::{
        statement::{Expression, Rows, Select, Statement, Windows},
        window::{Heads, WindowCall, WindowFunction},
    },
    value::{Value, expr::Comparison},
};

pub(super) fn keep_only_heads(statement: &mut Statement, select: &mut Select) -> Result<()> {
    for (rank, last) in select.conditions.iter().filter_map(upper_bound) {
        let Some(column) = rank.as_leaf() else { continue };
        let Some(source) = select.sources.get_mut(column.source) else { continue };
        let table = &statement.tables[source.table];
        let Rows::Windows(windows @ Windows { heads: None, calls, .. }) = &table.rows else { continue };
        // Other readers must see ties broken as this one does.
        if !table.is_shared
            && let Some(at) = (column.column + calls.len()).checked_sub(table.columns.len())
            && let WindowFunction::Ranking(ranking) = calls[at].function
            && calls.iter().all(|call| looks_only_back(call) && call.sorts_like(&calls[at]))
        {
            let windows = Windows { heads: Some(Heads { ranking, last }), ..windows.clone() };
            source.table = statement.add(table.columns.clone(), Rows::Windows(windows))?;
        }
    }
    Ok(())
}

fn looks_only_back(call: &WindowCall) -> bool {
    matches!(call.function, WindowFunction::Ranking(ranking) if ranking.looks_only_back())
}

/// An integer that a condition does not let an expression pass.
fn upper_bound(condition: &Expression) -> Option<(&Expression, u64)> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
    let (left, comparison, right) = condition.as_comparison()?;
    let (bounded, bound) = match (left.as_constant(), comparison, right.as_constant()) {
        (_, Equal | Less | LessOrEqual, Some(bound)) => (left, bound),
        (Some(bound), Equal | Greater | GreaterOrEqual, _) => (right, bound),
        _ => return None,
    };
    let bound: u64 = match bound {
        Value::Integer(bound) => bound.try_into().ok()?,
        Value::Text(digits) => digits.parse().ok()?,
        _ => return None,
    };
    Some((bounded, bound.saturating_sub(matches!(comparison, Less | Greater).into())))
}
