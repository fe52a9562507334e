//! The file in which the follower of an index says how current it is. It is not synced, for a mark that is lost only looks older.

use std::{
    fs::{self, File},
    io::{self, Seek, Write},
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use xxhash_rust::xxh3::xxh3_64;

pub(crate) const MARK: &str = "mark";

/// The index of this origin has all that its database had committed at this time.
pub(crate) struct Mark {
    pub origin: u64,
    pub current_at: SystemTime,
}

/// It goes by the index's name, so that it outlasts a compaction.
pub(crate) fn path(store: &Path, name: &str) -> PathBuf {
    store.join(format!("{:016x}.{MARK}", xxh3_64(name.as_bytes())))
}

impl Mark {
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    pub(crate) fn write(&self, mut file: &File) -> io::Result<()> {
        let microseconds = self.current_at.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
        let fields = [self.origin, microseconds].map(u64::to_le_bytes).concat();
        file.rewind().and_then(|()| file.write_all(&[&fields[..], &xxh3_64(&fields).to_le_bytes()].concat()))
    }

    pub(crate) fn read(path: &Path) -> Option<Self> {
        // A read may meet a write halfway.
        const ATTEMPTS: usize = 3;
        (0..ATTEMPTS).find_map(|_| {
            let bytes = fs::read(path).ok()?;
            let &[origin, microseconds, checksum] = bytes.as_chunks().0 else { return None };
            let current_at =
                UNIX_EPOCH.checked_add(Duration::from_micros(u64::from_le_bytes(microseconds)))?;
            (xxh3_64(&bytes[..16]).to_le_bytes() == checksum)
                .then(|| Self { origin: u64::from_le_bytes(origin), current_at })
        })
    }
}
