//! The last guard of the limit on memory.
//!
//! The library keeps to the limit by estimates, which some rows defeat: a JSON file is read whole, and no one knows the
//! length of a joined text before it is made. So a thread watches what the process really has. Near the limit, it has
//! the allocator give back the pages that it hoards. Past it, the command ends as any refusal does, and the store is
//! as safe from that as from a kill.
//!
//! At first, the hoard is also given back whenever the process grows, since that shows it to be of no use for what is
//! allocated now.

use std::{
    fs, process,
    sync::{
        OnceLock,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

/// Set by a program whose allocator hoards pages.
pub static RELEASE_FREE_PAGES: OnceLock<fn(Pages)> = OnceLock::new();

/// Which of the free pages are given back.
#[derive(Clone, Copy)]
pub enum Pages {
    All,
    /// Those that are whole huge pages. Splitting one makes it many times slower to fill again.
    Huge,
}

/// No process fills memory faster, so the watcher can sleep the longer, the more is left.
const MOST_BYTES_A_MILLISECOND: u64 = 8_000_000;
const SHORTEST_SLEEP_MILLISECONDS: u64 = 2;
/// Pages are given back from this far below the limit, for the watcher may wake late.
const MARGIN_BYTES: u64 = 64_000_000;
/// A process that is smaller keeps its hoard, as does one that has grown by less than such a part since it last gave it back.
const LEAST_BYTES_TRIMMED: u64 = 128_000_000;
const GROWTH_TRIMMED: u64 = 32;
/// The allocator gives back by itself what has been free for so long. Hurrying it after that costs time and saves little.
const HOARDING_TIME: Duration = Duration::from_secs(1);
/// The pages of the program's own file, which the watcher does not see.
const CODE_BYTES: u64 = 22_000_000;
/// The program and its buffers take so much whatever the rows are, which a very small limit cannot allow for.
const LEAST_CEILING_BYTES: u64 = 110_000_000;

/// Ends the command with the status of a refusal. It allocates nothing, so an allocator may call it.
pub fn give_up(problem: std::fmt::Arguments<'_>) -> ! {
    super::note(format_args!(
        "error: {problem}.\nWays out:\n  - Select fewer columns, or filter the rows.\n  \
         - Give JSON or xlsx as Parquet or CSV, which are not read whole.\n  - Allow more with --memory-limit."
    ));
    process::exit(3)
}

/// Does the work, and gives up if the process passes `limit` by more than so many percent.
pub fn within<T>(limit: u64, leeway_percent: u64, work: impl FnOnce() -> T) -> T {
    let ceiling = limit
        .saturating_add(limit / 100 * leeway_percent)
        .saturating_sub(CODE_BYTES)
        .max(LEAST_CEILING_BYTES);
    let near_limit = limit.saturating_sub(MARGIN_BYTES);
    let (working, until_done) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let mut sleep = SHORTEST_SLEEP_MILLISECONDS;
            let mut next_trim = LEAST_BYTES_TRIMMED;
            let start = Instant::now();
            while until_done.recv_timeout(Duration::from_millis(sleep)) == Err(RecvTimeoutError::Timeout) {
                let Some(bytes) = own_bytes() else { return };
                // Pages that are given back must be cleared again when they are next needed, which takes time.
                if bytes > near_limit {
                    release_free_pages(Pages::All);
                } else if start.elapsed() > HOARDING_TIME {
                    next_trim = u64::MAX;
                } else if bytes > next_trim {
                    release_free_pages(Pages::Huge);
                    next_trim = next_trim.max(own_bytes().map_or(0, |kept| kept + kept / GROWTH_TRIMMED));
                }
                sleep = (near_limit.min(next_trim).saturating_sub(bytes) / MOST_BYTES_A_MILLISECOND)
                    .max(SHORTEST_SLEEP_MILLISECONDS);
                if bytes > ceiling && own_bytes().is_some_and(|bytes| bytes > ceiling) {
                    give_up(format_args!(
                        "this needs more memory than the limit of {} MB",
                        limit.div_ceil(1_000_000)
                    ));
                }
            }
        });
        let _working = working;
        work()
    })
}

fn release_free_pages(pages: Pages) {
    RELEASE_FREE_PAGES.get().inspect(|release| release(pages));
}

/// The memory of this process, without mapped files, whose pages the system takes back as it needs them. Only Linux tells.
fn own_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(kibibytes.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}
