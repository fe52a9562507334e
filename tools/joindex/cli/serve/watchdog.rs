//! Stopping a query when its time is up, or when its client has gone.

use std::{
    io::ErrorKind,
    net::TcpStream,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use joindex::Observer;

/// How often the connection is looked at. A client that only stops sending still gets what takes less.
const MILLISECONDS_BETWEEN_LOOKS: u64 = 100;

pub(super) struct Watchdog {
    started: Instant,
    timeout: Duration,
    /// A second handle on the connection, which does not block.
    client: Option<Arc<TcpStream>>,
    /// In milliseconds from the start.
    next_look: AtomicU64,
    is_gone: AtomicBool,
}

impl Watchdog {
    pub(super) fn start(timeout: Duration, client: Option<Arc<TcpStream>>) -> Self {
        let next_look = MILLISECONDS_BETWEEN_LOOKS.into();
        Self { started: Instant::now(), timeout, client, next_look, is_gone: false.into() }
    }

    pub(super) fn time_left(&self) -> Duration {
        self.timeout.saturating_sub(self.started.elapsed())
    }

    fn has_hung_up(&self) -> bool {
        self.client.as_ref().is_some_and(|client| match client.peek(&mut [0]) {
            Ok(waiting) => waiting == 0,
            Err(error) => ![ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&error.kind()),
        })
    }
}

impl Observer for Watchdog {
    fn is_cancelled(&self) -> bool {
        let elapsed = self.started.elapsed();
        let now = elapsed.as_millis() as u64;
        if now >= self.next_look.load(Relaxed) {
            self.next_look.store(now + MILLISECONDS_BETWEEN_LOOKS, Relaxed);
            self.is_gone.fetch_or(self.has_hung_up(), Relaxed);
        }
        elapsed >= self.timeout || self.is_gone.load(Relaxed)
    }
}
