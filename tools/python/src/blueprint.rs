//! The steps of a build on a cluster.

use arrow_array::RecordBatch;
use pyo3::{prelude::*, types::PyBytes};

use crate::{
    arrow::{self, Table},
    errors::OrRaise,
};

#[pyclass(frozen, module = "joindex._native")]
pub struct Blueprint(pub joindex::Blueprint);

/// The tables of one shard, by part and atom.
type ShardTables<'py> = Vec<Vec<Vec<Bound<'py, PyAny>>>>;

/// The name of its file, its bytes, its listing, and its lists of hashes with 16 bytes for each.
type BuiltShard<'py> = (Option<String>, Bound<'py, PyBytes>, Bound<'py, PyBytes>, Vec<Vec<u8>>);

/// Its partition, its number of rows, its description and its bytes.
type Parcel = (u64, u64, String, Vec<u8>);

#[pymethods]
impl Blueprint {
    fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// Only its stream can be read.
    fn rows(&self, join: usize, atom: usize, table: &Bound<'_, PyAny>) -> PyResult<Table> {
        let batches = at_least_one_batch(table)?;
        let rows = table.py().detach(|| {
            batches.iter().map(|batch| self.0.rows(join, atom, batch)).collect::<joindex::Result<_>>()
        });
        Ok(Table::new(&[], rows.or_raise()?))
    }

    fn feed_rows(&self, feed: usize, table: &Bound<'_, PyAny>, partitions: u64) -> PyResult<Vec<Parcel>> {
        let mut all = Vec::new();
        for batch in at_least_one_batch(table)? {
            all.extend(parcels(table.py().detach(|| self.0.feed_rows(feed, &batch, partitions)))?);
        }
        Ok(all)
    }

    fn feed_shard(
        &self,
        py: Python<'_>,
        feed: usize,
        tables: ShardTables<'_>,
        answers_before: u128,
        partitions: u64,
    ) -> PyResult<Vec<Parcel>> {
        let rows = shard_rows(tables)?;
        parcels(py.detach(|| self.0.feed_shard(feed, rows, answers_before, partitions)))
    }

    fn count(&self, py: Python<'_>, tables: ShardTables<'_>) -> PyResult<u128> {
        let rows = shard_rows(tables)?;
        py.detach(|| self.0.count(rows)).or_raise()
    }

    fn gather(&self, py: Python<'_>, by_feed: Vec<Vec<Bound<'_, PyBytes>>>) -> PyResult<Vec<Parcel>> {
        let copied =
            |own: &Vec<Bound<'_, PyBytes>>| own.iter().map(|bytes| bytes.as_bytes().to_vec()).collect();
        let by_feed = by_feed.iter().map(copied).collect();
        parcels(py.detach(|| self.0.gather(by_feed)))
    }

    fn shard<'py>(&self, py: Python<'py>, tables: ShardTables<'py>) -> PyResult<BuiltShard<'py>> {
        let rows = shard_rows(tables)?;
        let shard = py.detach(|| self.0.shard(rows)).or_raise()?;
        let hashes =
            shard.key_hashes.iter().map(|list| list.iter().flat_map(|hash| hash.to_le_bytes()).collect());
        Ok((
            shard.file_name,
            PyBytes::new(py, &shard.bytes),
            PyBytes::new(py, &shard.listing),
            hashes.collect(),
        ))
    }

    fn manifest(
        &self,
        listings: Vec<Vec<u8>>,
        input_rows: u64,
        have_repeats: Vec<bool>,
    ) -> PyResult<Vec<u8>> {
        self.0.manifest_with_key(&listings, input_rows, &have_repeats).or_raise()
    }
}

fn at_least_one_batch(table: &Bound<'_, PyAny>) -> PyResult<Vec<RecordBatch>> {
    let (schema, batches) = arrow::import(table)?;
    Ok(if batches.is_empty() { vec![RecordBatch::new_empty(schema)] } else { batches })
}

fn shard_rows(parts: ShardTables<'_>) -> PyResult<Vec<Vec<Vec<RecordBatch>>>> {
    let batches = |tables: Vec<Bound<'_, PyAny>>| {
        let batches = tables.iter().map(|table| arrow::import(table).map(|(_, batches)| batches));
        Ok(batches.collect::<PyResult<Vec<_>>>()?.concat())
    };
    parts.into_iter().map(|atoms| atoms.into_iter().map(batches).collect()).collect()
}

fn parcels(made: joindex::Result<Vec<joindex::Parcel>>) -> PyResult<Vec<Parcel>> {
    let tuple = |parcel: joindex::Parcel| (parcel.partition, parcel.rows, parcel.description, parcel.bytes);
    Ok(made.or_raise()?.into_iter().map(tuple).collect())
}
