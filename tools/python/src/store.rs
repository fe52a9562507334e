//! A store.

use std::path::PathBuf;

use joindex::IfExists;
use pyo3::prelude::*;

use crate::{errors::OrRaise, index::Index};

#[pyclass(frozen, module = "joindex._native")]
pub struct Store(pub joindex::Store);

#[pymethods]
impl Store {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        joindex::Store::open(path).map(Self).or_raise()
    }

    fn path(&self) -> PathBuf {
        self.0.path().to_owned()
    }

    fn index(&self, py: Python<'_>, name: &str) -> PyResult<Index> {
        py.detach(|| self.0.index(name)).map(Index).or_raise()
    }

    fn names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(py.detach(|| self.0.list()).or_raise()?.into_iter().map(|listing| listing.name).collect())
    }

    fn drop(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        py.detach(|| self.0.drop_index(name)).or_raise()
    }

    fn export_index(&self, py: Python<'_>, name: &str, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.export(name, path)).or_raise()
    }

    fn import_index(&self, py: Python<'_>, name: &str, path: PathBuf, replace: bool) -> PyResult<Index> {
        py.detach(|| self.0.import(name, path, if replace { IfExists::Replace } else { IfExists::Fail }))
            .map(Index)
            .or_raise()
    }

    fn repair(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(py.detach(|| self.0.repair()).or_raise()?.indexes)
    }
}
