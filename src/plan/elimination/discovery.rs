//! Which functional dependencies are worth testing, and which of those that hold are worth using.

use std::collections::HashSet;

use super::Shape;
use crate::{
    base::error::Result,
    plan::conjunctive::{Fd, Query, VarSet},
};

/// Adds to `fds` those that could help and that hold, until `enough` says so or none is left.
///
/// `determined(atom, from, candidates)` returns the candidates that `from` determines in the atom.
///
/// An FD changes a plan only where its left side lies within another atom, the head, or a prefix of
/// the order. The largest left side at each such place is the likeliest to hold, so it is the one tested.
pub(crate) fn discover(
    query: &Query,
    fds: &mut Vec<Fd>,
    mut determined: impl FnMut(usize, VarSet, VarSet) -> Result<VarSet>,
    enough: impl Fn(&[Fd]) -> bool,
) -> Result<()> {
    let useful = useful_right_sides(query);
    let mut tested = HashSet::new();
    while !enough(fds) {
        let shape = Shape::new(query, fds);
        let prefixes = query.keys.iter().scan(VarSet::EMPTY, |prefix, key| {
            prefix.insert(key.variable);
            Some(shape.closure(*prefix))
        });
        let places: Vec<VarSet> = [VarSet::EMPTY]
            .into_iter()
            .chain(prefixes)
            .chain([shape.free])
            .chain(shape.edges.iter().copied())
            .collect();
        let known = fds.len();
        for (atom, variables) in query.atoms.iter().map(|atom| atom.variables()).enumerate() {
            for from in places.iter().map(|&place| place & variables) {
                let already: VarSet = fds
                    .iter()
                    .filter(|fd| fd.atom == atom && fd.from.is_subset(&from))
                    .map(|fd| fd.to)
                    .collect();
                let candidates = (variables & useful) - from - already;
                if !candidates.is_empty() && tested.insert((atom, from)) {
                    fds.extend(determined(atom, from, candidates)?.iter().map(|to| Fd { atom, from, to }));
                }
            }
        }
        if fds.len() == known {
            break;
        }
    }
    Ok(())
}

/// A variable of one atom only, which is neither sorted by, computed with nor kept distinct, is never in the way.
pub(crate) fn useful_right_sides(query: &Query) -> VarSet {
    let joined: VarSet = (0..query.variables.len()).filter(|&variable| query.is_joined(variable)).collect();
    let operands = query.computed().map(|variable| query.operands(variable));
    let terms = VarSet::union(operands.chain(query.conditions.iter().map(|condition| condition.variables())));
    joined | terms | query.key_variables() | if query.distinct { query.selected() } else { VarSet::EMPTY }
}

/// The selected columns that nothing but the order of ties may need codes of.
pub(crate) fn only_shown(query: &Query) -> VarSet {
    let in_fds = VarSet::union(query.fds.iter().map(|fd| fd.from.with(fd.to)));
    query.selected() - query.computed().collect() - useful_right_sides(query) - in_fds
}

/// Drops every FD without which `cost` is no higher, the later ones first.
pub(crate) fn minimize<C: PartialOrd>(fds: &mut Vec<Fd>, cost: impl Fn(&[Fd]) -> C) {
    if fds.is_empty() {
        return;
    }
    let mut best = cost(fds);
    let mut block = fds.len().next_power_of_two();
    while block > 0 {
        for start in (0..fds.len()).step_by(block).rev() {
            let rest = [&fds[..start], &fds[(start + block).min(fds.len())..]].concat();
            let without = cost(&rest);
            if without <= best {
                *fds = rest;
                best = without;
            }
        }
        block /= 2;
    }
}
