//! Choosing the joins of an index: one, or a signed sum of several that costs less.

use std::sync::Arc;

use super::{
    Chooser,
    candidates::{self, Candidate},
    spread::Spread,
};
use crate::{
    base::error::Result,
    plan::{
        cost::Cost,
        elimination::Goal,
        join_plan::JoinPlan,
        node::{Indexing, Joins},
        signed::Signed,
    },
    query::statement::Select,
};

/// A `SELECT` that is answered from the parts of the set operations that it reads.
pub(super) struct OverSets {
    pub typed: Select,
    /// The joins of all its answers.
    pub parts: Joins,
    pub index: Indexing,
}

impl Chooser<'_> {
    /// The index of a typed `SELECT`. If that would join, a page of it is found first, and the index holds just that.
    pub(super) fn index(&mut self, typed: &Select) -> Result<Indexing> {
        let joins = self.joins(typed)?;
        if let Some(listed) = self.distinct_by_rules(typed, joins.cost())? {
            return self.index(&listed);
        }
        if joins.cost().joins_rows()
            && let Some(page) = self.page_without_index(typed, joins.cost())?
        {
            return self.index(&page);
        }
        Ok(Indexing::new(joins, typed.page))
    }

    /// The cheapest joins for all answers of a typed `SELECT`.
    pub(super) fn joins(&mut self, typed: &Select) -> Result<Joins> {
        let whole = self.plan(typed, Goal::Access)?;
        if whole.written.conditions.is_empty() || whole.cost() == Cost::FREE {
            return Ok(Joins::One(whole));
        }
        let candidates = candidates::by_conditions(&self.statement, typed)?;
        Ok(self.cheapest_sum(candidates, whole.cost())?.unwrap_or(Joins::One(whole)))
    }

    /// `None` unless the untyped `SELECT` reads set operations that are better not made as tables.
    pub(super) fn index_over_sets(&mut self, select: &Select) -> Result<Option<OverSets>> {
        let chosen = self.over_sets(select, |chooser, spread| {
            let Some(parts) = chooser.sum_over(spread)? else { return Ok(None) };
            let cost = parts.cost();
            if cost.joins_rows()
                && let Some((ranked, cheaper)) = chooser.ranked_parts(spread, cost)?
            {
                return Ok(Some(((parts, Some(ranked)), cheaper)));
            }
            Ok(Some(((parts, None), cost)))
        })?;
        let Some((typed, (parts, ranked))) = chosen else { return Ok(None) };
        let index = match ranked {
            Some(ranked) => {
                let page = self.page_of_parts(&typed, ranked)?;
                self.index(&page)?
            }
            None => Indexing::new(parts.clone(), typed.page),
        };
        Ok(Some(OverSets { typed, parts, index }))
    }

    /// The cheapest signed sum of the parts of a query over set operations.
    pub(super) fn sum_over(&mut self, spread: &Spread) -> Result<Option<Joins>> {
        let columns = candidates::columns_over_sets(&self.statement, spread)?;
        let Some(parts) = self.parts_of(spread, &columns)? else { return Ok(None) };
        let candidates = candidates::over_sets(&self.statement, spread, &columns, parts)?;
        self.cheapest_sum(candidates, Cost::UNLIMITED)
    }

    /// The cheapest candidate, if one costs less than `most`.
    fn cheapest_sum(&mut self, candidates: Vec<Candidate>, mut most: Cost) -> Result<Option<Joins>> {
        let mut best = None;
        for candidate in candidates {
            if most == Cost::FREE {
                break;
            }
            let query = Arc::new(candidate.query(&self.statement)?);
            let plan =
                |chooser: &mut Self, part: &Select| chooser.plan(&candidate.sorted(part), Goal::Access);
            if let Some(parts) = self.plan_parts(&candidate.sum, most, plan)? {
                let joins = Joins::Signed { query, parts };
                most = joins.cost();
                best = Some(joins);
            }
        }
        Ok(best)
    }

    /// Plans each part, unless together they cost `most` or more.
    pub(super) fn plan_parts(
        &mut self,
        sum: &Signed<Select>,
        most: Cost,
        plan: impl Fn(&mut Self, &Select) -> Result<Arc<JoinPlan>>,
    ) -> Result<Option<Signed<Arc<JoinPlan>>>> {
        let mut joins = Vec::new();
        let mut cost = Cost::FREE;
        for part in sum.values() {
            let join = plan(self, part)?;
            cost = cost + join.cost();
            if cost >= most {
                return Ok(None);
            }
            joins.push(join);
        }
        Ok(Some(sum.with_values(joins)))
    }
}
