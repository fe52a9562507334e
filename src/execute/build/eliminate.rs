//! Carrying out the steps of a plan, from the last layer to the first.

use super::{Allowance, Database, Layer, Layers, Prepared, Probes};
use crate::{
    base::{
        error::Result,
        work::observer::{Observer, Stage},
    },
    execute::relation::{MISSING, Relation, Weights, gather},
    plan::{
        conjunctive::{Query, VarSet},
        elimination::{Elimination, Host, Input, Step},
        explain::Bag,
        join_plan::JoinPlan,
    },
};

pub(crate) struct Outcome {
    /// The bags that were joined. If there are no layers, the last of them is over the budget, and was only counted.
    pub bags: Vec<Bag>,
    pub layers: Option<Layers>,
}

/// An input of a step, other than its host.
struct Matched {
    input: Input,
    weights: Weights,
    /// For each row of the host, the row that it agrees with.
    rows: Vec<u32>,
}

impl Prepared {
    /// Uses up the relations. At most `budget` rows are joined, in all bags together.
    pub(crate) fn eliminate(&mut self, budget: u64, observer: &dyn Observer) -> Result<Outcome> {
        let JoinPlan { query, elimination, .. } = &*self.plan;
        let steps = &elimination.steps;
        let mut builder = Builder {
            query,
            plan: elimination,
            database: &mut self.database,
            messages: Vec::new(),
            layers: steps.iter().map(|_| Layer::default()).collect(),
            budget: Allowance::new(budget),
            observer,
        };
        for (at, step) in steps.iter().enumerate() {
            observer.advance(Stage::Indexing, at as u64, steps.len() as u64)?;
            let is_within_budget = match builder.host(step)? {
                Some(host) => builder.step(at, host)?,
                None => false,
            };
            if !is_within_budget {
                return Ok(Outcome { bags: builder.budget.bags, layers: None });
            }
        }

        let mut count = 1u128;
        let mut multiplicity = 1u128;
        for &input in &elimination.leftovers {
            let weight = builder.take(input).grouped(&[], builder.is_counted(input));
            let weight = weight.weights.total(0..weight.len);
            count = count.saturating_mul(weight);
            multiplicity = multiplicity.saturating_mul(if builder.is_layer(input) { 1 } else { weight });
        }
        let Builder { mut layers, budget: Allowance { bags, .. }, .. } = builder;
        let place = |step: usize| {
            elimination.layers().position(|(at, _)| at == step).expect("the step makes a layer")
        };
        let layers = elimination.layers().map(|(at, _)| Layer {
            parent: elimination.parent(at).map(place),
            ..std::mem::take(&mut layers[at])
        });
        Ok(Outcome { bags, layers: Some(Layers::arranged(layers.collect(), count, multiplicity)) })
    }
}

struct Builder<'a> {
    query: &'a Query,
    plan: &'a Elimination,
    database: &'a mut Database,
    /// The layer that each step has made. The message of a layer has one row for each bucket or view, which weighs what that does.
    messages: Vec<Relation>,
    /// One for each step.
    layers: Vec<Layer>,
    budget: Allowance,
    observer: &'a dyn Observer,
}

impl Builder<'_> {
    fn relation(&mut self, input: Input) -> &mut Relation {
        match input {
            Input::Atom(atom) => &mut self.database.relations[atom],
            Input::Step(step) => &mut self.messages[step],
        }
    }

    fn take(&mut self, input: Input) -> Relation {
        std::mem::take(self.relation(input))
    }

    fn is_layer(&self, input: Input) -> bool {
        matches!(input, Input::Step(step) if self.plan.steps[step].is_layer)
    }

    /// Under set semantics, only the rows of layers are told apart.
    fn is_counted(&self, input: Input) -> bool {
        !self.query.distinct || self.is_layer(input)
    }

    /// The rows of a step's bag, or `None` if they are over the budget.
    fn host(&mut self, step: &Step) -> Result<Option<Relation>> {
        let variables = [&step.key[..], &step.own].concat();
        let (parts, tasks) = match &step.host {
            // A child's weights count when it is looked up, like those of any other child.
            &Host::Covering(input) if self.is_layer(input) => {
                return Ok(Some(self.relation(input).projected(variables)));
            }
            &Host::Covering(input) => return Ok(Some(self.take(input))),
            Host::Joined { parts, tasks } => (parts, tasks),
        };
        let bag: VarSet = variables.iter().copied().collect();
        let project = |&input: &Input| {
            let relation = self.relation(input);
            relation.projected((relation.variable_set() & bag).iter())
        };
        let parts = parts.iter().map(project).collect();
        let Some(mut rows) = self.budget.join(parts, variables, self.observer)? else { return Ok(None) };
        tasks
            .iter()
            .try_for_each(|&task| self.database.perform(self.query, task, &mut rows, self.observer))?;
        Ok(Some(rows))
    }

    /// Returns whether it is within the budget.
    fn step(&mut self, at: usize, mut host: Relation) -> Result<bool> {
        let step = &self.plan.steps[at];
        let counting = !self.query.distinct;
        if step.is_layer {
            host = self.database.grouped(host, &[&step.key[..], &step.own].concat(), counting)?;
        }
        let mut others: Vec<Matched> = Vec::new();
        for &input in &step.inputs {
            if matches!(step.host, Host::Covering(covering) if covering == input && !self.is_layer(input)) {
                continue;
            }
            let mut other = self.take(input);
            if counting && matches!(input, Input::Atom(_)) {
                let variables = other.variables.clone();
                other = other.grouped(&variables, true);
            }
            let matches = host.matches_in(&other, other.variable_set());
            others.push(Matched { input, weights: other.weights, rows: matches });
        }
        if let Some(kept) = host.retain(|_, row| others.iter().all(|other| other.rows[row] != MISSING)) {
            others.iter_mut().for_each(|other| other.rows = gather(&other.rows, &kept));
        }
        let (children, factors): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|other| self.is_layer(other.input));
        let multiplied = |weights: Weights, by: &[Matched]| {
            by.iter().fold(weights, |weights, other| weights.times(&other.weights, &other.rows))
        };
        host.weights = multiplied(std::mem::take(&mut host.weights), &factors);
        if !step.is_layer && step.cut.is_none() {
            self.messages.push(host.grouped(&step.key, counting));
            return Ok(true);
        }
        if !step.is_layer {
            host = host.grouped(&[&step.key[..], &step.own[..1]].concat(), counting);
        }

        let weights = multiplied(host.weights.clone(), &children);
        for Matched { input: child, rows: pointers, .. } in children {
            if let Input::Step(child) = child {
                self.layers[child].pointers = pointers;
            }
        }
        let buckets = host.run_starts(step.key.len());
        let mut message = host.run_heads(step.key.len(), &buckets, &weights);
        let mut views = None;
        if let Some(cut) = &step.cut {
            let probes = Probes::new(step, self.relation(cut.guide), &message);
            let Some((found, rows)) = probes.views(
                self.query,
                self.database,
                step,
                (&host, &buckets),
                &mut self.budget,
                self.observer,
            )?
            else {
                return Ok(false);
            };
            let weights =
                if counting || step.is_layer { found.weights(&weights, host.len) } else { Weights::Ones };
            message = Relation { weights, ..rows };
            views = Some(found);
        }
        self.messages.push(message);
        if step.is_layer {
            host.variables.drain(..step.key.len());
            host.columns.drain(..step.key.len());
            self.layers[at] =
                Layer { key: step.key.clone(), rows: host, weights, buckets, views, ..Layer::default() };
        }
        Ok(true)
    }
}
