//! Planning a conjunctive query on its rows: in memory if they fit, and otherwise where they are.

use std::borrow::Cow;

use super::{Run, Tables, cluster::needs_one_place};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    execute::{
        build::{Database, Prepared},
        shard::{Atom, Spilled, build_bytes},
    },
    plan::{
        conjunctive::{
            Query, {self},
        },
        elimination::Goal,
        facts::Facts,
        join_plan::JoinPlan,
    },
    table::{
        frame::Frame,
        spill::{Claim, Memory},
    },
};
use std::sync::Arc;

/// A conjunctive query with its plan chosen.
pub(super) struct Planned {
    pub plan: Arc<JoinPlan>,
    pub rows: Whereabouts,
}

pub(super) enum Whereabouts {
    Memory(Database, Claim),
    Spilled(Vec<Atom>),
    /// The number of the join in the survey.
    Cluster(usize),
}

impl Planned {
    pub(super) fn prepared(self, observer: &dyn Observer) -> Result<(Prepared, Claim)> {
        let Whereabouts::Memory(database, claim) = self.rows else { unreachable!("the rows are in memory") };
        Ok((Prepared::new(self.plan, database, observer)?, claim))
    }

    pub(super) fn is_spilled(&self) -> bool {
        matches!(self.rows, Whereabouts::Spilled(_))
    }
}

fn bytes_of(frames: &[Frame]) -> u64 {
    frames.iter().map(|frame| build_bytes(frame, frame.rows() as u64)).sum()
}

impl Run<'_> {
    pub(super) fn plan(&mut self, query: Query, goal: Goal, tables: Tables) -> Result<Planned> {
        if let Some(survey) = &mut self.survey {
            if goal != Goal::Access {
                return Err(needs_one_place("a LIMIT in an order that no index supports"));
            }
            let rows = Whereabouts::Cluster(survey.begin(&query)?);
            return Ok(Planned { plan: Arc::new(JoinPlan::new(query, goal, survey, self.observer)?), rows });
        }
        let mut frames = self.rows_of_atoms(&query, tables)?;
        let bytes = bytes_of(&frames);
        if bytes > self.memory.free().saturating_add(frames.iter().map(Frame::claimed_bytes).sum()) {
            self.evict()?;
            frames.iter_mut().try_for_each(|frame| frame.evict(self.memory))?;
            if bytes > self.memory.free() {
                return self.plan_spilled(query, goal, frames);
            }
        }
        if goal == Goal::Access && frames.iter().any(|frame| frame.rows() > limits::ROWS.most) {
            return self.plan_spilled(query, goal, frames);
        }
        let mut database = Database::new(&query, frames)?;
        let plan = Arc::new(JoinPlan::new(query, goal, &mut database, self.observer)?);
        Ok(Planned { plan, rows: self.in_memory(database, bytes) })
    }

    fn plan_spilled(&mut self, query: Query, goal: Goal, frames: Vec<Frame>) -> Result<Planned> {
        if goal != Goal::Access {
            let why =
                "a page or a quantile in an order that no index supports needs all its rows in one place";
            return Err(self.memory.refusal(bytes_of(&frames), why));
        }
        let mut spilled = Spilled::new(&query, frames, self.memory, self.observer)?;
        let plan = Arc::new(JoinPlan::new(query, goal, &mut spilled, self.observer)?);
        Ok(Planned { plan, rows: Whereabouts::Spilled(spilled.atoms) })
    }

    fn in_memory(&self, database: Database, bytes: u64) -> Whereabouts {
        Whereabouts::Memory(database, self.memory.claim(bytes.min(self.memory.free())).unwrap_or_default())
    }

    /// The same plan, with the rows of one shard.
    pub(super) fn with_rows(&self, planned: &Planned, frames: Vec<Frame>) -> Result<Planned> {
        let bytes = bytes_of(&frames);
        let rows = self.in_memory(Database::new(&planned.plan.written, frames)?, bytes);
        Ok(Planned { plan: planned.plan.clone(), rows })
    }

    /// Takes its rows, in temporary files. Those that were in memory are read again from tables that were kept.
    pub(super) fn take_spilled(&mut self, planned: &mut Planned) -> Result<Vec<Atom>> {
        if let Whereabouts::Spilled(atoms) =
            std::mem::replace(&mut planned.rows, Whereabouts::Spilled(Vec::new()))
        {
            return Ok(atoms);
        }
        let mut frames = self.rows_of_atoms(&planned.plan.written, Tables::Keep)?;
        frames.iter_mut().try_for_each(|frame| frame.evict(self.memory))?;
        let mut spilled = Spilled::new(&planned.plan.written, frames, self.memory, self.observer)?;
        if !planned.plan.found_fds.is_empty() {
            spilled.reduce()?;
        }
        Ok(spilled.atoms)
    }

    /// Each atom's table after its filters, with a column for each binding.
    fn rows_of_atoms(&mut self, query: &Query, tables: Tables) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        for (at, atom) in query.atoms.iter().enumerate() {
            self.observer.keep_going()?;
            let is_last_use = tables == Tables::UseUp
                && query.atoms[at + 1..].iter().all(|later| later.table != atom.table);
            let taken = is_last_use.then(|| self.frames.remove(&atom.table)).flatten();
            let frame = taken.map_or_else(|| Cow::Borrowed(&self.frames[&atom.table]), Cow::Owned);
            frames.push(atom.rows_of(frame, &query.text, self.memory)?);
        }
        if tables == Tables::UseUp {
            self.frames.clear();
        }
        Ok(frames)
    }
}

impl conjunctive::Atom {
    pub(super) fn rows_of(&self, table: Cow<'_, Frame>, text: &str, memory: &Memory) -> Result<Frame> {
        let contents: Vec<_> = self.bindings.iter().map(|binding| &binding.content).collect();
        table.derived(&self.filters, &contents, text, memory)
    }
}
