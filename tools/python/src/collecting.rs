//! Gathering answers into a table, while other Python threads run.

use arrow_array::RecordBatch;
use pyo3::prelude::*;

use crate::{arrow::Table, errors::OrRaise};

/// Long work stops this often, to see whether Ctrl-C was pressed.
const BATCHES_BETWEEN_SIGNALS: usize = 64;

/// The answers at these positions, in at least one batch.
pub fn batches_at(
    index: joindex::Index,
    mut positions: impl Iterator<Item = joindex::Result<u128>> + Send,
) -> impl Iterator<Item = joindex::Result<RecordBatch>> + Send {
    let (mut some, mut is_first) = (Vec::new(), true);
    std::iter::from_fn(move || {
        some.clear();
        if let Err(error) =
            positions.by_ref().take(index.batch_rows()).try_for_each(|own| own.map(|own| some.push(own)))
        {
            return Some(Err(error));
        }
        (std::mem::take(&mut is_first) || !some.is_empty()).then(|| index.take(&some))
    })
}

/// The same, read without the GIL.
pub fn table_of(
    py: Python<'_>,
    index: &joindex::Index,
    positions: impl Iterator<Item = joindex::Result<u128>> + Send,
) -> PyResult<Table> {
    collected(py, index.columns(), batches_at(index.clone(), positions))
}

/// Gathers batches without the GIL, and stops on Ctrl-C.
pub fn collected(
    py: Python<'_>,
    columns: &[joindex::Column],
    mut batches: impl Iterator<Item = joindex::Result<RecordBatch>> + Send,
) -> PyResult<Table> {
    let mut all = Vec::new();
    loop {
        let some = py
            .detach(|| batches.by_ref().take(BATCHES_BETWEEN_SIGNALS).collect::<joindex::Result<Vec<_>>>())
            .or_raise()?;
        let is_last = some.len() < BATCHES_BETWEEN_SIGNALS;
        all.extend(some);
        if is_last {
            return Ok(Table::new(columns, all));
        }
        py.check_signals()?;
    }
}
