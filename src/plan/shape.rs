//! The paper's FD-extension and reordered order.
//!
//! A sum takes part as one more dependency, from its terms to itself, so it becomes a variable of
//! every atom that holds all its terms.

use crate::query::{Atom, Fd, Query, Var, VarSet};

/// One more column for an atom.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Extension {
    Compute {
        atom: usize,
        sum: Var,
    },
    /// Look `fd.to` up in the rows of `fd.atom`.
    Copy {
        atom: usize,
        fd: Fd,
    },
}

/// A query's hypergraph, head and order once its dependencies are applied.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    /// The variables of each atom, with those added to it.
    pub edges: Vec<VarSet>,
    /// In an order in which they can be carried out.
    pub extensions: Vec<Extension>,
    /// The variables that an index must store: the keys, and what is selected or computed from.
    pub head: VarSet,
    /// The variables that tell answers apart, or that those determine. Without `DISTINCT`, all of them.
    pub free: VarSet,
    /// The written keys, each followed by what the keys so far determine.
    pub order: Vec<Var>,
    /// Keys that are sums with terms in several atoms.
    pub spanning_keys: Vec<Var>,
    implications: Vec<(VarSet, Var)>,
}

impl Shape {
    pub(crate) fn new(query: &Query, fds: &[Fd]) -> Self {
        let (edges, extensions) = extend(query, fds);
        let in_atoms = VarSet::union(edges.iter().copied());
        let keys = query.key_variables();
        let (spanning_keys, computed): (Vec<Var>, Vec<Var>) =
            query.sums().filter(|&sum| !in_atoms.contains(sum)).partition(|&sum| keys.contains(sum));
        let head =
            computed.iter().fold(query.selected() | keys, |head, &sum| head.without(sum) | query.terms(sum));
        let stored_sums =
            query.sums().filter(|sum| !computed.contains(sum)).map(|sum| (query.terms(sum), sum));
        let implications = fds.iter().map(|fd| (fd.from, fd.to)).chain(stored_sums).collect();

        let mut shape = Self {
            edges,
            extensions,
            head,
            free: in_atoms | head,
            order: Vec::new(),
            spanning_keys,
            implications,
        };
        if query.distinct {
            shape.free = shape.closure(head);
        }
        let mut placed = VarSet::EMPTY;
        for key in &query.keys {
            let mut next = shape.implied(&mut placed);
            if !placed.contains(key.variable) {
                placed.insert(key.variable);
                next.push(key.variable);
                next.extend(shape.implied(&mut placed));
            }
            shape.order.extend(next);
        }
        shape
    }

    /// `known`, and all that it determines.
    pub(super) fn closure(&self, mut known: VarSet) -> VarSet {
        self.implied(&mut known);
        known
    }

    /// Adds to `known` what it determines, and returns that, each variable after those that it follows from.
    fn implied(&self, known: &mut VarSet) -> Vec<Var> {
        let mut added = Vec::new();
        loop {
            let before = added.len();
            for &(from, to) in &self.implications {
                if !known.contains(to) && from.is_subset(known) {
                    known.insert(to);
                    added.push(to);
                }
            }
            if added.len() == before {
                return added;
            }
        }
    }
}

fn extend(query: &Query, fds: &[Fd]) -> (Vec<VarSet>, Vec<Extension>) {
    let mut edges: Vec<VarSet> = query.atoms.iter().map(Atom::variables).collect();
    let mut extensions = Vec::new();
    let mut fds = fds.to_vec();
    let mut homeless: Vec<(Var, VarSet)> = query.sums().map(|sum| (sum, query.terms(sum))).collect();
    loop {
        let before = extensions.len();
        for (atom, edge) in edges.iter_mut().enumerate() {
            for (sum, terms) in
                homeless.extract_if(.., |(_, terms)| terms.is_subset(edge)).collect::<Vec<_>>()
            {
                edge.insert(sum);
                extensions.push(Extension::Compute { atom, sum });
                fds.push(Fd { atom, from: terms, to: sum });
            }
            for &fd in &fds {
                if !edge.contains(fd.to) && fd.from.is_subset(edge) {
                    edge.insert(fd.to);
                    extensions.push(Extension::Copy { atom, fd });
                }
            }
        }
        if extensions.len() == before {
            return (edges, extensions);
        }
    }
}
