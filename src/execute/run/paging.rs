//! A page of an order that no index supports, by ranked enumeration or by selection.

use super::{Run, Tables};
use crate::{
    base::error::Result,
    execute::select::{Ranker, Selector},
    plan::elimination::Goal,
    query::statement::{ColumnRef, Expression, Item, Select, SortKey, Source},
    table::frame::Frame,
    value::Direction,
};

/// Up to this many answers, or as many as the input has rows, are listed rather than selected.
const ALWAYS_LISTED: u64 = 100_000;
/// Selection takes a pass over the rows for each value of the first key on the page.
const LARGEST_SELECTED_PAGE: u128 = 10_000;

impl Run<'_> {
    /// A `SELECT` of the same answers from a table of just the page's rows, if they cost less than `cost`.
    pub(super) fn ranked_page(&mut self, select: &Select, cost: f64) -> Result<Option<Select>> {
        let limit = select.page.limit.unwrap_or(u128::MAX);
        let end = select.page.offset.saturating_add(limit);
        let is_near = end <= self.ledger.input_rows.max(ALWAYS_LISTED).into();
        let goals = [
            (Goal::Ranking, is_near),
            (Goal::Selection, limit <= LARGEST_SELECTED_PAGE),
            (Goal::Ranking, !is_near && end <= self.ledger.remaining().into()),
        ];
        let inner = of_operands(select);
        for (goal, _) in goals
            .into_iter()
            .filter(|&(_, is_worthwhile)| is_worthwhile && cost > 0.0 && !inner.keys.is_empty())
        {
            let query = self.conjunctive(&inner, goal)?;
            let planned = self.plan(query, goal, Tables::Keep)?;
            if planned.plan.elimination.cost >= cost
                || (planned.plan.elimination.cost > 0.0
                    && goal == Goal::Selection
                    && end <= self.ledger.remaining().into())
            {
                continue;
            }
            let answers = self.answers_of(planned, &inner)?;
            let frame = if goal == Goal::Ranking {
                let ranking = Ranker::new(answers, self.observer)?;
                let batches = ranking.batches(limit).map(|batch| self.observer.keep_going().and(batch));
                Frame::of_batches(ranking.columns(), batches, self.memory)?
            } else {
                let selection = Selector::new(answers)?;
                Frame::of_batches(
                    selection.columns(),
                    [selection.whole_page(self.observer)].into_iter(),
                    self.memory,
                )?
            };
            return self.over_page(select, &inner, frame).map(Some);
        }
        Ok(None)
    }

    fn over_page(&mut self, select: &Select, inner: &Select, frame: Frame) -> Result<Select> {
        let types: Vec<_> = frame.columns.values().map(|column| column.about.value_type).collect();
        let table = self.add_frame(frame)?;
        let mut outer = Select {
            sources: vec![Source::new(table, "")],
            outputs: select.outputs.clone(),
            keys: select.keys.clone(),
            ..Select::default()
        };
        for expression in outer.expressions_mut() {
            *expression = expression.with_parts_replaced(|part| {
                let column = inner.output_of(part)?;
                Some(
                    Expression::column(0, column)
                        .with_type(Some(types[column]))
                        .written_as(part.written.clone()),
                )
            });
        }
        for (at, output) in inner.outputs.iter().enumerate() {
            let label = output.expression.as_leaf().and_then(|column| select.labels.get(&column));
            outer.labels.extend(label.map(|label| (ColumnRef { source: 0, column: at }, label.clone())));
        }
        Ok(outer)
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
                inner.keys.push(SortKey { expression: expression.clone(), direction: Direction::default() });
            }
            inner.outputs.push(Item::unnamed(expression));
        }
    }
    inner
}
