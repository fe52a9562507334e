//! A subquery of `EXISTS` or `IN` becomes a set that is computed once, in which each row looks its keys up.
//!
//! ```sql
//! WHERE EXISTS (FROM n WHERE n.k = a.k AND n.x > 0)
//! WHERE (a.k) is a row of (SELECT k FROM n WHERE k IS NOT NULL AND x > 0)
//! ```
//!
//! If it reads the outer query other than in equalities, it is joined with the tables that it reads.
//!
//! ```sql
//! WHERE EXISTS (FROM n WHERE n.x > a.x)
//! WHERE (a.x) is a row of (SELECT DISTINCT a.x FROM n, a WHERE n.x > a.x)
//! ```

use super::rewritten;
use crate::{
    base::error::Result,
    query::statement::{Expression, Item, OUTER, Page, Select, Statement, Subquery, SubqueryKind},
    value::expr::{Comparison, Node, Operation},
};

/// Whether a node is a subquery that no rewrite has dealt with.
pub(super) fn is_open(statement: &Statement, node: &Expression) -> bool {
    matches!(node.operation(), Some(&Operation::Subquery(at)) if !statement.subqueries[at].is_closed)
}

/// A correlated `SELECT` is left as it is, for it comes here again once it has been joined with what it reads.
pub(super) fn decorrelate(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let has_open = |expression: &Expression| expression.nodes().any(|node| is_open(statement, node));
    if select.is_correlated() || !select.expressions().any(has_open) {
        return Ok(());
    }
    let mut outer = Select {
        sources: select.sources.clone(),
        conditions: select.conditions.clone(),
        ..Select::default()
    };
    outer.conditions.retain(|condition| !has_open(condition));
    // An output and the key that names it must stay equal.
    let mut done: Vec<(Expression, Expression)> = Vec::new();
    select.expressions_mut().try_for_each(|expression| close_within(statement, &outer, expression, &mut done))
}

fn close_within(
    statement: &mut Statement,
    outer: &Select,
    expression: &mut Expression,
    done: &mut Vec<(Expression, Expression)>,
) -> Result<()> {
    expression
        .arguments
        .iter_mut()
        .try_for_each(|argument| close_within(statement, outer, argument, done))?;
    let Some(&Operation::Subquery(at)) = expression.operation() else { return Ok(()) };
    if let Some((_, closed)) = done.iter().find(|(open, _)| open == expression) {
        *expression = closed.clone();
    } else if can_close(statement, outer, statement.subqueries[at], &expression.arguments) {
        let open = expression.clone();
        close(statement, outer, at, expression)?;
        // A condition that has moved out of the subquery may have subqueries of its own.
        expression
            .arguments
            .iter_mut()
            .try_for_each(|argument| close_within(statement, outer, argument, done))?;
        done.push((open, expression.clone()));
    }
    Ok(())
}

/// One that reads a lateral must wait until that is joined.
fn can_close(statement: &Statement, outer: &Select, subquery: Subquery, arguments: &[Expression]) -> bool {
    let is_lateral = |node: &Expression| {
        is_open(statement, node)
            || node.as_leaf().is_some_and(|own| !outer.sources[own.source].arguments.is_empty())
    };
    !subquery.is_closed
        && !matches!(subquery.kind, SubqueryKind::Scalar { .. })
        && !arguments.iter().flat_map(Expression::nodes).any(is_lateral)
}

fn close(statement: &mut Statement, outer: &Select, at: usize, node: &mut Expression) -> Result<()> {
    let Subquery { kind, table, .. } = statement.subqueries[at];
    let compared = if let SubqueryKind::In { compared } = kind { compared } else { 0 };
    let parameters = node.arguments.split_off(compared);
    let asks_for_any = |page: Page| kind == SubqueryKind::Exists && page.offset == 0 && page.limit != Some(0);
    let mut inner = match statement.select_of(table) {
        Some(inner) if !parameters.is_empty() && (inner.page.is_all() || asks_for_any(inner.page)) => {
            inner.clone()
        }
        _ => statement.select_from(table, (0..compared).map(|column| Expression::column(0, column))),
    };
    inner = Select { keys: Vec::new(), page: Page::default(), is_distinct: true, ..inner };
    inner.outputs.truncate(compared);
    for (column, (sought, output)) in node.arguments.iter_mut().zip(&mut inner.outputs).enumerate() {
        if sought.is_nocase() || statement.is_nocase(table, column) {
            *sought = sought.clone().lowercased();
            output.expression = output.expression.clone().lowercased();
        }
    }

    let outside =
        |expression: &Expression| expression.substituted(|column, _| parameters[column.column].clone());
    match by_equalities(&inner) {
        Some((keyed, keys)) => {
            inner = keyed;
            node.arguments.extend(keys.iter().map(outside));
        }
        None => {
            join_outer_tables(&mut inner, outer, &parameters);
            node.arguments.extend(parameters);
        }
    }
    let mut inner = rewritten(statement, inner)?;
    // The set drops duplicates itself.
    inner.is_distinct &= inner.sources.len() > 1 || statement.is_set(inner.sources[0].table);
    let table = statement.add_select(inner)?;
    statement.subqueries.push(Subquery { kind, table, is_closed: true });
    node.node = Node::Operation(Operation::Subquery(statement.subqueries.len() - 1));
    Ok(())
}

/// The subquery with its keys as further outputs, and the outer side of each; `None` if there is more to it than keys.
fn by_equalities(inner: &Select) -> Option<(Select, Vec<Expression>)> {
    let is_inside = |expression: &Expression| !expression.sources().contains(&OUTER);
    let is_outside = |expression: &Expression| expression.sources() == [OUTER];
    let mut others = inner
        .outputs
        .iter()
        .map(|output| &output.expression)
        .chain(inner.sources.iter().flat_map(|own| &own.arguments));
    if !others.all(is_inside) {
        return None;
    }
    let mut keyed = Select { conditions: Vec::new(), ..inner.clone() };
    let mut outer_keys = Vec::new();
    for condition in &inner.conditions {
        let truth = Expression::constant(true.into());
        let (key, outer_key) = match condition.as_comparison() {
            _ if is_inside(condition) => {
                keyed.conditions.push(condition.clone());
                continue;
            }
            _ if is_outside(condition) => (truth.clone(), truth.only_where(condition.clone())),
            Some((left, comparison @ (Comparison::Equal | Comparison::Same), right))
                if !left.is_nocase() && !right.is_nocase() =>
            {
                let (key, outer_key) = if is_outside(left) { (right, left) } else { (left, right) };
                if !is_inside(key) || !is_outside(outer_key) {
                    return None;
                }
                if comparison == Comparison::Equal {
                    keyed.conditions.push(key.clone().null_test().negated());
                }
                (key.clone(), outer_key.clone())
            }
            _ => return None,
        };
        keyed.outputs.push(Item::unnamed(key));
        outer_keys.push(outer_key);
    }
    Some((keyed, outer_keys))
}

/// Adds the outer tables that the parameters read, with the conditions among them, and selects the parameters.
fn join_outer_tables(inner: &mut Select, outer: &Select, parameters: &[Expression]) {
    let mut read: Vec<usize> = parameters.iter().flat_map(Expression::sources).collect();
    read.sort_unstable();
    read.dedup();
    let first = inner.sources.len();
    let inside = |expression: &Expression| {
        expression.renamed(|column| column.moved(|source| first + read.partition_point(|&own| own < source)))
    };
    for expression in inner.expressions_mut() {
        *expression = expression.substituted(|column, old| {
            if column.source == OUTER { inside(&parameters[column.column]) } else { old.clone() }
        });
    }
    let among_them = outer
        .conditions
        .iter()
        .filter(|condition| condition.sources().iter().all(|source| read.contains(source)));
    inner.conditions.extend(among_them.map(inside));
    inner.outputs.extend(parameters.iter().map(inside).map(Item::unnamed));
    inner.sources.extend(read.iter().map(|&source| outer.sources[source].clone()));
}
