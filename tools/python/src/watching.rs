//! Work on another thread, while this one listens for Ctrl-C.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{RecvTimeoutError, channel},
    },
    thread,
    time::Duration,
};

use joindex::Observer;
use pyo3::prelude::*;

use crate::errors::OrRaise;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Watcher {
    is_cancelled: AtomicBool,
    warnings: Mutex<Vec<String>>,
}

impl Observer for Watcher {
    fn warning(&self, message: &str) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(message.to_owned());
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }
}

impl Watcher {
    /// Does work that this observes.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> joindex::Result<T> + Send,
    ) -> PyResult<T> {
        self.is_cancelled.store(false, Relaxed);
        py.detach(|| {
            thread::scope(|scope| {
                let (finished, is_finished) = channel::<()>();
                let worker = scope.spawn(move || {
                    let _finished = finished;
                    work()
                });
                while is_finished.recv_timeout(SIGNAL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    Python::attach(|py| py.check_signals())
                        .inspect_err(|_| self.is_cancelled.store(true, Relaxed))?;
                }
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).or_raise()
            })
        })
    }

    /// Those since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
