//! Stopping a connection's statement: when its time is up, when it is cancelled, or when the client has gone.

use std::{
    io::ErrorKind,
    net::TcpStream,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use super::failure::{Failure, Outcome, code};
use crate::base::work::observer::Observer;

const MILLISECONDS_BETWEEN_LOOKS: u64 = 100;
/// What a driver sends before it closes the connection.
const TERMINATE: &[u8] = b"X\0\0\0\x04";

/// Its times are in milliseconds since it was made.
pub(super) struct Watch {
    made: Instant,
    deadline: AtomicU64,
    next_look: AtomicU64,
    is_asked_to_stop: AtomicBool,
    is_gone: AtomicBool,
    /// A second handle on the connection.
    client: Mutex<TcpStream>,
}

impl Watch {
    pub(super) fn new(client: TcpStream) -> Self {
        Self {
            made: Instant::now(),
            deadline: u64::MAX.into(),
            next_look: u64::MAX.into(),
            is_asked_to_stop: false.into(),
            is_gone: false.into(),
            client: client.into(),
        }
    }

    pub(super) fn start(&self, timeout: Duration) {
        let now = self.now();
        // It is rounded up, so that no statement gets less than its time.
        self.deadline.store(
            now.saturating_add(timeout.as_millis().try_into().unwrap_or(u64::MAX)).saturating_add(1),
            Relaxed,
        );
        self.next_look.store(now + MILLISECONDS_BETWEEN_LOOKS, Relaxed);
        self.is_asked_to_stop.store(false, Relaxed);
    }

    pub(super) fn cancel(&self) {
        self.is_asked_to_stop.store(true, Relaxed);
    }

    pub(super) fn keep_going(&self) -> Outcome<()> {
        if self.is_cancelled() { Err(self.reason()) } else { Ok(()) }
    }

    /// Why the statement was stopped, in the words that drivers look for.
    pub(super) fn reason(&self) -> Failure {
        let why = if self.is_asked_to_stop.load(Relaxed) { "user request" } else { "statement timeout" };
        match self.is_gone.load(Relaxed) {
            true => Failure::new(code::CONNECTION_FAILURE, "the client has gone").fatal(),
            false => Failure::new(code::QUERY_CANCELED, format!("canceling statement due to {why}")),
        }
    }

    fn now(&self) -> u64 {
        self.made.elapsed().as_millis() as u64
    }

    /// Only work that the connection's own thread waits for asks this, so nothing is read or written meanwhile.
    fn has_hung_up(&self) -> bool {
        let Ok(client) = self.client.try_lock() else { return false };
        let mut waiting = [0; TERMINATE.len() + 1];
        let seen = client.set_nonblocking(true).and_then(|()| client.peek(&mut waiting));
        client.set_nonblocking(false).is_err()
            || match seen {
                Ok(bytes) => bytes == 0 || waiting[..bytes] == *TERMINATE,
                Err(cause) => ![ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&cause.kind()),
            }
    }
}

impl Observer for Watch {
    fn is_cancelled(&self) -> bool {
        let now = self.now();
        if now >= self.next_look.load(Relaxed) {
            self.next_look.store(now + MILLISECONDS_BETWEEN_LOOKS, Relaxed);
            self.is_gone.fetch_or(self.has_hung_up(), Relaxed);
        }
        now >= self.deadline.load(Relaxed)
            || self.is_asked_to_stop.load(Relaxed)
            || self.is_gone.load(Relaxed)
    }
}
