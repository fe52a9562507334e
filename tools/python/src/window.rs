//! The rows of an index at evenly spaced places, perhaps of a shuffle: what a Python slice is.

use std::sync::Arc;

use arrow_array::RecordBatch;
use joindex::{Error, ErrorKind, Sample, Shuffle};
use pyo3::{
    buffer::PyBuffer,
    prelude::*,
    types::{PyCapsule, PyTuple},
};

use crate::{
    arrow::{self, Table},
    collecting::{collected, table_of},
    cores::in_pieces,
    errors::OrRaise,
    index::Index,
    values,
};

#[pyclass(frozen, module = "joindex._native")]
#[derive(Clone)]
pub struct Window {
    index: joindex::Index,
    start: u128,
    /// Modulo 2¹²⁸, so that it may be negative.
    step: u128,
    size: u128,
    shuffle: Option<Shuffle>,
    /// What is sliced and shuffled, unless that is the whole index.
    inner: Option<Arc<Window>>,
}

impl Window {
    fn position(&self, at: u128) -> u128 {
        let place = self.start.wrapping_add(at.wrapping_mul(self.step));
        let place = self.shuffle.as_ref().and_then(|shuffle| shuffle.position(place)).unwrap_or(place);
        self.inner.as_ref().map_or(place, |inner| inner.position(place))
    }

    /// `distance` counts from the end if it is negative.
    fn checked(&self, is_negative: bool, distance: u128) -> joindex::Result<u128> {
        let at = if is_negative { self.size.checked_sub(distance) } else { Some(distance) }
            .filter(|&at| at < self.size);
        let sign = if is_negative { "-" } else { "" };
        at.ok_or_else(|| {
            Error::new(
                ErrorKind::NoAnswer,
                format!("position {sign}{distance} is out of range: the count is {}", self.size),
            )
        })
    }

    fn checked_object(&self, object: &Bound<'_, PyAny>) -> PyResult<u128> {
        match object.extract::<i64>() {
            Ok(number) => self.checked(number < 0, number.unsigned_abs().into()),
            Err(_) => {
                let number = object.py().import("operator")?.call_method1("index", (object,))?;
                self.checked(number.lt(0)?, number.abs()?.extract().unwrap_or(u128::MAX))
            }
        }
        .or_raise()
    }

    fn batches(&self) -> Box<dyn Iterator<Item = joindex::Result<RecordBatch>> + Send> {
        if self.step == 1 && self.shuffle.is_none() && self.inner.is_none() {
            return Box::new(self.index.batches(self.start..self.start + self.size));
        }
        let window = self.clone();
        let rows = self.index.batch_rows();
        Box::new((0..self.size).step_by(rows).map(move |first| {
            window
                .index
                .take(&(first..window.size).take(rows).map(|at| window.position(at)).collect::<Vec<_>>())
        }))
    }
}

#[pymethods]
impl Window {
    #[new]
    fn new(
        index: &Index,
        start: u128,
        step: u128,
        size: u128,
        seed: Option<u64>,
        inner: Option<&Self>,
    ) -> Self {
        let count = inner.map_or(index.0.count(), |inner| inner.size);
        Self {
            index: index.0.clone(),
            start,
            step,
            size,
            shuffle: seed.map(|seed| Shuffle::new(count, seed)),
            inner: inner.cloned().map(Arc::new),
        }
    }

    fn row<'py>(&self, at: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyTuple>> {
        let row = self.index.get(self.position(self.checked_object(at)?)).or_raise()?;
        values::tuple(at.py(), row.unwrap_or_default().iter().copied())
    }

    fn take(&self, places: &Bound<'_, PyAny>) -> PyResult<Table> {
        let py = places.py();
        // pyo3 would take big-endian numbers for native ones.
        let is_plain = |buffer: &PyBuffer<i64>| {
            buffer.dimensions() == 1 && !matches!(buffer.format().to_bytes(), [b'>' | b'!', ..])
        };
        let Some(buffer) = PyBuffer::<i64>::get(places).ok().filter(is_plain) else {
            let places =
                places.try_iter()?.map(|place| self.checked_object(&place?)).collect::<PyResult<Vec<_>>>()?;
            return table_of(py, &self.index, places.into_iter().map(|at| self.position(at)));
        };
        let numbers = buffer.to_vec(py)?;
        let position = |&number: &i64| {
            self.checked(number < 0, number.unsigned_abs().into()).map(|at| self.position(at))
        };
        let take = |some: std::ops::Range<usize>| {
            self.index.take(&numbers[some].iter().map(position).collect::<joindex::Result<Vec<_>>>()?)
        };
        Ok(Table::new(self.index.columns(), in_pieces(py, numbers.len(), self.index.batch_rows(), take)?))
    }

    fn sample(&self, py: Python<'_>, size: usize, seed: u64) -> PyResult<Table> {
        table_of(py, &self.index, Sample::new(0..self.size, seed).take(size).map(|at| self.position(at)))
    }

    /// When each of these comes in its shuffle.
    fn unshuffled(&self, places: Vec<u128>) -> Vec<u128> {
        let place = |own: u128| self.shuffle.as_ref().map_or(Some(own), |shuffle| shuffle.place_of(own));
        places.into_iter().filter_map(place).collect()
    }

    fn collect(&self, py: Python<'_>) -> PyResult<Table> {
        collected(py, self.index.columns(), self.batches().chain([self.index.take(&[])]))
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        arrow::export(py, self.index.schema(), self.batches())
    }
}
