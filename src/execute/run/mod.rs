//! Running a statement: its subqueries become tables in memory, and then its root goes to the core.

mod cluster;
mod explaining;
mod groups;
mod indexing;
mod paging;
mod planning;
mod quantiles;
mod sets;
mod sharding;
mod signed_sums;
mod subqueries;
mod tables;
mod typing;

use std::collections::{BTreeMap, BTreeSet};

use indexing::Way;
use planning::Planned;

use crate::{
    base::{
        error::{Error, Result},
        text::{counted, printable},
        work::observer::Observer,
    },
    execute::{
        build::{Bag, Layers, Outcome, Prepared},
        explain::Measured,
        select::{Answers, Ordered},
        shard,
    },
    plan::{
        conjunctive::Query,
        elimination::Goal,
        lower::variables::{Purpose, conjunctive},
    },
    query::statement::{Select, Statement, TableId},
    table::{
        frame::Frame,
        spill::{Claim, Memory},
    },
};

pub use self::cluster::{Blueprint, BuiltShard};
pub(crate) use self::{cluster::Survey, explaining::explain_without_rows, indexing::Packed};

const LEAST_DEFAULT_BUDGET: u64 = 10_000_000;
const DEFAULT_BUDGET_PER_INPUT_ROW: u64 = 4;

pub(crate) fn default_budget(input_rows: u64) -> u64 {
    LEAST_DEFAULT_BUDGET.max(DEFAULT_BUDGET_PER_INPUT_ROW * input_rows)
}

pub(crate) struct Run<'a> {
    statement: Statement,
    /// The tables that are loaded or computed, each with the columns that are needed of it.
    frames: BTreeMap<TableId, Frame>,
    /// By table, the columns that are needed of it.
    wanted: BTreeMap<TableId, BTreeSet<usize>>,
    pub ledger: Ledger,
    observer: &'a dyn Observer,
    memory: &'a Memory,
    /// For what lasts as long as the run, such as the sets of its subqueries.
    claims: Vec<Claim>,
    /// Set if the tables have no rows here, but on a cluster.
    pub survey: Option<Survey>,
}

/// What a run may join, what it has, and what it has relied on.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    pub input_rows: u64,
    /// A subquery of no more rows than this is not counted: the rows of the stored tables, once for each use.
    pub free_rows: u64,
    pub budget: u64,
    pub spent: u64,
    pub found_fds: Vec<String>,
}

/// Whether the tables that a step reads are needed after it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Tables {
    Keep,
    UseUp,
}

impl Ledger {
    pub(crate) fn printable_fds(&self) -> Vec<String> {
        self.found_fds.iter().map(|fd| printable(fd).into_owned()).collect()
    }

    fn remaining(&self) -> u64 {
        self.budget - self.spent
    }
}

fn joined_row_bytes(planned: &Prepared) -> u64 {
    shard::row_bytes(planned.plan.written.variables.len())
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        statement: Statement,
        frames: BTreeMap<TableId, Frame>,
        wanted: BTreeMap<TableId, BTreeSet<usize>>,
        ledger: Ledger,
        observer: &'a dyn Observer,
        memory: &'a Memory,
    ) -> Self {
        Self { statement, frames, wanted, ledger, observer, memory, claims: Vec::new(), survey: None }
    }

    pub(crate) fn check_is_sorted(&self) -> Result<()> {
        if self.statement.root.keys.is_empty() { Err(Error::query("top needs an ORDER BY")) } else { Ok(()) }
    }

    /// The root's rows for selection or ranking, or its index where only that needs no join.
    pub(crate) fn ordered(&mut self, goal: Goal) -> Result<Ordered> {
        let root = self.statement.root.clone();
        if let Some(sum) = self.sum_of_set(&root)?.filter(|sum| sum.price < 1.0) {
            return Ok(Ordered::Index(
                self.pack_way(Way::Sum(sum))?.paged(root.page).into_index(self.memory)?,
            ));
        }
        let select = self.typed(root)?;
        let query = self.conjunctive(&select, goal)?;
        let has_conditions = !query.conditions.is_empty();
        let planned = self.plan(query, goal, if has_conditions { Tables::Keep } else { Tables::UseUp })?;
        let price = planned.plan.elimination.price();
        if has_conditions
            && price > 0.0
            && let Some(index) = self.index_cheaper_than(&select, price)?
        {
            return Ok(Ordered::Index(index));
        }
        self.answers_of(planned, &select).map(|answers| Ordered::Answers(Box::new(answers)))
    }

    fn answers_of(&mut self, planned: Planned, select: &Select) -> Result<Answers> {
        let (mut prepared, _claim) = planned.prepared(self.observer)?;
        let layers = self.layers(&mut prepared)?;
        Ok(Answers::new(prepared, layers, select.page))
    }

    fn conjunctive(&self, select: &Select, goal: Goal) -> Result<Query> {
        conjunctive(
            &self.statement,
            select,
            if goal == Goal::Access { Purpose::Index } else { Purpose::Order },
        )
    }

    /// Makes room for `bytes` by spilling the tables if need be, or refuses.
    fn claim(&mut self, bytes: u64, why: &str) -> Result<Claim> {
        if bytes > self.memory.free() {
            self.evict()?;
        }
        self.memory.claim(bytes).ok_or_else(|| self.memory.refusal(bytes, why))
    }

    fn evict(&mut self) -> Result<()> {
        self.frames.values_mut().try_for_each(|frame| frame.evict(self.memory))
    }

    /// Carries a plan out within the budget, or refuses it.
    fn layers(&mut self, planned: &mut Prepared) -> Result<Layers> {
        let mut outcome = planned.eliminate(self.affordable_rows(planned), self.observer)?;
        let Some(layers) = outcome.layers.take() else {
            self.check_join_fits(planned, &outcome.bags)?;
            return Err(self.measured(planned, &outcome).refusal(&planned.plan.written, planned.plan.goal));
        };
        self.ledger.spent += outcome.joined_rows() as u64;
        self.note_fds(planned);
        Ok(layers)
    }

    /// How many rows may be joined, by the budget and by the memory.
    fn affordable_rows(&self, planned: &Prepared) -> u64 {
        self.ledger.remaining().min(self.memory.free() / joined_row_bytes(planned))
    }

    /// For bags that were not affordable: an error if they are within the budget.
    fn check_join_fits(&self, planned: &Prepared, bags: &[Bag]) -> Result<()> {
        let rows = bags.iter().fold(0, |rows: u128, bag| rows.saturating_add(bag.size.rows));
        if rows > self.ledger.remaining().into() {
            return Ok(());
        }
        let why =
            format!("the query is not tractable, and at least {} would be joined", counted(rows, "row"));
        Err(self.memory.refusal((rows as u64).saturating_mul(joined_row_bytes(planned)), &why))
    }

    fn note_fds(&mut self, planned: &Prepared) {
        for fd in planned.plan.found_fd_texts() {
            if !self.ledger.found_fds.contains(&fd) {
                self.ledger.found_fds.push(fd);
            }
        }
    }

    fn measured<'m>(&self, planned: &'m Prepared, outcome: &'m Outcome) -> Measured<'m> {
        let Ledger { input_rows, budget, spent, .. } = self.ledger;
        Measured { plan: &planned.plan, outcome, input_rows, budget, spent }
    }
}
