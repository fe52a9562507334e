//! Joins that do not fit in memory, as *shards* that do.
//!
//! The atoms stay in temporary files, where they answer the planner's questions, so the plan is the one that a build in
//! memory would have. They are then split by ranges of the full order, each with all the rows that it reaches. Rows are
//! matched by hashes there: a row too many in a shard does no harm, for the shard's own build joins exactly.

mod assembly;
mod atom;
mod facts;
mod footprint;
mod keys;
mod passes;
mod ranges;
mod reach;
mod scatter;
mod split;

pub(crate) use assembly::Assembly;
pub(crate) use atom::Atom;
pub(crate) use facts::Spilled;
pub(crate) use footprint::{Footprint, row_bytes};
pub(crate) use keys::Order;
pub(crate) use split::split;
