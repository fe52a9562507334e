//! From a typed `SELECT` to the conjunctive queries that variable elimination takes.
//!
//! [`variables`] turns a `SELECT` into one conjunctive query, and [`parts`] into a signed sum of them.

pub(crate) mod equalities;
pub(crate) mod factors;
pub(crate) mod implied_filters;
pub(crate) mod parts;
pub(crate) mod ranked_sums;
pub(crate) mod variables;
