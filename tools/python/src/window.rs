//! The rows of an index at evenly spaced places, perhaps of a shuffle: what a Python slice is.

use std::{ops::Range, sync::Arc};

use arrow_array::RecordBatch;
use joindex::{Error, ErrorKind, Sampling, Shuffle, Subset};
use pyo3::{
    buffer::PyBuffer,
    prelude::*,
    types::{PyCapsule, PyTuple},
};

use crate::{
    arrow::{self, Table},
    collecting::{batches_at, collected, table_of},
    cores::in_pieces,
    errors::OrRaise,
    index::Index,
    values,
};

/// The groups of more answers than this are drawn from on all cores, in so many parts.
const FEW_ANSWERS: u128 = 1 << 20;
const PARTS: usize = 128;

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

#[derive(FromPyObject)]
struct SampleOptions {
    n: Option<u128>,
    fraction: Option<f64>,
    seed: u64,
    weighted: bool,
    /// It counts from the first key.
    per: usize,
    with_replacement: bool,
}

impl SampleOptions {
    fn sampling(&self) -> Sampling {
        let plain = match self.fraction {
            Some(chance) => Sampling::fraction(chance, self.seed),
            None => Sampling::of(self.n.unwrap_or(0), self.seed),
        };
        let weighted = if self.weighted { plain.weighted() } else { plain };
        if self.with_replacement { weighted.with_replacement() } else { weighted }.per(self.per)
    }
}

impl Subset for Window {
    fn size(&self) -> u128 {
        self.size
    }

    fn position(&self, at: u128) -> u128 {
        let place = self.start.wrapping_add(at.wrapping_mul(self.step));
        let place = self.shuffle.as_ref().and_then(|shuffle| shuffle.position(place)).unwrap_or(place);
        self.inner.as_ref().map_or(place, |inner| inner.position(place))
    }

    fn has(&self, position: u128) -> bool {
        self.place_of(position).is_some()
    }

    fn span(&self) -> Range<u128> {
        match (&self.inner, &self.shuffle) {
            _ if self.size == 0 => 0..0,
            (Some(inner), _) => inner.span(),
            (None, Some(_)) => 0..self.index.count(),
            (None, None) => {
                let last = self.position(self.size - 1);
                self.start.min(last)..self.start.max(last) + 1
            }
        }
    }
}

impl Window {
    fn is_consecutive(&self) -> bool {
        self.step == 1 && self.shuffle.is_none() && self.inner.is_none()
    }

    /// The inverse of `position`.
    fn place_of(&self, position: u128) -> Option<u128> {
        let place = self.inner.as_ref().map_or(Some(position), |inner| inner.place_of(position))?;
        let place = self.shuffle.as_ref().map_or(Some(place), |shuffle| shuffle.place_of(place))?;
        let step = if place < self.start { self.step.wrapping_neg() } else { self.step };
        let at = place.abs_diff(self.start).checked_div(step).unwrap_or(0);
        (at < self.size && self.start.wrapping_add(at.wrapping_mul(self.step)) == place).then_some(at)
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
        if self.is_consecutive() {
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
        let buffer = joindex::TextBuffer::default();
        let row = self.index.get_with(self.position(self.checked_object(at)?), &buffer).or_raise()?;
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
            return table_of(py, &self.index, places.into_iter().map(|at| Ok(self.position(at))));
        };
        let numbers = buffer.to_vec(py)?;
        let position = |&number: &i64| {
            self.checked(number < 0, number.unsigned_abs().into()).map(|at| self.position(at))
        };
        let take = |some: Range<usize>| {
            self.index.take(&numbers[some].iter().map(position).collect::<joindex::Result<Vec<_>>>()?)
        };
        Ok(Table::new(self.index.columns(), in_pieces(py, numbers.len(), self.index.batch_rows(), take)?))
    }

    fn sample(&self, py: Python<'_>, options: SampleOptions) -> PyResult<Table> {
        let sampling = options.sampling();
        let has_many_groups = options.per > 0 && self.size > FEW_ANSWERS && self.is_consecutive();
        if !has_many_groups || options.n.is_none_or(|size| size > self.index.batch_rows() as u128) {
            let draws = py.detach(|| self.index.sample_of(&sampling, self.clone())).or_raise()?;
            return table_of(py, &self.index, draws);
        }
        let part = |number: Range<usize>| {
            let draws = self
                .index
                .sample_of(&sampling.clone().part(number.start as u64, PARTS as u64), self.span())?;
            batches_at(self.index.clone(), draws).collect::<joindex::Result<Vec<_>>>()
        };
        let mut batches = in_pieces(py, PARTS, 1, part)?.concat();
        let for_its_schema = batches[0].slice(0, 0);
        batches.retain(|batch| batch.num_rows() > 0);
        batches.extend(batches.is_empty().then_some(for_its_schema));
        Ok(Table::new(self.index.columns(), batches))
    }

    fn stream_sample<'py>(
        &self,
        py: Python<'py>,
        options: SampleOptions,
        part: u64,
        parts: u64,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        let draws = self.index.sample_of(&options.sampling().part(part, parts), self.clone()).or_raise()?;
        arrow::export(py, self.index.schema(), batches_at(self.index.clone(), draws))
    }

    /// Where it has those of some positions of the index that it has.
    fn places_of(&self, positions: Vec<u128>) -> Vec<u128> {
        positions.into_iter().filter_map(|position| self.place_of(position)).collect()
    }

    fn collect(&self, py: Python<'_>) -> PyResult<Table> {
        collected(py, self.index.columns(), self.batches().chain([self.index.take(&[])]))
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        arrow::export(py, self.index.schema(), self.batches())
    }
}
