//! The paper's dichotomies: whether quasilinear time suffices on every database, and if not, why.

use super::{
    Shape,
    hypergraph::{self, Cycle},
};
use crate::plan::conjunctive::{Fd, Query, Var, VarSet};

/// Why a query or its order is intractable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Cyclic(Cycle),
    /// A path between two free variables through projected ones.
    NotFreeConnex(Vec<Var>),
    SumSpansAtoms {
        sum: Var,
        atoms: Vec<usize>,
    },
    /// An expression that must be stored, and is no sum that is sorted by.
    ExpressionSpansAtoms {
        variable: Var,
        atoms: Vec<usize>,
    },
    /// Conditions of which some can only be checked in a joined bag.
    Conditions {
        conditions: Vec<usize>,
        atoms: Vec<usize>,
    },
    DisruptiveTrio([Var; 3]),
    /// A path between two keys through variables that are not keys.
    NotOrderConnex(Vec<Var>),
}

pub(crate) fn direct_access(query: &Query, fds: &[Fd]) -> Option<Obstacle> {
    with_or_without(fds, |fds| {
        let shape = Shape::new(query, fds);
        let keys = shape.order.iter().copied().collect();
        in_structure(query, &shape)
            .or_else(|| shape.spanning.first().map(|&sum| spanning(query, &shape, sum)))
            .or_else(|| hypergraph::disruptive_trio(&shape.edges, &shape.order).map(Obstacle::DisruptiveTrio))
            .or_else(|| hypergraph::path_outside(&shape.edges, keys).map(Obstacle::NotOrderConnex))
    })
}

pub(crate) fn selection(query: &Query, fds: &[Fd]) -> Option<Obstacle> {
    with_or_without(fds, |fds| {
        let shape = Shape::new(query, fds);
        let sum = if Sides::of(query, &shape).is_none() { shape.spanning.last() } else { None };
        in_structure(query, &shape).or_else(|| sum.map(|&sum| spanning(query, &shape, sum)))
    })
}

/// What stands in the way of every order.
pub(crate) fn any_order(query: &Query, fds: &[Fd]) -> Option<Obstacle> {
    with_or_without(fds, |fds| in_structure(query, &Shape::new(query, fds)))
}

/// An FD never has to be used, so it cannot make a query harder.
fn with_or_without(fds: &[Fd], test: impl Fn(&[Fd]) -> Option<Obstacle>) -> Option<Obstacle> {
    let obstacle = test(fds)?;
    (fds.is_empty() || test(&[]).is_some()).then_some(obstacle)
}

fn in_structure(query: &Query, shape: &Shape) -> Option<Obstacle> {
    let expression = || {
        let variable =
            shape.spanning.iter().copied().find(|&variable| query.variables[variable].must_be_stored)?;
        Some(Obstacle::ExpressionSpansAtoms { variable, atoms: holders(shape, query.operands(variable)) })
    };
    Cycle::within(&shape.edges)
        .map(Obstacle::Cyclic)
        .or_else(|| hypergraph::path_outside(&shape.edges, shape.free).map(Obstacle::NotFreeConnex))
        .or_else(expression)
}

/// The conditions that no atom can check, which a cut or a halving may yet take care of.
pub(super) fn of_conditions(query: &Query, fds: &[Fd]) -> Option<Obstacle> {
    let shape = query.conditions.first().map(|_| Shape::new(query, fds))?;
    let operands = VarSet::union(shape.open_conditions.iter().map(|&at| query.conditions[at].variables()));
    let atoms = holders(&shape, operands);
    (!shape.open_conditions.is_empty())
        .then_some(Obstacle::Conditions { conditions: shape.open_conditions, atoms })
}

fn spanning(query: &Query, shape: &Shape, sum: Var) -> Obstacle {
    Obstacle::SumSpansAtoms { sum, atoms: holders(shape, query.operands(sum)) }
}

/// Few atoms that hold all these variables between them.
fn holders(shape: &Shape, mut missing: VarSet) -> Vec<usize> {
    let mut atoms = Vec::new();
    while !missing.is_empty() {
        let most =
            (0..shape.edges.len()).rev().max_by_key(|&atom| (shape.edges[atom] & missing).len()).unwrap_or(0);
        missing = missing - shape.edges[most];
        atoms.push(most);
    }
    atoms.sort_unstable();
    atoms
}

/// A sum split between two atoms that are adjacent in some join tree.
pub(super) struct Sides {
    pub sum: Var,
    /// The variables that the two atoms share.
    pub shared: VarSet,
    /// The other variables of the first atom.
    pub left: VarSet,
    pub terms: [VarSet; 2],
}

impl Sides {
    /// Splits the one key that spans atoms, if there is just one and it can be split.
    pub(super) fn of(query: &Query, shape: &Shape) -> Option<Self> {
        let [sum] = shape.spanning[..] else { return None };
        if query.variables[sum].must_be_stored {
            return None;
        }
        let terms = query.operands(sum);
        let edges = hypergraph::restricted(&shape.edges, shape.free);
        let pairs = edges
            .iter()
            .enumerate()
            .flat_map(|(at, &left)| edges[at + 1..].iter().map(move |&right| (left, right)));
        pairs.filter(|&(left, right)| terms.is_subset(&(left | right))).find_map(|(left, right)| {
            let shared = left & right;
            // Projected variables count: a link through them would join both sides into one layer.
            let apart: Vec<VarSet> = shape.edges.iter().map(|&edge| edge - shared).collect();
            let adjacent = !hypergraph::component(&apart, left - shared).overlaps(&right);
            adjacent.then_some(Self { sum, shared, left: left - shared, terms: [terms & left, terms - left] })
        })
    }
}
