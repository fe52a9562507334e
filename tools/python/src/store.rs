//! A store.

use std::{path::PathBuf, sync::Arc};

use joindex::{IfExists, Join, Session};
use pyo3::prelude::*;

use crate::{
    answers::{Answers, Prepared},
    errors::OrRaise,
    index::Index,
    watching::Watcher,
};

#[pyclass(frozen, module = "joindex._native")]
pub struct Store(pub Session);

#[pymethods]
impl Store {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        joindex::Store::open(path).map(|store| Self(Session::new(store))).or_raise()
    }

    fn path(&self) -> PathBuf {
        self.0.store().path().to_owned()
    }

    fn index(&self, py: Python<'_>, name: &str) -> PyResult<Index> {
        py.detach(|| self.0.store().index(name)).map(Index).or_raise()
    }

    fn sql(&self, query: &str, parameters: &Bound<'_, PyAny>) -> PyResult<Answers> {
        Prepared(parameters.py().detach(|| self.0.prepare(query)).or_raise()?).run(parameters)
    }

    fn names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(py.detach(|| self.0.store().list()).or_raise()?.into_iter().map(|listing| listing.name).collect())
    }

    fn drop(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        py.detach(|| self.0.store().drop_index(name)).or_raise()
    }

    fn export_index(&self, py: Python<'_>, name: &str, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.store().export(name, path)).or_raise()
    }

    fn import_index(&self, py: Python<'_>, name: &str, path: PathBuf, replace: bool) -> PyResult<Index> {
        py.detach(|| {
            self.0.store().import(name, path, if replace { IfExists::Replace } else { IfExists::Fail })
        })
        .map(Index)
        .or_raise()
    }

    fn refresh(&self, py: Python<'_>, name: &str) -> PyResult<(Index, Vec<String>)> {
        let (store, watcher) = (self.0.store(), Arc::new(Watcher::default()));
        let refresh = || {
            Join::recorded(store, name)?.observer(watcher.clone()).build(
                store,
                name,
                IfExists::ReplaceIfStale,
            )
        };
        Ok((Index(watcher.run(py, refresh)?.index), watcher.take_warnings()))
    }

    fn repair(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(py.detach(|| self.0.store().repair()).or_raise()?.indexes)
    }
}
