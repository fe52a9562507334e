//! Threads for one piece of work.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result, limits};

/// A pool of its own, for rayon's global one would hang in a forked process. 0 is one thread a core.
pub(crate) fn pool(threads: usize) -> Result<ThreadPool> {
    limits::THREADS.check(threads)?;
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|cause| Error::refused(format!("cannot start threads: {cause}")))
}
