//! Deciding how a query is answered.

pub(crate) mod conjunctive;
pub(crate) mod elimination;
pub(crate) mod lower;
