//! Stopping work when its time is up, or when its client has gone.

use std::{
    net::TcpStream,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use joindex::Observer;

/// Quicker work is answered whatever its client does.
const FIRST_LOOK: Duration = Duration::from_millis(100);
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);

/// A second handle on a connection, which does not block.
pub(super) type Socket = Option<Arc<TcpStream>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Client {
    Waiting,
    /// It has closed the connection, or only its sending half.
    Silent,
    /// It has gone, or its time is up.
    Lost,
}

pub(super) struct Watchdog {
    started: Instant,
    socket: Socket,
    state: Mutex<State>,
}

/// Times are from the start.
struct State {
    deadline: Duration,
    next_look: Duration,
    client: Client,
}

impl Watchdog {
    pub(super) fn start(timeout: Duration, socket: Socket) -> Self {
        let state = State { deadline: timeout, next_look: FIRST_LOOK, client: Client::Waiting };
        Self { started: Instant::now(), socket, state: state.into() }
    }

    pub(super) fn time_left(&self) -> Duration {
        self.state().deadline.saturating_sub(self.started.elapsed())
    }

    /// The time that `wait` takes does not count.
    pub(super) fn excusing<T>(&self, wait: impl FnOnce() -> T) -> T {
        let (start, outcome) = (Instant::now(), wait());
        let mut state = self.state();
        state.deadline = state.deadline.saturating_add(start.elapsed());
        outcome
    }

    pub(super) fn look(&self) -> Client {
        let (now, mut state) = (self.started.elapsed(), self.state());
        if let Some(socket) = &self.socket
            && now >= state.next_look
        {
            state.next_look = now + BETWEEN_LOOKS;
            state.client = match socket.peek(&mut [0]) {
                // A connection that was reset has no other end.
                _ if socket.peer_addr().is_err() => Client::Lost,
                Ok(0) => Client::Silent,
                _ => Client::Waiting,
            };
        }
        if now >= state.deadline { Client::Lost } else { state.client }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A query cannot ask a silent client whether it still reads, for its status is not known yet.
impl Observer for Watchdog {
    fn is_cancelled(&self) -> bool {
        self.look() != Client::Waiting
    }
}
