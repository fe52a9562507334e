//! The tree along which atoms narrow each other.

use crate::plan::conjunctive::VarSet;

/// Each atom but the roots with its parent, parents first.
///
/// A spanning tree in which neighbours share the most variables is a join tree, if there is one.
pub(crate) fn join_tree(edges: &[VarSet], roots: &[usize]) -> Vec<(usize, usize)> {
    let shared = |&(atom, parent): &(usize, usize)| (edges[atom] & edges[parent]).len();
    let nearest_root = |atom: usize| roots.iter().map(|&root| (atom, root)).max_by_key(shared);
    let mut open: Vec<(usize, usize)> =
        (0..edges.len()).filter(|atom| !roots.contains(atom)).filter_map(nearest_root).collect();
    let mut tree = Vec::new();
    while let Some(at) = (0..open.len()).max_by_key(|&at| shared(&open[at])) {
        let (atom, parent) = open.swap_remove(at);
        for link in &mut open {
            let (other, _) = *link;
            if shared(&(other, atom)) > shared(link) {
                *link = (other, atom);
            }
        }
        tree.push((atom, parent));
    }
    tree
}

/// Each atom that is narrowed, and by which. That drops all rows that join with nothing if the query is acyclic
/// (Yannakakis), and else many.
pub(crate) fn semi_joins(edges: &[VarSet]) -> Vec<(usize, usize)> {
    let tree = join_tree(edges, &[0]);
    let upwards = tree.iter().rev().map(|&(atom, parent)| (parent, atom));
    upwards.chain(tree.iter().copied()).collect()
}
