//! A query as it is run on a slice: with each column of its index as an output, hidden or not, and with no order and no ranks.

use crate::{
    base::{
        lists::push_new,
        text::{same_ignoring_case, unused_name},
    },
    index::Layout,
    query::{
        names::Names,
        statement::{Expression, Item, Rows, Select, SortKey, Source, Statement},
    },
    rewrite::merge_subqueries::merge_subqueries,
    value::{Column, expr::Comparison},
};

/// Gives a rewritten statement such a root. `None` if some column of the index cannot be told from the query.
pub(super) fn select_all_columns(
    statement: &mut Statement,
    columns: &[Column],
    layout: &Layout,
) -> Option<()> {
    let has_ranks = layout.are_ranks.contains(&true);
    let mut select =
        if has_ranks { without_ranks(statement, &layout.are_ranks)? } else { statement.root.clone() };
    for at in select.outputs.len()..columns.len() {
        let expression = hidden_column(statement, &select, &columns[..=at], &layout.are_ranks)?;
        select.outputs.push(Item::unnamed(expression));
    }
    select.keys.clear();
    statement.root = select;
    Some(())
}

/// What the chooser indexes if it leaves the windows to the reader, with NULL in their places.
fn without_ranks(statement: &mut Statement, are_ranks: &[bool]) -> Option<Select> {
    let mut select = statement.root.clone();
    let Rows::Windows(windows) = &statement.tables[select.sources.first()?.table].rows else { return None };
    let first_call = statement.tables[windows.input].columns.len();
    let outputs = select.outputs.iter_mut().zip(are_ranks);
    outputs.filter(|&(_, &is_rank)| is_rank).for_each(|(output, _)| output.expression = Expression::null());
    select.keys.retain(|key| key.expression.leaves().iter().all(|own| own.column < first_call));
    let sorted = windows
        .calls
        .iter()
        .flat_map(|call| call.partition.iter().chain(call.order.iter().map(|(column, _)| column)));
    select.keys.extend(sorted.map(|&column| SortKey::ascending(Expression::column(0, column))));
    select.labels.retain(|own, _| own.column < first_call);
    select.sources = vec![Source::new(windows.input, "")];
    merge_subqueries(statement, &mut select).ok().map(|()| select)
}

/// The last of the columns. The planner has named it after its expression, and unlike any column before it but the ranks.
fn hidden_column(
    statement: &Statement,
    select: &Select,
    columns: &[Column],
    are_ranks: &[bool],
) -> Option<Expression> {
    let (hidden, earlier) = columns.split_last()?;
    let is_taken = |name: &str| {
        earlier.iter().zip(are_ranks).any(|(own, &is_rank)| !is_rank && same_ignoring_case(&own.name, name))
    };
    let is_called_so =
        |own: &&Expression| unused_name(&Names { statement, select }.plain(own), is_taken) == hidden.name;
    // A further output would tell distinct answers apart, unless it follows from them.
    let candidates: Vec<&Expression> = match select.is_distinct {
        true => select.keys.iter().map(|key| &key.expression).collect(),
        false => select.expressions().flat_map(Expression::nodes).collect(),
    };
    let mut found: Vec<&Expression> = Vec::new();
    push_new(&mut found, candidates.into_iter().filter(is_called_so));
    let are_equated = |a: &Expression, b: &Expression| {
        let comparisons = select.conditions.iter().filter_map(Expression::as_comparison);
        comparisons
            .filter(|&(_, own, _)| own == Comparison::Equal)
            .any(|(left, _, right)| [left, right] == [a, b] || [left, right] == [b, a])
    };
    let (&first, others) = found.split_first()?;
    others.iter().all(|other| are_equated(first, other)).then(|| first.clone())
}
