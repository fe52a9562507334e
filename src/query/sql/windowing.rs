//! A query with window functions becomes a plain one over a table that has a column for each.
//!
//! `QUALIFY` is then a condition like any other. `DISTINCT ON` and `WITH TIES` are conditions on further windows.

use sqlparser::ast::{self, Distinct, NamedWindowDefinition};

use super::{
    Binder,
    window::{MISPLACED, Over},
};
use crate::{
    base::{error::Result, lists::place_of},
    query::{
        statement::{Expression, Item, OUTER, Rows, Select, Windows},
        window::{WindowCall, WindowFunction},
    },
    value::{
        Value,
        expr::{Comparison, Operation},
        ranking::Ranking,
    },
};

#[derive(Default)]
pub(super) struct Windowing {
    /// Whether a window function may stand in what is being bound.
    pub is_open: bool,
    pub named: Vec<NamedWindowDefinition>,
    /// The columns of each are places among the arguments of its node.
    pub calls: Vec<WindowCall>,
    qualify: Vec<Expression>,
    distinct_on: Vec<Expression>,
    pub keeps_ties: bool,
}

impl Windowing {
    /// Those that are computed after any grouping, and are not yet part of the `SELECT`.
    pub(super) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expression> {
        self.qualify.iter_mut().chain(&mut self.distinct_on)
    }
}

pub(super) fn has_window(expression: &Expression) -> bool {
    expression.nodes().any(|node| matches!(node.operation(), Some(Operation::Window(_))))
}

impl Binder<'_> {
    pub(super) fn qualify_and_distinct_on(&mut self, select: &ast::Select) -> Result<()> {
        if let Some(condition) = &select.qualify {
            self.frame.windowing.qualify = self.expression(condition)?.operands_of(&Operation::And);
        }
        if let Some(Distinct::On(keys)) = &select.distinct {
            let keys = keys.iter().map(|key| self.key(key)).collect::<Result<_>>()?;
            self.keep_one_of_each(keys);
        }
        Ok(())
    }

    /// `DISTINCT ON`.
    pub(super) fn keep_one_of_each(&mut self, keys: Vec<Expression>) {
        self.frame.windowing.distinct_on = keys.into_iter().map(|key| self.partitioning(key)).collect();
    }

    /// Once any grouping is applied.
    pub(super) fn apply_windows(&mut self) -> Result<()> {
        self.read_from_windows()?;
        let distinct_on = std::mem::take(&mut self.frame.windowing.distinct_on);
        if !distinct_on.is_empty() {
            self.keep_first(distinct_on, Ranking::RowNumber, 1)?;
        }
        let page = self.frame.select.page;
        if self.frame.windowing.keeps_ties && page.limit.is_some_and(|limit| limit > 0) {
            if self.frame.select.is_distinct {
                self.read_from_distinct_rows()?;
            }
            self.keep_first(Vec::new(), Ranking::Rank, page.end().try_into().unwrap_or(i64::MAX))?;
            self.frame.select.page.limit = None;
        }
        Ok(())
    }

    /// Keeps the rows of each partition that rank no lower than `last` in the query's order.
    fn keep_first(&mut self, partition: Vec<Expression>, ranking: Ranking, last: i64) -> Result<()> {
        let mut order = self.frame.select.keys.clone();
        order.retain(|key| !partition.contains(&key.expression));
        let rank = self.window_node(Over::new(partition, order), WindowFunction::Ranking(ranking));
        let last = Expression::constant(Value::Integer(last));
        self.frame.windowing.qualify.push(rank.compared(Comparison::LessOrEqual, last));
        self.read_from_windows()
    }

    /// Makes the `SELECT` so far a table, which it then only sorts and pages.
    fn read_from_distinct_rows(&mut self) -> Result<()> {
        let distinct = std::mem::take(&mut self.frame.select);
        let keys = distinct.keys_over_outputs(self.text)?;
        let output = |(column, own): (usize, &Item)| {
            let label = own.expression.as_leaf().and_then(|leaf| distinct.labels.get(&leaf));
            let alias = own.alias.clone().or(label.map(|label| label.name.clone()));
            let expression = Expression::column(0, column).written_as(own.expression.written.clone());
            Item { alias, expression, ..own.clone() }
        };
        let outputs = distinct.outputs.iter().enumerate().map(output).collect();
        let mut rows = Select { keys: Vec::new(), page: Default::default(), ..distinct.clone() };
        rows.outputs.iter_mut().for_each(|own| own.is_weight = false);
        let table = self.statement.add_select(rows)?;
        self.frame.select =
            Select { outputs, keys, page: distinct.page, ..self.statement.select_from(table, []) };
        Ok(())
    }

    /// Moves the sources and their conditions below a table of the calls so far, and makes `QUALIFY` the conditions.
    fn read_from_windows(&mut self) -> Result<()> {
        let (select, windowing) = (&mut self.frame.select, &mut self.frame.windowing);
        let shapes = std::mem::take(&mut windowing.calls);
        let qualify = std::mem::take(&mut windowing.qualify);
        if shapes.is_empty() {
            select.conditions.extend(qualify);
            return Ok(());
        }
        let conditions = std::mem::replace(&mut select.conditions, qualify);
        // These are renamed with the rest.
        let own_conditions = select.conditions.len();
        select.conditions.append(&mut windowing.distinct_on);
        let mut input = self.statement.take_sources(select, conditions);
        windowing.distinct_on = select.conditions.split_off(own_conditions);

        // A draw is made once, for the windows and for what reads them.
        for expression in select.expressions_mut().chain(&mut windowing.distinct_on) {
            *expression = expression.with_parts_replaced(|part| {
                let is_draw = matches!(part.operation(), Some(Operation::Random(_)));
                is_draw
                    .then(|| Expression::column(0, input.output_for(part)).written_as(part.written.clone()))
            });
        }
        let mut nodes: Vec<Expression> = Vec::new();
        let mut calls = Vec::new();
        for node in select.expressions().chain(&windowing.distinct_on).flat_map(Expression::nodes) {
            if let Some(&Operation::Window(shape)) = node.operation()
                && place_of(&mut nodes, node.clone()) == calls.len()
            {
                calls.push(shapes[shape].renumbered(|argument| {
                    let in_input = node.arguments[argument].substituted(|own, old| match own.source {
                        OUTER => old.clone(),
                        _ => input.outputs[own.column].expression.clone().written_as(old.written.clone()),
                    });
                    input.output_for(&in_input)
                }));
            }
        }
        if let Some(misplaced) = input.expressions().find(|expression| has_window(expression)) {
            return Err(misplaced.written.place.error(self.text, MISPLACED));
        }
        for expression in select.expressions_mut().chain(&mut windowing.distinct_on) {
            *expression = expression.with_parts_replaced(|part| {
                let call = nodes.iter().position(|node| node == part)?;
                Some(Expression::column(0, input.outputs.len() + call).written_as(part.written.clone()))
            });
        }
        let mut columns: Vec<String> = input.outputs.iter().map(|output| output.name.clone()).collect();
        columns.extend(nodes.iter().map(Expression::text));
        let input = self.statement.add_select(input)?;
        let table = self.statement.add(columns, Rows::Windows(Windows::new(input, calls)))?;
        self.frame.select.sources.push(self.statement.source_of(table));
        Ok(())
    }
}
