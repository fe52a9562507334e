//! Why a subscription cannot start or go on.

use crate::base::error::Error;

pub(crate) enum Stop {
    /// The commits cannot be followed, for this reason, which says what to do.
    Obstacle(String),
    /// It takes a new snapshot, for this reason.
    Outdated(String),
    Failed(Error),
}

impl Stop {
    pub(crate) fn outdated(reason: &str) -> Self {
        Self::Outdated(reason.to_owned())
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}
