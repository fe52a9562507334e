//! Warnings and a progress bar, on standard error.

use std::{
    io::{self, IsTerminal},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use joindex::{Join, Observer, Result, Stage};

use crate::cli::{arguments::MemoryArguments, interrupts};

/// Quick work shows no bar at all.
const QUIET_TIME: Duration = Duration::from_millis(300);
const STEPS_A_STAGE: u64 = 100;

pub struct Progress {
    started: Instant,
    is_terminal: bool,
    bar: OnceLock<ProgressBar>,
    /// The stages of each shard are then not shown.
    is_in_shards: AtomicBool,
}

impl Progress {
    fn start() -> Self {
        Self {
            started: Instant::now(),
            is_terminal: io::stderr().is_terminal(),
            bar: OnceLock::new(),
            is_in_shards: false.into(),
        }
    }

    /// For work that has no end.
    pub fn without_a_bar() -> Self {
        Self { is_terminal: false, ..Self::start() }
    }

    /// Does the work under a bar, within the memory that is given. Returns its result and its seconds.
    pub fn run<T>(
        join: Join,
        memory: &MemoryArguments,
        work: impl FnOnce(&Join) -> Result<T>,
    ) -> Result<(T, f64)> {
        let progress = Arc::new(Self::start());
        let join = memory.given_to(join).observer(progress.clone());
        let watched = || {
            let result = work(&join);
            progress.bar.get().inspect(|bar| bar.finish_and_clear());
            result
        };
        let result = if join.has_databases() { interrupts::cancelling(watched) } else { watched() };
        Ok((result?, progress.started.elapsed().as_secs_f64()))
    }
}

impl MemoryArguments {
    pub fn given_to(&self, join: Join) -> Join {
        self.temp_dir
            .iter()
            .fold(self.memory_limit.into_iter().fold(join, Join::memory_limit), Join::temp_dir)
    }
}

impl Observer for Progress {
    fn progress(&self, stage: Stage, done: u64, total: u64) {
        if stage == Stage::Shards {
            self.is_in_shards.store(done < total, Relaxed);
        } else if self.is_in_shards.load(Relaxed) {
            return;
        }
        if !self.is_terminal || self.started.elapsed() < QUIET_TIME {
            return;
        }
        let bar = self.bar.get_or_init(|| {
            let style = ProgressStyle::with_template("{spinner} {msg:8} {bar:40} {elapsed}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar =
                ProgressBar::new(3 * STEPS_A_STAGE).with_style(style).with_elapsed(self.started.elapsed());
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        });
        let (stages, name) = match stage {
            Stage::Reading => (0..1, "reading".to_owned()),
            Stage::Indexing => (1..2, "indexing".to_owned()),
            Stage::Shards => (1..3, format!("shard {} of {total}", total.min(done + 1))),
            _ => (2..3, "writing".to_owned()),
        };
        let steps = (stages.end - stages.start) * STEPS_A_STAGE;
        bar.set_message(name);
        bar.set_position(
            stages.start * STEPS_A_STAGE + (done.min(total) * steps).checked_div(total).unwrap_or(0),
        );
    }

    fn is_cancelled(&self) -> bool {
        interrupts::is_interrupted()
    }

    fn warning(&self, message: &str) {
        let print = || crate::cli::note(format_args!("warning: {message}"));
        self.bar.get().map_or_else(print, |bar| bar.suspend(print));
    }
}
