//! Leaving a text of several tables to the reader, if storing it would join more rows than the budget has.
//!
//! ```text
//! SELECT a.id, b.id, a.name || b.name …      stores a.name and b.name, as hidden columns, and joins nothing
//! ```
//!
//! A stored text needs no hidden columns, and a row can borrow it. So it stays stored wherever that is within the budget.

use std::sync::Arc;

use super::Chooser;
use crate::{
    base::error::Result,
    plan::{
        elimination::Step,
        join_plan::JoinPlan,
        lower::variables::{Purpose, can_be_computed_on_reading, with_meanings},
        node::{Indexing, Joins},
    },
    query::statement::{Expression, Select},
};

impl Chooser<'_> {
    /// The index of a typed `SELECT` that leaves its texts to the reader, if that joins nothing, and `stored` must be refused.
    pub(super) fn without_texts(&mut self, typed: &Select, stored: &Joins) -> Result<Option<Indexing>> {
        let texts = Vec::from_iter(
            typed.outputs.iter().filter(|output| can_be_computed_on_reading(&output.expression)),
        );
        if texts.is_empty()
            || texts.iter().any(|text| text.is_in_key)
            || typed.is_distinct
            || !stored.cost().joins_rows()
        {
            return Ok(None);
        }
        let joins = self.joins(typed)?;
        if joins.cost().joins_rows() {
            return Ok(None);
        }
        let budget = u128::from(self.place.budget()?.remaining());
        // Any answer at all takes a joined row.
        let rows =
            if budget == 0 { self.count(&typed.selecting([]))? } else { self.fewest_joined_rows(stored)? };
        Ok((rows > budget).then(|| Indexing::new(joins, typed.page)))
    }

    /// A bag has at least a row for each combination of its variables in the answers. Those that would take a join to count are left out.
    fn fewest_joined_rows(&mut self, joins: &Joins) -> Result<u128> {
        let mut rows = 0u128;
        for (_, plan) in joins.signed() {
            let Some(select) = self.select_of(plan) else { continue };
            let (_, meanings) = with_meanings(&self.statement, &select, Purpose::Index)?;
            for Step { key, own, .. } in plan.elimination.steps.iter().filter(|step| step.is_joined()) {
                let bag = key.iter().chain(own).filter_map(|&variable| meanings.get(variable));
                let columns = bag.filter(|own| own.sources().len() < 2).map(Expression::clone);
                let distinct = Select { is_distinct: true, ..select.selecting(columns) };
                if !self.joins(&distinct)?.cost().joins_rows() {
                    rows = rows.saturating_add(self.count(&distinct)?);
                }
            }
        }
        Ok(rows)
    }

    fn select_of(&self, plan: &Arc<JoinPlan>) -> Option<Select> {
        let found = self.planned.iter().find(|(own, _)| own.as_ptr() == Arc::as_ptr(plan));
        found.map(|(_, select)| select.clone())
    }
}
