//! Deciding how a query is answered. Nothing here reads a row.
//!
//! [`choose`] turns a statement into stages, each a [`node::Node`] that makes one table, and then a root. What it must
//! know of the rows, it asks a [`place::Place`]. Below the nodes lie conjunctive queries: [`lower`] makes them of a
//! `SELECT`, and [`elimination`] is the paper's planner for them.

pub(crate) mod choose;
pub(crate) mod conjunctive;
pub(crate) mod cost;
pub(crate) mod elimination;
pub(crate) mod explain;
pub(crate) mod facts;
pub(crate) mod formulas;
pub(crate) mod join_plan;
mod lower;
pub(crate) mod node;
pub(crate) mod place;
pub(crate) mod signed;
pub(crate) mod stream;
