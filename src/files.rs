//! Finding the files of a table, and noticing later that they have changed.

use std::{
    fs::{self, File},
    io::{self, BufReader},
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::{Error, Result};

const DATA_EXTENSIONS: [&str; 10] =
    ["csv", "tsv", "tab", "psv", "txt", "parquet", "pq", "arrow", "feather", "ipc"];
/// The last two cannot be read, but leaving such a file out of a folder would lose its rows silently.
const COMPRESSION_EXTENSIONS: [&str; 6] = ["gz", "gzip", "zst", "zstd", "bz2", "xz"];
/// Larger tables are judged by size and time alone: a query may read only a sliver of one.
const MOST_HASHED_BYTES: u64 = 128 << 20;

pub(crate) fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::bad_source(format!("cannot read {}: {cause}", path.display()))
}

/// A data file's name without its extensions; `None` for any other file.
pub(crate) fn table_stem(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy();
    let without = |name: &str, extensions: &[&str]| {
        let (stem, extension) = name.rsplit_once('.')?;
        extensions.iter().any(|known| extension.eq_ignore_ascii_case(known)).then(|| stem.to_owned())
    };
    let uncompressed = without(&name, &COMPRESSION_EXTENSIONS);
    without(uncompressed.as_deref().unwrap_or(&name), &DATA_EXTENSIONS).filter(|_| !name.starts_with('.'))
}

/// What a folder holds, sorted, without hidden entries.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>());
    let mut paths = paths.map_err(|cause| unreadable(folder, cause))?;
    paths.retain(|path| !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")));
    paths.sort();
    Ok(paths)
}

/// The files that a path, a folder or a glob stands for. A path that exists is never a glob.
pub(crate) fn expand(location: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    match fs::metadata(location) {
        Ok(metadata) if metadata.is_dir() => collect_data_files(location, &mut files, 0)?,
        Ok(_) => files.push(location.to_owned()),
        Err(cause) => {
            let pattern = location
                .to_str()
                .filter(|text| text.contains(['*', '?', '[']))
                .ok_or_else(|| unreadable(location, cause))?;
            let options = glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
            for found in glob::glob_with(pattern, options).map_err(|cause| unreadable(location, cause))? {
                files.extend(
                    Some(found.map_err(|cause| unreadable(location, cause))?).filter(|path| !path.is_dir()),
                );
            }
        }
    }
    if files.is_empty() {
        Err(unreadable(location, "no CSV, Parquet or Arrow file is there"))
    } else {
        Ok(files)
    }
}

fn collect_data_files(folder: &Path, files: &mut Vec<PathBuf>, depth: usize) -> Result<()> {
    if depth > 32 {
        return Err(unreadable(folder, "its folders nest too deeply; is there a loop of links?"));
    }
    for path in entries(folder)? {
        // Spark and Hive keep unfinished output in folders such as `_temporary`.
        if path.is_dir() && !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"_")) {
            collect_data_files(&path, files, depth + 1)?;
        } else if table_stem(&path).is_some() {
            files.push(path);
        }
    }
    Ok(())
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

impl Fingerprint {
    pub(crate) fn of_stream(table: &str) -> Self {
        Self { table: table.to_owned(), location: None, files: Vec::new() }
    }

    pub(crate) fn take(table: &str, location: &Path, files: &[PathBuf]) -> Self {
        let stamps: Option<Vec<Stamp>> = files.iter().map(|path| Stamp::without_hash(path)).collect();
        let (location @ Some(_), Some(mut stamps)) = (absolute(location), stamps) else {
            return Self::of_stream(table);
        };
        if stamps.iter().map(|stamp| stamp.bytes).sum::<u64>() <= MOST_HASHED_BYTES {
            stamps.iter_mut().zip(files).for_each(|(stamp, path)| stamp.hash = hash(path));
        }
        Self { table: table.to_owned(), location, files: stamps }
    }

    /// Whether the files differ by now; `None` if there is no telling.
    pub(crate) fn has_changed(&self) -> Option<bool> {
        let Ok(files) = expand(Path::new(self.location.as_ref()?)) else { return Some(true) };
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

impl Stamp {
    fn without_hash(path: &Path) -> Option<Self> {
        // A name such as /dev/stdin means another file in every process.
        let metadata = fs::metadata(path).ok().filter(|metadata| {
            metadata.is_file() && !path.starts_with("/dev/stdin") && !path.starts_with("/dev/fd")
        })?;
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
