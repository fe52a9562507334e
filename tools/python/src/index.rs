//! What an index answers, other than rows.

use std::path::PathBuf;

use arrow_array::RecordBatch;
use joindex::{Bounds, Type};
use pyo3::prelude::*;

use crate::{
    arrow::{self, Table},
    cores::in_pieces,
    errors::OrRaise,
    values::Held,
};

#[pyclass(frozen, module = "joindex._native")]
pub struct Index(pub joindex::Index);

/// The values of `equal`, `from` and `to`.
type WrittenBounds<'py> = [Bound<'py, PyAny>; 3];

fn with_bounds<T>(
    written: &WrittenBounds<'_>,
    work: impl FnOnce(&Bounds<'_>) -> joindex::Result<T>,
) -> PyResult<T> {
    let equal = Held::all(&written[0])?;
    let from = Held::all(&written[1])?;
    let to = Held::all(&written[2])?;
    let mut bounds = Bounds::default();
    bounds.equal = Held::values(&equal).or_raise()?;
    bounds.from = Held::values(&from).or_raise()?;
    bounds.to = Held::values(&to).or_raise()?;
    work(&bounds).or_raise()
}

#[pymethods]
impl Index {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        joindex::Index::open(path).map(Self).or_raise()
    }

    #[staticmethod]
    fn version(path: PathBuf, id: u64) -> PyResult<Option<Self>> {
        joindex::Index::open_version(path, id).map(|index| index.map(Self)).or_raise()
    }

    fn with_hidden_columns(&self) -> Self {
        Self(self.0.with_hidden_columns())
    }

    fn path(&self) -> PyResult<PathBuf> {
        // An index in memory has an empty one.
        let path = self.0.path();
        Ok(if path.as_os_str().is_empty() { PathBuf::new() } else { std::path::absolute(path)? })
    }

    fn id(&self) -> u64 {
        self.0.id()
    }

    fn size(&self) -> u128 {
        self.0.count()
    }

    fn name(&self) -> String {
        self.0.info().name().to_owned()
    }

    fn order_by(&self) -> String {
        self.0.info().order_by()
    }

    fn columns(&self) -> Vec<(String, String, bool)> {
        arrow::describe(self.0.columns())
    }

    fn rank_columns(&self) -> Vec<(String, String, bool)> {
        arrow::describe(self.0.rank_columns())
    }

    fn info(&self, py: Python<'_>) -> String {
        py.detach(|| self.0.info().to_json())
    }

    fn verify(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.0.verify()).or_raise()
    }

    fn rank(&self, row: &Bound<'_, PyAny>) -> PyResult<Option<u128>> {
        Held::values(&Held::all(row)?).and_then(|values| self.0.rank(&values)).or_raise()
    }

    fn key_columns(&self) -> Vec<(String, String, bool)> {
        arrow::describe(self.0.key_columns())
    }

    fn find(&self, key: &Bound<'_, PyAny>) -> PyResult<Option<u128>> {
        Held::values(&Held::all(key)?).and_then(|values| self.0.find(&values)).or_raise()
    }

    fn groups(&self, py: Python<'_>, quantiles: Vec<String>, bounds: WrittenBounds<'_>) -> PyResult<Table> {
        let quantiles =
            quantiles.iter().map(|text| text.parse()).collect::<joindex::Result<Vec<_>>>().or_raise()?;
        let mut groups = with_bounds(&bounds, |bounds| self.0.groups(bounds, &quantiles))?;
        let mut batches = Vec::new();
        while batches.last().is_none_or(|batch: &RecordBatch| batch.num_rows() > 0) {
            batches.push(py.detach(|| groups.next_batch()).or_raise()?);
            py.check_signals()?;
        }
        let fixed = bounds[0].len()?;
        let types = self.0.keys()[fixed..].iter().map(|key| key.value_type);
        let types: Vec<Type> = types.take(2).collect();
        let all = [types[0], Type::Integer, Type::Integer]
            .into_iter()
            .chain(types.last().copied().into_iter().cycle());
        Ok(Table::of_types(all, batches))
    }

    fn histogram(&self, bins: usize, bounds: WrittenBounds<'_>) -> PyResult<Table> {
        let batch = with_bounds(&bounds, |bounds| self.0.histogram(bounds, bins)?.to_batch())?;
        let value_type = self.0.keys()[bounds[0].len()?].value_type;
        Ok(Table::of_types([value_type, value_type, Type::Integer], vec![batch]))
    }

    /// One column of positions, with NULL for a row that is no answer.
    fn rank_array(&self, table: &Bound<'_, PyAny>) -> PyResult<Table> {
        let (schema, mut batches) = arrow::import(table)?;
        if batches.is_empty() {
            batches.push(RecordBatch::new_empty(schema));
        }
        const ROWS_A_PIECE: usize = 1 << 14;
        let slices = |batch: &RecordBatch| -> Vec<RecordBatch> {
            let starts = (0..batch.num_rows().max(1)).step_by(ROWS_A_PIECE);
            starts.map(|start| batch.slice(start, ROWS_A_PIECE.min(batch.num_rows() - start))).collect()
        };
        let pieces: Vec<RecordBatch> = batches.iter().flat_map(slices).collect();
        let ranked = in_pieces(table.py(), pieces.len(), 1, |piece| self.0.rank_array(&pieces[piece.start]))?;
        let batch = |array| {
            RecordBatch::try_from_iter_with_nullable([("position", array, true)])
                .expect("one column makes a batch")
        };
        Ok(Table::of_types([Type::Integer], ranked.into_iter().map(batch).collect()))
    }

    fn rank_rows(&self, rows: &Bound<'_, PyAny>) -> PyResult<Vec<Option<u128>>> {
        let held = rows.try_iter()?.map(|row| Held::all(&row?)).collect::<PyResult<Vec<_>>>()?;
        let ranked = rows.py().detach(|| {
            let mut positions = Vec::new();
            let values = held.iter().map(|row| Held::values(row)).collect::<joindex::Result<Vec<_>>>()?;
            self.0.rank_batch(values, &mut positions).map(|()| positions)
        });
        ranked.or_raise()
    }

    fn rank_table(&self, table: &Bound<'_, PyAny>) -> PyResult<Vec<Option<u128>>> {
        let (_, batches) = arrow::import(table)?;
        let ranked = table.py().detach(|| {
            batches.iter().map(|batch| self.0.rank_arrow(batch)).collect::<joindex::Result<Vec<_>>>()
        });
        Ok(ranked.or_raise()?.concat())
    }

    fn range(&self, bounds: WrittenBounds<'_>) -> PyResult<(u128, u128)> {
        with_bounds(&bounds, |bounds| self.0.range(bounds)).map(|range| (range.start, range.end))
    }

    fn quantile(&self, quantile: &str, bounds: WrittenBounds<'_>) -> PyResult<Option<u128>> {
        with_bounds(&bounds, |bounds| self.0.quantile(quantile.parse()?, bounds))
    }
}
