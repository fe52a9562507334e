//! The native `joindex` command, and its allocator.

use std::{
    alloc::{GlobalAlloc, Layout},
    process::ExitCode,
};

use joindex::cli::{self, memory::Pages};
use mimalloc::MiMalloc;

/// A build allocates and frees many large arrays, and mimalloc reuses their pages instead of faulting in new ones.
///
/// Where the system has no more to give, as under `ulimit -d`, the command is refused rather than aborted.
struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[inline(always)]
fn granted(memory: *mut u8, bytes: usize) -> *mut u8 {
    if memory.is_null() {
        cli::memory::give_up(format_args!("the system has refused {bytes} more bytes of memory"));
    }
    memory
}

// SAFETY: every call goes to mimalloc with the arguments that it was given.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of this very method.
        granted(unsafe { MiMalloc.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { MiMalloc.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { MiMalloc.realloc(memory, layout, new_size) }, new_size)
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(memory, layout) }
    }
}

fn release_free_pages(pages: Pages) {
    // `mi_option_minimal_purge_size`, which the bindings do not name. mimalloc never renumbers its options.
    const LEAST_KIBIBYTES_RELEASED: libmimalloc_sys::mi_option_t = 44;
    let kibibytes = match pages {
        Pages::All => 0,
        Pages::Huge => 2048,
    };
    // SAFETY: neither takes a pointer. Any thread may collect, and one that reads the option meanwhile may use either size.
    unsafe {
        libmimalloc_sys::mi_option_set(LEAST_KIBIBYTES_RELEASED, kibibytes);
        libmimalloc_sys::mi_collect(true);
    }
}

fn main() -> ExitCode {
    cli::memory::RELEASE_FREE_PAGES.get_or_init(|| release_free_pages);
    ExitCode::from(cli::run(std::env::args_os().collect()))
}
