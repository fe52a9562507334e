//! The steps of a build on a cluster.

use pyo3::{prelude::*, types::PyBytes};

use crate::{
    arrow::{self, Table},
    errors::OrRaise,
};

#[pyclass(frozen, module = "joindex._native")]
pub struct Blueprint(pub joindex::Blueprint);

type BuiltShard<'py> = (Option<String>, Bound<'py, PyBytes>, Bound<'py, PyBytes>);

#[pymethods]
impl Blueprint {
    fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// Only its stream can be read.
    fn rows(&self, join: usize, atom: usize, table: &Bound<'_, PyAny>) -> PyResult<Table> {
        let (schema, mut batches) = arrow::import(table)?;
        if batches.is_empty() {
            batches.push(arrow_array::RecordBatch::new_empty(schema));
        }
        let rows = table.py().detach(|| {
            batches.iter().map(|batch| self.0.rows(join, atom, batch)).collect::<joindex::Result<_>>()
        });
        Ok(Table::new(&[], rows.or_raise()?))
    }

    /// From tables by part and atom: the name of its file, its bytes and its listing.
    fn shard<'py>(
        &self,
        py: Python<'py>,
        parts: Vec<Vec<Vec<Bound<'py, PyAny>>>>,
    ) -> PyResult<BuiltShard<'py>> {
        let batches = |tables: Vec<Bound<'_, PyAny>>| {
            tables
                .iter()
                .map(|table| arrow::import(table).map(|(_, batches)| batches))
                .collect::<PyResult<Vec<_>>>()
                .map(|batches| batches.concat())
        };
        let rows = parts
            .into_iter()
            .map(|atoms| atoms.into_iter().map(batches).collect())
            .collect::<PyResult<_>>()?;
        let shard = py.detach(|| self.0.shard(rows)).or_raise()?;
        Ok((shard.file_name, PyBytes::new(py, &shard.bytes), PyBytes::new(py, &shard.listing)))
    }

    fn manifest(&self, listings: Vec<Vec<u8>>, input_rows: u64) -> PyResult<Vec<u8>> {
        self.0.manifest(&listings, input_rows).or_raise()
    }
}
