//! Layers in memory, and how to read an answer off them.

use arrow_array::RecordBatch;

use crate::{
    base::error::Result,
    execute::build::{Database, Layers, Prepared},
    plan::conjunctive::{Definition, Query, Var},
    query::statement::Page,
    value::{Column, Row, Value, arrow, expr::evaluate::Failure},
};

pub(crate) struct Answers {
    /// As the user wrote it, not as the goal restated it.
    pub(super) query: Query,
    pub(super) database: Database,
    pub(super) layers: Layers,
    pub(super) columns: Vec<Column>,
    pub(super) page: Page,
    /// The two sides of a sum that selection has split.
    pub(super) shares: Vec<Var>,
    /// For each variable, its layer and its column there, if it is stored.
    places: Vec<Option<(usize, usize)>>,
}

impl Answers {
    pub(crate) fn new(prepared: Prepared, layers: Layers, page: Page) -> Self {
        let query = prepared.plan.written.clone();
        let database = prepared.database;
        let is_share = |&variable: &Var| {
            matches!(prepared.plan.query.variables[variable].definition, Definition::Share { .. })
        };
        let shares = prepared.plan.query.computed().filter(is_share).collect();
        let mut places = vec![None; database.domains.len()];
        for (at, layer) in layers.layers.iter().enumerate() {
            layer
                .rows
                .variables
                .iter()
                .enumerate()
                .for_each(|(column, &variable)| places[variable] = Some((at, column)));
        }
        let column = |at: usize| Column {
            name: query.outputs[at].name.clone(),
            value_type: database.output_type(&query, at),
            hidden: false,
        };
        let columns = (0..query.outputs.len()).map(column).collect();
        Self { query, database, layers, columns, page, shares, places }
    }

    /// A variable's layer and its codes there; `None` for a sum that spans layers.
    #[inline]
    pub(super) fn stored(&self, variable: Var) -> Option<(usize, &[u32])> {
        self.places[variable]
            .map(|(layer, column)| (layer, &self.layers.layers[layer].rows.columns[column][..]))
    }

    /// The ordinal of a stored variable, where `row_in` gives the row of its layer.
    #[inline]
    pub(super) fn ordinal(&self, variable: Var, row_in: impl Fn(usize) -> usize) -> Option<i128> {
        let (layer, codes) = self.stored(variable)?;
        self.database.domain(variable).ordinal(codes[row_in(layer)])
    }

    /// The later roots count as children of layer 0, which makes the forest one tree.
    pub(super) fn parent(&self, layer: usize) -> usize {
        self.layers.layers[layer].parent.unwrap_or(0)
    }

    /// Last child first.
    pub(super) fn children(&self, layer: usize) -> Vec<usize> {
        (layer + 1..self.layers.layers.len()).rev().filter(|&child| self.parent(child) == layer).collect()
    }

    /// The answer that has these rows, one for each layer. An expression that fails is NULL in it.
    pub(super) fn row(&self, rows: &[u32]) -> (Row<'_>, Option<Failure>) {
        let stored = |variable: Var| {
            let (layer, codes) = self.stored(variable)?;
            Some(self.database.domain(variable).value(codes[rows[layer] as usize]))
        };
        let mut row = Row::default();
        let mut failure = None;
        for ((cell, output), column) in
            row.resize(self.columns.len()).iter_mut().zip(&self.query.outputs).zip(&self.columns)
        {
            *cell = match (stored(output.variable), &self.query.variables[output.variable].definition) {
                (Some(value), _) => column.value_type.cast(value),
                (None, Definition::Expression(expression)) => {
                    let value = expression.cell(&|operand| stored(operand).unwrap_or_default());
                    let value = value.map_err(|cause| failure = Some(cause)).ok();
                    value.map_or(Value::Null, |value| value.without_text(column.value_type))
                }
                (None, _) => self
                    .database
                    .formula(output.variable)
                    .value(|term| self.ordinal(term, |layer| rows[layer] as usize)),
            };
        }
        (row, failure)
    }

    /// As [`Self::row`], where an expression that fails is an error.
    pub(super) fn checked_row(&self, rows: &[u32]) -> Result<Row<'_>> {
        match self.row(rows) {
            (row, None) => Ok(row),
            (_, Some(failure)) => Err(failure.located(&self.query.text)),
        }
    }

    pub(super) fn batch(&self, rows: &[Row<'_>]) -> Result<RecordBatch> {
        batch(&self.columns, rows)
    }
}

/// The first values of each row, one for each column.
pub(super) fn batch(columns: &[Column], rows: &[Row<'_>]) -> Result<RecordBatch> {
    let array = |(at, column): (usize, &Column)| {
        arrow::array_of_values(column.value_type, rows.iter().map(|row| row[at]))
    };
    arrow::batch(
        arrow::schema(columns),
        columns.iter().enumerate().map(array).collect::<Result<_>>()?,
        rows.len(),
    )
}

/// Rows as record batches, lazily. There is always at least one batch.
pub(super) fn batches<'a>(
    columns: Vec<Column>,
    mut rows: impl Iterator<Item = Result<Row<'a>>>,
) -> impl Iterator<Item = Result<RecordBatch>> {
    const BATCH_ROWS: usize = 1024;
    let mut is_first = true;
    std::iter::from_fn(move || {
        let rows: Vec<Result<Row<'_>>> = rows.by_ref().take(BATCH_ROWS).collect();
        let is_wanted = std::mem::take(&mut is_first) || !rows.is_empty();
        is_wanted.then(|| batch(&columns, &rows.into_iter().collect::<Result<Vec<_>>>()?))
    })
}
