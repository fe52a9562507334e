//! Indexing a query as a signed sum. The parts must all be tractable in one full order, so a few are tried.

use super::{Packed, Planned, Run, Tables, sets::Spread};
use crate::{
    base::{error::Result, work::limits},
    execute::build,
    plan::{
        conjunctive::Query,
        elimination::{Goal, Layout, Statistics},
        lower::{
            parts::SignedSum,
            variables::{Purpose, with_meanings},
        },
    },
    query::statement::{ColumnRef, Expression, Item, Label, Page, Select, SortKey},
    value::{Direction, Value, expr::Operation},
};

/// A query, its parts, and the columns that a full order can be made of.
#[derive(Clone)]
pub(super) struct Candidate {
    select: Select,
    /// Over the sources of `select`. The outputs of each part correspond.
    columns: Vec<Expression>,
    sum: SignedSum,
    /// The tie-breakers, as indexes into `columns`.
    order: Vec<usize>,
    purpose: Purpose,
}

/// A candidate whose parts are planned.
pub(super) struct PlannedSum {
    /// What the user sees. Its keys are the full order.
    pub query: Query,
    pub parts: Vec<(bool, Planned)>,
    pub price: f64,
}

pub(super) fn push_new<T: PartialEq>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    for item in items {
        if !list.contains(&item) {
            list.push(item);
        }
    }
}

/// The sum, and then with more and more of its conditions split off.
pub(super) fn splittings(sum: SignedSum) -> Vec<SignedSum> {
    let at_ors = sum.clone().split_at_ors();
    let at_inequalities = at_ors.clone().unwrap_or_else(|| sum.clone()).split_at_inequalities();
    let mut sums: Vec<SignedSum> = [Some(sum), at_ors, at_inequalities].into_iter().flatten().collect();
    sums.dedup_by_key(|sum| sum.parts.len());
    sums
}

impl Run<'_> {
    /// What an index of the query must store: its keys, and its outputs or what the reader computes them from.
    fn stored_columns(&self, select: &Select, purpose: Purpose) -> Result<Vec<Expression>> {
        let (query, meanings) =
            with_meanings(&self.statement, &Select { conditions: Vec::new(), ..select.clone() }, purpose)?;
        let mut columns = Vec::new();
        for variable in query
            .keys
            .iter()
            .map(|key| key.variable)
            .chain(query.outputs.iter().map(|output| output.variable))
        {
            let spans = purpose == Purpose::SetParts || meanings[variable].sources().len() > 1;
            let is_computed =
                !query.operands(variable).is_empty() && !query.variables[variable].must_be_stored;
            let stored = if spans && is_computed && !select.is_distinct {
                query.operands(variable).iter().collect()
            } else {
                vec![variable]
            };
            push_new(&mut columns, stored.into_iter().map(|variable| meanings[variable].clone()));
        }
        Ok(columns)
    }

    /// The ways to index a typed query by splitting its conditions.
    pub(super) fn candidates_by_conditions(&self, select: &Select) -> Result<Vec<Candidate>> {
        let mut columns = self.stored_columns(select, Purpose::Parts)?;
        let stored = columns.len();
        let crossing = || {
            select.conditions.iter().filter(|condition| condition.sources().len() > 1 && !select.is_distinct)
        };
        let leaves = |condition: &Expression| {
            condition.nodes().filter(|node| node.as_leaf().is_some()).cloned().collect::<Vec<_>>()
        };
        push_new(&mut columns, crossing().flat_map(leaves));

        // Table by table, the columns that are compared come first, and those that only join come last.
        let is_range = |node: &&Expression| {
            node.as_comparison().is_some_and(|(_, comparison, _)| comparison.is_order())
                || matches!(node.operation(), Some(Operation::Member(_)))
        };
        let compared: Vec<Expression> =
            crossing().flat_map(Expression::nodes).filter(is_range).flat_map(leaves).collect();
        let mut sources = Vec::new();
        push_new(&mut sources, columns.iter().flat_map(Expression::sources));
        let by_table = |sources: &[usize]| {
            let mut order: Vec<usize> = (0..columns.len()).collect();
            let table =
                |column: &Expression| sources.iter().rposition(|source| column.sources().contains(source));
            order.sort_by_key(|&at| (table(&columns[at]), !compared.contains(&columns[at])));
            order.truncate(order.iter().rposition(|&at| at < stored).map_or(0, |last| last + 1));
            order
        };
        let mut orders = vec![(0..stored).collect()];
        push_new(
            &mut orders,
            [by_table(&sources), by_table(&sources.iter().rev().copied().collect::<Vec<_>>())],
        );

        let outputs = columns.iter().cloned().map(Item::unnamed).collect();
        let whole =
            SignedSum::of(Select { outputs, keys: Vec::new(), page: Page::default(), ..select.clone() });
        let sums = splittings(whole).into_iter().skip(1);
        let candidate = |sum: &SignedSum, order: &Vec<usize>| Candidate {
            select: select.clone(),
            columns: columns.clone(),
            sum: sum.clone(),
            order: order.clone(),
            purpose: Purpose::Parts,
        };
        Ok(sums
            .flat_map(|sum| orders.iter().map(|order| candidate(&sum, order)).collect::<Vec<_>>())
            .collect())
    }

    /// The ways to index a query of a set operation.
    pub(super) fn candidates_of_set(&self, spread: &Spread) -> Result<Vec<Candidate>> {
        let mut columns = self.stored_columns(&spread.select, Purpose::SetParts)?;
        push_new(&mut columns, spread.required_columns());
        let mut candidates = Vec::new();
        for sum in spread.parts(&columns)?.map(splittings).unwrap_or_default() {
            let order = (0..columns.len()).collect();
            let plain = Candidate {
                select: spread.select.clone(),
                columns: columns.clone(),
                sum,
                order,
                purpose: Purpose::SetParts,
            };
            let natural = plain
                .sum
                .parts
                .iter()
                .map(|part| self.natural_order(&plain, &part.select))
                .collect::<Result<Vec<_>>>()?;
            let mut orders = vec![plain.order.clone()];
            for (part, natural) in plain.sum.parts.iter().zip(&natural).take(3) {
                let mut order = Vec::new();
                push_new(
                    &mut order,
                    natural
                        .iter()
                        .flatten()
                        .filter_map(|own| part.select.output_of(own))
                        .chain(0..columns.len()),
                );
                push_new(&mut orders, [order]);
            }
            candidates.extend(orders.into_iter().map(|order| Candidate { order, ..plain.clone() }));
            let is_a_bag_union = plain.sum.parts.iter().all(|part| !part.is_negative);
            candidates.extend(
                natural
                    .into_iter()
                    .collect::<Option<Vec<_>>>()
                    .filter(|_| is_a_bag_union)
                    .map(|natural| plain.part_after_part(spread.source, natural)),
            );
        }
        Ok(candidates)
    }

    /// What a part by itself would sort by, if it needs no join and no halving.
    fn natural_order(&self, candidate: &Candidate, part: &Select) -> Result<Option<Vec<Expression>>> {
        let select = Select { keys: candidate.keys_in(part, &[]), ..part.clone() };
        let (query, meanings) = with_meanings(&self.statement, &select, Purpose::Parts)?;
        let (_, plan) = Goal::Access.plan(&query, &query.fds, &Statistics::default());
        Ok((plan.price() == 0.0)
            .then(|| plan.stored().into_iter().map(|variable| meanings[variable].clone()).collect()))
    }

    /// The cheapest candidate, if one costs less than `price`.
    pub(super) fn cheapest_sum(
        &mut self,
        candidates: Vec<Candidate>,
        mut price: f64,
    ) -> Result<Option<PlannedSum>> {
        let mut best = None;
        for candidate in candidates {
            if price > 0.0
                && let Some(planned) = self.plan_sum(&candidate, price)?
            {
                price = planned.price;
                best = Some(planned);
            }
        }
        Ok(best)
    }

    fn plan_sum(&mut self, candidate: &Candidate, most: f64) -> Result<Option<PlannedSum>> {
        let whole = Select {
            outputs: candidate.columns.iter().cloned().map(Item::unnamed).collect(),
            ..Select::default()
        };
        let seen = Select {
            conditions: Vec::new(),
            is_distinct: false,
            keys: candidate.keys_in(&whole, &candidate.order),
            ..candidate.select.clone()
        };
        let (query, _) = with_meanings(&self.statement, &seen, candidate.purpose)?;
        let mut planned = PlannedSum { query, parts: Vec::new(), price: 0.0 };
        for part in &candidate.sum.parts {
            let keys = candidate.keys_in(&part.select, &candidate.order);
            let outputs = keys.iter().map(|key| Item::unnamed(key.expression.clone())).collect();
            let query = self.conjunctive(&Select { outputs, keys, ..part.select.clone() }, Goal::Access)?;
            let own = self.plan(query, Goal::Access, Tables::Keep)?;
            planned.price += own.plan.elimination.price();
            if planned.price >= most {
                return Ok(None);
            }
            planned.parts.push((part.is_negative, own));
        }
        Ok(Some(planned))
    }

    pub(super) fn pack_sum(&mut self, planned: PlannedSum) -> Result<Packed> {
        let layout = Layout::of_keys(&planned.query);
        let key_of =
            |variable: &usize| planned.query.keys.iter().take_while(|key| key.variable != *variable).count();
        let mut parts = Vec::new();
        for (is_negative, part) in planned.parts {
            let (mut part, _claim) = part.prepared(self.observer)?;
            let layers = self.layers(&mut part)?;
            let variables = layout
                .stored
                .iter()
                .map(|variable| part.plan.written.keys[key_of(variable)].variable)
                .collect();
            parts.push(build::Part { is_negative, layers, database: part.database, variables });
        }
        let (body, manifest) = build::pack_parts(&planned.query, &layout, parts, self.observer)?;
        Ok(Packed { body, manifest, shards: None })
    }
}

impl Candidate {
    /// The written keys and then these tie-breakers, in terms of a part.
    fn keys_in(&self, part: &Select, tie_breakers: &[usize]) -> Vec<SortKey> {
        let column_of =
            |key: &SortKey| self.columns.iter().take_while(|&column| *column != key.expression).count();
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
                self.keys_in(&self.sum.parts[at].select, &[]).into_iter().map(|key| key.expression).collect();
            for own in order.iter().filter(|own| !written.contains(own) && !own.sources().is_empty()) {
                let value = |part: usize| {
                    if part == at { own.clone() } else { Expression::null().with_type(own.value_type) }
                };
                let name = own
                    .as_leaf()
                    .and_then(|column| self.sum.parts[at].select.labels.get(&column))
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
        let column = ColumnRef { source, column: limits::TABLE_COLUMNS.most * 16 + self.columns.len() };
        self.select.labels.insert(column, Label { table: None, name, is_unambiguous: true });
        self.order.push(self.columns.len());
        self.columns.push(Expression::leaf(column).with_type(values[0].value_type));
        self.sum
            .parts
            .iter_mut()
            .zip(values)
            .for_each(|(part, value)| part.select.outputs.push(Item::unnamed(value)));
    }
}
