//! A connection that many share, and whose waiting can be cancelled.

use std::{
    fmt,
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{RecvTimeoutError, channel},
    },
    thread,
    time::Duration,
};

use super::driver::{Driver, Failure, Outcome};
use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    value::expr::dialect::Dialect,
};

const POLLING_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct Session {
    /// It has no password.
    pub location: String,
    pub dialect: Dialect,
    pub observer: Arc<dyn Observer>,
    /// A failure may leave the connection in the middle of a reply, so it is closed, and all further work gets the same error.
    driver: Mutex<Result<Box<dyn Driver>>>,
    cancel: Box<dyn Fn() + Send + Sync>,
}

impl Session {
    pub(super) fn start(
        location: String,
        dialect: Dialect,
        observer: Arc<dyn Observer>,
        connect: impl FnOnce() -> Result<Box<dyn Driver>, String> + Send,
    ) -> Result<Self> {
        let verb = if dialect == Dialect::Sqlite { "read" } else { "connect to" };
        let connected = beside(connect, || {}).and_then(|connected| connected);
        let driver =
            connected.map_err(|cause| Error::bad_source(format!("cannot {verb} {location}: {cause}")))?;
        Ok(Self { location, dialect, observer, cancel: driver.canceller(), driver: Mutex::new(Ok(driver)) })
    }

    pub(super) fn run<T: Send>(&self, work: impl FnOnce(&mut dyn Driver) -> Outcome<T> + Send) -> Result<T> {
        self.run_reporting(|| {}, work)
    }

    /// Calls `report` now and then while the database works.
    pub(super) fn run_reporting<T: Send>(
        &self,
        report: impl Fn(),
        work: impl FnOnce(&mut dyn Driver) -> Outcome<T> + Send,
    ) -> Result<T> {
        let copy = |error: &Error| Error::new(error.kind(), error);
        let mut state = self.driver.lock().unwrap_or_else(PoisonError::into_inner);
        let driver = &mut **state.as_mut().map_err(|error| copy(error))?;
        self.observer.keep_going()?;
        let watch = || if self.observer.is_cancelled() { (self.cancel)() } else { report() };
        let error = match beside(|| work(driver), watch).map_err(Failure::InWords).and_then(|outcome| outcome)
        {
            Ok(result) => return Ok(result),
            Err(_) if let Err(cancelled) = self.observer.keep_going() => cancelled,
            Err(Failure::Whole(error)) => error,
            Err(Failure::InWords(cause)) => {
                Error::bad_source(format!("cannot read {}: {cause}", self.location))
            }
        };
        *state = Err(copy(&error));
        Err(error)
    }
}

/// Does the work on a thread of its own, where it may block even if the caller's belongs to an asynchronous runtime.
fn beside<T: Send>(work: impl FnOnce() -> T + Send, meanwhile: impl Fn()) -> Result<T, String> {
    thread::scope(|scope| {
        let (finished, is_finished) = channel::<()>();
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let _finished = finished;
            work()
        });
        let worker = worker.map_err(|cause| format!("cannot start a thread: {cause}"))?;
        while is_finished.recv_timeout(POLLING_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            meanwhile();
        }
        worker.join().map_err(|_| "its driver could not make sense of a reply".to_owned())
    })
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.location)
    }
}
