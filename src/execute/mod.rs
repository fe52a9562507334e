//! Carrying a plan out.

mod aggregate;
pub(crate) mod build;
pub(crate) mod explain;
pub(crate) mod relation;
pub(crate) mod run;
pub(crate) mod select;
mod shard;
