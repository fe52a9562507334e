//! The signed sums that a query could be indexed as. All parts must be tractable in one full order, so a few orders are tried.

use std::ops::Range;

use super::spread::Spread;
use crate::{
    base::{error::Result, lists::push_new},
    plan::{
        conjunctive::Query,
        cost::Cost,
        elimination::{Goal, Statistics},
        lower::{
            factors::factors_of,
            parts::SignedSum,
            variables::{Purpose, conjunctive, with_meanings},
        },
        signed::Overlap,
    },
    query::statement::{ColumnRef, Expression, Item, Label, Select, SortKey, Statement},
    value::{Direction, Value, expr::Operation},
};

/// The columns that only the parts have are numbered from here on, which no column of a table reaches.
const FIRST_ADDED_COLUMN: usize = usize::MAX / 2;
/// The orders of so many parts are tried as the order of all.
const PARTS_FOLLOWED: usize = 3;

/// A query, its parts, and the columns that a full order can be made of.
#[derive(Clone)]
pub(super) struct Candidate {
    select: Select,
    /// Over the sources of `select`. The outputs of each part correspond.
    columns: Vec<Expression>,
    /// Those of them that are the factors of a weight.
    factors: Range<usize>,
    pub sum: SignedSum,
    /// The tie-breakers, as indexes into `columns`.
    order: Vec<usize>,
    purpose: Purpose,
}

/// What an index of the query must store: its keys, and its outputs or what the reader computes them from.
fn stored_columns(statement: &Statement, select: &Select, purpose: Purpose) -> Result<Vec<Expression>> {
    let (query, meanings) =
        with_meanings(statement, &Select { conditions: Vec::new(), ..select.clone() }, purpose)?;
    let mut columns = Vec::new();
    for variable in
        query.keys.iter().map(|key| key.variable).chain(query.outputs.iter().map(|output| output.variable))
    {
        let spans = purpose == Purpose::SetParts || meanings[variable].sources().len() > 1;
        let is_computed = !query.operands(variable).is_empty() && !query.variables[variable].must_be_stored;
        let stored = if spans && is_computed && !select.is_distinct {
            query.operands(variable).iter().collect()
        } else {
            vec![variable]
        };
        push_new(&mut columns, stored.into_iter().map(|variable| meanings[variable].clone()));
    }
    Ok(columns)
}

/// The ways to index a typed query by splitting its conditions: each splitting, in each of up to three full orders.
///
/// For `SELECT a.id, b.id … ON (a.k = b.k OR a.j = b.j) AND a.x < b.x`, those are what is selected, `a.id, b.id`; table
/// after table, `a.x, a.id, a.k, a.j, b.x, b.id`; and the same with `b` first.
pub(super) fn by_conditions(statement: &Statement, select: &Select) -> Result<Vec<Candidate>> {
    let mut columns = stored_columns(statement, select, Purpose::Parts)?;
    let must_be_stored = columns.len();
    let between_tables =
        || select.conditions.iter().filter(|condition| condition.sources().len() > 1 && !select.is_distinct);
    let leaves = |condition: &Expression| {
        condition.nodes().filter(|node| node.as_leaf().is_some()).cloned().collect::<Vec<_>>()
    };
    push_new(&mut columns, between_tables().flat_map(leaves));

    let can_cut = |node: &&Expression| {
        node.as_comparison().is_some_and(|(_, comparison, _)| comparison.is_order())
            || matches!(node.operation(), Some(Operation::Member(_)))
    };
    let compared: Vec<Expression> =
        between_tables().flat_map(Expression::nodes).filter(can_cut).flat_map(leaves).collect();
    let mut sources = Vec::new();
    push_new(&mut sources, columns.iter().flat_map(Expression::sources));
    // Within a table, the compared columns come first, so that they can be cut. Columns that only join are dropped
    // from the end of the order, for they can be counted away there.
    let table_after_table = |sources: &[usize]| {
        let mut order: Vec<usize> = (0..columns.len()).collect();
        let table =
            |column: &Expression| sources.iter().rposition(|source| column.sources().contains(source));
        order.sort_by_key(|&at| (table(&columns[at]), !compared.contains(&columns[at])));
        order.truncate(order.iter().rposition(|&at| at < must_be_stored).map_or(0, |last| last + 1));
        order
    };
    let reversed: Vec<usize> = sources.iter().rev().copied().collect();
    let mut orders = vec![(0..must_be_stored).collect()];
    push_new(&mut orders, [table_after_table(&sources), table_after_table(&reversed)]);

    let first_factor = columns.len();
    columns.extend(factors_of(select, false));
    let whole = SignedSum::of(select.selecting(columns.clone()));
    // The first splitting is the query itself.
    let sums = whole.splittings().into_iter().skip(1);
    let candidate = |sum: &SignedSum, order: &Vec<usize>| Candidate {
        select: select.clone(),
        columns: columns.clone(),
        factors: first_factor..columns.len(),
        sum: sum.clone(),
        order: order.clone(),
        purpose: Purpose::Parts,
    };
    Ok(sums.flat_map(|sum| orders.iter().map(|order| candidate(&sum, order)).collect::<Vec<_>>()).collect())
}

/// The columns that the parts of a query over set operations must select.
pub(super) fn columns_over_sets(statement: &Statement, spread: &Spread) -> Result<Vec<Expression>> {
    let mut columns = stored_columns(statement, &spread.select, Purpose::SetParts)?;
    push_new(&mut columns, spread.required_columns());
    columns.extend(factors_of(&spread.select, true));
    Ok(columns)
}

/// The ways to index a query over set operations, whose `parts` select the `columns`.
pub(super) fn over_sets(
    statement: &Statement,
    spread: &Spread,
    columns: &[Expression],
    parts: SignedSum,
) -> Result<Vec<Candidate>> {
    let (mut candidates, first_factor) = (Vec::new(), columns.len() - factors_of(&spread.select, true).len());
    for sum in parts.splittings() {
        let order = (0..first_factor).collect();
        let plain = Candidate {
            select: spread.select.clone(),
            columns: columns.to_vec(),
            factors: first_factor..columns.len(),
            sum,
            order,
            purpose: Purpose::SetParts,
        };
        let natural = plain
            .sum
            .parts
            .iter()
            .map(|part| natural_order(statement, &plain, &part.value))
            .collect::<Result<Vec<_>>>()?;
        let mut orders = vec![plain.order.clone()];
        for (part, natural) in plain.sum.parts.iter().zip(&natural).take(PARTS_FOLLOWED) {
            let mut order = Vec::new();
            push_new(
                &mut order,
                natural.iter().flatten().filter_map(|own| part.value.output_of(own)).chain(0..first_factor),
            );
            order.retain(|&at| at < first_factor);
            push_new(&mut orders, [order]);
        }
        candidates.extend(orders.into_iter().map(|order| Candidate { order, ..plain.clone() }));
        if plain.sum.overlap() == Overlap::Disjoint
            && let Some(natural) = natural.into_iter().collect()
        {
            candidates.push(plain.part_after_part(spread.sets[0].source, natural));
        }
    }
    Ok(candidates)
}

/// What a part by itself would sort by, if it needs no join and no halving.
fn natural_order(
    statement: &Statement,
    candidate: &Candidate,
    part: &Select,
) -> Result<Option<Vec<Expression>>> {
    let mut select = Select { keys: candidate.keys_in(part, &[]), ..part.clone() };
    select.outputs.drain(candidate.factors.clone());
    let (query, meanings) = with_meanings(statement, &select, Purpose::Parts)?;
    let (_, plan) = Goal::Access.plan(&query, &query.fds, &Statistics::default());
    Ok((plan.cost() == Cost::FREE)
        .then(|| plan.stored().into_iter().map(|variable| meanings[variable].clone()).collect()))
}

impl Candidate {
    /// The query as the user sees it, whose keys are the full order.
    pub(super) fn query(&self, statement: &Statement) -> Result<Query> {
        let keys = self.keys_in(&self.select.selecting(self.columns.clone()), &self.order);
        let seen = Select { conditions: Vec::new(), is_distinct: false, keys, ..self.select.clone() };
        conjunctive(statement, &seen, self.purpose)
    }

    /// A part that selects the full order and then the factors, and is sorted by them.
    pub(super) fn sorted(&self, part: &Select) -> Select {
        let keys =
            self.keys_in(part, &Vec::from_iter(self.order.iter().copied().chain(self.factors.clone())));
        let selected = part.selecting(keys.iter().map(|key| key.expression.clone()));
        Select { keys, ..selected }
    }

    /// The written keys and then these tie-breakers, in terms of a part.
    fn keys_in(&self, part: &Select, tie_breakers: &[usize]) -> Vec<SortKey> {
        let column_of = |key: &SortKey| {
            self.columns.iter().position(|column| *column == key.expression).expect("every key is stored")
        };
        let written: Vec<(usize, Direction)> =
            self.select.keys.iter().map(|key| (column_of(key), key.direction)).collect();
        let others = tie_breakers
            .iter()
            .filter(|&&at| written.iter().all(|&(own, _)| own != at))
            .map(|&at| (at, Direction::default()));
        let key = |(at, direction): (usize, Direction)| SortKey {
            expression: part.outputs[at].expression.clone(),
            direction,
        };
        written.iter().copied().chain(others).map(key).collect()
    }

    /// Breaks ties by the number of the part, and then as each part would by itself, in hidden columns of its own.
    fn part_after_part(mut self, source: usize, natural: Vec<Vec<Expression>>) -> Self {
        let visible = std::mem::take(&mut self.order);
        let numbers = (1..=natural.len()).map(|number| Expression::constant(Value::Integer(number as i64)));
        self.add_column(source, "branch".to_owned(), numbers.collect());
        for (at, order) in natural.iter().enumerate() {
            let written: Vec<Expression> =
                self.keys_in(&self.sum.parts[at].value, &[]).into_iter().map(|key| key.expression).collect();
            for own in order.iter().filter(|own| !written.contains(own) && !own.sources().is_empty()) {
                let value = |part: usize| {
                    if part == at { own.clone() } else { Expression::null().with_type(own.value_type) }
                };
                let name = own
                    .as_leaf()
                    .and_then(|column| self.sum.parts[at].value.labels.get(&column))
                    .map_or_else(|| own.text(), |label| label.name.clone());
                self.add_column(
                    source,
                    format!("{name} of branch {}", at + 1),
                    (0..natural.len()).map(value).collect(),
                );
            }
        }
        self.order.extend(visible);
        self
    }

    /// A tie-breaker that only the parts have, with its value in each.
    fn add_column(&mut self, source: usize, name: String, values: Vec<Expression>) {
        let column = ColumnRef { source, column: FIRST_ADDED_COLUMN + self.columns.len() };
        self.select.labels.insert(column, Label { table: None, name, is_unambiguous: true });
        self.order.push(self.columns.len());
        self.columns.push(Expression::leaf(column).with_type(values[0].value_type));
        self.sum
            .parts
            .iter_mut()
            .zip(values)
            .for_each(|(part, value)| part.value.outputs.push(Item::unnamed(value)));
    }
}
