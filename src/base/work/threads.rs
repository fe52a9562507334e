//! Threads for one piece of work.

use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use crate::base::{
    error::{Error, Result},
    work::limits,
};

/// Subqueries are run by recursion. Pages of a stack that are never touched cost nothing.
const STACK_BYTES: usize = 64 << 20;

/// A pool of its own, for rayon's global one would hang in a forked process. 0 is one thread a core.
pub(crate) fn pool(threads: usize) -> Result<ThreadPool> {
    limits::THREADS.check(threads)?;
    ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build().map_err(cannot_start)
}

/// For a single thread that may bind a query.
pub(crate) fn builder() -> thread::Builder {
    thread::Builder::new().stack_size(STACK_BYTES)
}

pub(crate) fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::refused(format!("cannot start threads: {cause}"))
}

/// As `vec![value; len]`, on all threads. Most of the time is the kernel's, which clears a page for whoever touches it first.
pub(crate) fn filled<T: Copy + Send + Sync>(value: T, len: usize) -> Vec<T> {
    rayon::iter::repeat_n(value, len).with_min_len(1 << 18).collect()
}
