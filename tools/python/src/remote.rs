//! Storage that Python code reads.

use std::{ops::Range, path::PathBuf};

use pyo3::{prelude::*, pybacked::PyBackedBytes};

use crate::{
    errors::{OrRaise, lowered},
    index::Index,
};

/// An object with the two methods of the trait.
struct Storage(Py<PyAny>);

impl joindex::Storage for Storage {
    fn size(&self, path: &str) -> joindex::Result<Option<u64>> {
        Python::attach(|py| self.0.call_method1(py, "size", (path,))?.extract(py)).map_err(lowered)
    }

    fn read(&self, path: &str, bytes: Range<u64>) -> joindex::Result<Vec<u8>> {
        let read = |py: Python<'_>| {
            let fetched = self.0.call_method1(py, "read", (path, bytes.start, bytes.end))?;
            Ok(fetched.extract::<PyBackedBytes>(py)?.to_vec())
        };
        Python::attach(read).map_err(lowered)
    }
}

#[pyfunction]
pub fn open_remote(
    storage: Py<PyAny>,
    path: &str,
    id: Option<u64>,
    cache: PathBuf,
    limit: &str,
) -> PyResult<Option<Index>> {
    let named =
        |error: joindex::Error| joindex::Error::new(error.kind(), format!("JOINDEX_CACHE_LIMIT: {error}"));
    let remote =
        joindex::Remote::new(Storage(storage), cache, joindex::parse_size(limit).map_err(named).or_raise()?);
    remote.open(path, id).map(|index| index.map(Index)).or_raise()
}
