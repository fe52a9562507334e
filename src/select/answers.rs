//! Layers in memory, and how to read an answer off them.

use arrow_array::RecordBatch;

use crate::{
    Column, Result, Row,
    build::{Database, Layers, Prepared},
    query::{Query, Var},
    text::printable,
    value::arrow,
};

pub(crate) struct Answers {
    /// As the user wrote it, not as the goal restated it.
    pub(super) query: Query,
    pub(super) database: Database,
    pub(super) layers: Layers,
    pub(super) columns: Vec<Column>,
    pub(super) found_fds: Vec<String>,
    /// By variable: its layer and its column there, if it is stored.
    places: Vec<Option<(usize, usize)>>,
}

impl Answers {
    pub(crate) fn new(query: Query, prepared: Prepared, layers: Layers) -> Self {
        let Prepared { database, found_fds, .. } = prepared;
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
        let (columns, found_fds) = (
            (0..query.outputs.len()).map(column).collect(),
            found_fds.iter().map(|fd| printable(&query.fd_text(fd)).into_owned()).collect(),
        );
        Self { query, database, layers, columns, found_fds, places }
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

    /// The answer that has these rows, one for each layer.
    pub(super) fn row(&self, rows: &[u32]) -> Row<'_> {
        let values = self.query.outputs.iter().zip(&self.columns).map(|(output, column)| {
            match self.stored(output.variable) {
                Some((layer, codes)) => column
                    .value_type
                    .cast(self.database.domain(output.variable).value(codes[rows[layer] as usize])),
                None => self
                    .database
                    .formula(output.variable)
                    .value(|term| self.ordinal(term, |layer| rows[layer] as usize)),
            }
        });
        let mut row = Row::default();
        row.resize(self.columns.len()).iter_mut().zip(values).for_each(|(cell, value)| *cell = value);
        row
    }

    pub(super) fn batch(&self, rows: &[Row<'_>]) -> Result<RecordBatch> {
        let arrays =
            self.columns.iter().enumerate().map(|(at, column)| {
                arrow::array_of_values(column.value_type, rows.iter().map(|row| row[at]))
            });
        arrow::batch(arrow::schema(&self.columns), arrays.collect::<Result<_>>()?, rows.len())
    }
}
