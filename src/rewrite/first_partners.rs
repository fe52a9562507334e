//! A correlated subquery with a small `LIMIT`, which compares one column and sorts by another, finds its rows in a sweep.
//!
//! ```sql
//! SELECT id, (SELECT b.y FROM b WHERE b.k = a.k AND b.t < a.t ORDER BY b.y DESC LIMIT 1) FROM a
//! ```
//!
//! The rows of `b` are numbered in the order of the subquery. The sweep keeps the least numbers that it has passed, and
//! hands them to each row of the domain. What is left of the subquery is a join on that number.

use super::{
    add_rewritten,
    sweep::{Link, Sweep, with_calls},
};
use crate::{
    base::error::Result,
    query::{
        statement::{Expression, OUTER, Rows, Select, SetOperator, Source, Statement, TableId},
        window::{FEW_ROWS, Which, WindowCall, WindowFunction},
    },
    value::{expr::Comparison, ranking::Ranking},
};

/// The conditions of such a subquery.
struct Conditions {
    of_its_table: Vec<Expression>,
    of_parameters: Vec<Expression>,
    equalities: Vec<Link>,
    comparison: Link,
}

/// Takes the page off a `SELECT` of that form, and returns a table that it must read as its second source.
///
/// That has each row of the domain once for each row on its page, and the domain's columns first.
pub(super) fn first_partners(
    statement: &mut Statement,
    domain: TableId,
    select: &mut Select,
) -> Result<Option<TableId>> {
    let Some(conditions) = conditions_of(select) else { return Ok(None) };
    let (keys, page) = (std::mem::take(&mut select.keys), std::mem::take(&mut select.page));
    let parameters = statement.tables[domain].columns.len();
    let mut right = statement.take_sources(select, conditions.of_its_table);
    let width = right.outputs.len();
    let order = keys
        .into_iter()
        .map(|key| (parameters + right.output_for(&key.expression.collated()), key.direction))
        .collect();
    let sides = [domain, add_rewritten(statement, right)?];
    let sweep = Sweep::new(statement, sides, &conditions.equalities, &conditions.comparison)?;

    let numbering = WindowCall::new(
        WindowFunction::Ranking(Ranking::RowNumber),
        sweep.partition.clone().collect(),
        order,
    );
    let numbered =
        with_calls(statement, sweep.table, vec![("the place in the order".to_owned(), numbering)])?;
    let number = sweep.is_right + 1;
    let pick = |others: u128| {
        (format!("the place of row {}", others + 1), sweep.pick(number, Which::Least(others as u64)))
    };
    let swept = with_calls(statement, numbered, (page.offset..page.end()).map(pick).collect())?;

    let column = |column: usize| Expression::column(0, column);
    let is_left = column(sweep.is_right).null_test();
    let mut branches = Vec::new();
    for picked in number + 1..statement.tables[swept].columns.len() {
        let outputs = (0..parameters).chain(sweep.partition.clone()).chain([picked]).map(column);
        let conditions = vec![is_left.clone(), column(picked).null_test().negated()];
        branches.push(statement.add_select(Select { conditions, ..Select::of_table(swept, outputs) })?);
    }
    let outputs = (parameters..parameters + width).chain(sweep.partition.clone()).chain([number]).map(column);
    let rows = Select { conditions: vec![is_left.negated()], ..Select::of_table(numbered, outputs) };
    select.sources.push(Source::new(statement.add_select(rows)?, ""));
    let same =
        |key: usize| column(width + key).compared(Comparison::Same, Expression::column(1, parameters + key));
    select.conditions = (0..=sweep.partition.len()).map(same).chain(conditions.of_parameters).collect();

    let names = statement.tables[branches[0]].columns.clone();
    Ok(Some(match branches[..] {
        [only] => only,
        _ => statement.add(names, Rows::Set { operator: SetOperator::UnionAll, branches })?,
    }))
}

fn conditions_of(select: &Select) -> Option<Conditions> {
    let [source] = &select.sources[..] else { return None };
    let is_small = select.page.limit != Some(0) && select.page.end() <= FEW_ROWS.into();
    let sorts_by_its_table = select.keys.iter().all(|key| !key.expression.sources().contains(&OUTER));
    if !source.arguments.is_empty() || select.is_distinct || !is_small || !sorts_by_its_table {
        return None;
    }
    let (mut of_its_table, mut of_parameters, mut equalities) = (Vec::new(), Vec::new(), Vec::new());
    for condition in &select.conditions {
        match condition.sources()[..] {
            [] | [0] => of_its_table.push(condition.clone()),
            [OUTER] => of_parameters.push(condition.clone()),
            _ => equalities.push(Link::of(condition, [OUTER, 0])?),
        }
    }
    let comparisons: Vec<Link> = equalities.extract_if(.., |link| link.comparison.is_order()).collect();
    let [comparison] = <[Link; 1]>::try_from(comparisons).ok()?;
    // In the order of the compared column, the first rows are at one end of a run, where an index finds them.
    let needs_a_sweep = select.keys.first()?.expression != comparison.operands[1];
    needs_a_sweep.then_some(Conditions { of_its_table, of_parameters, equalities, comparison })
}
