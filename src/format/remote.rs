//! Opening a remote file through its copy in the cache.

use std::{fs::File, path::Path, sync::Arc, time::SystemTime};

use super::{
    Mapped,
    cache::Cache,
    paging::Backing,
    sparse::{Origin, Sparse, Storage, header_of},
};
use crate::base::error::{Error, Result};

/// With an id, a copy that is there needs no request. `None` if the file with that id is gone.
pub(crate) fn open(
    storage: &Arc<dyn Storage>,
    cache: &Arc<Cache>,
    path: &str,
    id: Option<u64>,
) -> Result<Option<Mapped>> {
    let stored_id = || header_of(&**storage, path).map(|header| header.manifest_checksum);
    let origin = Origin {
        storage: storage.clone(),
        cache: cache.clone(),
        path: path.to_owned(),
        id: id.map_or_else(stored_id, Ok)?,
    };
    let copy = cache.path_of(origin.id);
    if let Ok(file) = File::options().read(true).write(true).open(&copy)
        && let Ok(mapped) = map(&file, &copy, origin.clone())
        && mapped.id == origin.id
    {
        // This only says which copy to remove last.
        let _ = file.set_modified(SystemTime::now());
        return Ok(Some(mapped));
    }
    let Some(size) = storage.size(path)? else { return Ok(None) };
    if id.is_some() && stored_id()? != origin.id {
        return Ok(None);
    }
    let failure = |cause| Error::io("write", &copy, cause);
    let draft = tempfile::NamedTempFile::new_in(&cache.folder).map_err(failure)?;
    draft.as_file().set_len(size).map_err(failure)?;
    let mapped = map(draft.as_file(), &copy, origin)?;
    draft.persist(&copy).map_err(|error| failure(error.error))?;
    Ok(Some(mapped))
}

fn map(file: &File, copy: &Path, origin: Origin) -> Result<Mapped> {
    let backing = Backing::Sparse(Sparse::new(file, origin).map_err(|cause| Error::io("map", copy, cause))?);
    Mapped::whole(backing, copy)
}
