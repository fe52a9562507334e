//! Carrying a plan out. Nothing here chooses what is computed, only whether the rows are in memory or in shards.
//!
//! [`local::Local`] runs the stages of a plan on one machine, and [`cluster`] on many. Both hand each node to [`nodes`].
//! A node that reads a join gets its rows from [`loading`], one shard after another, and passes each to the core:
//! [`build`] makes layers, [`aggregate`] adds measures up, and [`select`] finds answers with no index.
//! A join that does not grow skips all that, as a [`stream`].

pub(crate) mod aggregate;
mod atom_rows;
mod build;
pub(crate) mod cluster;
mod flaws;
mod indexing;
mod layers;
mod loading;
pub(crate) mod local;
mod nodes;
pub(crate) mod packed;
mod page_range;
mod partners;
mod planning;
mod ranks;
mod relation;
mod row_sets;
pub(crate) mod select;
mod shard;
mod sieves;
mod stream;
mod window;
pub(crate) mod workspace;
