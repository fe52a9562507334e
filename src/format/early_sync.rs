//! Syncing a large file while it is still being written, so that little is left for the last sync to wait for.

use std::{
    fs::File,
    io,
    thread::{self, JoinHandle},
};

/// Each sync also commits the file system's journal, so smaller steps would cost more than they save.
const BYTES_A_SYNC: usize = 32 << 20;

#[derive(Default)]
pub(super) struct EarlySync {
    unsynced_bytes: usize,
    running: Option<JoinHandle<io::Result<()>>>,
}

impl EarlySync {
    /// To be called after each write.
    pub(super) fn wrote(&mut self, file: &File, bytes: usize) -> io::Result<()> {
        self.unsynced_bytes += bytes;
        if self.unsynced_bytes >= BYTES_A_SYNC && self.running.as_ref().is_none_or(JoinHandle::is_finished) {
            self.wait()?;
            let file = file.try_clone()?;
            // Without a thread, the last sync just has more to do.
            self.running = thread::Builder::new().spawn(move || file.sync_data()).ok();
            self.unsynced_bytes = 0;
        }
        Ok(())
    }

    /// The system reports a failure to one sync only, so this must come before the last.
    pub(super) fn wait(&mut self) -> io::Result<()> {
        let Some(running) = self.running.take() else { return Ok(()) };
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
