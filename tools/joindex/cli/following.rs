//! Keeping indexes current: `refresh` once, and `follow` for ever.

use std::{
    collections::BTreeMap,
    thread,
    time::{Duration, Instant},
};

use joindex::{Built, IfExists, Join, Result, Store};

use crate::cli::{arguments::MemoryArguments, note, progress::Progress};

/// After each failure in a row, the pause doubles, up to so many times.
const MOST_DOUBLINGS: u32 = 4;

pub fn refresh(store: &Store, names: &[String], memory: &MemoryArguments) -> Result<()> {
    for name in names {
        let (built, seconds) = refresh_one(store, name, memory)?;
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

fn refresh_one(store: &Store, name: &str, memory: &MemoryArguments) -> Result<(Built, f64)> {
    Progress::run(Join::recorded(store, name)?, memory, |join| {
        join.build(store, name, IfExists::ReplaceIfStale)
    })
}

/// Fails only at the start, for an index that cannot be refreshed at all.
pub fn follow(store: &Store, names: &[String], every: Duration, memory: &MemoryArguments) -> Result<()> {
    names.iter().try_for_each(|name| Join::recorded(store, name).map(drop))?;
    note(format_args!("refreshing every {} until Ctrl-C", humantime::format_duration(every)));
    keep_current(store, || Ok(names.to_vec()), every, memory)
}

/// Follows each index of the store that can be refreshed, also those that are built later.
pub fn follow_all(store: &Store, every: Duration, memory: &MemoryArguments) -> ! {
    let names = || {
        let all = store.list()?.into_iter().map(|listing| listing.name);
        Ok(all.filter(|name| Join::recorded(store, name).is_ok()).collect())
    };
    keep_current(store, names, every, memory)
}

/// How an index has fared.
#[derive(Default)]
struct Record {
    failures_in_a_row: u32,
    rounds_to_skip: u32,
}

fn keep_current(
    store: &Store,
    names: impl Fn() -> Result<Vec<String>>,
    every: Duration,
    memory: &MemoryArguments,
) -> ! {
    let mut records: BTreeMap<String, Record> = BTreeMap::new();
    loop {
        let started = Instant::now();
        for name in names().inspect_err(|error| note(format_args!("error: {error}"))).unwrap_or_default() {
            let record = records.entry(name.clone()).or_default();
            if record.rounds_to_skip > 0 {
                record.rounds_to_skip -= 1;
                continue;
            }
            match refresh_one(store, &name, memory) {
                Ok((built, seconds)) => {
                    if !built.was_up_to_date || record.failures_in_a_row > 0 {
                        report(&name, &built, seconds);
                    }
                    record.failures_in_a_row = 0;
                }
                Err(error) => {
                    let rounds = 1 << record.failures_in_a_row.min(MOST_DOUBLINGS);
                    let pause = humantime::format_duration(every.saturating_mul(rounds));
                    note(format_args!(
                        "error: {name:?} stays as it was, and is tried again in {pause}: {error}"
                    ));
                    *record = Record {
                        failures_in_a_row: record.failures_in_a_row + 1,
                        rounds_to_skip: rounds - 1,
                    };
                }
            }
        }
        thread::sleep(every.saturating_sub(started.elapsed()));
    }
}
