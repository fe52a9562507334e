//! The tables of a plan whose rows are elsewhere, and reading the few that a process is handed.

use std::collections::BTreeSet;

use arrow_array::{RecordBatch, cast::AsArray};
use serde_json::{Value as Json, json};

use super::parcel::Label;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    plan::place::Schema,
    query::statement::TableId,
    table::{
        frame::{Frame, FrameColumn},
        spill::Memory,
    },
    value::{Column, Type},
};

const PARCEL_COLUMN: &str = "parcel";

pub(super) struct RemoteTable {
    pub origin: Origin,
    pub schema: Schema,
    /// Known once it has been asked for.
    pub rows: Option<u64>,
}

pub(super) enum Origin {
    /// The other system has it under this name, with these columns. The query reads it so many times.
    Stored { name: String, column_names: Vec<String>, uses: u64 },
    /// A stage has made it, as parcels.
    Stage(TableId, Label),
}

impl RemoteTable {
    /// Tells the other system which table it is, and what must be read to get these columns.
    pub(super) fn to_json(&self, columns: &BTreeSet<usize>) -> Json {
        match &self.origin {
            Origin::Stored { name, column_names, .. } => {
                let names: Vec<&String> = columns.iter().map(|&column| &column_names[column]).collect();
                json!({"table": name, "columns": names})
            }
            Origin::Stage(table, _) => json!({"stage": table, "columns": [PARCEL_COLUMN]}),
        }
    }

    /// These columns, in one piece of no rows.
    pub(super) fn empty(&self, columns: &BTreeSet<usize>) -> Frame {
        let column = |&number: &usize| {
            (number, FrameColumn { about: self.schema.columns[&number], chunks: vec![Default::default()] })
        };
        Frame { lens: vec![0], columns: columns.iter().map(column).collect() }
    }

    /// These columns in one piece, from a batch of what [`Self::to_json`] asks for.
    pub(super) fn read(&self, columns: &BTreeSet<usize>, batch: &RecordBatch) -> Result<Frame> {
        let mut frame = match &self.origin {
            Origin::Stored { column_names, .. } => {
                let typed =
                    |&column: &usize| (column_names[column].clone(), self.schema.columns[&column].value_type);
                frame_of(columns.iter().map(typed), std::slice::from_ref(batch))?
                    .renumbered(columns.iter().copied())
            }
            Origin::Stage(_, label) => label.unpack(parcels_in(batch)?, self.empty(columns))?,
        };
        frame.columns.retain(|number, _| columns.contains(number));
        // These few rows cannot tell what holds for the whole column.
        frame.columns.iter_mut().for_each(|(number, column)| column.about = self.schema.columns[number]);
        frame.in_pieces_of(usize::MAX)
    }
}

fn parcels_in(batch: &RecordBatch) -> Result<Vec<&[u8]>> {
    let column = batch.column_by_name(PARCEL_COLUMN).ok_or_else(|| missing(PARCEL_COLUMN))?;
    let cells: Option<Vec<&[u8]>> = match (column.as_binary_opt::<i32>(), column.as_binary_opt::<i64>()) {
        (Some(cells), _) => cells.iter().collect(),
        (_, Some(cells)) => cells.iter().collect(),
        _ => None,
    };
    cells.ok_or_else(|| Error::bad_source(format!("the column {PARCEL_COLUMN} must hold bytes in each row")))
}

fn missing(name: &str) -> Error {
    Error::bad_source(format!("a batch has no column {}", quoted(name)))
}

/// These columns of some batches, found by name and numbered from 0.
pub(super) fn frame_of(
    columns: impl Iterator<Item = (String, Type)>,
    batches: &[RecordBatch],
) -> Result<Frame> {
    let columns: Vec<Column> =
        columns.map(|(name, value_type)| Column { name, value_type, hidden: false }).collect();
    let picked = |batch: &RecordBatch| {
        let places = columns
            .iter()
            .map(|column| batch.schema_ref().index_of(&column.name).map_err(|_| missing(&column.name)));
        batch.project(&places.collect::<Result<Vec<_>>>()?).map_err(Error::usage)
    };
    Frame::of_batches(&columns, batches.iter().map(picked), &Memory::unlimited())
}
