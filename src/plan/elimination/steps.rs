//! The one planner: variable elimination, from the last variable of the order to the first.
//!
//! A variable's *bag* is itself and its remaining neighbours. If one relation covers the bag, semi-joins
//! are enough; if not, the bag has to be joined. Either way, the relations that hold the variable are
//! replaced by one *message*: the bag without the variable.
//!
//! Conditions that confine the variable to ranges need no join either, if another relation has the rest of the
//! bag and their other variables. The step then has a *cut*, and its message has those variables too.

use super::{Halving, Shape, Statistics, Task, hypergraph};
use crate::plan::{
    conjunctive::{Query, Var, VarSet},
    cost::Cost,
};

/// With more candidates than this, a choice looks at the next bag only, and not at the whole plan.
const MOST_TRIED_TO_THE_END: usize = 8;

/// A relation that a step reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Input {
    Atom(usize),
    /// The message of an earlier step.
    Step(usize),
}

/// Where the rows of a step's bag come from.
#[derive(Clone, Debug)]
pub(crate) enum Host {
    /// A relation that covers the bag.
    Covering(Input),
    /// The join of these relations, each projected on the bag; then these tasks are performed.
    Joined { parts: Vec<Input>, tasks: Vec<Task> },
}

/// Conditions on a step's first variable, which leave some runs of each bucket.
#[derive(Clone, Debug)]
pub(crate) struct Cut {
    pub conditions: Vec<usize>,
    /// Their other variables, without those of the key.
    pub outer: VarSet,
    /// A relation that has those and the key. The step only looks at it.
    pub guide: Input,
}

/// The elimination of one variable, or of several that are fused.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// The variables eliminated, in the full order.
    pub own: Vec<Var>,
    /// The rest of the bag, in the full order. Rows that agree on it form a *bucket*.
    pub key: Vec<Var>,
    pub host: Host,
    pub cut: Option<Cut>,
    /// The relations that the step uses up, a covering host among them.
    pub inputs: Vec<Input>,
    /// Whether the rows are kept as a *layer*, or the variables are projected or counted away.
    pub is_layer: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Elimination {
    pub shape: Shape,
    /// In the order of execution: the last layer comes before the first.
    pub steps: Vec<Step>,
    /// The relations left at the end, which have no variables. Their weights multiply to the count.
    pub leftovers: Vec<Input>,
    /// The estimated rows of the bags that are joined; 0 exactly when none is.
    pub joined_rows: f64,
    /// What is done to the atoms before the first step.
    pub halvings: Vec<Halving>,
}

impl Step {
    pub(crate) fn is_joined(&self) -> bool {
        matches!(self.host, Host::Joined { .. })
    }
}

impl Elimination {
    pub(super) fn new(query: &Query, shape: Shape, statistics: &Statistics, may_cut: bool) -> Self {
        let variables = VarSet::union(shape.edges.iter().copied()) | shape.head;
        let mut unordered = variables - shape.order.iter().copied().collect();
        let mut preference = Vec::new();
        for variable in query
            .outputs
            .iter()
            .map(|output| output.variable)
            .chain(shape.head.iter())
            .chain(variables.iter())
        {
            if unordered.contains(variable) {
                unordered = unordered.without(variable);
                preference.push(variable);
            }
        }
        let checks = shape
            .open_conditions
            .iter()
            .map(|&condition| (Task::Check(condition), query.conditions[condition].variables()));
        let computations = shape
            .spanning
            .iter()
            .map(|&variable| (Task::Compute(variable), query.operands(variable).with(variable)));
        let relations = shape.edges.iter().enumerate();
        let mut state = State {
            query,
            may_cut,
            shape: &shape,
            statistics,
            preference: &preference,
            remaining: variables,
            relations: relations
                .map(|(atom, &variables)| Live {
                    input: Input::Atom(atom),
                    variables,
                    rows: statistics.rows_of(atom),
                })
                .collect(),
            pending: checks.chain(computations).collect(),
            steps: Vec::new(),
            cost: 0.0,
        };
        state.finish(true);

        let State { mut steps, relations, cost, .. } = state;
        let full_order: Vec<Var> = steps.iter().rev().flat_map(|step| step.own.clone()).collect();
        for step in &mut steps {
            let key: VarSet = step.key.iter().copied().collect();
            step.key = full_order.iter().copied().filter(|&variable| key.contains(variable)).collect();
        }
        Self {
            shape,
            steps,
            leftovers: relations.iter().map(|live| live.input).collect(),
            joined_rows: cost,
            halvings: Vec::new(),
        }
    }

    pub(crate) fn cost(&self) -> Cost {
        Cost { joined_rows: self.joined_rows, halvings: self.halvings.len() }
    }

    /// The steps that become layers, first layer first.
    pub(crate) fn layers(&self) -> impl Iterator<Item = (usize, &Step)> {
        self.steps.iter().enumerate().rev().filter(|(_, step)| step.is_layer)
    }

    /// The variables that the layers hold, in the order that they sort by.
    pub(crate) fn stored(&self) -> Vec<Var> {
        self.layers().flat_map(|(_, step)| step.own.iter().copied()).collect()
    }

    /// The step that takes the message of `step`: for a layer, its parent in the layered join tree.
    pub(crate) fn parent(&self, step: usize) -> Option<usize> {
        self.steps.iter().position(|parent| parent.inputs.contains(&Input::Step(step)))
    }
}

/// A relation that no step has used up yet.
#[derive(Clone)]
struct Live {
    input: Input,
    variables: VarSet,
    rows: f64,
}

#[derive(Clone)]
struct State<'a> {
    query: &'a Query,
    may_cut: bool,
    shape: &'a Shape,
    statistics: &'a Statistics,
    /// The variables that the order leaves open, in the order that would surprise the user least.
    preference: &'a [Var],
    remaining: VarSet,
    relations: Vec<Live>,
    /// The tasks that span atoms and are not done yet, each with all its variables as one edge.
    pending: Vec<(Task, VarSet)>,
    steps: Vec<Step>,
    cost: f64,
}

impl State<'_> {
    fn finish(&mut self, look_ahead: bool) {
        loop {
            let candidates = self.candidates();
            let free_of_charge =
                candidates.iter().copied().find(|&variable| self.covering(variable).is_some());
            let cheapest = || {
                let to_the_end = look_ahead && (2..=MOST_TRIED_TO_THE_END).contains(&candidates.len());
                let costs = candidates.iter().map(|&variable| (self.cost_of(variable, to_the_end), variable));
                costs.min_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, variable)| variable)
            };
            match free_of_charge.or_else(cheapest) {
                Some(variable) => self.eliminate(variable),
                None => return,
            }
        }
    }

    /// What may be eliminated next, best first: projected variables, the factors of a weight, tie-breakers, and the last key.
    fn candidates(&self) -> Vec<Var> {
        let open =
            self.preference.iter().rev().copied().filter(|&variable| self.remaining.contains(variable));
        let (free, projected): (Vec<Var>, Vec<Var>) =
            open.partition(|&variable| self.shape.free.contains(variable));
        let last_key =
            || self.shape.order.iter().copied().rfind(|&variable| self.remaining.contains(variable));
        [projected, self.towards_factors(&free), free]
            .into_iter()
            .find(|class| !class.is_empty())
            .unwrap_or_else(|| last_key().into_iter().collect())
    }

    /// The factors that are left. Until there is a layer, whatever can be counted away comes first, for it would be stored after that.
    fn towards_factors(&self, free: &[Var]) -> Vec<Var> {
        let factors = Vec::from_iter(free.iter().copied().filter(|own| self.query.factors().contains(own)));
        if factors.is_empty() || self.steps.iter().any(|step| step.is_layer) {
            return factors;
        }
        let is_counted = |&own: &Var| !self.shape.head.contains(own) && self.covering(own).is_some();
        free.iter().copied().filter(is_counted).chain(factors).collect()
    }

    fn cost_of(&self, variable: Var, to_the_end: bool) -> f64 {
        if !to_the_end {
            return self.estimate(&self.parts(variable, self.bag(variable)));
        }
        let mut trial = self.clone();
        trial.eliminate(variable);
        trial.finish(false);
        trial.cost
    }

    fn holding(&self, variable: Var) -> impl Iterator<Item = &Live> {
        self.relations.iter().filter(move |live| live.variables.contains(variable))
    }

    /// The relation that covers a variable's bag, and the cut that its conditions need.
    fn covering(&self, variable: Var) -> Option<(&Live, Option<Cut>)> {
        let bag = VarSet::union(self.holding(variable).map(|live| live.variables));
        let host = self.holding(variable).find(|live| live.variables == bag)?;
        let mut conditions = Vec::new();
        let mut outer = VarSet::EMPTY;
        for &(task, edge) in self.pending.iter().filter(|(_, edge)| edge.contains(variable)) {
            let Task::Check(condition) = task else { return None };
            if !self.may_cut || self.query.conditions[condition].turns(variable).is_none() {
                return None;
            }
            conditions.push(condition);
            outer |= edge - bag;
        }
        if conditions.is_empty() {
            return Some((host, None));
        }
        let seen = (bag | outer).without(variable);
        let mut others = self.relations.iter().filter(|live| !live.variables.contains(variable));
        let guide = others.find(|live| seen.is_subset(&live.variables))?.input;
        Some((host, Some(Cut { conditions, outer, guide })))
    }

    fn bag(&self, variable: Var) -> VarSet {
        let tasks = self.pending.iter().map(|(_, edge)| *edge).filter(|edge| edge.contains(variable));
        let mut bag = VarSet::union(self.holding(variable).map(|live| live.variables).chain(tasks));
        if !self.pending.is_empty() {
            // Operands that are far apart take the path between them along, or their join would be a cross product.
            let edges: Vec<VarSet> = self.relations.iter().map(|live| live.variables).collect();
            let in_relations = VarSet::union(edges.iter().copied());
            for start in bag.iter() {
                let reached = hypergraph::component(&hypergraph::restricted(&edges, bag), VarSet::of(start));
                if (bag & in_relations).is_subset(&reached) {
                    break;
                }
                let path = hypergraph::shortest_path(&edges, start, self.remaining, bag - reached);
                bag |= path.into_iter().flatten().collect();
            }
        }
        bag
    }

    /// The relations to join for a bag, projected on it: those with the variable, and others that narrow it.
    fn parts(&self, variable: Var, bag: VarSet) -> Vec<Live> {
        let mut parts: Vec<Live> = self.holding(variable).cloned().collect();
        for live in self.relations.iter().filter(|live| !live.variables.contains(variable)) {
            let variables = live.variables & bag;
            if !variables.is_empty() {
                parts.push(Live {
                    input: live.input,
                    variables,
                    rows: self.statistics.projected(live.rows, variables),
                });
            }
        }
        parts
    }

    fn estimate(&self, parts: &[Live]) -> f64 {
        let mut widest_first: Vec<(VarSet, f64)> =
            parts.iter().map(|part| (part.variables, part.rows)).collect();
        widest_first.sort_by_key(|(variables, _)| std::cmp::Reverse(variables.len()));
        self.statistics.joined(&widest_first)
    }

    fn eliminate(&mut self, variable: Var) {
        let (covering, cut) = self.covering(variable).map(|(live, cut)| (live.clone(), cut)).unzip();
        let cut = cut.flatten();
        let (host, bag, rows) = match covering {
            Some(live) => {
                self.pending.retain(|(_, edge)| !edge.contains(variable));
                (Host::Covering(live.input), live.variables, live.rows)
            }
            None => {
                let bag = self.bag(variable);
                let parts = self.parts(variable, bag);
                let rows = self.estimate(&parts);
                self.cost += rows;
                let is_due = |(task, edge): &mut (Task, VarSet)| {
                    edge.contains(variable) || (matches!(task, Task::Check(_)) && edge.is_subset(&bag))
                };
                let tasks = self.pending.extract_if(.., is_due).map(|(task, _)| task).collect();
                (Host::Joined { parts: parts.iter().map(|part| part.input).collect(), tasks }, bag, rows)
            }
        };
        let mut inputs: Vec<Input> = self
            .relations
            .extract_if(.., |live| live.variables.contains(variable))
            .map(|live| live.input)
            .collect();
        let key = bag.without(variable);
        let seen = cut.as_ref().map_or(key, |cut| key | cut.outer);
        let is_layer =
            self.shape.head.contains(variable) || self.steps.last().is_some_and(|step| step.is_layer);

        let previous = Input::Step(self.steps.len().wrapping_sub(1));
        let is_factor = |own: Var| self.query.factors().contains(&own);
        let is_covered = matches!(host, Host::Covering(_));
        match self.steps.last_mut() {
            // The previous step's rows already span this bag, so one search can settle both variables.
            Some(step)
                if is_covered
                    && step.is_layer == is_layer
                    && is_factor(step.own[0]) == is_factor(variable)
                    && step.cut.is_none()
                    && inputs.contains(&previous)
                    && step.key.len() == bag.len() =>
            {
                inputs.retain(|&input| input != previous);
                step.inputs.extend(inputs);
                step.own.insert(0, variable);
                step.key = key.iter().collect();
                step.cut = cut;
            }
            _ => self.steps.push(Step {
                own: vec![variable],
                key: key.iter().collect(),
                host,
                cut,
                inputs,
                is_layer,
            }),
        }
        let message = Live {
            input: Input::Step(self.steps.len() - 1),
            variables: seen,
            rows: self.statistics.projected(rows, seen),
        };
        self.relations.push(message);
        self.remaining = self.remaining.without(variable);
    }
}
