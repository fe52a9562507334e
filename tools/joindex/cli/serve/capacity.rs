//! What all requests share: turns on the processor, and memory.
//!
//! Whoever waits for a seat holds nothing, and whoever waits for room holds no turn. Room comes back as clients read.
//! So no waits form a circle. Slow clients hold up other large replies, and SQL only once their results fill its room.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Semaphore, SemaphorePermit};

pub(super) type Permit = SemaphorePermit<'static>;

pub(super) const THREADS_FOR_SQL: usize = 4;
const THREADS_FOR_ROWS: usize = 4;
/// A reply up to this size needs no seat and no room. Its connection takes as much anyway.
pub(super) const SMALL_BYTES: usize = 64 << 10;
/// A larger one is sent in pieces of about this size, or of one row.
pub(super) const PIECE_BYTES: usize = 256 << 10;
/// What a reply may hold beside its pieces, such as the positions of a sample.
pub(super) const SEAT_BYTES: u64 = 2 << 20;
const ROOM_BYTES: usize = 64 << 20;

/// Each kind of work has its own turns, so that the quick never wait for the slow.
pub(super) static TURNS_OF_DESCRIPTIONS: Semaphore = Semaphore::const_new(2);
pub(super) static TURNS_OF_ROWS: Semaphore = Semaphore::const_new(THREADS_FOR_ROWS);
/// Each has its share of the memory.
pub(super) static TURNS_OF_SQL: Semaphore = Semaphore::const_new(THREADS_FOR_SQL);
/// For SQL that may read no rows, and so needs no share.
pub(super) static TURNS_OF_POSITIONS: Semaphore = Semaphore::const_new(2);
/// One for each large reply that is being sent.
pub(super) static SEATS: Semaphore = Semaphore::const_new(64);
/// One for each byte of the pieces that are being made, or wait for their clients.
static ROOM: Semaphore = Semaphore::const_new(ROOM_BYTES);

/// One for each kibibyte of the large results that are being sent.
static ROOM_OF_RESULTS: Semaphore = Semaphore::const_new(0);

pub(super) fn allow_results(bytes: u64) {
    ROOM_OF_RESULTS.add_permits((bytes >> 10).min(Semaphore::MAX_PERMITS as u64) as usize);
}

pub(super) fn room_for_a_result(bytes: u64) -> Option<Permit> {
    ROOM_OF_RESULTS.try_acquire_many((bytes >> 10).try_into().ok()?).ok()
}

pub(super) async fn one_of(pool: &'static Semaphore) -> Permit {
    pool.acquire().await.expect("no pool is ever closed")
}

/// A row that is larger than all room takes all.
pub(super) async fn room_for(bytes: usize) -> Permit {
    ROOM.acquire_many(bytes.min(ROOM_BYTES) as u32).await.expect("no pool is ever closed")
}

/// The allocator keeps megabytes for each thread that has made a piece, so only these few do, and not each reply's own.
pub(super) fn on_a_shared_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static THREADS: LazyLock<Option<ThreadPool>> =
        LazyLock::new(|| ThreadPoolBuilder::new().num_threads(THREADS_FOR_ROWS).build().ok());
    match &*THREADS {
        Some(threads) => threads.install(work),
        None => work(),
    }
}
