//! Reading allocates nothing.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

use joindex::{IfExists, Join, Store};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn get_rank_and_stepping_allocate_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let rows: String = (0..500).map(|row| format!("key{},{}\n", row % 7, row * row)).collect();
    std::fs::write(folder.path().join("t.csv"), format!("k,n\n{rows}")).unwrap();
    let join = Join::new("SELECT k, a.n, b.n FROM t a JOIN t b USING (k)").data(folder.path());
    let index =
        join.build(&Store::open(folder.path().join(".joindex")).unwrap(), "q", IfExists::Fail).unwrap().index;

    let (cursor, before) = (index.iter(..), ALLOCATIONS.get());
    for (position, stepped) in (0..).zip(cursor) {
        let row = index.get(position).unwrap().unwrap();
        assert_eq!((index.rank(&row).unwrap(), stepped.unwrap()), (Some(position), row));
    }
    assert_eq!(ALLOCATIONS.get(), before);
}
