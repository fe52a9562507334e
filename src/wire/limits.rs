//! The stated limits of the server. Each bounds what one client can make it hold.

use std::time::Duration;

use super::failure::{Failure, Outcome, code};
use crate::base::text::grouped;

pub(super) const CONNECTIONS: usize = 256;
/// So many more may be starting, so that a full server still takes a request to cancel.
pub(super) const STARTING_CONNECTIONS: usize = 64;

/// For all of a connection's start, with its password.
pub(super) const START: Duration = Duration::from_secs(20);
/// For the rest of a message that has begun, and for a client to take some of what is sent.
pub(super) const STALL: Duration = Duration::from_secs(60);
pub(super) const IDLE: Duration = Duration::from_secs(60 * 60);
/// A transaction keeps the files of replaced indexes on the disk.
pub(super) const IDLE_IN_TRANSACTION: Duration = Duration::from_secs(10 * 60);

pub(super) struct Limit {
    most: usize,
    what: &'static str,
}

pub(super) const MESSAGE_BYTES: Limit = Limit { most: 2 << 20, what: "bytes in a message" };
pub(super) const STARTING_MESSAGE_BYTES: Limit =
    Limit { most: 10_000, what: "bytes in a message before the first query" };
pub(super) const TOKENS: Limit = Limit { most: 400_000, what: "words and marks in a statement" };
pub(super) const PARAMETERS: Limit = Limit { most: 65_535, what: "parameters" };
pub(super) const STATEMENTS: Limit = Limit { most: 2_000, what: "prepared statements" };
pub(super) const STATEMENT_BYTES: Limit = Limit { most: 8 << 20, what: "bytes in all prepared statements" };
pub(super) const PORTALS: Limit = Limit { most: 64, what: "open cursors and portals" };
pub(super) const PORTAL_BYTES: Limit =
    Limit { most: 8 << 20, what: "bytes in the queries and values of all cursors" };
pub(super) const NAME_BYTES: Limit = Limit { most: 1_024, what: "bytes in a name" };
pub(super) const SAVEPOINTS: Limit = Limit { most: 1_000, what: "savepoints" };
pub(super) const SETTING_BYTES: Limit = Limit { most: 8_192, what: "bytes in all settings" };

impl Limit {
    pub(super) fn check(&self, amount: usize) -> Outcome<()> {
        if amount <= self.most {
            return Ok(());
        }
        Err(Failure::new(
            code::PROGRAM_LIMIT_EXCEEDED,
            format!("past the limit of {} {}", grouped(self.most as u128), self.what),
        ))
    }
}
