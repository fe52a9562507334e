//! A store.

use std::{path::PathBuf, sync::Arc};

use joindex::{Changes, IfExists, Join, Session};
use pyo3::prelude::*;

use crate::{
    answers::{Answers, Prepared},
    arrow,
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

    /// Each change is its table, whether it deletes, and a path or Arrow data.
    fn apply(
        &self,
        py: Python<'_>,
        name: &str,
        given: Vec<(String, bool, Bound<'_, PyAny>)>,
    ) -> PyResult<Index> {
        let mut changes = Changes::new();
        for (table, deletes, rows) in given {
            changes = match rows.extract::<PathBuf>() {
                Ok(path) if deletes => changes.delete(table, path),
                Ok(path) => changes.upsert(table, path),
                Err(_) => {
                    let (schema, batches) = arrow::import(&rows)?;
                    if deletes {
                        changes.delete_arrow(table, schema, batches)
                    } else {
                        changes.upsert_arrow(table, schema, batches)
                    }
                }
            };
        }
        py.detach(|| self.0.apply(name, &changes)).map(|applied| Index(applied.index)).or_raise()
    }

    fn repair(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        Ok(py.detach(|| self.0.store().repair()).or_raise()?.indexes)
    }
}
