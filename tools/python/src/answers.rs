//! Prepared queries, and their answers.

use std::sync::{Arc, Mutex, PoisonError};

use pyo3::{
    prelude::*,
    types::{PyCapsule, PyTuple},
};

use crate::{
    arrow,
    errors::{OrRaise, raise},
    values::{self, Held},
    watching::Watcher,
};

#[pyclass(frozen, module = "joindex._native")]
pub struct Prepared(pub Arc<joindex::Prepared>);

#[pymethods]
impl Prepared {
    /// A query that takes only a moment keeps the GIL, since letting go of it would cost more.
    pub fn run(&self, parameters: &Bound<'_, PyAny>) -> PyResult<Answers> {
        let held = Held::all(parameters)?;
        let values = Held::values(&held).or_raise()?;
        if let Some(answers) = self.0.run_if_quick(&values).or_raise()? {
            return Ok(Answers { answers, watcher: None });
        }
        let (py, watcher) = (parameters.py(), Arc::new(Watcher::default()));
        let answers = watcher.run(py, || self.0.run_observed(&values, watcher.clone()));
        for message in watcher.take_warnings() {
            let category = py.import("joindex._errors")?.getattr("SourceWarning")?;
            py.import("warnings")?.call_method1("warn", (message, category, 2))?;
        }
        Ok(Answers { answers: answers?, watcher: Some(watcher) })
    }
}

#[pyclass(frozen, module = "joindex._native")]
pub struct Answers {
    answers: joindex::Answers,
    /// What can stop a stream.
    watcher: Option<Arc<Watcher>>,
}

/// Either side may fail while rows are made.
struct Raised(PyErr);

impl From<joindex::Error> for Raised {
    fn from(error: joindex::Error) -> Self {
        Self(raise(&error))
    }
}

#[pymethods]
impl Answers {
    fn columns(&self) -> Vec<(String, String, bool)> {
        arrow::describe(self.answers.columns())
    }

    /// `None` for a stream.
    fn size(&self) -> Option<u128> {
        self.answers.count()
    }

    fn counted(&self, py: Python<'_>) -> PyResult<Self> {
        let watcher = self.watcher.clone().unwrap_or_default();
        Ok(Self { answers: watcher.run(py, || self.answers.counted())?, watcher: None })
    }

    fn pieces(&self) -> Pieces {
        Pieces {
            pieces: Mutex::new(Box::new(self.answers.pieces())),
            watcher: self.watcher.clone().unwrap_or_default(),
        }
    }

    fn rows<'py>(&self, py: Python<'py>, start: u128, stop: u128) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let mut rows = Vec::new();
        let outcome = self.answers.for_each(start..stop, |row| {
            rows.push(values::tuple(py, row.iter().copied()).map_err(Raised)?);
            Ok(())
        });
        outcome.map(|()| rows).map_err(|Raised(error)| error)
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        arrow::export(py, self.answers.schema(), self.answers.batches(..))
    }
}

#[pyclass(frozen, module = "joindex._native")]
pub struct Pieces {
    pieces: Mutex<Box<dyn Iterator<Item = joindex::Result<joindex::Answers>> + Send>>,
    watcher: Arc<Watcher>,
}

#[pymethods]
impl Pieces {
    fn next(&self, py: Python<'_>) -> PyResult<Option<Answers>> {
        let next = || self.pieces.lock().unwrap_or_else(PoisonError::into_inner).next().transpose();
        Ok(self.watcher.run(py, next)?.map(|answers| Answers { answers, watcher: None }))
    }
}
