//! Refreshing one index again and again.

use std::time::{Duration, Instant};

use super::duty::{Duty, FollowEvent};
use crate::store::IfExists;

/// After each failure in a row, the pause doubles, up to so many times.
const MOST_DOUBLINGS: u32 = 4;

#[derive(Default)]
pub(super) struct Refresher {
    /// When it was last tried, and the pause from then.
    last: Option<(Instant, Duration)>,
    failures_in_a_row: u32,
}

impl Refresher {
    /// `None` if it is due.
    pub(super) fn time_left(&self) -> Option<Duration> {
        self.last.and_then(|(started, pause)| pause.checked_sub(started.elapsed()))
    }

    pub(super) fn refresh_if_due(&mut self, duty: &Duty<'_>, name: &str) {
        if self.time_left().is_some() {
            return;
        }
        let (started, mut pause) = (Instant::now(), duty.every);
        match duty.build(name, |join| join.build(duty.store, name, IfExists::ReplaceIfStale)) {
            Ok((built, took)) => {
                if !built.was_up_to_date || self.failures_in_a_row > 0 {
                    (duty.report)(name, FollowEvent::Built(built, took));
                }
                self.failures_in_a_row = 0;
            }
            Err(_) if duty.is_over() => {}
            Err(error) => {
                pause = pause.saturating_mul(1 << self.failures_in_a_row.min(MOST_DOUBLINGS));
                self.failures_in_a_row += 1;
                (duty.report)(name, FollowEvent::Failed(error, pause));
            }
        }
        self.last = Some((started, pause));
    }
}
