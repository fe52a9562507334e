//! What the layers are wanted for, and the query that yields such layers.

use super::{
    Elimination, Halving, Shape, Statistics,
    verdict::{self, Obstacle, Sides},
};
use crate::{
    plan::conjunctive::{Definition, Fd, Key, Output, Query, Variable},
    value::Direction,
};

/// Each multiplies the rows of two atoms by up to their logarithm.
const MOST_HALVINGS: usize = 2;
const MOST_CONDITIONS_HALVED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// An index: the layers follow the written order.
    Access,
    /// Single positions: any order of the layers will do, but a sum needs its two sides on top.
    Selection,
    /// The first answers: any order of the layers will do.
    Ranking,
}

impl Goal {
    /// The plan, and the query that it is a plan for. It has as few halvings as make it join nothing, or none.
    pub(crate) fn plan(self, query: &Query, fds: &[Fd], statistics: &Statistics) -> (Query, Elimination) {
        let planned = |query: &Query| {
            let restated = self.restate(query, fds);
            let plan =
                Elimination::new(&restated, Shape::new(&restated, fds), statistics, self == Goal::Access);
            (restated, plan)
        };
        let (restated, plain) = planned(query);
        let may_halve = plain.cost().joins_rows()
            && (1..=MOST_CONDITIONS_HALVED).contains(&plain.shape.open_conditions.len());
        let mut tried = if may_halve { vec![(Vec::new(), query.clone())] } else { Vec::new() };
        for _ in 0..MOST_HALVINGS {
            for (earlier, query) in std::mem::take(&mut tried) {
                for (halving, halved) in Halving::choices(&query, &Shape::new(&query, fds)) {
                    let halvings = [&earlier[..], &[halving]].concat();
                    let (restated, plan) = planned(&halved);
                    if !plan.cost().joins_rows() {
                        return (restated, Elimination { halvings, ..plan });
                    }
                    tried.push((halvings, halved));
                }
            }
        }
        (restated, plain)
    }

    /// Just the plan, for weighing it.
    pub(crate) fn planned(self, query: &Query, fds: &[Fd], statistics: &Statistics) -> Elimination {
        let (_, plan) = self.plan(query, fds, statistics);
        plan
    }

    pub(crate) fn obstacle(self, query: &Query, fds: &[Fd]) -> Option<Obstacle> {
        let of_the_join = match self {
            Goal::Access => verdict::direct_access(query, fds),
            Goal::Selection => verdict::selection(query, fds),
            Goal::Ranking => verdict::any_order(query, fds),
        };
        let is_free = |fds: &[Fd]| !self.planned(query, fds, &Statistics::default()).cost().joins_rows();
        if of_the_join.is_some() {
            return of_the_join;
        }
        let of_conditions = verdict::of_conditions(query, fds)?;
        (!is_free(fds) && !is_free(&[])).then_some(of_conditions)
    }

    fn restate(self, query: &Query, fds: &[Fd]) -> Query {
        let mut restated = query.clone();
        if self == Goal::Access {
            return restated;
        }
        // The keys stay stored as extra outputs, but no longer dictate the order of the layers.
        let as_output = |key: Key| Output { name: String::new(), variable: key.variable, column: None };
        restated.outputs.extend(restated.keys.drain(..).map(as_output));
        if self == Goal::Selection {
            let shape = Shape::new(query, fds);
            let leading: Vec<usize> = match Sides::of(query, &shape) {
                Some(sides) if shape.open_conditions.is_empty() => {
                    restated.outputs.truncate(query.outputs.len());
                    restated.outputs.extend(
                        query.keys.iter().copied().filter(|key| key.variable != sides.sum).map(as_output),
                    );
                    let direction = Direction { nulls_first: false, ..query.variables[sides.sum].direction };
                    restated.variables.extend(sides.terms.map(|terms| Variable {
                        direction,
                        definition: Definition::Share { sum: sides.sum, terms: terms.iter().collect() },
                        ..query.variables[sides.sum].clone()
                    }));
                    // With the rest of the first atom between the shares, each atom makes just one layer.
                    let rest = sides.left & Shape::new(&restated, fds).head;
                    let share = query.variables.len();
                    sides.shared.iter().chain([share]).chain(rest.iter()).chain([share + 1]).collect()
                }
                _ => shape.spanning.into_iter().filter(|&sum| query.key_variables().contains(sum)).collect(),
            };
            let as_key =
                |variable: usize| Key { variable, direction: restated.variables[variable].direction };
            restated.keys = leading.into_iter().map(as_key).collect();
        }
        restated
    }
}
