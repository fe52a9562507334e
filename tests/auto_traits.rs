//! A private field can take an auto trait from a public type, and so break programs that relied on it.

use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind};

use joindex::{Batches, Built, Index, Info, Iter, Ranked, Ranking, Selection};

use crate::support::{Sandbox, TWO_PATH};

fn assert_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}

#[test]
fn readers_cross_threads_and_catch_unwind() {
    assert_traits::<(Index, Info, Iter, Batches, Built, Selection, Ranking, Ranked)>();

    let ranking = Sandbox::paper().join(&format!("{TWO_PATH} ORDER BY x + z")).top().unwrap();
    let batches = ranking.batches(2);
    let rows = catch_unwind(|| batches.map(|batch| batch.unwrap().num_rows()).sum::<usize>());
    assert_eq!(rows.unwrap(), 2);
}
