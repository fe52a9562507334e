//! The paper's FD-extension and reordered order.
//!
//! An expression takes part as one more dependency, from its operands to itself, so it becomes a variable of
//! every atom that holds them all. A condition likewise becomes a filter of the first such atom.

use crate::plan::conjunctive::{Atom, Fd, Query, Var, VarSet};

/// What can be done in a relation once it has certain variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Task {
    /// Keep the rows for which one of the query's conditions holds. It comes first, for it may guard the other.
    Check(usize),
    Compute(Var),
}

impl Task {
    /// The variables that it reads.
    pub(crate) fn operands(self, query: &Query) -> VarSet {
        match self {
            Self::Check(condition) => query.conditions[condition].variables(),
            Self::Compute(variable) => query.operands(variable),
        }
    }
}

/// One more column or filter for an atom.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Extension {
    Perform {
        atom: usize,
        task: Task,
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
    /// The variables that must be stored, and whose operands lie in several atoms.
    pub spanning: Vec<Var>,
    /// The conditions that no atom can check.
    pub open_conditions: Vec<usize>,
    implications: Vec<(VarSet, Var)>,
}

impl Shape {
    pub(crate) fn new(query: &Query, fds: &[Fd]) -> Self {
        let (edges, extensions, open_tasks) = extend(query, fds);
        let in_atoms = VarSet::union(edges.iter().copied());
        let (keys, factors) = (query.key_variables(), VarSet::from_iter(query.factors().iter().copied()));
        let (spanning, left_to_the_reader): (Vec<Var>, Vec<Var>) = query
            .computed()
            .filter(|&variable| !in_atoms.contains(variable))
            .partition(|&variable| keys.contains(variable) || query.variables[variable].must_be_stored);
        let head = left_to_the_reader.iter().fold(query.selected() | keys | factors, |head, &variable| {
            head.without(variable) | query.operands(variable)
        });
        let stored =
            query.computed().filter(|&own| !left_to_the_reader.contains(&own) && !factors.contains(own));
        let definitions = stored.map(|variable| (query.operands(variable), variable));
        let implications = fds.iter().map(|fd| (fd.from, fd.to)).chain(definitions).collect();
        let condition = |task: Task| if let Task::Check(condition) = task { Some(condition) } else { None };

        let mut shape = Self {
            edges,
            extensions,
            head,
            free: in_atoms | head,
            order: Vec::new(),
            spanning,
            open_conditions: open_tasks.into_iter().filter_map(condition).collect(),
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

/// The edges, how they came about, and the tasks that no atom can perform.
fn extend(query: &Query, fds: &[Fd]) -> (Vec<VarSet>, Vec<Extension>, Vec<Task>) {
    let mut edges: Vec<VarSet> = query.atoms.iter().map(Atom::variables).collect();
    let mut extensions = Vec::new();
    let mut fds = fds.to_vec();
    let tasks = (0..query.conditions.len()).map(Task::Check).chain(query.computed().map(Task::Compute));
    let mut homeless: Vec<(Task, VarSet)> = tasks.map(|task| (task, task.operands(query))).collect();
    loop {
        let before = extensions.len();
        for (atom, edge) in edges.iter_mut().enumerate() {
            for (task, from) in
                homeless.extract_if(.., |(_, operands)| operands.is_subset(edge)).collect::<Vec<_>>()
            {
                extensions.push(Extension::Perform { atom, task });
                if let Task::Compute(to) = task {
                    edge.insert(to);
                    fds.extend((!query.factors().contains(&to)).then_some(Fd { atom, from, to }));
                }
            }
            for &fd in &fds {
                if !edge.contains(fd.to) && fd.from.is_subset(edge) {
                    edge.insert(fd.to);
                    extensions.push(Extension::Copy { atom, fd });
                }
            }
        }
        if extensions.len() == before {
            return (edges, extensions, homeless.into_iter().map(|(task, _)| task).collect());
        }
    }
}
