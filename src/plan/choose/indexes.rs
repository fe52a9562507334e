//! Choosing the joins of an index: one, or a signed sum of several that costs less.

use std::sync::Arc;

use super::{
    Chooser, Root,
    candidates::{self, Candidate},
    pages::RankedParts,
    spread::Spread,
};
use crate::{
    base::error::Result,
    plan::{
        cost::Cost,
        elimination::Goal,
        join_plan::JoinPlan,
        lower::variables::{Purpose, conjunctive},
        node::{Indexing, Joins},
        signed::Signed,
    },
    query::statement::Select,
};

/// How a query over the parts of set operations is answered.
enum OverSets {
    Indexed(Joins),
    Ranked(RankedParts),
}

impl Chooser<'_> {
    /// Runs every stage, and returns the root of a plan that builds an index.
    pub(crate) fn root(mut self) -> Result<Root> {
        let root = self.statement.root.clone();
        if let Some((_, index)) = self.index_over_sets(&root)? {
            return Ok(Root { index, asked: None });
        }
        let typed = self.typed(&root)?;
        let asked = |purpose: Purpose| conjunctive(&self.statement, &typed, purpose);
        let asked = Some([asked(Purpose::Index)?, asked(Purpose::Order)?]);
        Ok(Root { index: self.index(&typed)?, asked })
    }

    /// The index of a typed `SELECT`. If that would join, a page of it is found first, and the index holds just that.
    pub(super) fn index(&mut self, typed: &Select) -> Result<Indexing> {
        let joins = self.joins(typed)?;
        if let Some(listed) = self.distinct_by_rules(typed, joins.cost())? {
            return self.index(&listed);
        }
        if joins.cost().joins()
            && let Some(page) = self.page_without_index(typed, joins.cost())?
        {
            return self.index(&page);
        }
        Ok(Indexing { joins, page: typed.page })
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

    /// The typed `SELECT` and its index, if it reads set operations that are better not made as tables.
    pub(super) fn index_over_sets(&mut self, select: &Select) -> Result<Option<(Select, Indexing)>> {
        let chosen = self.over_sets(select, |chooser, spread| {
            let Some(joins) = chooser.sum_over(spread)? else { return Ok(None) };
            let cost = joins.cost();
            if cost.joins()
                && let Some((parts, cheaper)) = chooser.ranked_parts(spread, cost)?
            {
                return Ok(Some((OverSets::Ranked(parts), cheaper)));
            }
            Ok(Some((OverSets::Indexed(joins), cost)))
        })?;
        let Some((typed, chosen)) = chosen else { return Ok(None) };
        let index = match chosen {
            OverSets::Indexed(joins) => Indexing { joins, page: typed.page },
            OverSets::Ranked(parts) => {
                let page = self.page_of_parts(&typed, parts)?;
                self.index(&page)?
            }
        };
        Ok(Some((typed, index)))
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
                let joins = Joins::Sum { query, parts };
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
