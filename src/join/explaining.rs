//! Running a plan far enough to say what it costs.

use super::{
    Join,
    live::Liveness,
    loaded::{Loaded, Supply},
};
use crate::{
    base::error::{ErrorKind, Result},
    execute::local::Local,
    live::commit_costs,
    plan::{
        choose::{Chooser, query_without_rows},
        explain::{Explanation, Trial},
        place::Budget,
    },
    query::{self, statement::Statement},
    table::{source::Tables, spill::Memory},
};

impl Join {
    /// Says what is tractable and why. A rule needs no tables; with tables, the plan and its cost are added.
    ///
    /// The stages of the plan are run, but no index is packed. A plan that a build would refuse is explained too.
    /// For a [live](Self::live) index, one is packed, and the cost of changing each table is added.
    ///
    /// ```
    /// let join = joindex::Join::new("Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, z, y");
    /// assert!(!join.explain()?.is_direct_access_tractable());
    /// assert!(join.fd("R: x -> y").explain()?.is_direct_access_tractable());
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn explain(&self) -> Result<Explanation> {
        if self.sources.tables.is_empty()
            && self.sources.folders.is_empty()
            && self.sources.databases.is_empty()
            && query::looks_like_a_rule(&self.query)
        {
            let statement = query::parse(&self.query, &self.given(), None)?;
            return Ok(Explanation::without_rows(&query_without_rows(&statement)?));
        }
        let (statement, tables) = self.parse()?;
        if let Some(live) = &self.live {
            return self.explain_live(live, statement, tables);
        }
        let limits = self.limits(&statement);
        if let Some(plan) = self.positional_plan(&statement)?
            && let Some((access, refusal)) = plan.explain(&limits)?
        {
            let budget = Budget::new(0, 0, Some(limits.max_rows));
            return Ok(Explanation::of_accesses(&[access], refusal.as_ref(), budget));
        }
        self.try_out(statement, Supply::Sources(tables), &self.memory(None)?)
    }

    fn try_out(&self, statement: Statement, supply: Supply<'_>, memory: &Memory) -> Result<Explanation> {
        let (mut accesses, budget) = (Vec::new(), Budget::new(0, 0, Some(self.limits(&statement).max_rows)));
        let trial = |Loaded { input, stored, .. }, local: &mut Local<'_>| {
            let names = stored.into_iter().map(|(table, about)| (table, about.name)).collect();
            let page = input.statement.root.page;
            let root = Chooser::new(input, local).root();
            let budget = local.workspace.budget;
            match root.and_then(|root| local.measure(&root.index).map(|measured| (root, measured))) {
                Err(error) if error.kind() != ErrorKind::Refused => Err(error),
                outcome => {
                    let stages = std::mem::take(&mut local.stages);
                    Ok(Explanation::of_trial(Trial { names, stages, budget, page, outcome }))
                }
            }
        };
        match self.run_reporting(statement, supply, memory, &mut accesses, trial) {
            Err(refusal) if refusal.kind() == ErrorKind::Refused && !accesses.is_empty() => {
                Ok(Explanation::of_accesses(&accesses, Some(&refusal), budget))
            }
            explanation => Ok(explanation?.after(&accesses)),
        }
    }

    /// Whether an index can be patched shows only once it is there.
    fn explain_live(
        &self,
        live: &Liveness,
        mut statement: Statement,
        tables: Tables<'_>,
    ) -> Result<Explanation> {
        let memory = self.memory(None)?;
        let kept = self.read_to_keep(live, &mut statement, tables, &memory)?;
        let explanation = self.try_out(statement, Supply::Kept(kept.clone()), &memory)?;
        let (schema, rows) = (kept.schema.clone(), Vec::from_iter(kept.frames.iter().map(|own| own.rows())));
        match self.pack_in_memory(kept, &memory).and_then(|packed| packed.into_index(&memory)) {
            Err(refusal) if refusal.kind() == ErrorKind::Refused => Ok(explanation),
            index => Ok(explanation.with_commits(&commit_costs(
                &self.bound_with_key(&schema)?,
                &schema,
                &index?,
                &rows,
            ))),
        }
    }
}
