//! `GROUP BY` and `HAVING`. A query that groups becomes a plain one over the table of its groups.

use sqlparser::ast::{self, Expr, GroupByExpr};

use super::{Binder, collations::is_loose, grouping_sets::Sets, window::MISPLACED, windowing::has_window};
use crate::{
    base::{
        error::{Error, Result},
        lists::{place_of, push_new},
        text::quoted,
    },
    query::{
        aggregate::{Aggregate, AggregateFunction, UNGROUPED},
        statement::{
            ColumnRef, Expression, Groups, Item, OUTER, Rows, Select, SetOperator, SortKey, TableId,
        },
    },
    value::{
        Direction,
        expr::{Operation, dialect::Dialect},
    },
};

/// Until a query is grouped, the source whose columns are what it asks of each group.
const AGGREGATED: usize = OUTER - 1;

#[derive(Default)]
pub(super) struct Grouping {
    /// Whether an aggregate may stand in what is being bound.
    pub is_open: bool,
    asked: Vec<Asked>,
    keys: Vec<Expression>,
    /// There are none unless the query has a `GROUP BY`.
    sets: Sets,
    having: Vec<Expression>,
    /// The keys as written whose collation keys are grouped by instead, because they can have several spellings in a group.
    spelled: Vec<Expression>,
}

/// A column of the groups that is no key.
#[derive(PartialEq)]
enum Asked {
    /// It comes with its argument.
    Aggregate(Aggregate, Option<Box<Expression>>),
    /// `grouping(…)` has a bit for each of these keys, which is 1 where the group's set lacks it.
    Lacking(Vec<Expression>),
}

impl Grouping {
    pub(super) fn is_used(&self) -> bool {
        !self.asked.is_empty() || !self.sets.is_empty() || !self.having.is_empty()
    }

    pub(super) fn aggregate(&mut self, aggregate: Aggregate, argument: Option<Expression>) -> Expression {
        Expression::column(
            AGGREGATED,
            place_of(&mut self.asked, Asked::Aggregate(aggregate, argument.map(Box::new))),
        )
    }

    /// The number among the groups' columns of one that is no key, but must have one value in each group.
    fn determined(&mut self, column: &Expression) -> usize {
        let only = Aggregate {
            function: if self.spelled.contains(column) {
                AggregateFunction::Min
            } else {
                AggregateFunction::Only
            },
            written: column.written.clone(),
            ..Aggregate::count_of_rows()
        };
        self.keys.len() + place_of(&mut self.asked, Asked::Aggregate(only, Some(Box::new(column.clone()))))
    }
}

fn reads(expression: &Expression, source: usize) -> bool {
    expression.sources().contains(&source)
}

impl Binder<'_> {
    pub(super) fn group_by(&mut self, select: &ast::Select) -> Result<()> {
        let mut keys = Vec::new();
        self.frame.grouping.sets = match &select.group_by {
            GroupByExpr::All(_) => {
                let is_key =
                    |own: &Expression| !reads(own, AGGREGATED) && !has_window(own) && !own.is_closed();
                push_new(&mut keys, self.frame.select.output_expressions().filter(is_key));
                if keys.is_empty() { Vec::new() } else { vec![(0..keys.len()).collect()] }
            }
            GroupByExpr::Expressions(items, _) if items.is_empty() => Vec::new(),
            GroupByExpr::Expressions(items, _) => self.grouping_sets(items, &mut keys)?,
        };
        for key in keys.iter().filter(|key| key.is_nocase()) {
            self.refuse(key.written.place, "COLLATE in GROUP BY is not supported; group by lower(…)");
        }
        for key in keys.iter_mut().filter(|key| is_loose(key)) {
            if self.frame.grouping.sets.len() > 1 {
                self.refuse_if_loose(key, "grouping by several sets");
            }
            self.frame.grouping.spelled.push(key.clone());
            *key = self.sorting(key.clone());
        }
        self.frame.grouping.keys = keys;
        self.frame.grouping.is_open = true;
        if let Some(having) = &select.having {
            self.frame.grouping.having = self.expression(having)?.operands_of(&Operation::And);
        }
        Ok(())
    }

    /// With no `ORDER BY`, MariaDB sorts the groups by their keys.
    pub(super) fn order_by_groups(&mut self) {
        let (select, grouping) = (&self.frame.select, &self.frame.grouping);
        let lacks_order = select.keys.is_empty() && (self.outer_frames.len() == 1 || !select.page.is_all());
        if self.dialect == Dialect::MySql && lacks_order && !select.is_distinct && grouping.sets.len() == 1 {
            let direction = Direction { descending: false, nulls_first: true };
            let keys = grouping.keys.clone().into_iter().filter(|key| !key.is_closed());
            self.frame.select.keys =
                keys.map(|key| SortKey { expression: self.partitioning(key), direction }).collect();
        }
    }

    /// A call of `grouping`.
    pub(super) fn lacking_keys(&mut self, keys: &[&Expr]) -> Result<Expression> {
        let lacking = Asked::Lacking(self.expressions(keys.iter().copied())?);
        Ok(Expression::column(AGGREGATED, place_of(&mut self.frame.grouping.asked, lacking)))
    }

    /// Once the outputs are named and the order is bound.
    pub(super) fn apply_grouping(&mut self) -> Result<()> {
        let mut grouping = std::mem::take(&mut self.frame.grouping);
        if !grouping.is_used() {
            return Ok(());
        }
        let select = &mut self.frame.select;
        let mut input = Select {
            sources: std::mem::take(&mut select.sources),
            conditions: std::mem::replace(&mut select.conditions, std::mem::take(&mut grouping.having)),
            labels: std::mem::take(&mut select.labels),
            outputs: grouping.keys.iter().cloned().map(Item::unnamed).collect(),
            ..Select::default()
        };
        self.read_from_groups(&input, &mut grouping)?;
        let mut aggregates = Vec::new();
        for asked in &grouping.asked {
            if let Asked::Aggregate(aggregate, argument) = asked {
                let argument = argument.as_ref().map(|argument| input.output_for(argument));
                aggregates.push(Aggregate { argument, ..aggregate.clone() });
            }
        }
        self.check_input(&input)?;
        let table = if grouping.sets.len() <= 1 && aggregates.len() == grouping.asked.len() {
            self.groups_of(input, grouping.keys.len(), aggregates)?
        } else {
            let input = self.statement.add_select(input)?;
            let branches =
                grouping.sets.iter().map(|set| self.groups_of_set(input, &grouping, set, &aggregates));
            let branches: Vec<TableId> = branches.collect::<Result<_>>()?;
            let Some(&first) = branches.first() else { return Err(self.misplaced_grouping(&grouping)) };
            let columns = self.statement.tables[first].columns.clone();
            self.statement.add(columns, Rows::Set { operator: SetOperator::UnionAll, branches })?
        };
        self.frame.select.sources.push(self.statement.source_of(table));
        Ok(())
    }

    /// The first outputs of the `input` are the keys.
    fn groups_of(&mut self, input: Select, keys: usize, aggregates: Vec<Aggregate>) -> Result<TableId> {
        if aggregates.is_empty() && keys > 0 {
            return self.statement.add_select(Select { is_distinct: true, ..input });
        }
        let texts = aggregates.iter().map(|own| own.written.text.as_deref().unwrap_or("").to_owned());
        let columns = input.outputs[..keys].iter().map(|key| key.name.clone()).chain(texts).collect();
        let input = self.statement.add_select(input)?;
        self.statement.add(columns, Rows::Groups(Groups { input, keys, aggregates }))
    }

    /// The groups of one set, with all columns of the union. The keys that it lacks are NULL.
    fn groups_of_set(
        &mut self,
        input: TableId,
        grouping: &Grouping,
        set: &[usize],
        aggregates: &[Aggregate],
    ) -> Result<TableId> {
        let column = |column: usize| Expression::column(0, column);
        let mut own_input = self.statement.select_from(input, set.iter().copied().map(column));
        let renumbered = |aggregate: &Aggregate| Aggregate {
            argument: aggregate.argument.map(|argument| own_input.output_for(&column(argument))),
            ..aggregate.clone()
        };
        let aggregates = aggregates.iter().map(renumbered).collect();
        let groups = self.groups_of(own_input, set.len(), aggregates)?;

        let place_in_set = |key: usize| set.iter().position(|&own| own == key);
        let keys = (0..grouping.keys.len()).map(|key| place_in_set(key).map_or(Expression::null(), column));
        let mut outputs: Vec<Expression> = keys.collect();
        let mut aggregates = set.len()..;
        for asked in &grouping.asked {
            let Asked::Lacking(keys) = asked else {
                outputs.extend(aggregates.next().map(column));
                continue;
            };
            let bits = keys.iter().try_fold(0i64, |bits, key| {
                let key = grouping.keys.iter().position(|own| own == key)?;
                Some(bits.checked_mul(2)? + i64::from(place_in_set(key).is_none()))
            });
            outputs.push(Expression::constant(bits.ok_or_else(|| self.misplaced_grouping(grouping))?.into()));
        }
        self.statement.add_select(self.statement.select_from(groups, outputs))
    }

    fn misplaced_grouping(&self, grouping: &Grouping) -> Error {
        let mut arguments = grouping.asked.iter().flat_map(|asked| match asked {
            Asked::Lacking(keys) => &keys[..],
            Asked::Aggregate(..) => &[],
        });
        let stray = arguments.find(|key| !grouping.keys.contains(key));
        let place = stray.map(|key| key.written.place).unwrap_or_default();
        place.error(self.text, "grouping() takes at most 63 keys of the GROUP BY, and nothing else")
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

    /// Puts the columns of the groups in place of the keys, the aggregates, and any other column.
    fn read_from_groups(&mut self, input: &Select, grouping: &mut Grouping) -> Result<()> {
        let (keys, has_several_sets) = (grouping.keys.clone(), grouping.sets.len() > 1);
        let spelled = grouping.spelled.clone();
        let over_groups = |expression: &Expression, otherwise: &mut dyn FnMut(&Expression) -> Expression| {
            expression.with_parts_replaced(|part| {
                // A constant stays one, unless it stands alone and some set may lack it.
                let may_be_key = !part.is_closed() || (has_several_sets && part == expression);
                let key = if may_be_key { keys.iter().position(|key| key == part) } else { None };
                let column = match (key, part.as_leaf()) {
                    (Some(key), _) => key,
                    (_, Some(ColumnRef { source: AGGREGATED, column })) => keys.len() + column,
                    _ if spelled.contains(part) => return Some(otherwise(part)),
                    (_, Some(ColumnRef { source: OUTER, .. }) | None) => return None,
                    _ => return Some(otherwise(part)),
                };
                Some(Expression::column(0, column).written_as(part.written.clone()))
            })
        };
        let mut passed_on: Vec<(usize, Expression)> = keys.iter().cloned().enumerate().collect();
        let mut ungrouped = |own: &Expression| {
            let column = grouping.determined(own);
            passed_on.push((column, own.clone()));
            Expression::column(0, column).written_as(own.written.clone())
        };
        for output in &mut self.frame.select.outputs {
            output.expression = over_groups(&output.expression, &mut ungrouped);
        }
        // In HAVING and ORDER BY, an alias stands in for a column of its name that is not grouped.
        let mut select = self.frame.select.clone();
        let mut windowing = std::mem::take(&mut self.frame.windowing);
        for expression in
            select.expressions_mut().skip(self.frame.select.outputs.len()).chain(windowing.expressions_mut())
        {
            *expression = over_groups(expression, &mut |column| {
                self.frame.aliased(&column.text()).cloned().unwrap_or_else(|| ungrouped(column))
            });
        }
        for (column, own) in &passed_on {
            let label = own.as_leaf().and_then(|own| input.labels.get(&own));
            select
                .labels
                .extend(label.map(|label| (ColumnRef { source: 0, column: *column }, label.clone())));
        }
        (self.frame.select, self.frame.windowing) = (select, windowing);
        // With no keys, nothing could determine it.
        match passed_on.first() {
            Some((_, column)) if keys.is_empty() && self.refusals.is_empty() => {
                let name = column.as_leaf().map_or("", |own| self.statement.column_name(input, own));
                Err(column.written.place.error(self.text, format!("{} {UNGROUPED}", quoted(name))))
            }
            _ => Ok(()),
        }
    }
}
