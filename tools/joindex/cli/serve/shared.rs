//! What all requests have in common.

use std::time::Duration;

use joindex::Session;

use super::{guard::Guard, results::Results, versions::Versions};

pub(super) struct Server {
    pub guard: Guard,
    pub session: Session,
    /// That of a query.
    pub timeout: Duration,
    pub versions: Versions,
    pub results: Results,
}

impl Server {
    pub(super) fn close_unused(&self) {
        self.session.close_unused();
        self.versions.close_unused();
        self.results.close_unused();
    }
}
