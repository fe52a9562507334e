//! Keeping to a limit on memory: what is claimed of it, and chunks that move to temporary files.

mod deferred;
mod file;
mod held;
mod memory;
mod size;

pub(crate) use deferred::{Deferred, Summary};
pub(crate) use held::Held;
pub use memory::default_memory_limit;
pub(crate) use memory::{Claim, Memory};
pub use size::parse_size;
