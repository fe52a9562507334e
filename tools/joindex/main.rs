//! The native `joindex` command, and its allocator.

use std::process::ExitCode;

use joindex::cli;

/// A build allocates and frees many large arrays, and this allocator reuses their pages instead of faulting in new ones.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn release_free_pages() {
    // SAFETY: it takes no pointer, and any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
}

fn main() -> ExitCode {
    cli::memory::RELEASE_FREE_PAGES.get_or_init(|| release_free_pages);
    ExitCode::from(cli::run(std::env::args_os().collect()))
}
