//! What all requests have in common.

use std::time::Duration;

use joindex::Session;

use super::guard::Guard;

pub(super) struct Server {
    pub guard: Guard,
    pub session: Session,
    /// That of a query.
    pub timeout: Duration,
}
