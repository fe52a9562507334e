//! What all connections have in common.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    time::Duration,
};

use super::{
    failure::{Failure, Outcome, code},
    lanes::Lanes,
    limits,
    password::Password,
    watch::Watch,
};
use crate::join::Session;

pub(super) struct Server {
    pub session: Arc<Session>,
    pub password: Option<Password>,
    pub timeout: Duration,
    pub lanes: Lanes,
    /// Those that have started. One that has ended has dropped its watch.
    pub connections: Mutex<HashMap<CancelKey, Weak<Watch>>>,
}

/// What a client must know to cancel a connection's statement. Both halves are random.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct CancelKey {
    pub process: i32,
    pub secret: i32,
}

impl Server {
    pub(super) fn admit(&self, watch: &Arc<Watch>) -> Outcome<CancelKey> {
        let random = getrandom::u64().map_err(|cause| Failure::new(code::SYSTEM_ERROR, cause))?;
        let key = CancelKey { process: (random >> 33) as i32, secret: random as i32 };
        let mut connections = self.connections();
        connections.retain(|_, watch| watch.strong_count() > 0);
        if connections.len() >= limits::CONNECTIONS {
            return Err(too_many_connections());
        }
        connections.insert(key, Arc::downgrade(watch));
        Ok(key)
    }

    pub(super) fn cancel(&self, key: CancelKey) {
        self.connections().get(&key).and_then(Weak::upgrade).inspect(|watch| watch.cancel());
    }

    fn connections(&self) -> MutexGuard<'_, HashMap<CancelKey, Weak<Watch>>> {
        self.connections.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn too_many_connections() -> Failure {
    Failure::new(
        code::TOO_MANY_CONNECTIONS,
        format!("too many clients: the server takes {} connections", limits::CONNECTIONS),
    )
    .fatal()
}
