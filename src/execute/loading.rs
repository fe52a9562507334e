//! The rows of a join: all in memory if they fit, and otherwise in shards that do.

use std::sync::Arc;

use super::{
    build::{Database, Encodings, Prepared},
    shard::{self, Atom, Order, Spilled},
    workspace::{JoinRows, State, Workspace},
};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Stage},
    },
    plan::{conjunctive::VarSet, facts::Facts, join_plan::JoinPlan, node::Joins},
    table::{frame::Frame, spill::Claim},
};

/// What the rows of a join are loaded for, which says how they may be split.
#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    /// The shards are ranges of the index's order.
    Index(&'a Joins),
    /// Any split will do. Each row takes so many bytes more than it would for an index.
    Splittable(&'a Arc<JoinPlan>, u64),
    /// All rows must be in memory at once. They too take further bytes.
    Whole(&'a Arc<JoinPlan>, u64),
}

/// The rows for some work. Each answer is in one shard, and there is at least one.
pub(super) struct Shards {
    pub shards: Vec<Shard>,
    /// How many keys tell the shards of an index apart.
    pub depth: usize,
}

/// The rows of each part, which fit in memory together.
pub(super) struct Shard {
    parts: Vec<(Arc<JoinPlan>, ShardRows)>,
    bytes: u64,
}

enum ShardRows {
    Encoded(Database),
    /// The rows that the plan's FDs do not hold in are gone.
    Reduced(Vec<Frame>),
    Filtered(Vec<Frame>),
}

impl<'a> Work<'a> {
    pub(super) fn plans(self) -> Vec<Arc<JoinPlan>> {
        match self {
            Self::Index(joins) => joins.plans(),
            Self::Splittable(plan, _) | Self::Whole(plan, _) => vec![plan.clone()],
        }
    }

    /// One for each part. `rows_of` gives the rows of an atom.
    pub(super) fn orders(self, rows_of: impl Fn(usize) -> u64) -> Vec<Order<'a>> {
        match self {
            Self::Index(joins) => Order::of_index(joins),
            Self::Splittable(plan, _) | Self::Whole(plan, _) => vec![Order::of_any_split(plan, rows_of)],
        }
    }

    fn further_bytes(self) -> u64 {
        match self {
            Self::Index(_) => 0,
            Self::Splittable(_, bytes) | Self::Whole(_, bytes) => bytes,
        }
    }
}

impl Workspace<'_> {
    pub(super) fn load(&mut self, work: Work<'_>) -> Result<Shards> {
        let plans = work.plans();
        let mut parts = plans.iter().map(|plan| self.rows_of(plan, work)).collect::<Result<Vec<_>>>()?;
        self.planned_rows.retain(|(plan, _)| plan.strong_count() > 0);
        let footprints = || parts.iter().flat_map(|part| &part.footprints);
        let bytes = footprints().map(|footprint| footprint.bytes()).fold(0, u64::saturating_add);
        let has_few_rows = footprints().all(|footprint| footprint.rows <= limits::ROWS.most as u64);
        for part in &mut parts {
            if let State::Encoded(_, claim) = &mut part.state {
                // The shard claims all that it needs, these rows included.
                *claim = Claim::default();
            }
        }
        let shards = if self.make_room_beside(bytes, &mut parts)? && has_few_rows {
            let parts = plans.into_iter().zip(parts.into_iter().map(ShardRows::of)).collect();
            Shards { shards: vec![Shard { parts, bytes }], depth: 0 }
        } else if let Work::Whole(..) = work {
            let why = "select, top, and a page or a quantile that selection finds, need all their rows in one place";
            return Err(self.memory.refusal(bytes, why));
        } else {
            self.split(work, parts)?
        };
        if self.is_at_root {
            self.tables.clear();
            self.planned_rows.clear();
        }
        Ok(shards)
    }

    /// As [`Self::make_room`], where these rows may be spilled too.
    fn make_room_beside(&mut self, bytes: u64, parts: &mut [JoinRows]) -> Result<bool> {
        if bytes > self.memory.free() {
            for part in parts {
                if let State::Filtered(frames) = &mut part.state {
                    frames.iter_mut().try_for_each(|frame| frame.evict(self.memory))?;
                }
            }
        }
        self.make_room(bytes)
    }

    /// Those that planning has read, or else new ones.
    fn rows_of(&mut self, plan: &Arc<JoinPlan>, work: Work<'_>) -> Result<JoinRows> {
        let mut rows = match self.planned_rows.iter().position(|(own, _)| own.as_ptr() == Arc::as_ptr(plan)) {
            Some(at) => self.planned_rows.swap_remove(at).1,
            None => {
                let (footprints, frames) = self.filtered(&plan.written)?;
                JoinRows { footprints, state: State::Filtered(frames) }
            }
        };
        for (atom, footprint) in rows.footprints.iter_mut().enumerate() {
            *footprint = footprint.under(plan, atom, work.further_bytes());
        }
        Ok(rows)
    }

    fn split(&mut self, work: Work<'_>, parts: Vec<JoinRows>) -> Result<Shards> {
        let plans = work.plans();
        let mut orders = work.orders(|atom| parts[0].footprints[atom].rows);
        let mut atoms = Vec::new();
        for ((order, plan), part) in orders.iter_mut().zip(&plans).zip(parts) {
            order.footprints = part.footprints;
            atoms.push(self.spilled(plan, part.state)?);
        }
        // Joined rows need room of their own, and so do the tables that a stage makes.
        let room = match self.memory.free() {
            free if plans.iter().any(|plan| plan.cost().joins_rows()) => free / 2,
            free if !self.is_at_root => free / 4 * 3,
            free => free,
        };
        let (shards, depth) = shard::split(&orders, atoms, room, self.memory, self.observer)?;
        let shard =
            |(parts, bytes): (Vec<Vec<Frame>>, u64)| Shard { bytes, ..Shard::of_reduced(&plans, parts) };
        Ok(Shards { shards: shards.into_iter().map(shard).collect(), depth })
    }

    fn spilled(&mut self, plan: &JoinPlan, state: State) -> Result<Vec<Atom>> {
        let mut frames = match state {
            State::Spilled(atoms) => return Ok(atoms),
            State::Filtered(frames) => frames,
            State::Encoded(database, _) => {
                drop(database);
                self.filtered(&plan.written)?.1
            }
        };
        frames.iter_mut().try_for_each(|frame| frame.evict(self.memory))?;
        let mut spilled = Spilled::new(&plan.written, frames, self.memory, self.observer)?;
        if !plan.found_fds.is_empty() {
            spilled.reduce()?;
        }
        Ok(spilled.atoms)
    }
}

impl Shards {
    /// Does some work on each shard in turn, and reports the progress if there are several.
    pub(super) fn for_each(
        self,
        workspace: &mut Workspace<'_>,
        mut work: impl FnMut(Shard, &mut Workspace<'_>) -> Result<()>,
    ) -> Result<()> {
        let total = self.shards.len() as u64;
        let observer = workspace.observer;
        let report = |done: u64| {
            if total > 1 { observer.advance(Stage::Shards, done, total) } else { observer.keep_going() }
        };
        for (done, shard) in (0..).zip(self.shards) {
            report(done)?;
            work(shard, workspace)?;
        }
        report(total)
    }
}

impl Shard {
    /// From rows by part and atom, without those that the FDs of the plans do not hold in.
    pub(super) fn of_reduced(plans: &[Arc<JoinPlan>], parts: Vec<Vec<Frame>>) -> Self {
        Self {
            parts: plans.iter().cloned().zip(parts.into_iter().map(ShardRows::Reduced)).collect(),
            bytes: 0,
        }
    }

    /// Encodes the rows of each part. The claim is for all that is made of them.
    pub(super) fn prepare(self, workspace: &Workspace<'_>) -> Result<(Vec<Prepared>, Claim)> {
        let mut encodings = Encodings::for_parts(self.parts.len(), workspace.memory);
        self.prepare_with(workspace, VarSet::EMPTY, &mut encodings)
    }

    /// The same, where some variables `may_ride`, or other parts come before or after these.
    pub(super) fn prepare_with(
        self,
        workspace: &Workspace<'_>,
        may_ride: VarSet,
        encodings: &mut Encodings<'_>,
    ) -> Result<(Vec<Prepared>, Claim)> {
        let claim = workspace.memory.claim(self.bytes.min(workspace.memory.free())).unwrap_or_default();
        let prepare = |(plan, rows): (Arc<JoinPlan>, ShardRows)| {
            workspace.observer.keep_going()?;
            let database = match rows {
                ShardRows::Encoded(database) => database,
                ShardRows::Reduced(frames) => Database::new(&plan.written, frames, may_ride, encodings)?,
                ShardRows::Filtered(frames) => {
                    let mut database = Database::new(&plan.written, frames, may_ride, encodings)?;
                    if !plan.found_fds.is_empty() {
                        database.reduce();
                    }
                    database
                }
            };
            Prepared::new(plan, database, may_ride, workspace.observer)
        };
        Ok((self.parts.into_iter().map(prepare).collect::<Result<_>>()?, claim))
    }

    /// As [`Self::prepare`], for work on one join.
    pub(super) fn prepare_one(self, workspace: &Workspace<'_>) -> Result<(Prepared, Claim)> {
        self.prepare(workspace).map(|(mut parts, claim)| (parts.swap_remove(0), claim))
    }
}

impl ShardRows {
    fn of(rows: JoinRows) -> Self {
        match rows.state {
            State::Encoded(database, _) => Self::Encoded(database),
            State::Filtered(frames) => Self::Filtered(frames),
            State::Spilled(atoms) => Self::Filtered(atoms.into_iter().map(|atom| atom.frame).collect()),
        }
    }
}
