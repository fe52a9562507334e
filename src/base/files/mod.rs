//! The files of a table, and noticing later that they have changed.

mod finding;

use std::{
    fs::{self, File},
    io::{self, BufReader},
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

pub(crate) use self::finding::{entries, expand, is_usual, table_stem};
use crate::base::error::Error;

/// Larger tables are judged by size and time alone: a query may read only a sliver of one.
const MOST_HASHED_BYTES: u64 = 128 << 20;

pub(crate) fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::bad_source(format!("cannot read {}: {cause}", path.display()))
}

/// A table's files as they were when an index was built. Stored in index files: never change its fields.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    pub table: String,
    /// An absolute path or glob; `None` for a pipe or a table in memory, which cannot be looked at again.
    pub location: Option<String>,
    pub files: Vec<Stamp>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub name: String,
    pub bytes: u64,
    /// Nanoseconds since 1970.
    pub modified: u128,
    pub hash: Option<u64>,
}

/// What a fingerprint tells files apart by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// For an index that is not stored. Hashing its files could take longer than all the rest.
    SizeAndTime,
    Content,
}

impl Fingerprint {
    pub(crate) fn of_stream(table: &str) -> Self {
        Self { table: table.to_owned(), location: None, files: Vec::new() }
    }

    pub(crate) fn take(table: &str, location: &Path, files: &[PathBuf], detail: Detail) -> Self {
        let stamps: Option<Vec<Stamp>> = files.iter().map(|path| Stamp::without_hash(path)).collect();
        let (location @ Some(_), Some(mut stamps)) = (absolute(location), stamps) else {
            return Self::of_stream(table);
        };
        if detail == Detail::Content
            && stamps.iter().map(|stamp| stamp.bytes).sum::<u64>() <= MOST_HASHED_BYTES
        {
            stamps.iter_mut().zip(files).for_each(|(stamp, path)| stamp.hash = hash(path));
        }
        Self { table: table.to_owned(), location, files: stamps }
    }

    /// Whether the files differ by now; `None` if there is no telling.
    pub(crate) fn has_changed(&self) -> Option<bool> {
        let Ok(files) = expand(Path::new(self.location.as_ref()?), &()) else { return Some(true) };
        Some(
            files.len() != self.files.len()
                || !files.iter().zip(&self.files).all(|(path, stamp)| stamp.matches(path)),
        )
    }
}

/// `location` as a fingerprint records it.
pub(crate) fn absolute(location: &Path) -> Option<String> {
    if location.exists() || location.is_absolute() {
        return std::path::absolute(location).ok()?.to_str().map(str::to_owned);
    }
    // Only what the user wrote is a pattern; the working folder's name is plain text.
    let folder = glob::Pattern::escape(std::env::current_dir().ok()?.to_str()?);
    Path::new(&folder).join(location).to_str().map(str::to_owned)
}

/// A name such as /dev/stdin means another file in every process.
pub(crate) fn names_a_descriptor(path: &Path) -> bool {
    const NAMES: [&str; 5] = ["/dev/stdin", "/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
    cfg!(unix) && NAMES.iter().any(|name| path.starts_with(name))
}

impl Stamp {
    fn without_hash(path: &Path) -> Option<Self> {
        let metadata =
            fs::metadata(path).ok().filter(|metadata| metadata.is_file() && !names_a_descriptor(path))?;
        let modified =
            metadata.modified().ok()?.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos());
        Some(Self {
            name: path.file_name()?.to_string_lossy().into_owned(),
            bytes: metadata.len(),
            modified,
            hash: None,
        })
    }

    fn matches(&self, path: &Path) -> bool {
        Self::without_hash(path).is_some_and(|now| {
            let same_content =
                || self.hash.map_or(now.modified == self.modified, |then| hash(path) == Some(then));
            now.name == self.name && now.bytes == self.bytes && same_content()
        })
    }
}

fn hash(path: &Path) -> Option<u64> {
    let mut hasher = Xxh3::new();
    io::copy(&mut BufReader::with_capacity(1 << 17, File::open(path).ok()?), &mut hasher).ok()?;
    Some(hasher.digest())
}
