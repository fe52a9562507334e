//! What Ctrl-C does besides ending the process: it removes an unfinished file, and lets a database hear of it.

use std::{
    path::PathBuf,
    sync::{
        Mutex, Once, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

const EXIT_STATUS: i32 = 130;
/// How long work that may wait for a database is given to cancel its query there.
const GRACE: Duration = Duration::from_secs(1);

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);
static UNFINISHED_FILE: Mutex<Option<PathBuf>> = Mutex::new(None);
static WORKS_TO_CANCEL: AtomicUsize = AtomicUsize::new(0);

pub fn is_interrupted() -> bool {
    IS_INTERRUPTED.load(SeqCst)
}

pub fn remove_when_interrupted(file: PathBuf) {
    *UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner) = Some(file);
    listen();
}

/// Does work that polls [`is_interrupted`].
pub fn cancelling<T>(work: impl FnOnce() -> T) -> T {
    listen();
    WORKS_TO_CANCEL.fetch_add(1, SeqCst);
    let result = work();
    WORKS_TO_CANCEL.fetch_sub(1, SeqCst);
    if is_interrupted() {
        exit();
    }
    result
}

fn listen() {
    static LISTENING: Once = Once::new();
    let handle = || {
        IS_INTERRUPTED.store(true, SeqCst);
        let started = Instant::now();
        while WORKS_TO_CANCEL.load(SeqCst) > 0 && started.elapsed() < GRACE {
            std::thread::sleep(GRACE / 100);
        }
        exit();
    };
    // Without a handler, an interrupt only leaves the unfinished file behind, and the database at work for a while.
    LISTENING.call_once(|| drop(ctrlc::set_handler(handle)));
}

fn exit() -> ! {
    if let Some(file) = &*UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner) {
        let _ = std::fs::remove_file(file);
    }
    std::process::exit(EXIT_STATUS)
}
