//! Keeping indexes current: `refresh` once, and `follow` for ever.

use std::{sync::Arc, time::Duration};

use joindex::{Built, FollowEvent, Follower, IfExists, Join, Result, Store};

use crate::cli::{arguments::MemoryArguments, interrupts, note, progress::Progress};

pub fn refresh(store: &Store, names: &[String], memory: &MemoryArguments) -> Result<()> {
    for name in names {
        let build = |join: &Join| join.build(store, name, IfExists::ReplaceIfStale);
        let (built, seconds) = Progress::run(Join::recorded(store, name)?, memory, build)?;
        report(name, &built, seconds);
    }
    Ok(())
}

pub fn report(name: &str, built: &Built, seconds: f64) {
    let summary = built.index.info().summary();
    note(if built.was_up_to_date {
        format!("{name:?} is up to date: {summary}")
    } else {
        format!("built {name:?} in {seconds:.2} s: {summary}")
    });
}

/// Fails only at the start, for an index that cannot be refreshed at all.
pub fn follow(follower: Follower, every: Duration, memory: MemoryArguments) -> Result<()> {
    let observer = Arc::new(Progress::without_a_bar());
    let follower =
        follower.every(every).with_options(move |join| memory.given_to(join).observer(observer.clone()));
    interrupts::cancelling(|| follower.run(|name, event| tell(name, event, every)))
}

fn tell(name: &str, event: FollowEvent, every: Duration) {
    let spelled = |time: Duration| humantime::format_duration(Duration::from_millis(time.as_millis() as u64));
    match event {
        FollowEvent::Built(built, took) => report(name, &built, took.as_secs_f64()),
        FollowEvent::Streaming => note(format_args!("{name:?} now follows each commit")),
        FollowEvent::Reloading(reason) => {
            note(format_args!("{name:?} is built from a new snapshot, as {reason}"))
        }
        FollowEvent::Refreshing(reason) => {
            note(format_args!("warning: {name:?} is only refreshed, every {}: {reason}", spelled(every)))
        }
        FollowEvent::Waiting => {
            note(format_args!("{name:?} has another follower; this one takes over when that stops"))
        }
        FollowEvent::Failed(error, pause) => note(format_args!(
            "error: {name:?} stays as it was, and is tried again in {}: {error}",
            spelled(pause)
        )),
    }
}
