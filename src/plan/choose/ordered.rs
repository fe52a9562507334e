//! The roots of `select` and `top`, which find answers in an order without an index of it.

use super::{Chooser, spread::Spread};
use crate::{
    base::error::{Error, Result},
    plan::{
        cost::Cost,
        elimination::Goal,
        node::{Indexing, Ordered, RankingRoot},
    },
    query::statement::Select,
};

impl Chooser<'_> {
    /// Runs every stage, and returns the root of a plan that finds single positions.
    pub(crate) fn selection_root(mut self) -> Result<Ordered> {
        let root = self.statement.root.clone();
        if let Some(ranked) = self.root_with_ranks()? {
            return Ok(Ordered::Index(ranked.index));
        }
        match self.over_sets(&root, Self::ordered_by_index)? {
            Some((_, ordered)) => Ok(ordered),
            None => self.ordered(&root, Goal::Selection),
        }
    }

    /// Runs every stage, and returns the root of a plan that lists the answers in order.
    pub(crate) fn ranking_root(mut self) -> Result<RankingRoot> {
        let root = self.statement.root.clone();
        if root.keys.is_empty() {
            return Err(Error::query("top needs an ORDER BY"));
        }
        if let Some(ranked) = self.root_with_ranks()? {
            return Ok(RankingRoot::Of(Ordered::Index(ranked.index)));
        }
        match self.over_sets(&root, Self::ranked_over_sets)? {
            Some((_, ranking)) => Ok(ranking),
            None => self.ordered(&root, Goal::Ranking).map(RankingRoot::Of),
        }
    }

    fn ordered(&mut self, select: &Select, goal: Goal) -> Result<Ordered> {
        let mut typed = self.make_inputs_and_type(select)?;
        let mut join = self.plan(&typed, goal)?;
        if let Some(listed) = self.distinct_by_rules(&typed, join.cost())? {
            typed = listed;
            join = self.plan(&typed, goal)?;
        }
        // Only an index can cut a layer or take a part away.
        if !join.written.conditions.is_empty() && join.cost() > Cost::FREE {
            let joins = self.joins(&typed)?;
            if joins.cost() < join.cost() {
                return Ok(Ordered::Index(Indexing::new(joins, typed.page)));
            }
        }
        Ok(Ordered::Layers { join, page: typed.page })
    }

    fn ordered_by_index(&mut self, spread: &Spread) -> Result<Option<(Ordered, Cost)>> {
        let Some(joins) = self.sum_over(spread)? else { return Ok(None) };
        let cost = joins.cost();
        Ok(Some((Ordered::Index(Indexing::new(joins, spread.select.page)), cost)))
    }

    fn ranked_over_sets(&mut self, spread: &Spread) -> Result<Option<(RankingRoot, Cost)>> {
        let Some((index, cost)) = self.ordered_by_index(spread)? else { return Ok(None) };
        if cost.joins_rows()
            && let Some(sorted) = self.sorted_parts(spread)?
            && let Some(parts) =
                self.plan_parts(&sorted, cost, |chooser, part| chooser.plan(part, Goal::Ranking))?
        {
            let merged = RankingRoot::Merged {
                joins: parts.values().cloned().collect(),
                names: spread.select.outputs.iter().map(|output| output.name.clone()).collect(),
                directions: spread.select.keys.iter().map(|key| key.direction).collect(),
                page: spread.select.page,
            };
            return Ok(Some((merged, parts.values().map(|join| join.cost()).sum())));
        }
        Ok(Some((RankingRoot::Of(index), cost)))
    }
}
