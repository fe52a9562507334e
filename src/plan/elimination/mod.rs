//! Deciding what to do, with no I/O and no rows.
//!
//! A query's *hypergraph* has one edge for each atom: the set of its variables. [`Shape`] extends it by
//! the functional dependencies and expressions, [`verdict`] says whether the paper calls it tractable, and
//! [`Elimination`] eliminates its variables one by one, which works either way at a cost.

pub(crate) mod discovery;
mod estimate;
mod goal;
mod halving;
mod hypergraph;
mod join_tree;
mod layout;
mod shape;
mod steps;
pub(crate) mod verdict;

pub(crate) use estimate::Statistics;
pub(crate) use goal::Goal;
pub(crate) use halving::Halving;
pub(crate) use hypergraph::is_acyclic;
pub(crate) use join_tree::{join_tree, semi_joins};
pub(crate) use layout::{Derivation, Layout};
pub(crate) use shape::{Extension, Shape, Task};
pub(crate) use steps::{Elimination, Host, Input, Step};
