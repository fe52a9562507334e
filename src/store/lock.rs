//! Locks on files that a signal does not break, that a cancellation ends, and that a forked child does not keep.

use std::{
    fs::{File, TryLockError},
    io::ErrorKind,
    path::Path,
    thread,
    time::Duration,
};

use crate::base::{
    error::{Error, Result},
    work::observer::Observer,
};

const FIRST_PAUSE: Duration = Duration::from_micros(200);
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Lock(File);

impl Lock {
    pub(super) fn if_free(file: File) -> Option<Self> {
        file.try_lock().ok().map(|()| Self(file))
    }

    /// Polls with `attempt`, for a blocking call could not be cancelled.
    pub(super) fn wait(
        file: File,
        path: &Path,
        attempt: fn(&File) -> Result<(), TryLockError>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut pause = FIRST_PAUSE;
        loop {
            match attempt(&file) {
                Ok(()) => return Ok(Self(file)),
                Err(TryLockError::Error(cause)) if cause.kind() != ErrorKind::Interrupted => {
                    return Err(Error::io("lock", path, cause));
                }
                Err(_) => thread::sleep(pause),
            }
            observer.keep_going()?;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}

impl Drop for Lock {
    /// Closing the file is not enough: the lock would live on in a child that was forked meanwhile.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_handle_does_not_keep_the_lock() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let file = File::open(&path).unwrap();
        let _inherited = file.try_clone().unwrap();
        drop(Lock::wait(file, &path, File::try_lock, &()).unwrap());
        assert!(File::open(&path).unwrap().try_lock().is_ok());
    }
}
