//! A file that appears whole or not at all.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use tempfile::TempPath;

use super::folder::is_of_a_store;
use crate::base::{
    error::{Error, Result},
    files::names_a_descriptor,
};

/// Dropping it without [`Self::commit`] leaves the target as it was.
pub(crate) struct AtomicFile {
    /// `None` for a device or a pipe, which is written directly.
    temporary: Option<TempPath>,
    target: PathBuf,
}

impl AtomicFile {
    pub(crate) fn create(path: &Path) -> Result<(File, Self)> {
        let failed = |cause| Error::io("write", path, cause);
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) || names_a_descriptor(path) {
            return Ok((
                File::options().append(true).open(path).map_err(failed)?,
                Self { temporary: None, target: path.to_owned() },
            ));
        }
        // Through a link, it is the file behind it that is replaced.
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(failed)?;
        if is_of_a_store(&target) {
            return Err(Error::usage(format!(
                "{} is a name that a store uses itself; write to another place",
                path.display()
            )));
        }
        let folder = target.parent().unwrap_or(Path::new("."));
        let created =
            tempfile::Builder::new().prefix(".joindex-").make_in(folder, |path| File::create_new(path));
        let (file, temporary) = created.map_err(failed)?.into_parts();
        existing.map_or(Ok(()), |metadata| file.set_permissions(metadata.permissions())).map_err(failed)?;
        Ok((file, Self { temporary: Some(temporary), target }))
    }

    pub(crate) fn temporary_path(&self) -> Option<&Path> {
        self.temporary.as_deref()
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.temporary
            .map_or(Ok(()), |temporary| temporary.persist(&self.target))
            .map_err(|failure| Error::io("write", &self.target, failure.error))
    }
}
