//! Running a plan on one machine: in memory, and in temporary files for what does not fit.

use std::sync::Arc;

use super::{
    indexing::Expressions,
    loading::Work,
    nodes::{
        self,
        ranked::{ranking_bytes, selection_work},
    },
    packed::Packed,
    row_sets::claimed_row_set,
    select::{Merge, Ranker, Ranking, Selection, Selector},
    workspace::Workspace,
};
use crate::{
    base::{error::Result, text::printable},
    format::Destination,
    index::Index,
    plan::{
        conjunctive::Query,
        elimination::Goal,
        explain::{Executed, Measured},
        join_plan::JoinPlan,
        node::{Indexing, Lookup, Ordered, RankingRoot, Role, Stage},
        place::{Budget, Place, Schema},
        stream::Stream,
    },
    query::{
        key::DeclaredKey,
        statement::{Page, TableId},
    },
    table::{
        frame::Frame,
        spill::{Claim, Held},
    },
    value::expr::row_set::RowSet,
};

pub(crate) struct Local<'a> {
    pub workspace: Workspace<'a>,
    /// The stages so far. The last may have failed.
    pub stages: Vec<Executed>,
    /// They last as long as the plan, whose expressions hold them.
    row_sets: Vec<(Lookup, Arc<RowSet>, Claim)>,
}

/// The schema of a table, in which any column may have NULLs.
pub(crate) fn schema_of(table: &Frame) -> Schema {
    let columns = table.columns.iter().map(|(&number, column)| (number, column.about));
    Schema { columns: columns.collect(), ..Schema::default() }
}

/// The same, with the columns that have none.
pub(super) fn full_schema_of(table: &Frame) -> Schema {
    let columns = table.columns.iter().filter(|(_, column)| !column.chunks.iter().any(Held::may_have_nulls));
    Schema { without_nulls: columns.map(|(&number, _)| number).collect(), ..schema_of(table) }
}

impl Place for Local<'_> {
    fn run(&mut self, stage: Stage) -> Result<Schema> {
        self.workspace.observer.keep_going()?;
        let spent_before = self.workspace.budget.spent;
        let result = nodes::run(&stage.node, &mut self.workspace);
        if stage.role == Role::Probe {
            self.workspace.budget.spent = spent_before;
        }
        let (number, spent) = (stage.table, self.workspace.budget.spent - spent_before);
        self.stages.push(Executed {
            stage,
            rows: result.as_ref().ok().map(|table| table.rows() as u64),
            spent,
        });
        let table = result?;
        let schema = full_schema_of(&table);
        self.workspace.tables.insert(number, table);
        Ok(schema)
    }

    fn plan(&mut self, query: Query, goal: Goal) -> Result<Arc<JoinPlan>> {
        self.workspace.plan(query, goal)
    }

    fn stream(&mut self, query: &Query) -> Result<Option<Arc<Stream>>> {
        self.workspace.plan_stream(query)
    }

    fn rows(&mut self, table: TableId) -> Result<u64> {
        Ok(self.workspace.tables[&table].rows() as u64)
    }

    fn row_set(&mut self, lookup: &Lookup) -> Result<Arc<RowSet>> {
        if let Some((_, set, _)) = self.row_sets.iter().find(|(known, ..)| known == lookup) {
            return Ok(set.clone());
        }
        let (set, claim) = claimed_row_set(lookup, &mut self.workspace)?;
        self.row_sets.push((lookup.clone(), set.clone(), claim));
        Ok(set)
    }

    fn budget(&mut self) -> Result<Budget> {
        Ok(self.workspace.budget)
    }

    fn is_one_machine(&self) -> bool {
        true
    }
}

/// The roots. Each is the last thing that a plan does.
impl<'a> Local<'a> {
    pub(crate) fn new(workspace: Workspace<'a>) -> Self {
        Self { workspace, stages: Vec::new(), row_sets: Vec::new() }
    }

    pub(crate) fn build(
        &mut self,
        index: &Indexing,
        key: Option<&DeclaredKey>,
        destination: Option<Destination<'_>>,
    ) -> Result<Packed> {
        self.workspace.is_at_root = true;
        self.workspace.build(index, key, Expressions::Tried, destination)
    }

    /// As [`Self::build`], for an index that is not stored. Of a page, it holds only the rows around that.
    pub(crate) fn query(&mut self, index: &Indexing, key: Option<&DeclaredKey>) -> Result<Packed> {
        // A key must identify every answer, also those outside the page.
        let narrowed = if key.is_some() { None } else { self.workspace.narrowed_to_page(index)? };
        let Some((narrowed, all_answers)) = narrowed else { return self.build(index, key, None) };
        Ok(Packed { all_answers: Some(all_answers), ..self.build(&narrowed, None, None)? })
    }

    pub(crate) fn select(&mut self, root: Ordered) -> Result<Selection> {
        Ok(match root {
            Ordered::Layers { join, page } => {
                self.workspace.is_at_root = true;
                let shard = self.workspace.whole(selection_work(&join))?;
                let (answers, _claim) = self.workspace.answers(shard, page)?;
                Selection::of_selector(Selector::new(answers)?, self.printable_fds())
            }
            Ordered::Index(index) => Selection::of_index(self.temporary_index(&index)?, self.printable_fds()),
        })
    }

    pub(crate) fn top(&mut self, root: RankingRoot) -> Result<Ranking> {
        let merge = match root {
            RankingRoot::Of(Ordered::Layers { join, page }) => {
                self.workspace.is_at_root = true;
                Merge::of_one(self.ranker(&join, page)?.0)
            }
            RankingRoot::Of(Ordered::Index(index)) => {
                return Ok(Ranking::of_index(self.temporary_index(&index)?, self.printable_fds()));
            }
            RankingRoot::Merged { joins, names, directions, page } => {
                let rankers = joins.iter().map(|join| self.ranker(join, Page::default()));
                let (rankers, _claims): (Vec<Ranker>, Vec<Claim>) = rankers.collect::<Result<_>>()?;
                Merge::new(rankers, &names, directions, page)
            }
        };
        Ok(Ranking::of_rankers(merge, self.printable_fds()))
    }

    /// For each part, what building the index would join and count. Nothing is packed.
    pub(crate) fn measure(&mut self, index: &Indexing) -> Result<Vec<Measured>> {
        self.workspace.is_at_root = true;
        let budget = self.workspace.budget;
        let mut parts: Vec<Measured> =
            index.joins.plans().into_iter().map(|plan| Measured::new(plan, budget)).collect();
        self.workspace.load(Work::Index(&index.joins))?.for_each(
            &mut self.workspace,
            |shard, workspace| {
                let (prepared, _claim) = shard.prepare(workspace)?;
                for (measured, mut prepared) in parts.iter_mut().zip(prepared) {
                    let outcome = workspace.eliminate(&mut prepared)?;
                    measured.add_shard(outcome.bags, outcome.layers.map(|layers| layers.count));
                }
                Ok(())
            },
        )?;
        Ok(parts)
    }

    fn ranker(&mut self, join: &Arc<JoinPlan>, page: Page) -> Result<(Ranker, Claim)> {
        let shard = self.workspace.whole(Work::Whole(join, ranking_bytes(join)))?;
        let (answers, claim) = self.workspace.answers(shard, page)?;
        Ok((Ranker::new(answers, self.workspace.observer)?, claim))
    }

    fn temporary_index(&mut self, index: &Indexing) -> Result<Index> {
        self.workspace.is_at_root = true;
        self.workspace.build(index, None, Expressions::Untried, None)?.into_index(self.workspace.memory)
    }

    fn printable_fds(&self) -> Vec<String> {
        self.workspace.found_fds.iter().map(|fd| printable(fd).into_owned()).collect()
    }
}
