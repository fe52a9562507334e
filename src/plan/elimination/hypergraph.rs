//! Acyclicity, neighbours and paths in a list of edges.

use std::collections::VecDeque;

use crate::plan::conjunctive::{Var, VarSet};

/// The variables that share an edge with any of `variables`, and those themselves if they are in one.
pub(super) fn neighbourhood(edges: &[VarSet], variables: VarSet) -> VarSet {
    VarSet::union(edges.iter().copied().filter(|edge| edge.overlaps(&variables)))
}

pub(super) fn restricted(edges: &[VarSet], to: VarSet) -> Vec<VarSet> {
    edges.iter().map(|&edge| edge & to).collect()
}

/// All that can be reached from `start` along the edges.
pub(super) fn component(edges: &[VarSet], mut start: VarSet) -> VarSet {
    loop {
        let wider = start | neighbourhood(edges, start);
        if wider == start {
            return start;
        }
        start = wider;
    }
}

pub(crate) fn is_acyclic(edges: &[VarSet]) -> bool {
    core(edges.to_vec()).is_empty()
}

/// The variables left when lone variables and contained edges are removed until none is (the GYO reduction).
fn core(mut edges: Vec<VarSet>) -> VarSet {
    loop {
        let mut seen = VarSet::EMPTY;
        let mut shared = VarSet::EMPTY;
        for &edge in &edges {
            shared |= seen & edge;
            seen |= edge;
        }
        edges = restricted(&edges, shared);
        let before = edges.len();
        for at in (0..before).rev() {
            let edge = edges.swap_remove(at);
            if !edge.is_empty() && !edges.iter().any(|other| edge.is_subset(other)) {
                edges.push(edge);
            }
        }
        if edges.len() == before {
            return shared;
        }
    }
}

/// A hypergraph that is cyclic. Naming the cycle costs far more than detecting it, so that waits until it is asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cycle(Vec<VarSet>);

impl Cycle {
    pub(super) fn within(edges: &[VarSet]) -> Option<Self> {
        (!core(edges.to_vec()).is_empty()).then(|| Self(edges.to_vec()))
    }

    /// A smallest set of variables that makes the hypergraph cyclic, each next to the one before.
    pub(crate) fn variables(&self) -> Vec<Var> {
        let edges = &self.0;
        let mut members = core(self.0.clone());
        for variable in members.iter() {
            if members.contains(variable) {
                let smaller = core(restricted(edges, members.without(variable)));
                members = if smaller.is_empty() { members } else { smaller };
            }
        }
        let first = members.iter().next();
        let next = |&last: &Var| {
            members = members.without(last);
            (neighbourhood(edges, VarSet::of(last)) & members).iter().next()
        };
        std::iter::successors(first, next).collect()
    }
}

/// A shortest path from `start` to one of `ends`, with only variables of `through` between.
pub(super) fn shortest_path(edges: &[VarSet], start: Var, through: VarSet, ends: VarSet) -> Option<Vec<Var>> {
    let mut seen = VarSet::of(start);
    let mut paths = VecDeque::from([vec![start]]);
    while let Some(path) = paths.pop_front() {
        let next = neighbourhood(edges, VarSet::of(path[path.len() - 1])) - seen;
        let extended = |variable: Var| [&path[..], &[variable]].concat();
        if let Some(end) = (next & ends).iter().next() {
            return Some(extended(end));
        }
        seen |= next;
        paths.extend((next & through).iter().map(extended));
    }
    None
}

/// Two of `kept` that share no edge, but are linked through variables that are not kept.
///
/// An acyclic hypergraph is *`kept`-connex* exactly when it has no such path.
pub(super) fn path_outside(edges: &[VarSet], kept: VarSet) -> Option<Vec<Var>> {
    let others = VarSet::union(edges.iter().copied()) - kept;
    kept.iter().find_map(|start| {
        let near = neighbourhood(edges, VarSet::of(start));
        near.overlaps(&others).then(|| shortest_path(edges, start, others, kept - near))?
    })
}

/// The paper's *disruptive trio*: two variables that share no edge, and a later one that shares an edge with each.
pub(super) fn disruptive_trio(edges: &[VarSet], order: &[Var]) -> Option<[Var; 3]> {
    let near: Vec<VarSet> =
        order.iter().map(|&variable| neighbourhood(edges, VarSet::of(variable))).collect();
    let mut earlier = VarSet::EMPTY;
    for (at, &last) in order.iter().enumerate() {
        let linked = near[at] & earlier;
        for first in (0..at).filter(|&first| linked.contains(order[first])) {
            let strangers = linked - near[first];
            if !strangers.is_empty() {
                return order
                    .iter()
                    .find(|&&second| strangers.contains(second))
                    .map(|&second| [order[first], second, last]);
            }
        }
        earlier.insert(last);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edges(lists: &[&[Var]]) -> Vec<VarSet> {
        lists.iter().map(|list| list.iter().copied().collect()).collect()
    }

    #[test]
    fn a_cycle_is_reported_in_order_and_without_its_tail() {
        let cycle = |edges: &[VarSet]| Cycle::within(edges).map(|cycle| cycle.variables());
        assert_eq!(cycle(&edges(&[&[0, 2], &[2, 1], &[1, 3], &[3, 0], &[3, 4]])), Some(vec![0, 2, 1, 3]));
        assert_eq!(cycle(&edges(&[&[0, 1], &[1, 2], &[2, 0], &[0, 1, 2]])), None);
    }

    #[test]
    fn a_free_path_runs_through_the_projected_variables() {
        let path = edges(&[&[0, 1], &[1, 2], &[2, 3]]);
        assert_eq!(path_outside(&path, [0, 3].into_iter().collect()), Some(vec![0, 1, 2, 3]));
        assert_eq!(path_outside(&path, [1, 2].into_iter().collect()), None);
    }
}
