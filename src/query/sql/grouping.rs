//! `GROUP BY` and `HAVING`. A query that groups becomes a plain one over the table of its groups.

use sqlparser::ast::{self, Expr, GroupByExpr};

use super::{Binder, window::MISPLACED, windowing::has_window};
use crate::{
    base::{error::Result, lists::place_of, text::quoted},
    query::{
        aggregate::Aggregate,
        statement::{ColumnRef, Expression, Groups, Item, OUTER, Rows, Select},
    },
    value::expr::Operation,
};

/// Until a query is grouped, the source whose columns are its aggregates.
pub(super) const AGGREGATED: usize = OUTER - 1;

#[derive(Default)]
pub(super) struct Grouping {
    /// Whether an aggregate may stand in what is being bound.
    pub is_open: bool,
    /// Each with its argument.
    aggregates: Vec<(Aggregate, Option<Expression>)>,
    keys: Vec<Expression>,
    having: Vec<Expression>,
    has_clause: bool,
}

impl Grouping {
    /// Returns the aggregate's number.
    pub(super) fn add(&mut self, aggregate: Aggregate, argument: Option<Expression>) -> usize {
        place_of(&mut self.aggregates, (aggregate, argument))
    }
}

fn reads(expression: &Expression, source: usize) -> bool {
    expression.sources().contains(&source)
}

impl Binder<'_> {
    pub(super) fn group_by(&mut self, select: &ast::Select) -> Result<()> {
        let mut keys = Vec::new();
        match &select.group_by {
            GroupByExpr::All(_) => {
                let outputs = self.frame.select.outputs.iter().map(|output| output.expression.clone());
                keys.extend(
                    outputs.filter(|own| !reads(own, AGGREGATED) && !has_window(own) && !own.is_closed()),
                );
            }
            GroupByExpr::Expressions(written, _) => {
                self.frame.grouping.has_clause = !written.is_empty();
                let fields = written.iter().flat_map(|key| {
                    if let Expr::Tuple(fields) = key { fields } else { std::slice::from_ref(key) }
                });
                for key in fields {
                    keys.push(self.output_by_ordinal(key)?.map_or_else(|| self.expression(key), Ok)?);
                }
            }
        }
        for key in keys {
            if key.is_nocase() {
                self.refuse(key.written.place, "COLLATE in GROUP BY is not supported; group by lower(…)");
            }
            let known = &mut self.frame.grouping.keys;
            if !known.contains(&key) {
                known.push(key);
            }
        }
        self.frame.grouping.is_open = true;
        if let Some(having) = &select.having {
            self.frame.grouping.having = self.expression(having)?.operands_of(&Operation::And);
        }
        Ok(())
    }

    /// Once the outputs are named and the order is bound.
    pub(super) fn apply_grouping(&mut self) -> Result<()> {
        let Grouping { aggregates, keys, having, has_clause, .. } = std::mem::take(&mut self.frame.grouping);
        if aggregates.is_empty() && keys.is_empty() && having.is_empty() && !has_clause {
            return Ok(());
        }
        let select = &mut self.frame.select;
        let mut input = Select {
            sources: std::mem::take(&mut select.sources),
            conditions: std::mem::replace(&mut select.conditions, having),
            labels: std::mem::take(&mut select.labels),
            outputs: keys.iter().cloned().map(Item::unnamed).collect(),
            is_distinct: aggregates.is_empty() && !keys.is_empty(),
            ..Select::default()
        };
        for (column, key) in keys.iter().enumerate() {
            let label = key.as_leaf().and_then(|own| input.labels.get(&own));
            select.labels.extend(label.map(|label| (ColumnRef { source: 0, column }, label.clone())));
        }
        let with_argument = |(aggregate, argument): (Aggregate, Option<Expression>)| Aggregate {
            argument: argument.map(|argument| input.output_for(&argument)),
            ..aggregate
        };
        let aggregates: Vec<Aggregate> = aggregates.into_iter().map(with_argument).collect();
        self.check_input(&input)?;
        self.read_from_groups(&input, &keys)?;

        let is_table_of_keys = input.is_distinct;
        let mut table = self.statement.add_select(input)?;
        if !is_table_of_keys {
            let texts =
                aggregates.iter().map(|aggregate| aggregate.written.text.as_deref().unwrap_or("").to_owned());
            let columns = keys.iter().map(Expression::text).chain(texts).collect();
            table = self
                .statement
                .add(columns, Rows::Groups(Groups { input: table, keys: keys.len(), aggregates }))?;
        }
        self.frame.select.sources.push(self.statement.source_of(table));
        Ok(())
    }

    fn check_input(&mut self, input: &Select) -> Result<()> {
        for expression in input.expressions() {
            expression.check_size()?;
            if reads(expression, AGGREGATED) {
                let message = "an aggregate cannot stand in WHERE, in GROUP BY or within another; a condition on one goes in HAVING";
                return Err(expression.written.place.error(self.text, message));
            }
            if has_window(expression) {
                return Err(expression.written.place.error(self.text, MISPLACED));
            }
        }
        Ok(())
    }

    /// Puts the columns of the groups in place of the keys and the aggregates.
    fn read_from_groups(&mut self, input: &Select, keys: &[Expression]) -> Result<()> {
        let over_groups =
            |expression: &Expression, otherwise: &mut dyn FnMut(&Expression) -> Option<Expression>| {
                expression.with_parts_replaced(|part| {
                    let key = if part.is_closed() { None } else { keys.iter().position(|key| key == part) };
                    let column = match (key, part.as_leaf()) {
                        (Some(key), _) => key,
                        (_, Some(ColumnRef { source: AGGREGATED, column })) => keys.len() + column,
                        (_, Some(ColumnRef { source: OUTER, .. }) | None) => return None,
                        _ => return otherwise(part),
                    };
                    Some(Expression::column(0, column).written_as(part.written.clone()))
                })
            };
        let mut ungrouped = None;
        let mut note = |column: &Expression| {
            ungrouped.get_or_insert_with(|| column.clone());
            None
        };
        for output in &mut self.frame.select.outputs {
            output.expression = over_groups(&output.expression, &mut note);
        }
        // In HAVING and ORDER BY, an alias stands in for a column of its name that is not grouped.
        let mut select = self.frame.select.clone();
        let mut windowing = std::mem::take(&mut self.frame.windowing);
        for expression in
            select.expressions_mut().skip(self.frame.select.outputs.len()).chain(windowing.expressions_mut())
        {
            *expression = over_groups(expression, &mut |column| {
                self.frame.aliased(&column.text()).cloned().or_else(|| note(column))
            });
        }
        (self.frame.select, self.frame.windowing) = (select, windowing);
        let Some(column) = ungrouped else { return Ok(()) };
        if !self.refusals.is_empty() {
            return Ok(());
        }
        let name = column.as_leaf().map_or("", |own| self.statement.column_name(input, own));
        let message = format!("{} must be in GROUP BY, or within an aggregate such as min()", quoted(name));
        Err(column.written.place.error(self.text, message))
    }
}
