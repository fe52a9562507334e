//! Deciding how a query is answered.

pub(crate) mod conjunctive;
pub(crate) mod elimination;
pub(crate) mod facts;
pub(crate) mod formulas;
pub(crate) mod join_plan;
pub(crate) mod lower;
