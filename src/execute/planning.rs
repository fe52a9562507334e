//! Planning a join on one machine. Most joins need no fact about their rows, so those are read only when one is asked.

use std::sync::Arc;

use super::{
    build::{Database, Encodings},
    shard::{Footprint, Spilled},
    workspace::{JoinRows, State, Workspace},
};
use crate::{
    base::{error::Result, work::limits},
    plan::{
        conjunctive::{Query, Var, VarSet},
        elimination::{Goal, discovery::only_shown},
        facts::Facts,
        join_plan::JoinPlan,
    },
    table::spill::Claim,
};

impl Workspace<'_> {
    /// Plans a join. Its rows are read only if the planner has a question, and are then kept for running the plan.
    pub(super) fn plan(&mut self, query: Query, goal: Goal) -> Result<Arc<JoinPlan>> {
        self.planned_rows.retain(|(plan, _)| plan.strong_count() > 0);
        let observer = self.observer;
        observer.keep_going()?;
        let mut facts = OnDemand { workspace: self, query: &query, read: None };
        let plan = Arc::new(JoinPlan::new(query.clone(), goal, &mut facts, observer)?);
        if let Some((footprints, answering)) = facts.read {
            let state = match answering {
                Answering::InMemory(database, claim) => State::Encoded(database, claim),
                Answering::Spilled(spilled) => State::Spilled(spilled.atoms),
            };
            self.planned_rows.push((Arc::downgrade(&plan), JoinRows { footprints, state }));
        }
        Ok(plan)
    }
}

/// Answers the planner's questions, and reads the rows at the first.
struct OnDemand<'w, 'a> {
    workspace: &'w mut Workspace<'a>,
    query: &'w Query,
    read: Option<(Vec<Footprint>, Answering<'a>)>,
}

enum Answering<'a> {
    InMemory(Database, Claim),
    Spilled(Spilled<'a>),
}

impl<'a> OnDemand<'_, 'a> {
    fn facts(&mut self) -> Result<&mut dyn Facts> {
        let read = match self.read.take() {
            Some(read) => read,
            None => self.read_rows()?,
        };
        Ok(match self.read.insert(read) {
            (_, Answering::InMemory(database, _)) => database,
            (_, Answering::Spilled(spilled)) => spilled,
        })
    }

    fn read_rows(&mut self) -> Result<(Vec<Footprint>, Answering<'a>)> {
        let Workspace { memory, observer, .. } = *self.workspace;
        let (footprints, mut frames) = self.workspace.filtered(self.query)?;
        let bytes = footprints.iter().map(|footprint| footprint.bytes()).fold(0, u64::saturating_add);
        if bytes > memory.free() {
            frames.iter_mut().try_for_each(|frame| frame.evict(memory))?;
            self.workspace.make_room(bytes)?;
        }
        let has_few_rows = frames.iter().all(|frame| frame.rows() <= limits::ROWS.most);
        let answering = match memory.claim(bytes) {
            Some(claim) if has_few_rows => {
                let may_ride = only_shown(self.query);
                Answering::InMemory(
                    Database::new(self.query, frames, may_ride, &mut Encodings::default())?,
                    claim,
                )
            }
            _ => Answering::Spilled(Spilled::new(self.query, frames, memory, observer)?),
        };
        Ok((footprints, answering))
    }
}

impl Facts for OnDemand<'_, '_> {
    fn reduce(&mut self) -> Result<()> {
        self.facts()?.reduce()
    }

    fn determined(&mut self, atom: usize, from: VarSet, candidates: VarSet) -> Result<VarSet> {
        self.facts()?.determined(atom, from, candidates)
    }

    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>> {
        self.facts()?.bounds(atom, variable)
    }

    fn rows(&mut self, atom: usize) -> Result<f64> {
        self.facts()?.rows(atom)
    }

    fn collisions(&mut self, atom: usize, variable: Var) -> Result<f64> {
        self.facts()?.collisions(atom, variable)
    }
}
