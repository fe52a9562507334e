//! What any long piece of work runs on and within: threads, vector instructions, stated limits, and an observer.

pub(crate) mod limits;
pub(crate) mod observer;
pub(crate) mod piles;
pub(crate) mod simd;
pub(crate) mod threads;
