//! A page of an order that no index supports, by ranked enumeration or by selection.
//!
//! Both find the page as a table of the columns that the outputs are computed from. The index then holds just that table.

use std::sync::Arc;

use super::{Chooser, spread::Spread};
use crate::{
    base::error::Result,
    plan::{
        cost::Cost,
        elimination::Goal,
        join_plan::JoinPlan,
        lower::parts::SignedSum,
        node::{Concatenate, Node, Project, Ranked, Role, Selected},
        signed::Overlap,
    },
    query::statement::{ColumnRef, Expression, Item, Page, Select, SortKey, Source, TableId},
    value::{Direction, Value},
};

/// Up to this many answers, or as many as the input has rows, are listed rather than selected.
const ALWAYS_LISTED: u64 = 100_000;
/// Selection takes a pass over the rows for each value of the first key on the page.
const LARGEST_SELECTED_PAGE: u128 = 10_000;

/// The parts of a union, each planned for ranking. A part selects the outputs of the query, and then its keys.
pub(super) struct RankedParts(Vec<(Select, Arc<JoinPlan>)>);

impl Chooser<'_> {
    /// A `SELECT` of the same answers from a table of just the page's rows, if finding them costs less than `most`.
    pub(super) fn page_without_index(&mut self, typed: &Select, most: Cost) -> Result<Option<Select>> {
        let operands = of_operands(typed);
        let Some(limit) = typed.page.limit else { return Ok(None) };
        if operands.keys.is_empty() {
            return Ok(None);
        }
        let budget = self.place.budget()?;
        let is_near = typed.page.end() <= budget.input_rows.max(ALWAYS_LISTED).into();
        let can_be_listed = typed.page.end() <= budget.remaining().into();
        // A near page is ranked. A far one is selected if it is small, unless selection would join rows. Otherwise it is
        // ranked too, if the budget allows.
        let goals = [
            (Goal::Ranking, is_near),
            (Goal::Selection, limit <= LARGEST_SELECTED_PAGE),
            (Goal::Ranking, !is_near && can_be_listed),
        ];
        for (goal, _) in goals.into_iter().filter(|&(_, is_worthwhile)| is_worthwhile) {
            let join = self.plan(&operands, goal)?;
            let ranking_is_better = goal == Goal::Selection && join.cost().joins_rows() && can_be_listed;
            if join.cost().joined_rows >= most.joined_rows || ranking_is_better {
                continue;
            }
            let table = if goal == Goal::Ranking {
                let ranked = Ranked { join, end: typed.page.end() };
                let order = ranked.order();
                let first = self.run_new(Node::Ranked(ranked), Role::Needed)?;
                self.page_of(first, operands.outputs.len(), &order, typed.page)?
            } else {
                self.run_new(Node::Selected(Selected { join, page: typed.page }), Role::Needed)?
            };
            return Ok(Some(self.computed_from(table, typed, &operands)));
        }
        Ok(None)
    }

    /// The parts of a query over unions, if each can be ranked by itself. Each selects the outputs and then the keys.
    pub(super) fn sorted_parts(&mut self, spread: &Spread) -> Result<Option<SignedSum>> {
        let Select { outputs, keys, is_distinct, .. } = &spread.select;
        let columns: Vec<Expression> =
            spread.select.outputs_and_keys().chain(spread.required_columns()).collect();
        if *is_distinct || keys.is_empty() {
            return Ok(None);
        }
        let parts = self.parts_of(spread, &columns)?;
        let Some(mut parts) = parts.filter(|parts| parts.overlap() == Overlap::Disjoint) else {
            return Ok(None);
        };
        for part in parts.parts.iter_mut().map(|part| &mut part.value) {
            let own = part.output_expressions().skip(outputs.len()).zip(keys);
            part.keys =
                own.map(|(expression, key)| SortKey { expression, direction: key.direction }).collect();
        }
        Ok(Some(parts))
    }

    /// Plans the first answers of each part of a query over unions, if that costs less than `most`.
    pub(super) fn ranked_parts(
        &mut self,
        spread: &Spread,
        most: Cost,
    ) -> Result<Option<(RankedParts, Cost)>> {
        let page = spread.select.page;
        if page.limit.is_none() {
            return Ok(None);
        }
        let budget = self.place.budget()?;
        if page.end() > budget.input_rows.max(ALWAYS_LISTED).max(budget.remaining()).into() {
            return Ok(None);
        }
        let Some(parts) = self.sorted_parts(spread)? else { return Ok(None) };
        let plan = |chooser: &mut Self, part: &Select| chooser.plan(&of_operands(part), Goal::Ranking);
        let Some(joins) = self.plan_parts(&parts, most, plan)? else { return Ok(None) };
        let cost = joins.values().map(|join| join.cost()).sum();
        Ok(Some((RankedParts(parts.values().cloned().zip(joins.values().cloned()).collect()), cost)))
    }

    /// A `SELECT` of the answers of `typed` from a table of just its page, which is among the first rows of its parts.
    ///
    /// Ties break by the number of the part, and then as that part ranks them, so the pages of one query fit together.
    pub(super) fn page_of_parts(&mut self, typed: &Select, parts: RankedParts) -> Result<Select> {
        let width = typed.outputs.len() + typed.keys.len();
        let mut order: Vec<(usize, Direction)> =
            (typed.outputs.len()..).zip(typed.keys.iter().map(|key| key.direction)).collect();
        order.push((width, Direction::default()));
        let mut branches: Vec<Project> = Vec::new();
        // The tie-breakers of each part have columns of their own, which are NULL in the other parts.
        let mut nulls = Vec::new();
        for (number, (part, join)) in (0..).zip(parts.0) {
            let ranked = Ranked { join, end: typed.page.end() };
            let own_order = ranked.order();
            let input = self.run_new(Node::Ranked(ranked), Role::Needed)?;
            let mut columns: Vec<(usize, Expression)> = self
                .computed_from(input, &part, &of_operands(&part))
                .output_expressions()
                .take(width)
                .enumerate()
                .collect();
            columns.push((width, Expression::constant(Value::Integer(number))));
            for (own, direction) in own_order {
                let column = width + 1 + nulls.len();
                let tie_breaker = self.column(input, 0, own);
                nulls.push((column, Expression::null().with_type(tie_breaker.value_type).within_table()));
                order.push((column, direction));
                columns.push((column, tie_breaker));
            }
            let columns = columns.into_iter().map(|(at, column)| (at, column.within_table())).collect();
            branches.push(Project { input, filters: Vec::new(), columns });
        }
        for branch in &mut branches {
            for (column, null) in &nulls {
                branch.columns.entry(*column).or_insert_with(|| null.clone());
            }
        }
        let first =
            self.run_new(Node::Concatenate(Concatenate { branches, is_charged: false }), Role::Needed)?;
        let page = self.page_of(first, width, &order, typed.page)?;
        Ok(self.computed_from(page, typed, &typed.selecting(typed.outputs_and_keys())))
    }

    /// A table of the first `width` columns of a page of a table.
    fn page_of(
        &mut self,
        table: TableId,
        width: usize,
        order: &[(usize, Direction)],
        page: Page,
    ) -> Result<TableId> {
        let key = |&(column, direction): &(usize, Direction)| SortKey {
            expression: self.column(table, 0, column),
            direction,
        };
        let columns = (0..width).map(|column| self.column(table, 0, column));
        let select =
            Select { keys: order.iter().map(key).collect(), page, ..Select::of_table(table, columns) };
        let node = self.answers(&select, &Vec::from_iter(0..width))?;
        self.run_new(node, Role::Needed)
    }

    /// The outputs and keys of `typed`, computed from a table whose columns are the outputs of `found`.
    pub(super) fn computed_from(&self, table: TableId, typed: &Select, found: &Select) -> Select {
        let mut outer = Select {
            sources: vec![Source::new(table, "")],
            outputs: typed.outputs.clone(),
            keys: typed.keys.clone(),
            ..Select::default()
        };
        for expression in outer.expressions_mut() {
            *expression = expression.with_parts_replaced(|part| {
                let column = self.column(table, 0, found.output_of(part)?);
                Some(column.with_subtype(part.subtype).written_as(part.written.clone()))
            });
        }
        for (at, output) in found.outputs.iter().enumerate() {
            let label = output.expression.as_leaf().and_then(|column| typed.labels.get(&column));
            outer.labels.extend(label.map(|label| (ColumnRef { source: 0, column: at }, label.clone())));
        }
        outer
    }
}

/// The same page of the columns that the outputs and keys are computed from. These break ties too, so that
/// the pages of one query fit together whichever method finds each.
fn of_operands(select: &Select) -> Select {
    let mut inner = Select { outputs: Vec::new(), ..select.clone() };
    let outputs = select.outputs.iter().map(|output| &output.expression);
    let operands: Vec<Expression> = if select.is_distinct {
        outputs.cloned().collect()
    } else {
        let all = outputs.chain(select.keys.iter().map(|key| &key.expression));
        all.flat_map(Expression::nodes).filter(|node| node.as_leaf().is_some()).cloned().collect()
    };
    for expression in operands {
        if inner.output_of(&expression).is_none() {
            if expression.sources().len() < 2 {
                inner.keys.push(SortKey::ascending(expression.clone()));
            }
            inner.outputs.push(Item::unnamed(expression));
        }
    }
    inner
}
