//! Following a plan with tallies in place of weights, until only the keys of the groups are left.

use std::collections::BTreeMap;

use super::{tallied::Tallied, tally::Tally};
use crate::{
    base::{
        error::Result,
        work::observer::{Observer, Stage},
    },
    execute::{
        build::{Allowance, Database, Prepared, Probes},
        relation::{Relation, Weights},
    },
    plan::{
        conjunctive::{Query, Var, VarSet},
        elimination::{Host, Input, Step, Task},
        join_plan::JoinPlan,
        node::Tallies,
    },
};

/// The groups, in no order; `None` if they take more than the budget. Uses up the relations.
pub(crate) fn eliminate(
    prepared: &mut Prepared,
    tallies: &Tallies,
    budget: &mut Allowance,
    observer: &dyn Observer,
) -> Result<Option<Tallied>> {
    let Prepared { plan, database } = prepared;
    let JoinPlan { query, elimination: plan, .. } = &**plan;
    let atoms = std::mem::take(&mut database.relations).into_iter().enumerate();
    let live = atoms.map(|(at, mut rows)| {
        if query.distinct {
            let variables = rows.variables.clone();
            rows = rows.grouped(&variables, false);
        }
        (Input::Atom(at), Tallied::of(rows))
    });
    let mut run = Tallying { live: live.collect(), query, tallies, database, budget, observer };
    let keys = query.key_variables();
    let early = plan
        .steps
        .iter()
        .position(|step| step.own.iter().any(|&own| keys.contains(own)))
        .unwrap_or(plan.steps.len());
    for (at, step) in plan.steps[..early].iter().enumerate() {
        observer.advance(Stage::Indexing, at as u64, plan.steps.len() as u64)?;
        let Some(message) = run.step(step)? else { return Ok(None) };
        run.live.insert(Input::Step(at), message);
    }
    run.groups(keys, &plan.steps[early..].iter().flat_map(tasks_of).collect::<Vec<_>>())
}

fn tasks_of(step: &Step) -> impl Iterator<Item = Task> {
    let joined = if let Host::Joined { tasks, .. } = &step.host { &tasks[..] } else { &[] };
    joined.iter().copied().chain(step.cut.iter().flat_map(|cut| &cut.conditions).map(|&at| Task::Check(at)))
}

struct Tallying<'a> {
    query: &'a Query,
    tallies: &'a Tallies,
    database: &'a mut Database,
    /// The relations that no step has used up yet.
    live: BTreeMap<Input, Tallied>,
    budget: &'a mut Allowance,
    observer: &'a dyn Observer,
}

impl Tallying<'_> {
    /// The step's message, or `None` if it is over the budget.
    fn step(&mut self, step: &Step) -> Result<Option<Tallied>> {
        let host = match &step.host {
            Host::Covering(input) => self.live.remove(input),
            Host::Joined { parts, tasks } => {
                let bag: VarSet = step.key.iter().chain(&step.own).copied().collect();
                let rows = parts.iter().map(|part| &self.live[part].rows);
                let parts = rows.map(|rows| rows.projected((rows.variable_set() & bag).iter())).collect();
                self.joined(parts, bag, tasks)?
            }
        };
        let Some(mut host) = host else { return Ok(None) };
        for input in &step.inputs {
            if let Some(other) = self.live.remove(input) {
                host.absorb(&without_repeats(*input, other));
            }
        }
        self.measure(&mut host, step.own.iter().copied().collect());
        let mut message =
            if step.cut.is_some() { self.cut(step, &host)? } else { Some(host.grouped(&step.key)) };
        if self.query.distinct && !step.is_layer {
            message.iter_mut().for_each(|message| message.counts.fill(1));
        }
        Ok(message)
    }

    fn joined(&mut self, parts: Vec<Relation>, bag: VarSet, tasks: &[Task]) -> Result<Option<Tallied>> {
        let Some(mut rows) = self.budget.join(parts, bag.iter().collect(), self.observer)? else {
            return Ok(None);
        };
        tasks
            .iter()
            .try_for_each(|&task| self.database.perform(self.query, task, &mut rows, self.observer))?;
        Ok(Some(Tallied::of(rows)))
    }

    /// Starts the measures of the variables that are about to go.
    fn measure(&self, host: &mut Tallied, going: VarSet) {
        for (at, measure) in self.tallies.measures.iter().enumerate() {
            let variable = self.query.outputs[measure.output].variable;
            if going.contains(variable) {
                let domain = self.database.domain(variable);
                let (value_type, _) = self.tallies.types[measure.output];
                host.add_measure(
                    at,
                    Tally::of_codes(measure.kind, domain, value_type, host.rows.column(variable)),
                );
            }
        }
    }

    fn cut(&mut self, step: &Step, host: &Tallied) -> Result<Option<Tallied>> {
        let Some(cut) = &step.cut else { return Ok(None) };
        let host = host.sorted(&[&step.key[..], &step.own[..1]].concat());
        let buckets = host.rows.run_starts(step.key.len());
        let heads = host.rows.run_heads(step.key.len(), &buckets, &Weights::Ones);
        let probes = Probes::new(step, &self.live[&cut.guide].rows, &heads);
        let views = probes.views(
            self.query,
            self.database,
            step,
            (&host.rows, &buckets),
            self.budget,
            self.observer,
        )?;
        Ok(views.map(|(views, rows)| host.folded(rows, &views.runs)))
    }

    /// Joins all that is left, and adds it up by the keys.
    fn groups(&mut self, keys: VarSet, tasks: &[Task]) -> Result<Option<Tallied>> {
        let mut widest = self.widest();
        let host = if widest.len() == 1 && tasks.is_empty() {
            widest.pop()
        } else {
            let needed = keys | VarSet::union(tasks.iter().map(|task| task.operands(self.query)));
            self.drop_private_variables(&mut widest, needed);
            let bag = keys | VarSet::union(widest.iter().map(|part| part.rows.variable_set()));
            self.joined(widest.iter().map(|part| part.rows.clone()).collect(), bag, tasks)?
        };
        let Some(mut host) = host else { return Ok(None) };
        widest.iter().for_each(|part| host.absorb(part));
        let all = host.rows.variable_set();
        self.measure(&mut host, all);
        Ok(Some(host.grouped(&keys.iter().collect::<Vec<Var>>())))
    }

    /// Takes the live relations, with each that lies within another joined to that one.
    fn widest(&mut self) -> Vec<Tallied> {
        let mut left: Vec<(Input, Tallied)> = std::mem::take(&mut self.live).into_iter().collect();
        left.sort_by_key(|(_, own)| std::cmp::Reverse(own.rows.variables.len()));
        let mut widest: Vec<Tallied> = Vec::new();
        for (input, own) in left {
            match widest
                .iter_mut()
                .find(|wider| own.rows.variable_set().is_subset(&wider.rows.variable_set()))
            {
                Some(wider) => wider.absorb(&without_repeats(input, own)),
                None => widest.push(own),
            }
        }
        widest
    }

    /// Adds up over the variables that only one part has, so that they do not make the join larger.
    fn drop_private_variables(&self, parts: &mut [Tallied], needed: VarSet) {
        for at in 0..parts.len() {
            let others = parts.iter().enumerate().filter(|&(other, _)| other != at);
            let kept = needed | VarSet::union(others.map(|(_, other)| other.rows.variable_set()));
            let own = parts[at].rows.variable_set();
            self.measure(&mut parts[at], own - kept);
            parts[at] = parts[at].grouped(&(own & kept).iter().collect::<Vec<_>>());
        }
    }
}

/// Only an atom can have a row twice.
fn without_repeats(input: Input, relation: Tallied) -> Tallied {
    if let Input::Atom(_) = input { relation.grouped(&relation.rows.variables) } else { relation }
}
